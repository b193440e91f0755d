"""Our own topology format, in TOML or JSON, and the dictionary that results store."""

import re
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from manypath.errors import InputError
from manypath.text.files import check_format, located
from manypath.text.formats import Format, SavedFile
from manypath.text.units import Rate, Seconds, Share
from manypath.topology.draft import Draft, StatedCable, TopologyReader, complete
from manypath.topology.limits import check_size
from manypath.topology.model import Topology

FORMAT = 1

_TOML = re.compile(
    r"""^[ \t]*(?:["']?(?:switches|links)["']?[ \t]*=[ \t]*\[|\[\[[ \t]*links[ \t]*\]\])""",
    re.MULTILINE | re.IGNORECASE,
)

Name = Annotated[str, BeforeValidator(lambda name: name.strip() if isinstance(name, str) else name)]


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", coerce_numbers_to_str=True)


class _Link(_Strict):
    a: Name
    b: Name
    rate: Rate | None = None
    reverse_rate: Rate | None = None
    delay: Seconds | None = None
    loss: Share = 0.0
    a_port: int | None = None
    b_port: int | None = None
    count: Annotated[int, Field(ge=1)] = 1

    @model_validator(mode="before")
    @classmethod
    def _from_list(cls, link: Any) -> Any:
        return _as_table(link)


def _as_table(link: Any) -> Any:
    if not isinstance(link, list):
        return link
    if not 2 <= len(link) <= 4:
        raise ValueError("a link is [a, b], [a, b, rate], [a, b, rate, delay] or a table")
    return dict(zip(("a", "b", "rate", "delay"), link, strict=False))


class _File(_Strict):
    format: int
    name: str = ""
    rate: Rate | None = None
    delay: Seconds | None = None
    hosts: list[Name] = []
    switches: list[Name] = []
    forwarding: bool | list[Name] | None = None
    pods: list[list[Name]] = []
    links: list[_Link]


def read_native(document: dict[str, Any], source: str) -> Draft:
    """Check a parsed document of our format."""
    check_format(document, FORMAT, source)
    with located(source):
        file = _File.model_validate(document)
    check_size(source, len(file.hosts) + len(file.switches), sum(k.count for k in file.links))
    cables = []
    for link in file.links:
        if link.a == link.b:
            raise InputError(f"{source}: link {link.a}-{link.b} joins a node to itself")
        rate, delay = link.rate or file.rate, file.delay if link.delay is None else link.delay
        ports = link.a_port, link.b_port
        cable = StatedCable(link.a, link.b, rate, delay, link.reverse_rate, *ports, link.loss)
        cables += [cable] * link.count
    pods: dict[str, int] = {}
    nodes = {*file.switches, *file.hosts}
    for number, pod in enumerate(file.pods):
        for rack in pod:
            if rack not in nodes:
                raise InputError(f"{source}: pods: no switch is named '{rack}'")
            if pods.setdefault(rack, number) != number:
                raise InputError(f"{source}: pods: {rack} is in two pods")
    forwarding = file.forwarding
    if isinstance(forwarding, bool):
        forwarding = file.hosts if forwarding else []
    draft = Draft("Manypath", file.hosts, file.switches, cables, pods, forwarding=forwarding)
    for typed in (document, *map(_as_table, document["links"])):
        draft.unitless_bps += _unitless(typed.get("rate")) + _unitless(typed.get("reverse_rate"))
        draft.unitless_s += _unitless(typed.get("delay"))
    return draft


def _unitless(typed: object) -> list[float]:
    text = str(typed).strip()
    return [float(text)] if text[-1] in "0123456789." else []


def _recognises(file: SavedFile) -> bool:
    if not file.is_json:
        return bool(_TOML.search(file.text))
    keys = file.json_keys
    return "format" in keys and "nodes" not in keys and not keys.isdisjoint(("links", "switches"))


NATIVE: Format[TopologyReader] = Format(
    "Manypath's TOML or JSON", _recognises, lambda file: read_native(file.document, file.source)
)


def topology_to_dict(topology: Topology) -> dict[str, Any]:
    """Describe a topology exactly. Saved as JSON, the result is a topology file."""
    pods: dict[int, list[str]] = {}
    stated = topology.stated
    for rack in stated.racks:
        pods.setdefault(stated.pod_of[rack], []).append(rack)
    links: list[dict[str, Any]] = []
    for cable, link, back in zip(
        stated.cables, topology.links[::2], topology.links[1::2], strict=False
    ):
        ends = {"a": cable.a, "b": cable.b, "a_port": link.src_port, "b_port": link.dst_port}
        uneven = {} if back.rate_bps == link.rate_bps else {"reverse_rate": back.rate_bps}
        lossy = {"loss": link.loss} if link.loss else {}
        links.append({**ends, "rate": link.rate_bps, **uneven, "delay": link.delay_s, **lossy})
    return {
        "format": FORMAT,
        "name": topology.name,
        "hosts": list(topology.hosts),
        "switches": list(stated.switches),
        **({"forwarding": list(stated.forwarding)} if stated.nic_of else {}),
        "pods": [pods[number] for number in sorted(pods)],
        "links": links,
    }


def topology_from_dict(document: dict[str, Any], source: str = "the stored topology") -> Topology:
    """Undo `topology_to_dict`. `source` names the document in messages."""
    draft = read_native(document, source)
    for cable in draft.cables:
        if cable.rate_bps is None:
            raise InputError(f"{source}: link {cable.a}-{cable.b} has no rate")
    name = str(document.get("name") or source)
    return complete(draft, name, rate_bps=1.0, delay_s=0.0).topology
