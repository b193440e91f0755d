"""The driver of `weighted_group.p4`."""

import finsy as fy
import numpy as np

from manypath.arrays import Floats, Ints
from manypath.drivers.base import Pin, Tracked
from manypath.drivers.entries import Placed, default_entry
from manypath.drivers.ip_routing import IpDriver, Members, microseconds
from manypath.schemes.interface import Flow
from manypath.schemes.orders import check_route
from manypath.schemes.pace import FLOWLET_GAP_S, Pace
from manypath.schemes.wire import FRAME_BYTES, FiveTuple
from manypath.text.units import format_time
from manypath.topology.model import Link, Route
from manypath.topology.paths import ShortestPaths

Action = fy.P4TableAction

# On BMv2 an entry with no meter setting keeps its old one, or that of a deleted entry.
_UNLIMITED = fy.P4MeterConfig(cir=10**12, cburst=10**9, pir=10**12, pburst=10**9)
_LONGEST_BURST_S = 0.05
_DEEPEST_BUCKET = 2**32 - 1


def reservation_meter(
    rate_bps: float, burst_s: float = _LONGEST_BURST_S, frame_bytes: int = FRAME_BYTES
) -> fy.P4MeterConfig:
    """Mark ECN above the reserved rate, and drop only a tenth above it.

    TCP answers a mark without losing a packet. The peak bucket is five times as deep, so a flow
    that does lose packets makes up for the pause afterwards.
    """
    rate = max(1, round(rate_bps / 8))
    committed = min(max(4 * frame_bytes, round(rate * burst_s)), _DEEPEST_BUCKET)
    peak = min(max(16 * frame_bytes, round(rate * 5 * burst_s)), _DEEPEST_BUCKET)
    return fy.P4MeterConfig(cir=rate, cburst=committed, pir=round(rate * 1.1), pburst=peak)


class WeightedGroupDriver(IpDriver):
    """Splits become one-shot groups, and a pinned flow gets an entry at each switch on its path."""

    _has_metered = False

    def configure(self) -> None:
        ports = self.port_entries(report=int(self.choice.tracks_flows))
        self.install(
            "ports", [*self.report_flows(), *ports, *self._draw_entries(), *self._label_entries()]
        )

    def set_splits(self, weights: Ints) -> None:
        def members(_: int, links: list[Link], shares: list[int]) -> Members:
            forward = (Action("forward", port=link.src_port) for link in links)
            return list(zip(shares, forward, strict=True))

        self.install_splits("routes", weights, members, by_ports=True)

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
        meter = unmetered = _UNLIMITED if self._has_metered else None
        if pin and pin.rate_bps:
            # A bucket that outlasted the queues would let a fast network's flows through whole.
            burst_s = min(_LONGEST_BURST_S, self.layout.slowest_hop_s)
            meter = reservation_meter(pin.rate_bps, burst_s, self.topology.frame_bytes)
            tracked.was_metered = self._has_metered = True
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
                entry = self.flow_entry(key, action, meter_config=unmetered)
            placed.append(Placed(stage, link.src, entry))
        self.install(tracked, placed)

    def follow(self, src: str, dst: str, key: FiveTuple, pin: Pin | None) -> Route | None:
        return pin.route if pin else super().follow(src, dst, key, pin)

    def _draw_entries(self) -> list[Placed]:
        per, gap_s = self.choice.per, self.choice.gap_s
        if per == "flow":
            return []
        self.knows_paths = False
        if self.choice.tracks_flows:
            self.note(f"per={per} holds only for the flows that the scheme has not pinned")
        action = Action("per_packet")
        if per == "flowlet":
            if gap_s is None:
                gap_s = Pace.of(ShortestPaths(self.topology)).data_plane_s(FLOWLET_GAP_S)
                self.note(f"a pause of over {format_time(gap_s)} starts a flowlet")
            action = Action("per_flowlet", gap_us=microseconds(gap_s))
        entry = default_entry("draws", action)
        return [Placed(0, switch, entry) for switch in self.topology.switches]

    def _label_entries(self) -> list[Placed]:
        if not self.choice.path_policy:
            return []
        self.knows_paths = False
        entry = default_entry("labels", Action("hash_label"))
        return [Placed(0, switch, entry) for switch in self.topology.switches]
