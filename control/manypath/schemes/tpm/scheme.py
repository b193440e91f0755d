"""Two-Phase Multipath (Ferraz 2015): the local controllers, which put flows on VLAN trees."""

from dataclasses import dataclass
from functools import partial
from random import Random
from typing import ClassVar

from manypath.algorithms.spanning_tree import why_no_tree_serves
from manypath.errors import InputError
from manypath.schemes.interface import DEFAULT_TREE, Flow, Needs, Network, Scheme, Style
from manypath.schemes.tpm.blacklist import Blacklist
from manypath.schemes.tpm.options import TpmOptions, choose_timing
from manypath.schemes.tpm.planes import unusable_cables
from manypath.schemes.tpm.tree_plan import read_plan
from manypath.schemes.tpm.trees import TreeManager, TreePath
from manypath.schemes.tpm.usage import SELECTIONS, Usage
from manypath.text.spec import unknown
from manypath.text.units import format_time
from manypath.topology.model import Link, Route, Topology

_STALL_FRAMES = 2  # a stalled sender still retransmits, one frame at a time
_RECHECKS = (1, 2, 4, 8)  # the stalled checks that send probes; then every 16th does
_SHORTEST_IDLE_S = 1.0


@dataclass(slots=True)
class _Placement:
    """What a controller knows of a running flow."""

    racks: tuple[str, str]
    has_priority: bool
    is_placed: bool = False
    path: TreePath | None = None
    """None for a flow on an entry tree, on the default tree, or within one rack."""
    bytes_at_stall_check: float | None = None
    stalled_checks: int = 0
    bytes_at_pause_check: float | None = None
    is_paused: bool = False


class Tpm(Scheme):
    """Put each flow on the least-used path of a few VLAN trees."""

    style = Style.VLAN_TREE
    deeds: ClassVar = {"trees": "trees planned", "flows_placed": "flows put on a tree"}
    Options = TpmOptions  # type: ignore[assignment]
    options: TpmOptions

    def __init__(self, network: Network, options: TpmOptions) -> None:
        super().__init__(network, options)
        topology = self.topology
        self._plan = read_plan(options.trees, topology) if options.trees else None
        self._untagged = {host for host in options.untagged.split("+") if host}
        if strangers := self._untagged - topology.host_index.keys():
            raise InputError(f"tpm: untagged: {unknown('host', min(strangers), topology.hosts)}")
        self._timing = choose_timing(options, topology, network.buffer_packets)
        self._manager = TreeManager(network, options)
        self._blacklist = self._new_blacklist()
        self._rng = Random(int(network.rng.integers(2**63)))  # far quicker for single draws
        selection = SELECTIONS[options.selection]
        shared = selection(topology) if options.database == "global" else None
        self._databases = {rack: shared or selection(topology) for rack in topology.stated.racks}
        self._flows: dict[Flow, _Placement] = {}
        self._counted: dict[Flow, tuple[Usage, TreePath]] = {}
        """The flows that a database counts and will some day stop counting."""
        self._choices: dict[tuple[str, str], list[TreePath]] = {}
        self._down_since_start: set[int] = set()
        self._link_changes = 0

    @classmethod
    def needs(cls, options: TpmOptions) -> Needs:
        if options.flowlet is None:
            return Needs(flow_counters=True)
        # A flow that the engine forgot sooner could not be seen to stall.
        return Needs(flow_counters=True, flow_idle_s=max(options.flowlet, _SHORTEST_IDLE_S))

    @classmethod
    def relies_on(cls, options: TpmOptions) -> tuple[str, ...]:
        shared = ("one database for all racks",) if options.database == "global" else ()
        queues = ("priority queues",) if options.priority else ()
        return (*super().relies_on(options), "VLAN trees", *shared, *queues)

    @classmethod
    def misfit(cls, topology: Topology, options: TpmOptions) -> str | None:
        return why_no_tree_serves(topology)

    def on_start(self) -> None:
        self._down_since_start = set(self.network.down_links)
        self._manager.adopt(self._plan or self._manager.search())
        self._note_choices()
        self.every(self._timing.stall_s, self._check_stalls, watchdog=True)
        if self.options.flowlet:
            self.every(self.options.flowlet, self._check_pauses)
        if self.options.tracking == "periodic":
            self.every(self._timing.tracking_s, self._forget_ended, watchdog=True)
        if self._down_since_start:
            self._replan_later()

    def on_flow_start(self, flow: Flow) -> None:
        if flow.src in self._untagged or flow.dst in self._untagged:
            return
        racks = self.topology.rack_of[flow.src], self.topology.rack_of[flow.dst]
        self._flows[flow] = _Placement(racks, self.options.priority)
        if self.options.migrate == "off":
            self._place(flow)
        if self.options.ages_flows:
            self.network.call_later(self._timing.long_lived_s, partial(self._age, flow))

    def on_flow_end(self, flow: Flow) -> None:
        self._flows.pop(flow, None)
        if self.options.tracking == "end":
            self._uncount(flow)
        elif self.options.tracking == "never":
            self._counted.pop(flow, None)

    def on_link_change(self, link: Link, up: bool) -> None:
        self._down_since_start &= self.network.down_links
        self._manager.follow_ports()
        self._replan_later()

    def on_rate_change(self, link: Link) -> None:
        for database in set(self._databases.values()):
            database.use_rates_of(self.topology)

    # Choosing a path

    def _place(self, flow: Flow) -> None:
        """Section 5.1: put a flow on the least-used path, or on the default tree if none works."""
        state = self._flows[flow]
        src, dst = state.racks
        self.network.count("flows_placed", src != dst and not state.is_placed)
        state.is_placed = True
        if src == dst:
            if self.options.priority:
                self._pin(flow, next(iter(self._manager.trees)))
            return
        was_counted = flow in self._counted
        self._uncount(flow)
        state.path, state.stalled_checks = None, 0
        if not (choices := self._paths_for(state.racks)):
            self.network.put_on_tree(flow, DEFAULT_TREE)
            return
        database = self._databases[self.topology.stated.rack_of[flow.src]]
        best = database.least_used(choices)
        if self.options.ties == "shortest":
            hops = min(len(path.route) for path in best)
            best = [path for path in best if len(path.route) == hops]
        state.path = self._rng.choice(best)
        database.add(state.path, 1)
        self._counted[flow] = database, state.path
        if self.options.tracking == "timer" and not was_counted:
            self.network.call_later(self._timing.tracking_s, partial(self._uncount, flow))
        self._pin(flow, state.path.tree)

    def _pin(self, flow: Flow, tree: int) -> None:
        self.network.put_on_tree(flow, tree, priority=self._flows[flow].has_priority)

    def _paths_for(self, racks: tuple[str, str]) -> list[TreePath]:
        if racks not in self._choices:
            paths = self._manager.paths_between(*racks)
            distinct = {path.route: path for path in reversed(paths)}
            for route, path in distinct.items():
                if (
                    not self._down_since_start.isdisjoint(route)
                    and route not in self._blacklist.routes
                ):
                    self._blacklist.add(path)
            if self.options.selection != "lut":
                paths = list(distinct.values())
            self._choices[racks] = [p for p in paths if p.route not in self._blacklist.routes]
        return self._choices[racks]

    def _age(self, flow: Flow) -> None:
        """Sections 3.1.1 and 5.3: a flow that still runs loses its priority, and migrates."""
        if state := self._flows.get(flow):
            state.has_priority = False
            self.network.count("long_lived_flows")
            if state.path is None:
                self._place(flow)
            else:
                self._pin(flow, state.path.tree)

    def _check_pauses(self) -> None:
        """Section 3.1.2: choose again while a flow is silent, so no packet overtakes another."""
        for flow, state, sent in self._read_placed():
            is_paused = sent == state.bytes_at_pause_check
            if is_paused and not state.is_paused:
                self.network.count("flowlet_pauses")
                self._place(flow)
            state.bytes_at_pause_check, state.is_paused = sent, is_paused

    # Flows that end

    def _uncount(self, flow: Flow) -> None:
        if counted := self._counted.pop(flow, None):
            database, path = counted
            database.add(path, -1)

    def _forget_ended(self) -> None:
        """Section 5.4, periodic monitoring: stop counting flows that the racks no longer list."""
        if self._counted:
            running = self.network.flow_bytes()
            for flow in [flow for flow in self._counted if flow not in running]:
                self._uncount(flow)

    # Failures

    def _check_stalls(self) -> None:
        """A flow that has stopped may be idle, starved or cut off. Probes tell which."""
        for _, state, sent in self._read_placed():
            before, state.bytes_at_stall_check = state.bytes_at_stall_check, sent
            is_stalled = (
                before is not None
                and sent - before < _STALL_FRAMES * self.network.topology.frame_bytes
            )
            checks = state.stalled_checks = state.stalled_checks + 1 if is_stalled else 0
            if state.path and is_stalled and (checks in _RECHECKS or checks % 16 == 0):
                self._blacklist.suspect(state.path)

    def _on_blacklist_change(self, route: Route) -> None:
        """Move flows off a path that failed, or off the default tree when a path returns."""
        racks = self.topology.links[route[0]].src, self.topology.links[route[-1]].dst
        self._choices.pop(racks, None)
        has_failed = route in self._blacklist.routes
        for flow, state in self._flows.items():
            if has_failed and state.path and state.path.route == route:
                self._place(flow)
                if state.path:
                    # Other paths over the dead link look idle, and so are the likeliest choice.
                    self._blacklist.suspect(state.path)
            elif not has_failed and state.racks == racks and state.is_placed and not state.path:
                self._place(flow)

    def _replan_later(self) -> None:
        self._link_changes += 1
        if self.options.replan:
            self.network.call_later(self.options.replan, partial(self._replan, self._link_changes))

    def _replan(self, link_changes: int) -> None:
        """Chapter 3: install new trees, move the flows, and only then remove the old trees."""
        if link_changes != self._link_changes:
            return
        self.network.count("replans")
        leaving = self._manager.adopt(self._manager.search(self.network.down_links))
        self._blacklist.close()
        self._blacklist = self._new_blacklist()
        self._choices.clear()
        for flow, state in self._flows.items():
            if state.is_placed and not (state.path and state.path.tree in self._manager.trees):
                self._place(flow)
        drain_s = self._timing.probe_timeout_s
        self.network.call_later(drain_s, partial(self._manager.remove, leaving))

    def _new_blacklist(self) -> Blacklist:
        return Blacklist(self.network, self._timing.probe_timeout_s, self._on_blacklist_change)

    def _read_placed(self) -> list[tuple[Flow, _Placement, float]]:
        """Each flow that is on a path of a tagged tree, with the bytes that it has sent."""
        flows = [flow for flow, state in self._flows.items() if state.path]
        sent = self.network.flow_bytes(flows) if flows else {}
        return [(flow, self._flows[flow], sent[flow]) for flow in flows if flow in sent]

    def _note_choices(self) -> None:
        options, timing, note = self.options, self._timing, self.network.note
        self.network.count("trees", len(self._manager.trees))
        note(
            f"tpm: flows are checked for stalls every {format_time(timing.stall_s)}, "
            f"and probes time out after {format_time(timing.probe_timeout_s)}"
        )
        if unused := unusable_cables(self.topology):
            link = self.topology.links[min(unused)]
            name = "-".join(map(self.topology.stated_name, (link.src, link.dst)))
            note(
                f"tpm: a tree must reach every host, so none can use {len(unused)} of the links, "
                f"such as {name}"
            )
        if options.ages_flows and not options.long_lived:
            note(f"tpm: a flow is long-lived after {format_time(timing.long_lived_s)}")
        if options.tracking in ("timer", "periodic") and not options.tracking_time:
            note(f"tpm: tracking_time is {format_time(timing.tracking_s)}")
        if options.selection != "lul":
            rates = self.topology.rates_bps[self.topology.is_switch_link]
            if len(set(rates.tolist())) > 1:
                note(
                    f"tpm: {options.selection} ignores link rates, which differ here; lul does not"
                )
