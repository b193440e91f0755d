"""What every driver shares: following flows, reading counters, and telling of link changes."""

from abc import abstractmethod
from collections import OrderedDict, defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from operator import itemgetter
from typing import Any, NoReturn

import finsy as fy
import numpy as np

from manypath.arrays import Floats, Ints
from manypath.drivers.entries import Key, Placed, key_of, table_entry
from manypath.drivers.session import Session
from manypath.drivers.side import Side
from manypath.schemes.interface import Flow, ProbeReplies, Style, Tree
from manypath.schemes.orders import wrong_style
from manypath.schemes.registry import SchemeChoice
from manypath.schemes.wire import FiveTuple, declared_size, flow_hash, salted, switch_salts
from manypath.topology.model import Route

LINGER_S = 1.0
"""The longest that entries outlive their use, for the packets that are still on their way."""
_LINGER_HOPS, _LINGER_SLACK = 32, 1 / 128
# Fewer than it takes for a workload's ports to come round again.
_MOST_REMEMBERED = 100_000

_MATCH_FIELDS = itemgetter("src", "dst", "protocol", "src_port", "dst_port")
_REPORTS = fy.P4DigestEntry(
    "flow_report_t", max_list_size=256, max_timeout_ns=1_000_000, ack_timeout_ns=500_000_000
)


@dataclass(frozen=True)
class Pin:
    """Where a flow was put: on a route or on a tree."""

    route: Route = ()
    tree: int | None = None
    priority: bool = False
    rate_bps: float | None = None


@dataclass(eq=False)
class Tracked:
    """A flow that a rack has reported. It owns that flow's entries."""

    flow: Flow
    key: FiveTuple
    pin: Pin | None = None
    in_effect: list[tuple[float, Pin | None]] = field(default_factory=list)
    """The last few pins, each with the time at which it reached the switches."""
    sent_bytes: float = 0.0
    last_count: int = 0
    """Its counter's last reading, which a switch's restart sets back."""
    was_metered: bool = False
    ended: bool = False
    refused: bool = False

    @cached_property
    def entry_key(self) -> Key:
        """What its entries in the table `flows` are known by."""
        return key_of(fy.P4TableEntry("flows", match=fy.P4TableMatch(_match_of(self.key))))


class Driver(Session):
    """A `Network` of P4 switches. A subclass overrides the orders that its program can obey."""

    knows_paths = True
    """False where switches choose for themselves, so that `follow` gives only a possible path."""

    def __init__(self, side: Side, choice: SchemeChoice, seed: int, duration_s: float) -> None:
        super().__init__(side, choice, seed, duration_s)
        topology = self.topology
        self.salt = dict(zip(topology.switches, switch_salts(topology, seed).tolist(), strict=True))
        self.host_at = {ip: host for host in topology.hosts for ip in self.layout.all_ips(host)}
        self.tracked: dict[FiveTuple, Tracked] = {}
        self.running: dict[Flow, Tracked] = {}
        self.linger_s = min(LINGER_S, _LINGER_HOPS * self.layout.slowest_hop_s)
        """On a fast network, a second's worth of ended flows would fill the tables."""
        self._ended: OrderedDict[FiveTuple, float] = OrderedDict()
        self._leaving: list[Tracked] = []
        self._leaving_since_s = 0.0
        self._flows_seen = 0
        self._counted: dict[tuple[str, str, int], tuple[int, int]] = {}

    @abstractmethod
    def place(self, tracked: Tracked) -> None:
        """Install a flow's entries, for its pin or just to count it."""

    @abstractmethod
    def follow(self, src: str, dst: str, key: FiveTuple, pin: Pin | None) -> Route | None:
        """The path that the orders so far give these packets."""

    # For the engine

    def report_cables(self, down: Collection[int]) -> None:
        """Tell the scheme of each cable whose state has changed, as port status would."""
        for cable in sorted({link & ~1 for link in self.down_links} ^ set(down)):
            self.down_links ^= {cable, cable + 1}
            self.count("events")
            self.scheme.on_link_change(self.topology.links[cable], cable not in down)

    def route_taken(self, key: FiveTuple, time_s: float) -> Route | None:
        """The path that a flow's packets took at a moment just past."""
        pins = self.tracked[key].in_effect if key in self.tracked else []
        pin = next((pin for since_s, pin in reversed(pins) if since_s <= time_s), None)
        return self.follow(self.host_at[key.src_ip], self.host_at[key.dst_ip], key, pin)

    # For subclasses

    def report_flows(self) -> list[Placed]:
        """The entries that switch the racks' digests on, where the scheme wants them."""
        racks = self.topology.racks if self.choice.tracks_flows else ()
        return [Placed(0, rack, _REPORTS) for rack in racks]

    def flow_entry(
        self, key: FiveTuple, action: fy.P4TableAction, *, first: bool = False, **more: Any
    ) -> fy.P4TableEntry:
        """An entry of the table `flows`. The one at the `first` switch notices a silent end."""
        if first:
            more["idle_timeout_ns"] = round(self.layout.needs.flow_idle_s * 1e9)
        return table_entry("flows", _match_of(key), action, **more)

    def choice_at(self, switch: str, key: FiveTuple) -> int:
        """The number that a switch's selector takes modulo the size of its group."""
        return salted(flow_hash(key), self.salt[switch])

    def pin(self, flow: Flow, pin: Pin | None) -> None:
        """Carry out an order for one flow."""
        self.count("orders")
        tracked = self.running.get(flow)
        if tracked is None or tracked.refused or tracked.pin == pin:
            return
        before = self.route_before_order(flow)
        tracked.pin = pin
        self.reach.given += 1
        self.count_move(flow, before)
        self.place(tracked)

        def in_effect(time_s: float) -> None:
            tracked.in_effect = [*tracked.in_effect[-3:], (time_s, tracked.pin and pin)]
            if not tracked.ended:
                self.reach.flow_steered(flow.id, time_s)

        self.after_writing(in_effect)

    def flow_began(self, key: FiveTuple, label: int) -> None:
        """A flow was reported, perhaps not for the first time."""
        if key in self.tracked or key.src_ip not in self.host_at or key.dst_ip not in self.host_at:
            return
        if key in self._ended and self.now() < self._ended[key] + LINGER_S:
            return  # A late retransmission.
        declared = declared_size(label) if self.layout.needs.declared_sizes else None
        flow = Flow(self._flows_seen, self.host_at[key.src_ip], self.host_at[key.dst_ip], declared)
        self._flows_seen += 1
        tracked = self.tracked[key] = self.running[flow] = Tracked(flow, key)
        self.count("events")
        self.starting = flow
        self.scheme.on_flow_start(flow)
        self.starting = None
        if tracked.pin is None:
            self.place(tracked)

    def flow_ended(self, key: FiveTuple, *, idle: bool = False) -> None:
        """A flow closed or fell silent."""
        tracked = self.tracked.get(key)
        if tracked is None or tracked.ended:
            return
        tracked.ended = True
        self.reach.flow_ended(tracked.flow.id, self.now())
        self.count("events")
        self.scheme.on_flow_end(tracked.flow)
        del self.running[tracked.flow]
        if idle:
            self.call_later(0, lambda: self.forget(tracked))
            return
        if self.linger_s < LINGER_S:
            self._ended[key] = self.now()
            if len(self._ended) > _MOST_REMEMBERED:
                self._ended.popitem(last=False)
        self._forget_later(tracked)

    def _forget_later(self, tracked: Tracked) -> None:
        """Flows that end at about the same time leave the tables in one write."""
        now_s, slack_s = self.now(), self.linger_s * _LINGER_SLACK
        if not self._leaving or now_s > self._leaving_since_s + slack_s:
            self._leaving, self._leaving_since_s = [], now_s
            self.call_later(self.linger_s + slack_s, partial(self._forget_all, self._leaving))
        self._leaving.append(tracked)

    def _forget_all(self, flows: list[Tracked]) -> None:
        while flows:
            self.forget(flows.pop())

    def forget(self, tracked: Tracked) -> None:
        """Remove all trace of a flow."""
        del self.tracked[tracked.key]
        self.install(tracked, [])

    def read_counter(self, name: str, indices: Mapping[str, Sequence[int]]) -> dict[str, list[int]]:
        """Byte counts that only grow, even past a switch's restart."""
        for switch, counts in self.side.read_counters(name, indices).items():
            self.count("readings", len(counts))
            for index, count in counts.items():
                last, total = self._counted.get((name, switch, index), (0, 0))
                self._counted[name, switch, index] = count, total + _growth(last, count)
        return {
            switch: [self._counted.get((name, switch, index), (0, 0))[1] for index in wanted]
            for switch, wanted in indices.items()
        }

    def read_flow_counters(self, flows: Collection[Tracked]) -> dict[FiveTuple, int]:
        """What the flows' own racks have counted."""
        by_rack: dict[str, dict[Key, FiveTuple]] = defaultdict(dict)
        for tracked in flows:
            by_rack[self.topology.rack_of[tracked.flow.src]][tracked.entry_key] = tracked.key
        wanted = {rack: list(keys) for rack, keys in by_rack.items()}
        return {
            by_rack[rack][key]: count
            for rack, counts in self.side.read_entry_counters("flow_counter", wanted).items()
            for key, count in counts.items()
        }

    # Listener

    def on_digest(self, switch: str, reports: list[Any]) -> None:
        self.post(self._hear_reports, reports)

    def _hear_reports(self, reports: list[Any]) -> None:
        for report in reports:
            if report["ended"]:
                self.flow_ended(_five_tuple(report))
            else:
                self.flow_began(_five_tuple(report), report["label"])

    def on_idle(self, switch: str, entries: list[fy.P4TableEntry]) -> None:
        for entry in entries:
            if entry.table_id == "flows" and entry.match:
                self.post(lambda key: self.flow_ended(key, idle=True), _five_tuple(entry.match))

    def on_refused(self, switch: str, owner: Any, reason: str) -> None:
        if not isinstance(owner, Tracked):
            return super().on_refused(switch, owner, reason)
        self.on_warning("a flow table was full, so some flows were neither pinned nor counted")
        return self.post(self._give_up, owner)

    def _give_up(self, tracked: Tracked) -> None:
        if tracked.refused:
            return
        self.count("flows_refused")
        tracked.refused, tracked.pin, tracked.in_effect = True, None, []
        self.install(tracked, [])
        # With no entry to time out, it is ended here. If it is still running, it is reported anew.
        self.call_later(
            self.layout.needs.flow_idle_s,
            lambda: None if tracked.ended else self.flow_ended(tracked.key, idle=True),
        )

    # Network: readings

    def link_bytes(self) -> Floats:
        topology = self.topology
        arriving, leaving = defaultdict(list), defaultdict(list)
        for link in topology.links:
            if link.dst in topology.host_index:
                leaving[link.src].append((link.id, link.src_port))
            else:
                arriving[link.dst].append((link.id, link.dst_port))
        crossed = np.zeros(len(topology.links))
        for counter, ports in (("received", arriving), ("sent", leaving)):
            indices = {switch: [port for _, port in links] for switch, links in ports.items()}
            for switch, counts in self.read_counter(counter, indices).items():
                crossed[[link for link, _ in ports[switch]]] = counts
        return crossed

    def flow_bytes(self, flows: Collection[Flow] | None = None) -> dict[Flow, float]:
        named = self.running if flows is None else flows
        wanted = [self.running[flow] for flow in named if flow in self.running]
        counts = self.read_flow_counters(wanted)
        self.count("readings", len(wanted))
        for tracked in wanted:
            count = counts.get(tracked.key, tracked.last_count)
            tracked.sent_bytes += _growth(tracked.last_count, count)
            tracked.last_count = count
        return {tracked.flow: tracked.sent_bytes for tracked in wanted}

    def route_of(self, flow: Flow) -> Route | None:
        tracked = self.running.get(flow)
        return self.follow(flow.src, flow.dst, tracked.key, tracked.pin) if tracked else None

    def release(self, flow: Flow) -> None:
        self.pin(flow, None)

    # Network: what only some programs can do

    def _refuse(self, order: str, *allowed: Style) -> NoReturn:
        raise wrong_style(order, self.choice.style, *allowed)

    def rack_bytes(self) -> Floats:
        self._refuse("rack_bytes", Style.WEIGHTED_GROUP)

    def put_on_route(
        self, flow: Flow, route: Route, *, priority: bool = False, rate_bps: float | None = None
    ) -> None:
        self._refuse("put_on_route", Style.WEIGHTED_GROUP, Style.PORT_ADDRESS)

    def set_splits(self, weights: Ints) -> None:
        self._refuse("set_splits", Style.WEIGHTED_GROUP)

    def install_trees(self, trees: Mapping[int, Tree]) -> None:
        self._refuse("install_trees", Style.VLAN_TREE)

    def set_entry_trees(self, rack: str, trees: Sequence[int], *, priority: bool = False) -> None:
        self._refuse("set_entry_trees", Style.VLAN_TREE)

    def put_on_tree(self, flow: Flow, tree: int, *, priority: bool = False) -> None:
        self._refuse("put_on_tree", Style.VLAN_TREE)

    def probe_tree(
        self, tree: int, src: str, dst: str, timeout_s: float, handler: Callable[[bool], None]
    ) -> None:
        self._refuse("probe_tree", Style.VLAN_TREE)

    def set_addresses(self, host: str, table: Callable[[str], Route | None]) -> None:
        self._refuse("set_addresses", Style.PORT_ADDRESS)

    def probe(
        self, routes: Ints, stamps: int, timeout_s: float, handler: Callable[[ProbeReplies], None]
    ) -> None:
        self._refuse("probe", Style.PORT_ADDRESS)

    def send_notice(self, route: Route, message: bytes) -> None:
        self._refuse("send_notice", Style.PORT_ADDRESS)


def _growth(last: int, count: int) -> int:
    """A counter that fell has begun again from zero."""
    return count - last if count >= last else count


def _match_of(key: FiveTuple) -> dict[str, int]:
    src, dst, protocol, src_port, dst_port = key
    return {
        "src": src,
        "dst": dst,
        "protocol": protocol,
        "src_port": src_port,
        "dst_port": dst_port,
    }


def _five_tuple(fields: Mapping[str, Any]) -> FiveTuple:
    return FiveTuple(*map(int, _MATCH_FIELDS(fields)))
