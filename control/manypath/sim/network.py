"""The `Network` that a scheme sees on `sim`."""

import heapq
import math
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cached_property
from itertools import count, pairwise
from typing import Any, TypeVar

import numpy as np

from manypath.arrays import Floats, Ints
from manypath.errors import ManypathError, SchemeError
from manypath.jit import entry_point
from manypath.schemes import orders, wire
from manypath.schemes.controller_cost import ControllerCost
from manypath.schemes.interface import ControlLoad, Flow, ProbeReplies, Style, Tree
from manypath.schemes.reach import Reach
from manypath.schemes.registry import describe_failure
from manypath.sim import forwarding, spraying
from manypath.sim.fluid import Fluid
from manypath.sim.forwarding import HASHED, Forwarding
from manypath.sim.probes import Prober, probe_bytes
from manypath.topology.model import Route
from manypath.trial import ENGINE_COUNTERS, Trial

Result = TypeVar("Result")
AddressTable = Callable[[str], Route | None]
Timer = tuple[float, int, Callable[..., None], tuple[Any, ...]]

_TREE_PROBE_BYTES = 22  # Ethernet, a tag and a number


class SimNetwork(orders.EngineNetwork):
    """Checks and counts what a scheme asks for, delays its orders, and tells it of events."""

    def __init__(self, trial: Trial, fluid: Fluid) -> None:
        super().__init__(
            trial.topology, trial.seed, trial.duration_s, trial.depth.frames_on(trial.topology)
        )
        self.counters.update(dict.fromkeys(ENGINE_COUNTERS, 0))
        self.timers: list[Timer] = []
        """A heap by time, and then by the order in which they were set."""
        self._trial, self._fluid, self._style = trial, fluid, trial.scheme.style
        self._tracks_flows = trial.scheme.tracks_flows
        self._declares_sizes = trial.scheme.needs.declared_sizes
        self._connection_bytes = trial.flows.connection_bytes()
        self._tickets = count()
        self._delay_s = 0.0
        self._cost, self._polls = ControllerCost.of(trial.topology, trial.control_delay_s), 0
        self.reach = Reach()
        self._flows: dict[int, Flow] = {}
        self._slots: dict[Flow, int] = {}
        self._ending: dict[Flow, float] = {}
        # What has been ordered. The fluid has what is in effect.
        self._tables = fluid.tables
        self._pins: dict[Flow, Route | int] = {}
        self._addresses: dict[str, AddressTable] = {}
        # Port addresses in effect, and each host's flows that follow them.
        self._addresses_in_effect: dict[str, AddressTable] = {}
        self._unpinned: dict[str, dict[Flow, None]] = defaultdict(dict)
        self._route = np.zeros_like(fluid.state.scratch)

    # What the engine calls

    def start(self, down_cables: Collection[int]) -> None:
        """Make the scheme, and put its first orders in place with no delay."""
        self.down_links.update(link for cable in down_cables for link in (cable, cable ^ 1))
        self._fluid.set_down_links(self.down_links)
        self._scheme = self._ask(self._trial.scheme.create, self)
        self._ask(self._scheme.on_start)
        self._delay_s, self.reach = self._trial.control_delay_s, Reach()

    def set_timer(self, time_s: float, action: Callable[..., None], *arguments: Any) -> None:
        """Have the engine call `action` at a time."""
        heapq.heappush(self.timers, (time_s, next(self._tickets), action, arguments))

    def change_links(self, down_cables: Collection[int]) -> None:
        """Make these the cables that are down, and tell the scheme of each that changed."""
        down = {link for cable in down_cables for link in (cable, cable ^ 1)}
        changed = sorted(down ^ self.down_links)[::2]
        self.down_links.clear()
        self.down_links.update(down)
        self._fluid.set_down_links(down)
        for cable in changed:
            self._tell(self._scheme.on_link_change, self.topology.links[cable], cable not in down)

    def report_rates(self, rates_bps: Floats) -> None:
        """Make these the rates that the switches know, and tell the scheme of each change."""
        changed = self.learn_rates(rates_bps)
        links = self._fluid.state.links
        limited = links["nominal"] < math.inf
        links["nominal"][limited] = rates_bps[limited] / 8
        for link in changed if hasattr(self, "_scheme") else ():
            self._scheme.topology = self.topology
            self._tell(self._scheme.on_rate_change, link)

    def flow_started(self, slot: int, row: int) -> None:
        """Give a new flow its address, if hosts choose them, and tell the scheme."""
        flows, hosts, declared = self._trial.flows, self.topology.hosts, None
        if self._declares_sizes:
            declared = wire.declared_size(wire.size_label(self._connection_bytes.item(row)))
        flow = Flow(row, hosts[flows.src.item(row)], hosts[flows.dst.item(row)], declared)
        self._flows[row], self._slots[flow] = flow, slot
        addressed = self._style is Style.PORT_ADDRESS
        if addressed and self._delay_s:
            self._unpin(flow)
        if self._tracks_flows:
            self.starting = flow
            self._tell(self._scheme.on_flow_start, flow)
            self.starting = None
        if addressed and not self._delay_s and flow not in self._pins:
            self._unpin(flow)

    def flows_ended(self, rows: Sequence[int]) -> None:
        """Forget these flows. While the scheme hears of one, it can still read its counter."""
        for row in rows:
            if flow := self._flows.pop(row, None):
                self._ending[flow] = self._fluid.sent_bytes(self._slots.pop(flow))
                self._unpinned[flow.src].pop(flow, None)
                self.reach.flow_ended(row, self.now())
        for flow in list(self._ending):
            if self._tracks_flows:
                self._tell(self._scheme.on_flow_end, flow)
            self._pins.pop(flow, None)
            del self._ending[flow]

    # Readings

    def now(self) -> float:
        return self._fluid.now_s

    def link_bytes(self) -> Floats:
        self._read(len(self.topology.links), len(self.topology.switches))
        return self._fluid.link_bytes()

    def rack_bytes(self) -> Floats:
        orders.check_style("rack_bytes", self._style, Style.WEIGHTED_GROUP)
        self._read(len(self.topology.racks) ** 2, len(self.topology.racks))
        return self._fluid.rack_bytes()

    def flow_bytes(self, flows: Collection[Flow] | None = None) -> dict[Flow, float]:
        if not self._tracks_flows:
            raise SchemeError("flow_bytes needs Needs(flow_counters=True)")
        slots, rack_of, read = self._slots, self.topology.rack_of, self._fluid.sent_bytes
        asked = slots if flows is None else flows
        sent = {flow: read(slots[flow]) for flow in asked if flow in slots}
        if self._ending:
            sent.update((flow, total) for flow, total in self._ending.items() if flow in asked)
        self._read(len(sent), len({rack_of[flow.src] for flow in sent}))
        return sent

    def route_of(self, flow: Flow) -> Route | None:
        pin = self._pins.get(flow, HASHED)
        if isinstance(pin, tuple):
            return pin
        if self._style is Style.PORT_ADDRESS:
            return self._look_up(self._addresses, flow)
        return self._find_route(self._tables, flow.id, flow.src, flow.dst, pin)

    def control_load(self) -> ControlLoad:
        events, entries, given = (self.counters[name] for name in ("events", "readings", "orders"))
        return self._cost.load(self.now(), events, entries, self._polls, given)

    # Orders

    def call_later(self, delay_s: float, handler: Callable[[], None]) -> None:
        if not delay_s >= 0:
            raise SchemeError(f"call_later: the delay must be zero or more, not {delay_s}")
        self.set_timer(self._fluid.now_s + float(delay_s), self._tell, handler)

    def release(self, flow: Flow) -> None:
        if flow in self._slots and flow in self._pins:
            self._set_pin(flow, None)
            self._order(flow, self._unpin, flow)

    def put_on_route(
        self, flow: Flow, route: Route, *, priority: bool = False, rate_bps: float | None = None
    ) -> None:
        orders.check_style("put_on_route", self._style, Style.WEIGHTED_GROUP, Style.PORT_ADDRESS)
        if priority or rate_bps is not None:
            orders.check_style("a route's priority or rate", self._style, Style.WEIGHTED_GROUP)
        orders.check_route(self.topology, flow, route, rate_bps)
        if flow in self._slots:
            route = tuple(route)
            self._set_pin(flow, route)
            self._order(flow, self._pin, flow, route, HASHED, priority, rate_bps)

    def set_splits(self, weights: Ints) -> None:
        orders.check_style("set_splits", self._style, Style.WEIGHTED_GROUP)
        depth = orders.check_splits(self.topology, weights)
        tables, most_links = forwarding.with_splits(self._tables, weights), 0
        if self._trial.scheme.per == "packet":
            tables = tables._replace(depths=depth)
            most_links = spraying.most_links(self.topology, weights, depth)
        self._order_tables(tables, int(depth.max()), most_links)

    def install_trees(self, trees: Mapping[int, Tree]) -> None:
        orders.check_style("install_trees", self._style, Style.VLAN_TREE)
        orders.check_trees(self.topology, trees)
        tables = forwarding.with_trees(self._tables, self.topology, trees)
        longest = min(2 * int(tables.branches["depth"].max()), len(self.topology.switches) - 1)
        self._order_tables(tables, longest)
        for flow in [flow for flow, tree in self._pins.items() if tree not in trees]:
            self.release(flow)

    def set_entry_trees(self, rack: str, trees: Sequence[int], *, priority: bool = False) -> None:
        self._check_trees("set_entry_trees", trees, [rack])
        index = self.topology.rack_index[rack]
        self._order_tables(forwarding.with_entry_trees(self._tables, index, trees, priority), 0)

    def put_on_tree(self, flow: Flow, tree: int, *, priority: bool = False) -> None:
        self._check_trees("put_on_tree", [tree], [])
        if flow in self._slots:
            tree = int(tree)
            self._set_pin(flow, tree)
            self._order(flow, self._pin, flow, (), tree, priority, None)

    def probe_tree(
        self, tree: int, src: str, dst: str, timeout_s: float, handler: Callable[[bool], None]
    ) -> None:
        self._check_trees("probe_tree", [tree], [src, dst])
        _check_timeout("probe_tree", timeout_s)
        self.counters.update(probes=1, probe_bytes=_TREE_PROBE_BYTES)
        self.after_delay(self._send_tree_probe, int(tree), src, dst, timeout_s, handler)

    def set_addresses(self, host: str, table: AddressTable) -> None:
        orders.check_style("set_addresses", self._style, Style.PORT_ADDRESS)
        if host not in self.topology.host_index:
            raise SchemeError(f"set_addresses: no host is named {host!r}")
        self._addresses[host] = table
        self._order(None, self._use_addresses, host, table)

    def probe(
        self, routes: Ints, stamps: int, timeout_s: float, handler: Callable[[ProbeReplies], None]
    ) -> None:
        orders.check_style("probe", self._style, Style.PORT_ADDRESS)
        _check_timeout("probe", timeout_s)
        walks = self._prober.checked(routes, stamps)
        self.counters["probes"] += len(walks)
        self.counters["probe_bytes"] += len(walks) * probe_bytes(walks.shape[1], stamps)
        self.after_delay(self._send_probes, walks, stamps, float(timeout_s), handler)

    def send_notice(self, route: Route, message: bytes) -> None:
        orders.check_style("send_notice", self._style, Style.PORT_ADDRESS)
        links, hosts = self.topology.links, self.topology.host_index
        steps = [links[link] for link in route if 0 <= link < len(links)]
        joined = len(steps) == len(route) > 0 and all(a.dst == b.src for a, b in pairwise(steps))
        if not joined or steps[0].src not in hosts or steps[-1].dst not in hosts:
            raise SchemeError(f"send_notice: links {tuple(route)} are no walk from host to host")
        self.counters["notices"] += 1
        self.after_delay(self._send_notice, tuple(route), message)

    # Carrying orders out

    def _set_pin(self, flow: Flow, pin: Route | int | None) -> None:
        before = self.route_before_order(flow)
        if pin is None:
            del self._pins[flow]
        else:
            self._pins[flow] = pin
        self.count_move(flow, before)

    def _order(self, flow: Flow | None, action: Callable[..., None], *arguments: Any) -> None:
        self.counters["orders"] += 1
        self.reach.given += 1
        self.after_delay(self._carry_out, flow, action, arguments)

    def _carry_out(
        self, flow: Flow | None, action: Callable[..., None], arguments: tuple[Any, ...]
    ) -> None:
        if flow is None:
            self.reach.tables_changed(self._fluid.now_s)
        elif flow in self._slots:
            self.reach.flow_steered(flow.id, self._fluid.now_s)
        action(*arguments)

    def after_delay(self, action: Callable[..., None], *arguments: Any) -> None:
        if self._delay_s:
            self.set_timer(self._fluid.now_s + self._delay_s, action, *arguments)
        else:
            action(*arguments)

    def _order_tables(self, tables: Forwarding, switch_hops: int, most_links: int = 0) -> None:
        self._tables = tables
        self._order(None, self._fluid.use_tables, tables, switch_hops + 2, most_links)

    def _pin(
        self, flow: Flow, route: Route, tree: int, priority: bool, rate_bps: float | None
    ) -> None:
        if flow in self._slots:
            self._unpinned[flow.src].pop(flow, None)
            self._fluid.steer(self._slots[flow], route, tree, priority, rate_bps)

    def _unpin(self, flow: Flow) -> None:
        if flow in self._slots:
            route = None
            if self._style is Style.PORT_ADDRESS:
                self._unpinned[flow.src][flow] = None
                route = self._look_up(self._addresses_in_effect, flow)
            self._fluid.steer(self._slots[flow], route or ())

    def _use_addresses(self, host: str, table: AddressTable) -> None:
        self._addresses_in_effect[host] = table
        if self._unpinned[host]:
            # The handler that gave the order may not have finished with its table.
            self.set_timer(self.now(), self._readdress, host)

    def _readdress(self, host: str) -> None:
        for flow in list(self._unpinned[host]):
            self._unpin(flow)

    def _send_probes(
        self, routes: Ints, stamps: int, timeout_s: float, handler: Callable[[ProbeReplies], None]
    ) -> None:
        now_s = self._fluid.now_s
        wait_s, replies = self._prober.send(routes, stamps, now_s, timeout_s)
        self.set_timer(now_s + wait_s, self._tell, handler, replies)

    def _send_tree_probe(
        self, tree: int, src: str, dst: str, timeout_s: float, handler: Callable[[bool], None]
    ) -> None:
        hosts_of = self.topology.hosts_of
        route = self._find_route(self._fluid.tables, 0, hosts_of[src][0], hosts_of[dst][0], tree)
        trip_s = self._trip_s(route[1:-1]) if route else math.inf
        self.set_timer(
            self.now() + min(trip_s, timeout_s), self._tell, handler, trip_s <= timeout_s
        )

    def _send_notice(self, route: Route, message: bytes) -> None:
        if (trip_s := self._trip_s(route)) < math.inf:
            host = self.topology.links[route[-1]].dst
            self.set_timer(self.now() + trip_s, self._tell, self._scheme.on_notice, host, message)

    # Helpers

    @cached_property
    def _prober(self) -> Prober:
        links, switches = self._fluid.state.links, len(self.topology.switches)
        return Prober(links, switches, self.buffer_packets, self.topology.frame_bytes)

    @cached_property
    def _route_finder(self) -> Callable[..., int]:
        return entry_point(forwarding.find_route, self._tables, 0, 0, 0, 0, 0, self._route)

    def _ask(self, function: Callable[..., Result], *arguments: Any) -> Result:
        """Run some of the scheme's code."""
        try:
            return function(*arguments)
        except ManypathError:
            raise
        except Exception as error:
            spec = self._trial.scheme.spec
            raise SchemeError(f"scheme {spec}: {describe_failure(error)}") from error

    def _tell(self, handler: Callable[..., None], *arguments: Any) -> None:
        self.counters["events"] += 1
        self._ask(handler, *arguments)

    def _read(self, entries: int, switches: int) -> None:
        self.counters["readings"] += entries
        self._polls += switches

    def _look_up(self, tables: Mapping[str, AddressTable], flow: Flow) -> Route | None:
        route = self._ask(tables[flow.src], flow.dst) if flow.src in tables else None
        if route is None:
            return None
        orders.check_route(self.topology, flow, route, None)
        return tuple(route)

    def _find_route(
        self, tables: Forwarding, row: int, src: str, dst: str, tree: int
    ) -> Route | None:
        hosts = self.topology.host_index
        hops = self._route_finder(tables, row, 0, hosts[src], hosts[dst], tree, self._route)
        return tuple(self._route[:hops].tolist()) or None

    def _trip_s(self, route: Route) -> float:
        if not self.down_links.isdisjoint(route):
            return math.inf
        return sum(self.topology.links[link].delay_s for link in route)

    def _check_trees(self, order: str, trees: Sequence[int], racks: Sequence[str]) -> None:
        orders.check_style(order, self._style, Style.VLAN_TREE)
        if not len(trees):
            raise SchemeError(f"{order} needs at least one tree")
        for tree in trees:
            if not 0 <= tree <= orders.MAX_VLAN or self._tables.tree_rows[tree] < 0:
                raise SchemeError(f"{order}: tree {tree} is not installed")
        for rack in racks:
            if rack not in self.topology.rack_index:
                raise SchemeError(f"{order}: no rack is named {rack!r}")


def _check_timeout(order: str, timeout_s: float) -> None:
    if not 0 < timeout_s < math.inf:
        raise SchemeError(f"{order}: the timeout must be above zero, not {timeout_s}")
