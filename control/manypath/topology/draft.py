"""A topology as a file states it, and the rules that fill in what the file leaves out."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

from manypath.errors import InputError
from manypath.topology.limits import MAX_PORT, MAX_RATE_BPS, MIN_RATE_BPS, check_size
from manypath.topology.model import Cable, Topology


@dataclass(frozen=True)
class StatedCable:
    """A cable whose rate and delay may be missing."""

    a: str
    b: str
    rate_bps: float | None = None
    delay_s: float | None = None
    reverse_rate_bps: float | None = None
    a_port: int | None = None
    b_port: int | None = None


@dataclass
class Draft:
    """What a reader found. `notes` tell the user what was changed or left out."""

    format: str
    hosts: list[str]
    switches: list[str]
    cables: list[StatedCable]
    pods: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class LoadedTopology:
    """A topology, with what had to be assumed to get it."""

    topology: Topology
    format: str
    notes: tuple[str, ...] = ()
    assumed_rates: tuple[int, ...] = ()
    """The cables, by their place in `Topology.cables`, for which the file stated no rate."""
    added_hosts: int = 0


def complete(
    draft: Draft,
    name: str,
    rate_bps: float,
    delay_s: float,
    scale: float = 1.0,
    one_rate_bps: float | None = None,
) -> LoadedTopology:
    """Fill in rates, delays and hosts. `scale` multiplies only the rates that the file states."""
    check_size(name, len(draft.hosts) + len(draft.switches), len(draft.cables))
    if not draft.switches:
        raise InputError(f"{name}: there is no switch")
    notes = list(draft.notes)
    stated = [cable for cable in draft.cables if cable.a != cable.b]
    if loops := len(draft.cables) - len(stated):
        notes.append(f"links from a node to itself were left out: {loops}")
    cables = []
    for cable in stated:
        forward = rate_bps if cable.rate_bps is None else cable.rate_bps * scale
        back = None if cable.reverse_rate_bps is None else cable.reverse_rate_bps * scale
        if one_rate_bps is not None:
            forward, back = one_rate_bps, None
        delay = delay_s if cable.delay_s is None else cable.delay_s
        cables.append(Cable(cable.a, cable.b, forward, delay, back, cable.a_port, cable.b_port))
        _check_cable(cables[-1], name)
    assumed = [i for i, cable in enumerate(stated) if cable.rate_bps is None and not one_rate_bps]
    hosts = draft.hosts
    if not hosts:
        hosts = _host_names(draft.switches)
        added = [Cable(h, s, rate_bps, 0.0) for h, s in zip(hosts, draft.switches, strict=True)]
        cables = with_unlimiting_hosts(cables + added, hosts)
    topology = _with_plain_names(Topology(name, hosts, draft.switches, cables), draft.pods, notes)
    added_hosts = len(hosts) - len(draft.hosts)
    return LoadedTopology(topology, draft.format, tuple(notes), tuple(assumed), added_hosts)


def with_unlimiting_hosts(cables: Sequence[Cable], hosts: Iterable[str]) -> list[Cable]:
    """Give each host's link the sum of its switch's links to other switches, in each direction."""
    is_host = set(hosts)
    out_bps: dict[str, float] = defaultdict(float)
    in_bps: dict[str, float] = defaultdict(float)
    for cable in cables:
        if is_host.isdisjoint((cable.a, cable.b)):
            back_bps = cable.reverse_rate_bps or cable.rate_bps
            for src, dst, rate in (cable.a, cable.b, cable.rate_bps), (cable.b, cable.a, back_bps):
                out_bps[src] += rate
                in_bps[dst] += rate

    def widened(cable: Cable) -> Cable:
        if cable.a in is_host and cable.b in out_bps:
            forward, back = out_bps[cable.b], in_bps[cable.b]
        elif cable.b in is_host and cable.a in out_bps:
            forward, back = in_bps[cable.a], out_bps[cable.a]
        else:
            return cable
        return replace(cable, rate_bps=forward, reverse_rate_bps=None if back == forward else back)

    return [widened(cable) for cable in cables]


def plain_name(name: str) -> str:
    """Write `_` for spaces and control characters, so that a path of names can be split."""
    printable = "".join(mark if mark.isprintable() else " " for mark in name)
    return re.sub(r"\s+", "_", printable.strip())


def distinct_names(labels: Sequence[str], ids: Sequence[str], notes: list[str]) -> list[str]:
    """Name nodes by their labels. Nodes that share a label each get their id after it."""
    names = [plain_name(label) or plain_name(id_) for label, id_ in zip(labels, ids, strict=True)]
    uses = Counter(names)
    if repeated := [name for name, count in uses.items() if count > 1]:
        notes.append(f"nodes that share a label have their id added to it: {', '.join(repeated)}")
    taken = set(names)
    for index, id_ in enumerate(ids):
        if uses[names[index]] > 1:
            while names[index] in taken:
                names[index] += f"_{plain_name(id_)}"
            taken.add(names[index])
    return names


def _host_names(switches: Sequence[str]) -> list[str]:
    prefix, taken = "h", set(switches)
    while any(f"{prefix}{index}" in taken for index in range(len(switches))):
        prefix += "h"
    return [f"{prefix}{index}" for index in range(len(switches))]


def _check_cable(cable: Cable, name: str) -> None:
    where = f"{name}: link {cable.a}-{cable.b}"
    for rate in (cable.rate_bps, cable.reverse_rate_bps):
        if rate is not None and not MIN_RATE_BPS <= rate <= MAX_RATE_BPS:
            raise InputError(
                f"{where}: {rate:g} bit/s is outside {MIN_RATE_BPS:g} to {MAX_RATE_BPS:g}"
            )
    for port in (cable.a_port, cable.b_port):
        if port is not None and not 0 <= port <= MAX_PORT:
            raise InputError(f"{where}: port {port} is outside 0 to {MAX_PORT}")


def _with_plain_names(topology: Topology, pods: dict[str, int], notes: list[str]) -> Topology:
    """Rename the nodes, and number the pods from 0. A rack in no pod is a pod of its own."""
    plain = {node: plain_name(node) for node in topology.nodes}
    if not all(plain.values()):
        raise InputError(f"{topology.name}: a node has an empty name")
    renamed = [node for node, name in plain.items() if node != name]
    if renamed:
        notes.append(f"spaces in names became underscores, as in {plain[renamed[0]]}")
    elif not pods:
        return topology
    groups = [(0, pods[r]) if r in pods else (1, i) for i, r in enumerate(topology.racks)]
    numbers = {group: number for number, group in enumerate(sorted(set(groups)))}
    return Topology(
        topology.name,
        [plain[host] for host in topology.hosts],
        [plain[switch] for switch in topology.switches],
        [replace(cable, a=plain[cable.a], b=plain[cable.b]) for cable in topology.cables],
        {plain[rack]: numbers[group] for rack, group in zip(topology.racks, groups, strict=True)},
    )
