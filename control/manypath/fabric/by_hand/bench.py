"""One switch on veth pairs with a socket on each, for packet tests. It lives in a sandbox."""

import select
import socket
import struct
import sys
import threading
import time
from collections.abc import Sequence
from typing import Any

import finsy as fy

from manypath.drivers.addressing import CPU_PORT
from manypath.drivers.entries import Change, Entry, Program, key_of
from manypath.errors import InputError, ManypathError
from manypath.fabric.control.connection import ProgramRefusedError
from manypath.fabric.control.controller import Controller
from manypath.fabric.layout import FIRST_GRPC_PORT, LINK_MTU
from manypath.fabric.sandbox import netns
from manypath.fabric.sandbox.logged_process import LoggedProcess
from manypath.fabric.switches.bmv2 import start_switch, switch_flags

_EMBEDDED = [sys.executable, "-m", "manypath", "switch"]
_NAME = "under test"
_ALL_PROTOCOLS, _SOL_PACKET, _PACKET_AUXDATA, _PACKET_IGNORE_OUTGOING = 3, 263, 8, 23
_AUXDATA = struct.Struct("I12xHH")
_VLAN_VALID = 0x10
# BMv2's queues hold 64 packets, so no more than this many are on their way at once.
_BURST = 32
_QUIET_S, _PATIENCE_S = 0.15, 5.0


class Tap:
    """Sends and captures frames on an interface of the current namespace."""

    def __init__(self, interface: str) -> None:
        self.socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
        self.socket.setsockopt(_SOL_PACKET, _PACKET_AUXDATA, 1)
        self.socket.setsockopt(_SOL_PACKET, _PACKET_IGNORE_OUTGOING, 1)
        self.socket.bind((interface, _ALL_PROTOCOLS))

    def fileno(self) -> int:
        """For `select`."""
        return self.socket.fileno()

    def receive(self) -> bytes:
        """The next frame, with the VLAN tag that the kernel took off put back."""
        frame, extras, _, _ = self.socket.recvmsg(65536, socket.CMSG_SPACE(_AUXDATA.size))
        status, tag, tag_type = _AUXDATA.unpack(extras[0][2])
        if status & _VLAN_VALID:
            return frame[:12] + struct.pack("!HH", tag_type, tag) + frame[12:]
        return frame


def exchange(
    taps: Sequence[Tap], source: int, frames: Sequence[bytes], expect: int | None
) -> list[tuple[int, bytes]]:
    """Send frames from one tap, and return what all of them then hear, by the tap's index."""
    heard: list[tuple[int, bytes]] = []

    def listen(until: float, quiet_s: float) -> None:
        while len(heard) < until and (ready := select.select(taps, [], [], quiet_s)[0]):
            heard.extend((taps.index(tap), tap.receive()) for tap in ready)

    for at in range(0, len(frames), _BURST):
        listen(at if expect is None else at * expect / len(frames), _QUIET_S)
        for frame in frames[at : at + _BURST]:
            taps[source].socket.send(frame)
    listen(expect or 0, _PATIENCE_S)
    deadline = time.monotonic() + _PATIENCE_S
    while time.monotonic() < deadline and select.select(taps, [], [], _QUIET_S)[0]:
        listen(len(heard) + 1, 0)
    return heard


class Bench:
    """The inside of `manypath.testing.PacketSwitch`. It listens to its own controller."""

    def __init__(self, program: Program, engine: str, ports: int) -> None:
        netns.disable_ipv6()
        interfaces = {port: f"port{port}" for port in range(ports)}
        for name in interfaces.values():
            pair = f"{name} mtu {LINK_MTU} type veth peer {name}-peer mtu {LINK_MTU}"
            netns.batch(
                "ip", [f"link add {pair}", f"link set {name} up", f"link set {name}-peer up"]
            )
        self._taps = [Tap(f"{name}-peer") for name in interfaces.values()]
        address = f"127.0.0.1:{FIRST_GRPC_PORT}"
        if engine == "bmv2":
            self._process = start_switch(1, interfaces, address)
        else:
            self._process = LoggedProcess([*_EMBEDDED, *switch_flags(1, interfaces, address)])
        self._explains_in_its_output = engine == "bmv2"
        self._digests: list[Any] = []
        self._to_cpu: list[tuple[int, bytes]] = []
        self._problem: str | None = None
        self._controller = Controller({_NAME: (address, 1)}, program, self)
        self._controller.wait_until_in_control(self._check)

    def write(self, entries: list[Entry], remove: bool) -> None:
        """Set or remove entries, and wait until it is done."""
        done = threading.Event()
        changes = {(_NAME, key_of(e)): Change(0, None if remove else e, None) for e in entries}
        self._controller.submit(changes, lambda _: done.set())
        while not done.wait(0.05):
            self._check()
        self._check()

    def read(self, entities: list[Any]) -> list[Any]:
        """Read from the switch."""
        return self._controller.read({_NAME: entities})[_NAME]

    def send(self, port: int, frames: list[bytes], expect: int | None) -> list[tuple[int, bytes]]:
        """Send frames in at a port, and return what comes out."""
        if not 0 <= port < len(self._taps):
            raise InputError(f"the switch has ports 0 to {len(self._taps) - 1}, not {port}")
        heard = exchange(self._taps, port, frames, expect)
        to_cpu, self._to_cpu = self._to_cpu, []
        return heard + to_cpu

    def digests(self) -> list[Any]:
        """The digests since this was last called."""
        digests, self._digests = self._digests, []
        return digests

    def on_digest(self, switch: str, reports: list[Any]) -> None:
        self._digests += reports

    def on_idle(self, switch: str, entries: list[fy.P4TableEntry]) -> None:
        """Entries stay until the test removes them."""

    def on_packet(self, switch: str, frame: bytes) -> None:
        self._to_cpu.append((CPU_PORT, frame))

    def on_refused(self, switch: str, owner: Any, reason: str) -> None:
        self._problem = f"the switch refused an entry of {reason}"

    def on_warning(self, text: str) -> None:
        self._problem = self._problem or text

    def on_error(self, error: BaseException) -> None:
        explained = isinstance(error, ProgramRefusedError) and self._explains_in_its_output
        self._problem = str(error) + (self._process.last_words() if explained else "")

    def _check(self) -> None:
        if ending := self._process.ending():
            raise ManypathError(f"the switch {ending}")
        problem, self._problem = self._problem, None
        if problem:
            raise ManypathError(problem)
