"""The driver of `port_address.p4`, with the shim in the hosts."""

from collections.abc import Callable, Collection, Sequence
from functools import partial

from manypath.drivers import address_format as wire
from manypath.drivers.base import Tracked
from manypath.drivers.port_address import PortAddressDriver
from manypath.drivers.probes import ports_of
from manypath.drivers.side import ShimEvent
from manypath.schemes.interface import PathOffer
from manypath.schemes.orders import check_offers
from manypath.schemes.wire import FiveTuple, mac_address
from manypath.topology.model import Route


class HostShimDriver(PortAddressDriver):
    """The switches are told only which ports they have. Every address lives in a host."""

    def configure_shim(self) -> None:
        self._shim = self.side.host_shim()
        self._shim.listen(partial(self.guarded, self._hear_event))
        self._offered: dict[tuple[str, str], list[PathOffer]] = {}

    def set_path_lists(self, table: Callable[[str, str], Sequence[PathOffer]]) -> None:
        self.count_table_order()
        self.knows_paths = False
        rack_of, hosts = self.topology.rack_of, self.topology.hosts
        pairs = ((rack_of[src], rack_of[dst]) for src in hosts for dst in self.side.peers(src))
        for pair in dict.fromkeys(pairs):
            if (offers := list(table(*pair))) != self._offered.get(pair):
                check_offers(self.topology, *pair, offers, wire.MAX_PORTS - 1)
                self._offered[pair] = offers
                self.side.after_delay(partial(self.side.set_path_list, *pair, offers))

    def place_address(self, host: str, dst: str, route: Route | None) -> None:
        ip = self.layout.ip
        self._shim.set_address(ip[host], ip[dst], self._frame_start(route))

    def place(self, tracked: Tracked) -> None:
        self._shim.pin(tracked.key, self._frame_start(tracked.pin.route if tracked.pin else None))

    def forget(self, tracked: Tracked) -> None:
        super().forget(tracked)
        self._shim.forget(tracked.key)

    def read_flow_counters(self, flows: Collection[Tracked]) -> dict[FiveTuple, int]:
        return self._shim.sent_bytes([tracked.key for tracked in flows])

    def _hear_event(self, event: ShimEvent, key: FiveTuple) -> None:
        if not self.choice.tracks_flows:
            return
        if event == "began":
            self.flow_began(key, 0)
        elif key in self.tracked:
            self.flow_ended(key, idle=event == "idle")
        else:
            self._shim.forget(key)

    def _frame_start(self, route: Route | None) -> bytes | None:
        if route is None:
            return None
        src, *_, dst = self.topology.nodes_on(route)
        macs = mac_address(self.layout.ip[src]), mac_address(self.layout.ip[dst])
        return wire.frame_start(*macs, wire.DATA, ports_of(self.topology, route))
