"""The traffic generator: real TCP connections, opened on schedule and timed at the receiver.

One process holds the sockets of every host, so both ends of a flow share a clock.
"""

import errno
import heapq
import math
import select
import socket
import struct
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from typing import NamedTuple

import numpy as np

from manypath.arrays import Floats, Ints
from manypath.fabric.hosts.network import Hosts
from manypath.fabric.layout import ip_text
from manypath.fabric.measuring.flow_gauge import FlowGauge, Stretch
from manypath.fabric.sandbox import netns
from manypath.fabric.support import IPPROTO_MPTCP
from manypath.schemes.wire import flow_ports, size_label
from manypath.trial import Trial
from manypath.workload.gates import GateKeeper
from manypath.workload.model import NO_FLOW, UNBOUNDED

_ZEROS = memoryview(bytes(1 << 18))
_ABORT = struct.pack("ii", 1, 0)
_REPORT_EVERY_S = 0.02
# A receiver is woken for this much time's worth of data, or for a flow's last byte.
_WAKE_EVERY_S = 0.02
_WAKE_BYTES = (1 << 12, 1 << 15)
LATE_S = 0.02


class Finished(NamedTuple):
    """Sent as the run goes: the rows that have just finished, each with its time."""

    flows: list[tuple[int, float]]


class Watched(NamedTuple):
    """Sent a few times a second: how some of the flows have fared."""

    stretches: list[Stretch]


class Totals(NamedTuple):
    """Sent at the end."""

    start_s: Floats
    finish_s: Floats
    delivered_bytes: Ints
    measured_bytes: int
    late_starts: int
    broken: int
    """Connections that could not be opened, or that the kernel gave up on."""
    bytes_at_open: Floats | None = None
    bytes_at_close: Floats | None = None
    out_of_files: bool = False
    task_end_s: Floats = np.zeros(0)


@dataclass(slots=True)
class _Transfer:
    """A connection. Bytes count from its start, over all the flows that it carries."""

    ports: tuple[int, int]
    row: int
    """The flow that is arriving, or will next."""
    size: float
    """Where that flow ends."""
    written: float
    """Where the flows that have started end."""
    unwritten: int
    """The flow after those, or NO_FLOW."""
    sender: socket.socket
    wake_bytes: int
    earlier: int = 0
    """Where the arriving flow begins."""
    receiver: socket.socket | None = None
    sent: int = 0
    received: int = 0


class Traffic:
    """Waits on its pipe for the time origin, then plays the flows. Any later message stops it."""

    def __init__(self, hosts: Hosts, trial: Trial, pipe: Connection) -> None:
        self._hosts, self._trial, self._pipe = hosts, trial, pipe
        self._names = trial.topology.hosts
        self._ips = [ip_text(hosts.layout.ip[host]) for host in self._names]
        self._protocol = IPPROTO_MPTCP if hosts.layout.needs.subflows > 1 else socket.IPPROTO_TCP
        flows = trial.flows
        self._gates = GateKeeper(flows.gate_table())
        self._task_end_s = np.full(flows.task_count, np.nan)
        self._free_s = np.zeros(flows.tasks.processors)
        self._openers, self._next = flows.openers(), flows.next_on_connection()
        self._connection_bytes = flows.connection_bytes()
        self._start_s, self._finish_s = np.full(len(flows), np.nan), np.full(len(flows), np.nan)
        self._delivered = np.zeros(len(flows), dtype=np.int64)
        self._starts: list[tuple[float, int]] = []
        """A heap of the flows' starts and the tasks' ends."""
        for row in flows.lead_nodes().tolist():
            self._release(row, 0.0)
        self._stops: list[tuple[float, int]] = []
        self._open: dict[tuple[int, int], _Transfer] = {}
        self._by_socket: dict[int, _Transfer] = {}
        self._listeners: dict[int, socket.socket] = {}
        self._listening: set[tuple[int, int]] = set()
        self._news: list[tuple[int, float]] = []
        self._gauge = FlowGauge()
        self._scratch = bytearray(1 << 20)
        self._late_starts = self._broken = 0
        self._out_of_files = False

    def serve(self) -> None:
        """Run, in a process of its own."""
        netns.allow_open_files(1 << 20)
        self._ready = select.epoll()
        self._origin: float = self._pipe.recv()
        self._ready.register(self._pipe.fileno(), select.EPOLLIN)
        trial = self._trial
        going = self._play_until(trial.opens_s)
        at_open = self._settle()
        going = going and self._play_until(trial.duration_s)
        at_close = self._settle()
        for transfer in [t for t in self._open.values() if math.isinf(t.size)]:
            self._close(transfer)
        if going:
            self._play_until(trial.duration_s + trial.drain_s)
        self._settle()
        self._pipe.send(Finished(self._news))
        self._pipe.send(Watched(self._gauge.take({}, self._now())))
        totals = self._start_s, self._finish_s, self._delivered, int(at_close.sum())
        mishaps = self._late_starts, self._broken
        self._pipe.send(
            Totals(*totals, *mishaps, at_open, at_close, self._out_of_files, self._task_end_s)
        )

    def _now(self) -> float:
        return time.monotonic() - self._origin

    def _busy(self) -> Iterator[_Transfer]:
        return (each for each in self._open.values() if each.row != each.unwritten)

    def _play_until(self, end_s: float) -> bool:
        next_report = 0.0
        while (now := self._now()) < end_s and (self._starts or any(self._busy())):
            if self._stops and self._stops[0][0] <= now:
                self._stop(*heapq.heappop(self._stops))
            for _ in range(64):  # Receivers get their turn even when starts are behind.
                if self._starts and self._starts[0][0] <= now:
                    self._start(*heapq.heappop(self._starts))
            if self._news and now >= next_report:
                self._pipe.send(Finished(self._news))
                self._news, next_report = [], now + _REPORT_EVERY_S
            if now >= self._gauge.due_s:
                senders = {transfer.row: transfer.sender for transfer in self._busy()}
                self._pipe.send(Watched(self._gauge.take(senders, self._now())))
            due = [end_s, self._gauge.due_s]
            due += [queue[0][0] for queue in (self._starts, self._stops) if queue]
            wait_s = min([*due, next_report] if self._news else due) - self._now()
            # epoll counts whole milliseconds, so the last one is slept.
            events = self._ready.poll(max(0, math.floor(min(wait_s, 1) * 1000)) / 1000)
            if not events and 0 < wait_s < 0.001:
                time.sleep(wait_s)
            for descriptor, _ in events:
                if descriptor == self._pipe.fileno():
                    return False
                self._handle(descriptor)
        return True

    def _handle(self, descriptor: int) -> None:
        if descriptor in self._listeners:
            self._accept(self._listeners[descriptor])
        elif transfer := self._by_socket.get(descriptor):
            try:
                if descriptor == transfer.sender.fileno():
                    self._send(transfer)
                else:
                    self._receive(transfer)
            except BlockingIOError:
                pass
            except OSError:
                self._broken += 1
                self._close(transfer)

    def _new_socket(self, host: int) -> socket.socket:
        self._hosts.namespace[self._names[host]].enter()
        opened = socket.socket(type=socket.SOCK_STREAM | socket.SOCK_NONBLOCK, proto=self._protocol)
        opened.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        algorithm = self._trial.congestion_control.encode()
        opened.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, algorithm)
        return opened

    def _listen(self, host: int, port: int) -> None:
        listener = self._new_socket(host)
        listener.bind((self._ips[host], port))
        listener.listen(4096)
        self._listening.add((host, port))
        self._listeners[listener.fileno()] = listener
        self._ready.register(listener, select.EPOLLIN)

    def _start(self, due_s: float, row: int) -> None:
        if row >= len(self._start_s):
            self._task_end_s[row - len(self._start_s)] = due_s
            self._signal(row, due_s)
            return
        self._start_s[row] = due_s
        self._late_starts += self._now() - due_s > LATE_S
        if (opener := int(self._openers[row])) == row:
            self._connect(due_s, row)
        if transfer := self._open.get(flow_ports(opener)):
            self._write_started(transfer)

    def _write_started(self, transfer: _Transfer) -> None:
        """Add the flows that have started to a connection, as far as they are in turn."""
        while (row := transfer.unwritten) != NO_FLOW and not np.isnan(self._start_s[row]):
            if row == transfer.row:
                self._gauge.note_start(row, self._now(), transfer.sender)
            transfer.written += int(self._trial.flows.size_bytes[row])
            transfer.unwritten = int(self._next[row])
            with suppress(FileExistsError):  # It is still sending.
                self._ready.register(transfer.sender, select.EPOLLOUT)

    def _connect(self, due_s: float, row: int) -> None:
        flows, needs = self._trial.flows, self._hosts.layout.needs
        src, dst, size = int(flows.src[row]), int(flows.dst[row]), int(flows.size_bytes[row])
        ports = flow_ports(row)
        try:
            if (dst, ports[1]) not in self._listening:
                self._listen(dst, ports[1])
            sender = self._new_socket(src)
            with suppress(OSError):  # MPTCP lacks these in older kernels.
                sender.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                sender.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, len(_ZEROS))
            if needs.declared_sizes:
                label = size_label(int(self._connection_bytes[row]))
                sender.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, label << 2)
            sender.bind((self._ips[src], ports[0]))
            with suppress(BlockingIOError):
                sender.connect((self._ips[dst], ports[1]))
        except OSError as error:
            self._broken += 1
            self._out_of_files |= error.errno == errno.EMFILE
            return
        rate_bps = self._trial.topology.uplink[self._names[dst]].rate_bps
        wake_bytes = int(np.clip(rate_bps / 8 * _WAKE_EVERY_S, *_WAKE_BYTES))
        end = math.inf if size == UNBOUNDED else size
        transfer = _Transfer(ports, row, end, end, int(self._next[row]), sender, wake_bytes)
        self._open[ports] = self._by_socket[sender.fileno()] = transfer
        self._ready.register(sender, select.EPOLLOUT)
        self._gauge.note_start(row, due_s)
        if (stop_s := due_s + float(flows.lasts_s[row])) < self._trial.duration_s:
            heapq.heappush(self._stops, (stop_s, row))

    def _stop(self, due_s: float, row: int) -> None:
        if transfer := self._open.get(flow_ports(row)):
            with suppress(OSError):
                self._receive(transfer)
            self._close(transfer)
        self._finish(row, due_s)

    def _accept(self, listener: socket.socket) -> None:
        while True:
            try:
                receiver, (_, port) = listener.accept()
            except OSError as error:
                self._out_of_files |= error.errno == errno.EMFILE
                return
            transfer = self._open.get((port, listener.getsockname()[1]))
            if transfer is None or transfer.receiver:
                receiver.close()
                continue
            receiver.setblocking(False)
            transfer.receiver = receiver
            self._by_socket[receiver.fileno()] = transfer
            self._ready.register(receiver, select.EPOLLIN)
            self._handle(receiver.fileno())

    def _send(self, transfer: _Transfer) -> None:
        if transfer.sent < transfer.written:
            count = int(min(transfer.written - transfer.sent, len(_ZEROS)))
            transfer.sent += transfer.sender.send(_ZEROS[:count])
        if transfer.sent >= transfer.written:
            self._ready.unregister(transfer.sender)
            if transfer.unwritten == NO_FLOW:
                transfer.sender.shutdown(socket.SHUT_WR)

    def _receive(self, transfer: _Transfer) -> None:
        receiver = transfer.receiver
        if receiver is None:
            return
        if transfer.received < transfer.size:
            with suppress(BlockingIOError):
                # MSG_TRUNC counts the bytes without copying them.
                count = receiver.recv_into(self._scratch, 0, socket.MSG_TRUNC)
                if not count:
                    raise ConnectionAbortedError
                transfer.received += count
                self._gauge.note_arrival(transfer.row, self._now())
        while transfer.received >= transfer.size:
            if not self._move_on(transfer):
                return
        self._delivered[transfer.row] = arrived = transfer.received - transfer.earlier
        left = transfer.size - transfer.received
        if left <= transfer.wake_bytes or arrived <= len(self._scratch):
            with suppress(OSError):
                wake_bytes = int(min(left, transfer.wake_bytes))
                receiver.setsockopt(socket.SOL_SOCKET, socket.SO_RCVLOWAT, wake_bytes)

    def _move_on(self, transfer: _Transfer) -> bool:
        """End the flow that was arriving, and return whether the connection carries another."""
        row, end = transfer.row, int(transfer.size)
        self._delivered[row] = end - transfer.earlier
        self._gauge.note_finish(row, transfer.sender, end, self._now())
        if (following := int(self._next[row])) == NO_FLOW:
            self._close(transfer)
        else:
            transfer.row, transfer.earlier = following, end
            transfer.size += int(self._trial.flows.size_bytes[following])
            if following != transfer.unwritten:
                self._gauge.note_start(following, self._now(), transfer.sender)
        self._finish(row, self._now())
        return following != NO_FLOW

    def _finish(self, row: int, time_s: float) -> None:
        self._finish_s[row] = time_s
        self._news.append((row, time_s))
        self._signal(row, time_s)

    def _signal(self, row: int, time_s: float) -> None:
        for follower in self._gates.released_by(row):
            self._release(follower, time_s)

    def _release(self, row: int, time_s: float) -> None:
        flows = self._trial.flows
        if (task := row - len(flows)) < 0:
            due_s = time_s + float(flows.start_s[row])
        elif (processor := flows.tasks.processor[task]) < 0:
            due_s = time_s + float(flows.tasks.takes_s[task])
        else:
            due_s = max(time_s, float(self._free_s[processor])) + float(flows.tasks.takes_s[task])
            self._free_s[processor] = due_s
        if due_s < self._trial.duration_s:
            heapq.heappush(self._starts, (due_s, row))

    def _close(self, transfer: _Transfer) -> None:
        self._open.pop(transfer.ports, None)
        for end in filter(None, (transfer.sender, transfer.receiver)):
            del self._by_socket[end.fileno()]
            if transfer.received < transfer.size:
                with suppress(OSError):  # A plain close would go on to send what is buffered.
                    end.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _ABORT)
            end.close()

    def _settle(self) -> Floats:
        """Count what has arrived without waking a receiver, and return each flow's total."""
        for transfer in list(self._open.values()):
            with suppress(OSError):
                self._receive(transfer)
        return self._delivered.astype(np.float64)
