"""The shim in the hosts, as in the PFLBS paper: below IP, it adds and removes port addresses.

A host's IP address is on a TUN device with the usual MTU, and its real interface takes longer
frames. One process serves every host, and takes its tables from the hosts' agents over a pipe.
"""

import fcntl
import multiprocessing
import os
import select
import socket
import struct
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection

from manypath.drivers import address_format as wire
from manypath.drivers.side import ShimEvent
from manypath.fabric.hosts.agents import address_socket
from manypath.fabric.hosts.network import SHIM_INTERFACE, Hosts
from manypath.schemes.wire import TCP, FiveTuple

_TUNSETIFF, _TUN_WITHOUT_PREFIX = 0x400454CA, 0x1001
_UDP = 17
_FIN_OR_RST, _SYN_AND_ACK, _SYN = 0x05, 0x12, 0x02
_IPV4 = struct.Struct("!BxHxxHxBxxII")
_TRANSPORT = struct.Struct("!HH8xBB")
_PACKETS_PER_TURN = 16
_SWEEP_S = 0.25
_LARGEST_FRAME_BYTES = 1 << 14


@dataclass(slots=True)
class _Seen:
    start: bytes | None = None
    """The frame's start, for a flow that is pinned."""
    sent_bytes: int = 0
    last_s: float = 0.0


class ShimProcess:
    """Starts the shim, and stands for it in the controller's process."""

    def __init__(self, hosts: Hosts, watch: Callable[[int, Callable[[], None]], None]) -> None:
        self._watch = watch
        self._orders, orders = multiprocessing.Pipe()
        self._events, events = multiprocessing.Pipe(duplex=False)
        self._process = multiprocessing.get_context("fork").Process(
            target=Shim(hosts, orders, events).serve, name="the hosts' shim", daemon=True
        )
        self._process.start()

    def stop(self) -> None:
        """End the process."""
        self._process.kill()

    def listen(self, handler: Callable[[ShimEvent, FiveTuple], None]) -> None:
        def hear() -> None:
            with suppress(EOFError):  # It has been stopped.
                handler(*self._events.recv())

        self._watch(self._events.fileno(), hear)

    def set_address(self, src_ip: int, dst_ip: int, start: bytes | None) -> None:
        self._orders.send(("set_address", src_ip, dst_ip, start))

    def pin(self, key: FiveTuple, start: bytes | None) -> None:
        self._orders.send(("pin", key, start))

    def forget(self, key: FiveTuple) -> None:
        self._orders.send(("forget", key))

    def sent_bytes(self, keys: Sequence[FiveTuple]) -> dict[FiveTuple, int]:
        self._orders.send(("read", list(keys)))
        counts: dict[FiveTuple, int] = self._orders.recv()
        return counts


class Shim:
    """Orders come in as (method, arguments...). Flow events go out on a pipe of their own."""

    def __init__(self, hosts: Hosts, orders: Connection, events: Connection) -> None:
        self._orders, self._events = orders, events
        self._idle_s = hosts.layout.needs.flow_idle_s
        self._addresses: dict[tuple[int, int], bytes | None] = {}
        self._flows: dict[FiveTuple, _Seen] = {}
        self._outgoing: dict[int, tuple[socket.socket, int]] = {}
        self._incoming: dict[int, tuple[socket.socket, int]] = {}
        for host, ip in hosts.layout.ip.items():
            with hosts.namespace[host].entered():
                tun = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
                request = struct.pack("16sH", SHIM_INTERFACE.encode(), _TUN_WITHOUT_PREFIX)
                fcntl.ioctl(tun, _TUNSETIFF, request)
            link = address_socket(hosts, host)
            self._outgoing[tun] = link, ip
            self._incoming[link.fileno()] = link, tun

    def serve(self) -> None:
        """Move packets until told to stop."""
        ready = select.epoll()
        for descriptor in (*self._outgoing, *self._incoming, self._orders.fileno()):
            ready.register(descriptor, select.EPOLLIN)
        next_sweep = 0.0
        while True:
            events = ready.poll(_SWEEP_S)
            now = time.monotonic()
            for descriptor, _ in events:
                if descriptor in self._outgoing:
                    self._add_addresses(descriptor, now)
                elif descriptor in self._incoming:
                    self._remove_addresses(descriptor)
                else:
                    method, *arguments = self._orders.recv()
                    getattr(self, method)(*arguments)
            if now > next_sweep:
                next_sweep = now + _SWEEP_S
                self._sweep(now)

    def set_address(self, src_ip: int, dst_ip: int, start: bytes | None) -> None:
        """Set the start of the frames that one host sends to another."""
        self._addresses[src_ip, dst_ip] = start

    def pin(self, key: FiveTuple, start: bytes | None) -> None:
        """Give one flow an address of its own."""
        if key in self._flows:
            self._flows[key].start = start

    def forget(self, key: FiveTuple) -> None:
        """Drop a flow's state."""
        self._flows.pop(key, None)

    def read(self, keys: list[FiveTuple]) -> None:
        """Answer with the bytes that these flows have sent."""
        self._orders.send({key: self._flows[key].sent_bytes for key in keys if key in self._flows})

    def _add_addresses(self, tun: int, now: float) -> None:
        link, own_ip = self._outgoing[tun]
        for _ in range(_PACKETS_PER_TURN):
            try:
                packet = os.read(tun, _LARGEST_FRAME_BYTES)
            except BlockingIOError:
                return
            key, began, ended = _classify(packet)
            seen = self._flows.get(key)
            if seen is None and began:
                seen = self._flows[key] = _Seen()
                self._events.send(("began", key))
            start = (seen and seen.start) or self._addresses.get((own_ip, key.dst_ip))
            if start:
                with suppress(OSError):  # The host's queue is full.
                    link.send(start + packet)
            if seen:
                seen.sent_bytes += len(packet) + 14
                seen.last_s = now
                if ended:
                    self._events.send(("ended", key))

    def _remove_addresses(self, descriptor: int) -> None:
        link, tun = self._incoming[descriptor]
        with suppress(OSError):
            for _ in range(_PACKETS_PER_TURN):
                frame = link.recv(_LARGEST_FRAME_BYTES)
                if frame[14:16] == bytes((wire.DATA, 0)):
                    os.write(tun, frame[wire.FRAME.size :])

    def _sweep(self, now: float) -> None:
        for key, seen in self._flows.items():
            if now - seen.last_s > self._idle_s:
                self._events.send(("idle", key))


def _classify(packet: bytes) -> tuple[FiveTuple, bool, bool]:
    """The flow, and whether this packet would begin or end it, by the rules of flow_report.p4."""
    first, length, fragment, protocol, src, dst = _IPV4.unpack_from(packet.ljust(20, b"\0"))
    if first != 0x45 or fragment & 0x3FFF or protocol not in (TCP, _UDP):
        return FiveTuple(src, dst, protocol, 0, 0), first >> 4 == 4, False
    src_port, dst_port, offset, flags = _TRANSPORT.unpack_from(packet[20:34].ljust(14, b"\0"))
    key = FiveTuple(src, dst, protocol, src_port, dst_port)
    if protocol == _UDP:
        return key, True, False
    has_data = length > 20 + (offset >> 4) * 4
    return key, has_data or flags & _SYN_AND_ACK == _SYN, bool(flags & _FIN_OR_RST)
