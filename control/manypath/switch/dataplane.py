"""Wires switches, links and interfaces together, and runs the C thread that moves packets."""

import ctypes
import os
import select
import struct
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from manypath.switch.errors import SwitchError
from manypath.switch.interfaces import Interface
from manypath.switch.native import NativeSwitch, runtime

PCAP_HEADER = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 262144, 1)


@dataclass(frozen=True)
class Link:
    pointer: int
    index: int  # in Stats.links


@dataclass(frozen=True)
class LinkStats:
    sent_bytes: int
    dropped_packets: int
    queued_bytes: int


@dataclass(frozen=True)
class Stats:
    cpu_s: float
    packets: int
    late_packets: int
    failed_captures: int
    links: list[LinkStats]


class DataPlane:
    """Built whole before `start`. There is one to a process, and it is never freed."""

    def __init__(self) -> None:
        self._runtime = runtime()
        with select.epoll() as poller:
            doorbell = os.eventfd(0, os.EFD_NONBLOCK | os.EFD_CLOEXEC)
            self._pointer = self._runtime.mp_network_new(os.dup(poller.fileno()), doorbell)
        self._switches: list[NativeSwitch] = []
        self._link_count = 0
        self._running = False

    def add_switch(self, switch: NativeSwitch) -> Callable[[bytes], None]:
        """Returns the function that sends a frame in through its CPU port."""
        self._switches.append(switch)
        self._runtime.mp_device_attach(switch.pointer)
        link = self.add_link()
        self.end_at_port(link, switch, switch.cpu_port)

        def packet_out(frame: bytes) -> None:
            if switch.cpu_port:
                self._runtime.mp_network_inject(self._pointer, link.pointer, frame, len(frame))

        return packet_out

    def add_link(self, rate_bps: float = 0, delay_s: float = 0, queue_bytes: int = 0) -> Link:
        delay_ns = round(delay_s * 1e9)
        pointer = self._runtime.mp_link_new(self._pointer, rate_bps, delay_ns, queue_bytes)
        self._link_count += 1
        return Link(pointer, self._link_count - 1)

    def mark_from(self, link: Link, packets: int) -> None:
        """Set ECN's mark on a packet that finds this many in its queue. 0 is never."""
        self.mark_between(link, packets, packets, 1.0, counts_bytes=False)

    def mark_between(
        self, link: Link, low: int, high: int, chance: float, *, counts_bytes: bool
    ) -> None:
        """The chance of a mark rises from nothing at `low` to `chance`, and is 1 from `high` on."""
        self._runtime.mp_link_set_marking(link.pointer, low, high, counts_bytes, chance)

    def start_at_port(self, link: Link, switch: NativeSwitch, port: int) -> None:
        self._runtime.mp_link_from_port(link.pointer, switch.pointer, port)

    def end_at_port(self, link: Link, switch: NativeSwitch, port: int) -> None:
        self._runtime.mp_link_to_port(link.pointer, switch.pointer, port)

    def add_interface(self, interface: Interface, outbound: Link, inbound: Link) -> None:
        self._runtime.mp_interface_new(
            self._pointer, interface.descriptor, interface.kind, outbound.pointer, inbound.pointer
        )

    def open_capture(self, path: Path) -> int:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(PCAP_HEADER)
            descriptor = os.open(path, os.O_WRONLY | os.O_APPEND)
        except OSError as error:
            raise SwitchError(f"cannot write {path}: {error.strerror}") from error
        return int(self._runtime.mp_capture_new(self._pointer, descriptor))

    def capture(self, link: Link, *, sent: int | None = None, received: int | None = None) -> None:
        self._runtime.mp_link_capture(link.pointer, sent, received)

    def start(self) -> None:
        if error := self._runtime.mp_network_start(self._pointer):
            raise SwitchError(f"cannot start the data plane: {os.strerror(error)}")
        self._running = True

    def stop(self) -> None:
        if self._running:
            self._runtime.mp_network_stop(self._pointer)
            self._running = False

    def set_link(self, link: Link, up: bool) -> None:
        """A link that goes down loses what it holds."""
        self._runtime.mp_link_set_up(self._pointer, link.pointer, up)

    def degrade(self, link: Link, rate_bps: float, loss: float) -> None:
        """Set a link's rate, and the chance that it loses a packet."""
        self._runtime.mp_link_degrade(self._pointer, link.pointer, rate_bps, loss)

    def stats(self) -> Stats:
        buffer = (ctypes.c_uint64 * (4 + 3 * self._link_count))()
        self._runtime.mp_network_stats(self._pointer, buffer)
        cpu_ns, packets, late_packets, failed_captures, *counts = buffer[:]
        links = [LinkStats(*counts[at : at + 3]) for at in range(0, len(counts), 3)]
        return Stats(cpu_ns / 1e9, packets, late_packets, failed_captures, links)
