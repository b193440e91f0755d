"""The driver of `vlan_tree.p4`."""

import functools
import itertools
import struct
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

import finsy as fy

from manypath.drivers.addressing import CPU_PORT
from manypath.drivers.base import Driver, Pin, Tracked
from manypath.drivers.entries import Placed, table_entry
from manypath.errors import SchemeError
from manypath.schemes.interface import DEFAULT_TREE, Flow, Tree
from manypath.schemes.orders import check_trees
from manypath.schemes.wire import FiveTuple, mac_address, rack_prefix
from manypath.topology.model import Link, Route

Action = fy.P4TableAction

_BROADCAST_GROUP = 1
_ETHERTYPE_IPV4, _ETHERTYPE_VLAN, _ETHERTYPE_PROBE = 0x0800, 0x8100, 0x88B6
_PROBE_ID = struct.Struct("!HQ")
# A tree's own entries take the stages below, by their distance from the destination.
_AFTER_TREES = 1000

NextLinks = dict[str, tuple[int, Link]]
"""For one tree and one rack: each switch's distance from the rack, and its link towards it."""


class VlanTreeDriver(Driver):
    """Each tree gets an entry per switch and rack. A pinned flow gets one at each of its racks."""

    def configure(self) -> None:
        topology = self.topology
        self._next: dict[int, dict[str, NextLinks]] = {}
        self._tree_entries: list[Placed] = []
        self._entry_trees: dict[str, tuple[list[int], bool]] = {}
        self._flooded: set[int] = set()
        self._probes: dict[int, Callable[[bool], None]] = {}
        self._probe_ids = itertools.count()
        placed = self.report_flows()

        def add(switch: str, table: str, match: dict[str, int], action: Action) -> None:
            placed.append(Placed(0, switch, table_entry(table, match, action)))

        for switch, salt in self.salt.items():
            for link in topology.links_from[switch]:
                kind = Action("switch_port")
                if link.dst in topology.host_index:
                    kind = Action("host_port", salt=salt, report=int(self.choice.tracks_flows))
                    mac = mac_address(self.layout.ip[link.dst])
                    add(switch, "hosts", {"dst": mac}, Action("forward", port=link.src_port))
                add(switch, "ports", {"port": link.src_port}, kind)
        for rack in topology.racks:
            add(rack, "ports", {"port": CPU_PORT}, Action("switch_port"))
            add(rack, "hosts", {"dst": self._rack_mac(rack)}, Action("forward", port=CPU_PORT))
        self.install("ports", placed)

    def install_trees(self, trees: Mapping[int, Tree]) -> None:
        check_trees(self.topology, trees)
        self.count_table_order()
        self._next = {int(number): self._orient(tree) for number, tree in trees.items()}
        # Most switches' entries are alike, and a large network has a million.
        shared = functools.cache(self._entries_of_tree)
        self._tree_entries = entries = [
            Placed(distance, switch, entry)
            for number, racks in self._next.items()
            for rack, switches in racks.items()
            for switch, (distance, link) in switches.items()
            for entry in shared(number, rack, link.src_port)
        ]
        self.install("trees", entries, keep=True)
        for tracked in self.running.values():
            if tracked.pin and tracked.pin.tree not in trees:
                self.pin(tracked.flow, None)
        for rack, (numbers, priority) in self._entry_trees.items():
            if not set(numbers) <= trees.keys():
                left = [number for number in numbers if number in trees] or [DEFAULT_TREE]
                self.set_entry_trees(rack, left, priority=priority)

        # Switches that flood on a mixture of two trees would make a loop, and nothing ends one.
        cables = set(trees[DEFAULT_TREE])
        self._flood(self._flooded & cables if self._flooded else cables)

        def complete() -> None:
            if self._tree_entries is entries:
                self._flood(cables)
                self.call_later(self.linger_s, remove_old)

        def remove_old() -> None:
            if self._tree_entries is entries:
                self.install("trees", entries)

        self.after_writing(lambda _: self.post(complete))

    def set_entry_trees(self, rack: str, trees: Sequence[int], *, priority: bool = False) -> None:
        self._check_installed("set_entry_trees", trees)
        self.count_table_order()
        self._entry_trees[rack] = [int(tree) for tree in trees], priority
        members = [(1, _put_on(tree, priority)) for tree in trees]
        match = {"ether_type": _ETHERTYPE_IPV4}
        entry = table_entry("entry_trees", match, fy.P4IndirectAction(members))
        self.install(("entry", rack), [Placed(_AFTER_TREES, rack, entry)])

    def put_on_tree(self, flow: Flow, tree: int, *, priority: bool = False) -> None:
        self._check_installed("put_on_tree", [tree])
        self.pin(flow, Pin(tree=int(tree), priority=priority))

    def probe_tree(
        self, tree: int, src: str, dst: str, timeout_s: float, handler: Callable[[bool], None]
    ) -> None:
        number = next(self._probe_ids)
        self._probes[number] = handler
        frame = self._rack_mac(dst).to_bytes(6) + self._rack_mac(src).to_bytes(6)
        if tree != DEFAULT_TREE:
            frame += struct.pack("!HH", _ETHERTYPE_VLAN, tree)
        frame += _PROBE_ID.pack(_ETHERTYPE_PROBE, number)
        self.count("probes")
        self.count("probe_bytes", len(frame))
        self.side.send_packet(src, frame)
        self.call_later(timeout_s, lambda: self._end_probe(number, False))

    def on_packet(self, switch: str, frame: bytes) -> None:
        if len(frame) >= 12 + _PROBE_ID.size:
            ether_type, number = _PROBE_ID.unpack_from(frame, 12)
            if ether_type == _ETHERTYPE_PROBE:
                self.post(self._end_probe, number, True)

    def place(self, tracked: Tracked) -> None:
        flow, key, pin = tracked.flow, tracked.key, tracked.pin
        rack_of = self.topology.rack_of
        action = Action("watch") if pin is None else _put_on(pin.tree or DEFAULT_TREE, pin.priority)
        placed = [Placed(_AFTER_TREES, rack_of[flow.src], self.flow_entry(key, action, first=True))]
        if pin and key.reversed() not in self.tracked:
            entry = self.flow_entry(key.reversed(), action)
            placed.append(Placed(_AFTER_TREES, rack_of[flow.dst], entry))
        self.install(tracked, placed)

    def follow(self, src: str, dst: str, key: FiveTuple, pin: Pin | None) -> Route | None:
        topology = self.topology
        switch, goal = topology.rack_of[src], topology.rack_of[dst]
        numbers, _ = self._entry_trees.get(switch, ([DEFAULT_TREE], False))
        number = pin.tree if pin else numbers[self.choice_at(switch, key) % len(numbers)]
        onward = self._next.get(number or DEFAULT_TREE, {}).get(goal, {})
        route = [topology.uplink[src].id]
        while switch != goal:
            if switch not in onward:
                return None
            route.append(onward[switch][1].id)
            switch = onward[switch][1].dst
        return (*route, topology.uplink[dst].reverse)

    def _end_probe(self, number: int, arrived: bool) -> None:
        if handler := self._probes.pop(number, None):
            self.count("events")
            handler(arrived)

    def _check_installed(self, order: str, trees: Sequence[int]) -> None:
        if not len(trees) or any(tree not in self._next for tree in trees):
            raise SchemeError(f"{order}: {list(trees)} must name trees that are installed")

    def _orient(self, tree: Tree) -> dict[str, NextLinks]:
        arriving = defaultdict(list)
        for cable in tree:
            for link in self.topology.links[cable : cable + 2]:
                arriving[link.dst].append(link)
        oriented = {}
        for rack in self.topology.racks:
            onward: NextLinks = {}
            reached = [(0, rack)]
            for distance, switch in reached:
                for link in arriving[switch]:
                    if link.src != rack and link.src not in onward:
                        onward[link.src] = distance + 1, link
                        reached.append((distance + 1, link.src))
            oriented[rack] = onward
        return oriented

    def _entries_of_tree(self, number: int, rack: str, port: int) -> list[fy.P4TableEntry]:
        action = Action("forward", port=port)
        return [
            table_entry("trees", {"vlan": number, "dst": (mac_address(prefix), 40)}, action)
            for prefix in self.layout.prefixes(rack)
        ]

    def _flood(self, cables: set[int]) -> None:
        topology = self.topology
        self._flooded = cables
        placed = []
        for switch in topology.switches:
            ports = [
                link.src_port
                for link in topology.links_from[switch]
                if link.id & ~1 in cables or link.dst in topology.host_index
            ]
            if ports:
                group = fy.P4MulticastGroupEntry(_BROADCAST_GROUP, replicas=ports)
                placed.append(Placed(0, switch, group))
        self.install("broadcast", placed)

    def _rack_mac(self, rack: str) -> int:
        """The first address of a rack's prefix is the switch's own."""
        return mac_address(rack_prefix(self.topology.rack_index[rack]))


@functools.lru_cache(maxsize=1 << 13)
def _put_on(tree: int, priority: bool) -> Action:
    return Action("put_on_tree", vlan=int(tree), priority=int(priority))
