"""The driver of `weighted_group.p4`."""

import finsy as fy
import numpy as np

from manypath.arrays import Floats, Ints
from manypath.drivers.base import Driver, Pin, Tracked
from manypath.drivers.entries import Placed, table_entry
from manypath.schemes.interface import Flow
from manypath.schemes.orders import check_route, check_splits
from manypath.schemes.wire import FRAME_BYTES, FiveTuple, mac_address, rack_prefix
from manypath.topology.model import Route

Action = fy.P4TableAction

# On BMv2 an entry that is changed with no meter setting keeps its old one.
_UNLIMITED = fy.P4MeterConfig(cir=10**12, cburst=10**9, pir=10**12, pburst=10**9)
_LONGEST_BURST_S = 0.05
_DEEPEST_BUCKET = 2**32 - 1


def reservation_meter(rate_bps: float, burst_s: float = _LONGEST_BURST_S) -> fy.P4MeterConfig:
    """Mark ECN above the reserved rate, and drop only a tenth above it.

    TCP answers a mark without losing a packet. The peak bucket is five times as deep, so a flow
    that does lose packets makes up for the pause afterwards.
    """
    rate = max(1, round(rate_bps / 8))
    committed = min(max(4 * FRAME_BYTES, round(rate * burst_s)), _DEEPEST_BUCKET)
    peak = min(max(16 * FRAME_BYTES, round(rate * 5 * burst_s)), _DEEPEST_BUCKET)
    return fy.P4MeterConfig(cir=rate, cburst=committed, pir=round(rate * 1.1), pburst=peak)


class WeightedGroupDriver(Driver):
    """Splits become one-shot groups, and a pinned flow gets an entry at each switch on its path."""

    def configure(self) -> None:
        topology = self.topology
        self._weights: Ints = np.zeros((len(topology.racks), len(topology.links)), dtype=np.int32)
        placed = self.report_flows()
        for switch, salt in self.salt.items():
            for link in topology.links_from[switch]:
                kind = Action("switch_port", salt=salt)
                if link.dst in topology.host_index:
                    kind = Action("host_port", salt=salt, report=int(self.choice.tracks_flows))
                    mac = mac_address(self.layout.ip[link.dst])
                    deliver = Action("deliver", port=link.src_port, mac=mac)
                    placed += [
                        Placed(0, switch, table_entry("hosts", {"dst": ip}, deliver))
                        for ip in self.layout.all_ips(link.dst)
                    ]
                placed.append(
                    Placed(0, switch, table_entry("ports", {"port": link.src_port}, kind))
                )
        self.install("ports", placed)

    def set_splits(self, weights: Ints) -> None:
        """A switch changes only after all that lie beyond it, so old and new never form a loop."""
        topology = self.topology
        depth = check_splits(topology, weights)
        self.count("orders")
        self._weights = weights.copy()
        groups: dict[tuple[int, str], list[tuple[int, Action]]] = {}
        for rack, link_id in np.argwhere(weights).tolist():
            link = topology.links[link_id]
            member = int(weights[rack, link_id]), Action("forward", port=link.src_port)
            groups.setdefault((rack, link.src), []).append(member)
        placed = []
        for (rack, switch), members in groups.items():
            match = {"dst": (rack_prefix(rack), 24)}
            entry = table_entry("routes", match, fy.P4IndirectAction(members))
            placed.append(Placed(int(depth[rack, topology.node_index[switch]]), switch, entry))
        self.install("splits", placed)

    def put_on_route(
        self, flow: Flow, route: Route, *, priority: bool = False, rate_bps: float | None = None
    ) -> None:
        check_route(self.topology, flow, route, rate_bps)
        self.pin(flow, Pin(tuple(map(int, route)), priority=priority, rate_bps=rate_bps))

    def rack_bytes(self) -> Floats:
        racks = self.topology.racks
        counts = self.read_counter("to_rack", dict.fromkeys(racks, range(len(racks))))
        return np.array([counts[rack] for rack in racks], dtype=np.float64)

    def place(self, tracked: Tracked) -> None:
        key, pin = tracked.key, tracked.pin
        meter = _UNLIMITED if tracked.was_metered else None
        if pin and pin.rate_bps:
            # A bucket that outlasted the queues would let a fast network's flows through whole.
            burst_s = min(_LONGEST_BURST_S, self.layout.slowest_hop_s)
            meter, tracked.was_metered = reservation_meter(pin.rate_bps, burst_s), True
        if pin is None:
            entry = self.flow_entry(key, Action("watch"), first=True, meter_config=meter)
            self.install(tracked, [Placed(0, self.topology.rack_of[tracked.flow.src], entry)])
            return
        first, *others = (self.topology.links[link] for link in pin.route[1:])
        # The last switch knows its hosts, and needs an entry only to give priority.
        hops = [first, *(others if pin.priority else others[:-1])]
        placed = []
        for stage, link in enumerate(reversed(hops)):
            action = Action("pin", port=link.src_port, priority=int(pin.priority))
            if link is first:
                entry = self.flow_entry(key, action, first=True, meter_config=meter)
            else:
                entry = self.flow_entry(key, action)
            placed.append(Placed(stage, link.src, entry))
        self.install(tracked, placed)

    def follow(self, src: str, dst: str, key: FiveTuple, pin: Pin | None) -> Route | None:
        if pin:
            return pin.route
        topology = self.topology
        weights = self._weights[topology.rack_index[topology.rack_of[dst]]]
        route, switch = [topology.uplink[src].id], topology.rack_of[src]
        while switch != topology.rack_of[dst]:
            members = [k for k in topology.links_from[switch] for _ in range(weights[k.id])]
            if not members:
                return None
            link = members[self.choice_at(switch, key) % len(members)]
            route.append(link.id)
            switch = link.dst
        return (*route, topology.uplink[dst].reverse)
