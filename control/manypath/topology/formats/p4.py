"""The P4 tutorials' topology.json and p4-utils' p4app.json.

Only the graph is read. The commands, programs and addresses that these files name are ignored.
"""

import re
from typing import Any

from manypath.errors import InputError
from manypath.text.files import located
from manypath.text.formats import Format, SavedFile
from manypath.text.numerals import bps_in, read_number, read_value, seconds_in, share_in
from manypath.topology.draft import Draft, StatedCable, TopologyReader, natural_order

_WITH_PORT = re.compile(r"(.+)-p([0-9]{1,9})")


def read_tutorial(document: dict[str, Any], source: str) -> Draft:
    """A link is `[node, node, latency, Mb/s]`, and `s1-p10` is port 10 of s1."""
    hosts, switches = (_names(document, key, source) for key in ("hosts", "switches"))
    nodes, cables = {*hosts, *switches}, []
    for number, link in enumerate(_links(document, source), start=1):
        with located(f"{source}, link {number}"):
            if len(link) > 4:
                raise ValueError("expected [node, node, latency, bandwidth]")
            (a, a_port), (b, b_port) = (_end(end, nodes) for end in link[:2])
            latency, bandwidth = [*link, None, None][2:4]
            if isinstance(latency, int | float):
                latency = f"{latency}ms"
            cables.append(
                StatedCable(a, b, _rate(bandwidth), _delay(latency), None, a_port, b_port)
            )
    return Draft("P4 tutorials", hosts, switches, cables)


def read_p4app(document: dict[str, Any], source: str) -> Draft:
    """A link is `[node, node, {options}]`, over those under `default`. Loss is in percent."""
    graph = document["topology"]
    if not isinstance(graph, dict) or not isinstance(graph.get("default", {}), dict):
        raise InputError(f"{source}: topology and its default must be objects")
    hosts, switches, routers = (_names(graph, k, source) for k in ("hosts", "switches", "routers"))
    defaults = {key: graph.get(f"default_{key}") for key in ("bw", "delay", "loss")}
    defaults |= graph.get("default", {})
    cables, ignored = [], set()
    for number, link in enumerate(_links(graph, source), start=1):
        with located(f"{source}, link {number}"):
            a, b, *rest = link
            if len(rest) > 1 or not all(isinstance(each, dict) for each in rest):
                raise ValueError("expected [node, node, {options}]")
            options = defaults | {k.lower(): v for each in rest for k, v in each.items()}
            ignored |= {key for key in ("max_queue_size", "weight") if options.get(key)}
            ports = _port(options.get("port1")), _port(options.get("port2"))
            rate_bps, delay_s = _rate(options["bw"]), _delay(options["delay"])
            loss = read_value(str(options["loss"] or 0), share_in, bare=0.01)
            cables.append(StatedCable(a.strip(), b.strip(), rate_bps, delay_s, None, *ports, loss))
    notes = [f"these settings of links are ignored: {', '.join(sorted(ignored))}"] * bool(ignored)
    if any(cable.loss for cable in cables):
        notes.append("a loss with no unit is taken to be in percent, as in Mininet")
    return Draft("p4-utils", hosts, switches + routers, cables, notes=notes)


def _names(graph: dict[str, Any], key: str, source: str) -> list[str]:
    names = graph.get(key) or []
    if not isinstance(names, dict | list) or not all(isinstance(name, str) for name in names):
        raise InputError(f"{source}: {key} must be an object, or a list of names")
    # The order of an object's keys means nothing in JSON, and must not change a run.
    return sorted((name.strip() for name in names), key=natural_order)


def _links(graph: dict[str, Any], source: str) -> list[list[Any]]:
    links = graph.get("links")
    if not isinstance(links, list):
        raise InputError(f"{source}: links must be a list")
    for number, link in enumerate(links, start=1):
        if not isinstance(link, list) or [type(end) for end in link[:2]] != [str, str]:
            hint = ', or the file must have "format": 1' if isinstance(link, dict) else ""
            raise InputError(f"{source}, link {number}: must be a list with two names first{hint}")
    return links


def _end(text: str, nodes: set[str]) -> tuple[str, int | None]:
    match = _WITH_PORT.fullmatch(text.strip())
    return (match[1], int(match[2])) if match and text not in nodes else (text.strip(), None)


def _port(value: object) -> int | None:
    return None if value is None else int(str(value).removesuffix(".0"))


def _rate(value: object) -> float | None:
    return None if value is None else read_value(str(value), bps_in, bare=1e6)


def _delay(value: object) -> float | None:
    if value is None:
        return None
    text = str(value).strip()
    delay_s = read_number(text, None, seconds_in)
    if delay_s and text[-1].isdigit():
        raise ValueError(f"the delay '{text}' needs a unit, as in '{text}ms'")
    return delay_s


def _is_p4app(file: SavedFile) -> bool:
    graph = file.document["topology"] if "topology" in file.json_keys else None
    return isinstance(graph, dict) and "nodes" not in graph


TUTORIAL: Format[TopologyReader] = Format(
    "the P4 tutorials' topology.json",
    lambda file: file.json_keys >= {"links", "switches"},
    lambda file: read_tutorial(file.document, file.source),
)
P4APP: Format[TopologyReader] = Format(
    "p4app.json", _is_p4app, lambda file: read_p4app(file.document, file.source)
)
