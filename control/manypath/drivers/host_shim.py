"""The driver of `port_address.p4`, with the shim in the hosts."""

import multiprocessing
from collections.abc import Collection

from manypath import address_format as wire
from manypath.fabric.agents import ports_of
from manypath.fabric.drivers.base import Tracked
from manypath.fabric.drivers.port_address import PortAddressDriver
from manypath.fabric.hosts import Hosts
from manypath.fabric.shim import Shim
from manypath.schemes.registry import SchemeChoice
from manypath.schemes.wire import FiveTuple, mac_address
from manypath.topology.model import Route


class HostShimDriver(PortAddressDriver):
    """The switches are told only which ports they have. Every address lives in a host."""

    def __init__(self, hosts: Hosts, choice: SchemeChoice, seed: int, duration_s: float) -> None:
        self._orders, orders = multiprocessing.Pipe()
        self._events, events = multiprocessing.Pipe(duplex=False)
        # Forked before this process has threads of its own.
        self._process = multiprocessing.get_context("fork").Process(
            target=Shim(hosts, orders, events).serve, name="the hosts' shim", daemon=True
        )
        self._process.start()
        super().__init__(hosts, choice, seed, duration_s)

    def stop(self) -> None:
        super().stop()
        self._process.kill()

    def configure_shim(self) -> None:
        self.watch(self._events.fileno(), self._hear_event)

    def place_address(self, host: str, dst: str, route: Route | None) -> None:
        ip = self.layout.ip
        self._orders.send(("set_address", ip[host], ip[dst], self._frame_start(route)))

    def place(self, tracked: Tracked) -> None:
        route = tracked.pin.route if tracked.pin else None
        self._orders.send(("pin", tracked.key, self._frame_start(route)))

    def forget(self, tracked: Tracked) -> None:
        super().forget(tracked)
        self._orders.send(("forget", tracked.key))

    def read_flow_counters(self, flows: Collection[Tracked]) -> dict[FiveTuple, int]:
        self._orders.send(("read", [tracked.key for tracked in flows]))
        counts: dict[FiveTuple, int] = self._orders.recv()
        return counts

    def _hear_event(self) -> None:
        event, key = self._events.recv()
        if event == "began":
            self.flow_began(key, 0)
        elif key in self.tracked:
            self.flow_ended(key, idle=event == "idle")
        else:
            self._orders.send(("forget", key))

    def _frame_start(self, route: Route | None) -> bytes | None:
        if route is None:
            return None
        src, *_, dst = self.topology.nodes_on(route)
        macs = mac_address(self.layout.ip[src]), mac_address(self.layout.ip[dst])
        return wire.frame_start(*macs, wire.DATA, ports_of(self.topology, route))
