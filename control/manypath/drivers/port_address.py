"""The driver of `port_address.p4`, with the shim in the racks."""

import functools
from collections.abc import Callable

import finsy as fy

from manypath.arrays import Ints
from manypath.drivers.base import Driver, Pin, Tracked
from manypath.drivers.entries import Placed, table_entry
from manypath.drivers.hop_limit import check_port_widths
from manypath.drivers.probes import Probes, ports_of
from manypath.drivers.side import Side
from manypath.errors import SchemeError
from manypath.schemes.interface import Flow, ProbeReplies
from manypath.schemes.orders import check_route
from manypath.schemes.registry import SchemeChoice
from manypath.schemes.wire import FiveTuple
from manypath.topology.model import Route

Action = fy.P4TableAction

_RATE_FRACTION_BITS = 20
# The rack's own port, and the 15 that it can write.
_MOST_PORTS = 16


def link_entry(port: int, rate_bps: float, buffer_bytes: int, **host: int) -> fy.P4TableEntry:
    """Tell a switch of a port. One that leads to a host takes `strip`."""
    rate = round(rate_bps / 8e6 * 2**_RATE_FRACTION_BITS)
    kind = "host_link" if host else "switch_link"
    action = Action(kind, bytes_per_us=rate, buffer_bytes=buffer_bytes, **host)
    return table_entry("links", {"port": port}, action)


class PortAddressDriver(Driver):
    """A host's agent fills its rack's tables, which add the addresses and take them off."""

    def __init__(self, side: Side, choice: SchemeChoice, seed: int, duration_s: float) -> None:
        super().__init__(side, choice, seed, duration_s)
        self.agents = Probes(self.layout, side.send_from_host, self._hear_notice)
        self.addresses: dict[str, dict[str, Route | None]] = {h: {} for h in self.topology.hosts}

    def configure(self) -> None:
        check_port_widths(self.topology, self.choice)
        self.configure_rates()
        self.side.listen_at_hosts(functools.partial(self.guarded, self.agents.hear))
        self.configure_shim()

    def configure_rates(self) -> None:
        topology, layout = self.topology, self.layout
        placed = []
        for switch in topology.switches:
            for link in topology.links_from[switch]:
                strip = {"strip": int(not layout.needs.host_shim)}
                host = strip if link.dst in topology.host_index else {}
                entry = link_entry(link.src_port, link.rate_bps, layout.buffer_of(link), **host)
                placed.append(Placed(0, switch, entry))
        self.install("links", placed)

    def configure_shim(self) -> None:
        """Have the racks add addresses to what their hosts send."""
        action = Action("host_port", report=int(self.choice.tracks_flows))
        placed = [
            Placed(0, link.dst, table_entry("host_ports", {"port": link.dst_port}, action))
            for link in self.topology.uplink.values()
        ]
        self.install("ports", placed + self.report_flows())

    def set_addresses(self, host: str, table: Callable[[str], Route | None]) -> None:
        self.count_table_order()
        known = self.addresses[host]
        for dst in self.side.peers(host):
            route = None if dst == host else table(dst)
            route = None if route is None else tuple(map(int, route))
            if route != known.get(dst):
                if route:
                    check_route(self.topology, Flow(-1, host, dst), route, None)
                known[dst] = route
                self.place_address(host, dst, route)

    def place_address(self, host: str, dst: str, route: Route | None) -> None:
        """Install, or remove, one row of a host's address table."""
        uplink = self.topology.uplink[host]
        match = {"port": uplink.dst_port, "dst": self.layout.ip[dst]}
        entries = [table_entry("addresses", match, self._send_along(route))] if route else []
        self.install((host, dst), [Placed(0, uplink.dst, entry) for entry in entries])

    def put_on_route(
        self, flow: Flow, route: Route, *, priority: bool = False, rate_bps: float | None = None
    ) -> None:
        if priority or rate_bps is not None:
            raise SchemeError("put_on_route: a port address carries no priority and no rate")
        check_route(self.topology, flow, route, None)
        self.pin(flow, Pin(tuple(map(int, route))))

    def probe(
        self, routes: Ints, stamps: int, timeout_s: float, handler: Callable[[ProbeReplies], None]
    ) -> None:
        def hear(replies: ProbeReplies) -> None:
            self.count("events")
            handler(replies)

        sent = self.agents.probe(routes.tolist(), stamps, hear)
        self.count("probes", len(routes))
        self.count("probe_bytes", sent.sent_bytes)
        self.call_later(timeout_s, lambda: self.agents.end(sent))

    def send_notice(self, route: Route, message: bytes) -> None:
        self.count("notices")
        self.agents.notify(route, message)

    def place(self, tracked: Tracked) -> None:
        action = self._send_along(tracked.pin.route) if tracked.pin else Action("watch")
        entry = self.flow_entry(tracked.key, action, first=True)
        self.install(tracked, [Placed(0, self.topology.rack_of[tracked.flow.src], entry)])

    def follow(self, src: str, dst: str, key: FiveTuple, pin: Pin | None) -> Route | None:
        return pin.route if pin else self.addresses[src].get(dst)

    def _hear_notice(self, host: str, message: bytes) -> None:
        self.count("events")
        self.scheme.on_notice(host, message)

    def _send_along(self, route: Route) -> Action:
        port, *rest = ports_of(self.topology, route, _MOST_PORTS)
        return Action("send_along", port=port, count=len(rest), ports=int.from_bytes(bytes(rest)))
