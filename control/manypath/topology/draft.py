"""A topology as a file states it, and the rules that fill in what the file leaves out."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace

from manypath.errors import InputError
from manypath.text.formats import SavedFile
from manypath.topology.islands import pair_without_path
from manypath.topology.limits import MAX_DELAY_S, MAX_PORT, MAX_RATE_BPS, MIN_RATE_BPS, check_size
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
    loss: float = 0.0


@dataclass
class Draft:
    """What a reader found. `notes` tell the user what was changed or left out."""

    format: str
    hosts: list[str]
    switches: list[str]
    cables: list[StatedCable]
    pods: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    forwarding: list[str] | None = None
    """The hosts that pass on the traffic of others. None where the file does not say."""
    roles: dict[str, str] = field(default_factory=dict)
    """What each node says that it is, in a format that has no fixed mark for hosts."""
    hosts_to_add: dict[str, str] = field(default_factory=dict)
    """If there are no hosts, those to add and the switch of each. Left out, each gets one."""
    unitless_bps: list[float] = field(default_factory=list)
    """The rates to which neither the file nor its format gives a unit."""
    unitless_s: list[float] = field(default_factory=list)


TopologyReader = Callable[[SavedFile], Draft]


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
    if not draft.switches and not draft.hosts:
        raise InputError(f"{name}: there is no switch and no host")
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
        ports = cable.a_port, cable.b_port
        cables.append(Cable(cable.a, cable.b, forward, delay, back, *ports, cable.loss))
        _check_cable(cables[-1], name)
    assumed = [i for i, cable in enumerate(stated) if cable.rate_bps is None and not one_rate_bps]
    notes += _doubts_about_units(draft, keeps_rates=scale == 1 and one_rate_bps is None)
    hosts = draft.hosts
    if not hosts:
        everywhere = zip(_host_names(draft.switches), draft.switches, strict=True)
        homes = draft.hosts_to_add or dict(everywhere)
        hosts, added = list(homes), [Cable(h, s, rate_bps, 0.0) for h, s in homes.items()]
        cables = with_unlimiting_hosts(cables + added, hosts)
        notes.append(
            f"there are no hosts, so each {'ToR' if draft.hosts_to_add else 'switch'} got one on a"
            f" link that never limits, such as {hosts[0]} on {homes[hosts[0]]}"
        )
    forwarding = hosts if draft.forwarding is None and not draft.switches else draft.forwarding
    topology = Topology(name, hosts, draft.switches, cables, draft.pods, forwarding or ())
    topology = _with_plain_names(topology, draft.pods or _evident_pods(topology), notes)
    if draft.forwarding is None and topology.stated.forwarding:
        notes.append(
            "there is no switch, so the hosts forward for each other:"
            " :forward=false after the file's name stops that"
        )
    if apart := pair_without_path(topology):
        notes.append(
            f"some hosts, such as {apart[0]} and {apart[1]}, have no path, because the hosts"
            " between them do not forward: :forward=true after the file's name lets them"
        )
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


def natural_order(name: str) -> str:
    """A key for sorting that puts h2 before h10."""
    return re.sub("[0-9]+", lambda digits: digits[0].zfill(20), name)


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


def pair_arcs(arcs: Iterable[StatedCable], notes: list[str]) -> list[StatedCable]:
    """Make one cable of each two opposite one-way links, matching parallel ones by their rates."""
    bundles: dict[frozenset[str], list[StatedCable]] = defaultdict(list)
    for arc in arcs:
        bundles[frozenset((arc.a, arc.b))].append(arc)
    cables, alone, uneven = [], 0, 0
    for bundle in bundles.values():
        by_rate = sorted(bundle, key=lambda arc: arc.rate_bps or 0)
        there = [arc for arc in by_rate if arc.a == bundle[0].a]
        back = [arc for arc in by_rate if arc.a != bundle[0].a]
        for arc, opposite in zip(there, back, strict=False):
            delays = {arc.delay_s, opposite.delay_s}
            stated = [delay for delay in delays if delay is not None]
            uneven += len(stated) > 1 or arc.loss != opposite.loss
            delay_s = sum(stated) / len(stated) if stated else None
            rate_bps = arc.rate_bps or opposite.rate_bps
            reverse = None if opposite.rate_bps == rate_bps else opposite.rate_bps
            loss = (arc.loss + opposite.loss) / 2
            cables.append(StatedCable(arc.a, arc.b, rate_bps, delay_s, reverse, loss=loss))
        unmatched = there[len(back) :] + back[len(there) :]
        cables += unmatched
        alone += len(unmatched)
    if alone:
        notes.append(f"one-way links were made two-way: {alone}")
    if uneven:
        notes.append(f"links whose delay or loss differs by direction have the mean: {uneven}")
    return cables


def _doubts_about_units(draft: Draft, keeps_rates: bool) -> list[str]:
    doubts = []
    if keeps_rates and (slowest := min(draft.unitless_bps, default=1e6)) < 1e6:
        doubts.append(
            f"a link runs at {slowest:g} bit/s, since its rate has no unit. Give it one, or put"
            " :scale=1e6 (for Mb/s) or :scale=1e9 (for Gb/s) after the file's name"
        )
    if (longest := max(draft.unitless_s, default=0)) >= 0.1:
        doubts.append(f"a link's delay is {longest:g} s: a delay with no unit is in seconds")
    return doubts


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
    if not 0 <= cable.delay_s <= MAX_DELAY_S:
        raise InputError(f"{where}: a delay of {cable.delay_s:g} s is outside 0 to {MAX_DELAY_S:g}")
    if not 0 <= cable.loss <= 1:
        raise InputError(f"{where}: a loss of {cable.loss:g} is not a share from 0 to 1")
    for port in (cable.a_port, cable.b_port):
        if port is not None and not 0 <= port <= MAX_PORT:
            raise InputError(f"{where}: port {port} is outside 0 to {MAX_PORT}")


def _evident_pods(topology: Topology) -> dict[str, int]:
    """In a tiered network, racks under the same switches are a pod, unless that is all of them."""
    numbers: dict[frozenset[str], int] = {}
    pods, stated = {}, topology.stated
    for rack in stated.racks:
        ends = (topology.stated_name(link.dst) for link in topology.links_from[rack])
        above = frozenset(end for end in ends if end not in topology.host_index)
        if not above or any(switch in stated.rack_index for switch in above):
            return {}
        pods[rack] = numbers.setdefault(above, len(numbers))
    return pods if len(numbers) > 1 else {}


def _with_plain_names(topology: Topology, pods: dict[str, int], notes: list[str]) -> Topology:
    """Rename the nodes, and number the pods from 0. A rack in no pod is a pod of its own."""
    stated = topology.stated
    plain = {node: plain_name(node) for node in stated.switches + stated.hosts}
    if not all(plain.values()):
        raise InputError(f"{topology.name}: a node has an empty name")
    renamed = [node for node, name in plain.items() if node != name]
    if renamed:
        notes.append(f"spaces in names became underscores, as in {plain[renamed[0]]}")
    elif not pods:
        return topology
    groups = [(0, pods[r]) if r in pods else (1, i) for i, r in enumerate(stated.racks)]
    numbers = {group: number for number, group in enumerate(sorted(set(groups)))}
    return Topology(
        topology.name,
        [plain[host] for host in topology.hosts],
        [plain[switch] for switch in stated.switches],
        [replace(cable, a=plain[cable.a], b=plain[cable.b]) for cable in stated.cables],
        {plain[rack]: numbers[group] for rack, group in zip(stated.racks, groups, strict=True)},
        [plain[host] for host in stated.forwarding],
    )
