"""The hosts' shim for port addresses, whose packets are handled in `hosts/shim.c`."""

import ctypes
import struct
from collections.abc import Callable, Sequence

import numpy as np

from manypath.drivers.addressing import Addressing
from manypath.drivers.side import ShimEvent
from manypath.packetsim.clock import Clock
from manypath.packetsim.world import World
from manypath.schemes.interface import PathOffer
from manypath.schemes.wire import FiveTuple

_MOST_OFFER_LINKS = 11
# As in `hosts/path_policy.h` and `hosts/host.h`.
_OFFER, _PORTS = struct.Struct(f"ffH{2 * _MOST_OFFER_LINKS}s"), struct.Struct("B30s30s")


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


class PathLists:
    """The paths among which the hosts' policy chooses. It keeps the memory that C reads."""

    def __init__(self, world: World) -> None:
        self._world, self._topology = world, world.topology
        self._lists: dict[tuple[int, int], ctypes.Array[ctypes.c_char]] = {}

    def set(self, src: str, dst: str, offers: Sequence[PathOffer]) -> None:
        """From one rack to another."""
        world, topology = self._world, self._topology
        if not self._lists:
            ports = [topology.uplink[host].dst_port for host in topology.hosts]
            self._places = np.column_stack([topology.host_racks, ports]).astype(np.uint32)
            places = self._places.ctypes.data
            world.library.mp_shim_begin_lists(world.pointer, places, len(topology.racks))
        described, ported = [struct.pack("II", topology.rack_index[dst], len(offers))], []
        for route, weight in offers:
            links = [topology.links[link] for link in route]
            round_trip_s = sum(
                each.delay_s
                + topology.links[each.reverse].delay_s
                + 8 * topology.frame_bytes / each.rate_bps
                for each in links
            )
            known = [link & 0xFFFF for link in route[:_MOST_OFFER_LINKS]]
            ids = struct.pack(f"{len(known)}H", *known)
            described.append(_OFFER.pack(weight, round_trip_s, len(known), ids))
            out, back = (each.src_port for each in links), (each.dst_port for each in links[::-1])
            ported.append(_PORTS.pack(len(links), bytes(out), bytes(back)))
        pair = topology.rack_index[src], topology.rack_index[dst]
        self._lists[pair] = ctypes.create_string_buffer(b"".join(described + ported))
        world.library.mp_shim_set_list(world.pointer, *pair, self._lists[pair])
