"""The hosts' shim for port addresses, whose packets are handled in `hosts/shim.c`."""

from collections.abc import Callable, Sequence

from manypath.drivers.addressing import Addressing
from manypath.drivers.side import ShimEvent
from manypath.packetsim.clock import Clock
from manypath.packetsim.world import World
from manypath.schemes.wire import FiveTuple


class VirtualShim:
    """Translates between the driver's five-tuples and the engine's rows."""

    def __init__(self, world: World, layout: Addressing, clock: Clock) -> None:
        self._world, self._clock = world, clock
        self._idle_s = layout.needs.flow_idle_s
        self._ips = [layout.ip[host] for host in layout.topology.hosts]
        self._host_at = {ip: number for number, ip in enumerate(self._ips)}
        self._sent_bytes = world.flows["shim_bytes"]
        self._rows: dict[FiveTuple, int] = {}

    def listen(self, handler: Callable[[ShimEvent, FiveTuple], None]) -> None:
        self._handler = handler
        self._look_for_silence({})

    def set_address(self, src_ip: int, dst_ip: int, start: bytes | None) -> None:
        hosts = self._host_at[src_ip], self._host_at[dst_ip]
        world = self._world
        world.library.mp_shim_set_address(world.pointer, *hosts, start, len(start or b""))

    def pin(self, key: FiveTuple, start: bytes | None) -> None:
        if key in self._rows:
            world = self._world
            world.library.mp_shim_pin(world.pointer, self._rows[key], start, len(start or b""))

    def forget(self, key: FiveTuple) -> None:
        if key in self._rows:
            self._world.library.mp_shim_forget(self._world.pointer, self._rows.pop(key))

    def sent_bytes(self, keys: Sequence[FiveTuple]) -> dict[FiveTuple, int]:
        return {key: int(self._sent_bytes[self._rows[key]]) for key in keys if key in self._rows}

    def hear(self, row: int, *, began: bool) -> None:
        """A flow's first or last packet has passed."""
        flow = self._world.flows[row]
        ips = self._ips[flow["src"]], self._ips[flow["dst"]]
        key = FiveTuple(
            *ips, self._world.transport.protocol, int(flow["src_port"]), int(flow["dst_port"])
        )
        if began:
            self._rows[key] = row
        self._handler("began" if began else "ended", key)

    def _look_for_silence(self, before: dict[FiveTuple, int]) -> None:
        counts = self.sent_bytes(list(self._rows))
        for key, count in counts.items():
            if before.get(key) == count:
                self._handler("idle", key)
        self._clock.call_later(self._idle_s, lambda: self._look_for_silence(counts))
