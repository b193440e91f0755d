"""What the kernel says of a few flows' progress, for `slow_flows` to judge."""

import random
import socket
import struct
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

PERIOD_S = 0.25
"""Open flows are read, and the links' counters noted, at each multiple of this."""
_MOST_PER_PERIOD = 32
# Shorter than any of TCP's timers.
_SILENCE_S = 0.03

# From struct tcp_info: ca_state, snd_mss, snd_cwnd, total_retrans, bytes_acked and delivered_ce.
_TCP_INFO = struct.Struct("=xB14xI60xI16xI16xQ68xI")


class Reading(NamedTuple):
    """A sender at one moment."""

    time_s: float
    acked_bytes: int = 0
    window_bytes: int = 0
    """0 before the socket is opened."""
    congestion: int = 0
    """The retransmissions and ECN marks so far."""
    recovering: bool = False


class Stretch(NamedTuple):
    """A part of a flow's life, all through which it had data to deliver."""

    row: int
    first: Reading
    last: Reading
    silent_s: float = 0.0
    """The sum of the long gaps in what its receiver got."""


@dataclass(slots=True)
class _Watch:
    first: Reading
    heard_s: float
    silent_s: float = 0.0

    def hear(self, time_s: float) -> None:
        if time_s - self.heard_s > _SILENCE_S:
            self.silent_s += time_s - self.heard_s
        self.heard_s = time_s

    def stretch(self, row: int, last: Reading) -> Stretch:
        self.hear(last.time_s)
        return Stretch(row, self.first, last, self.silent_s)


def read(sender: socket.socket, time_s: float) -> Reading | None:
    """With MPTCP, this is the first subflow. None if the kernel does not say."""
    try:
        info = sender.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _TCP_INFO.size)
        state, segment_bytes, window, resent, acked_bytes, marked = _TCP_INFO.unpack(info)
    except (OSError, struct.error):
        return None
    return Reading(time_s, acked_bytes, window * segment_bytes, resent + marked, state != 0)


def next_period_s(now_s: float) -> float:
    """The next multiple of PERIOD_S."""
    return (now_s // PERIOD_S + 1) * PERIOD_S


class FlowGauge:
    """Lives in the traffic generator, and gathers stretches of a sample of its flows."""

    def __init__(self) -> None:
        self.due_s = PERIOD_S
        self._watches: dict[int, _Watch] = {}
        self._stretches: list[Stretch] = []
        self._started = 0
        self._random = random.Random(0)

    def note_start(self, row: int, time_s: float, reused: socket.socket | None = None) -> None:
        """A flow was due at this time, or its turn has come on a sender that is open already."""
        if self._started < _MOST_PER_PERIOD:
            self._started += 1
            if first := read(reused, time_s) if reused else Reading(time_s):
                self._watches[row] = _Watch(first, time_s)

    def note_arrival(self, row: int, time_s: float) -> None:
        """A receiver has got more."""
        if watch := self._watches.get(row):
            watch.hear(time_s)

    def note_finish(self, row: int, sender: socket.socket, size: int, time_s: float) -> None:
        """The receiver has it all, though the last ACKs are still on their way."""
        if (watch := self._watches.pop(row, None)) and (last := read(sender, time_s)):
            self._stretches.append(watch.stretch(row, last._replace(acked_bytes=size)))

    def take(self, senders: Mapping[int, socket.socket], time_s: float) -> list[Stretch]:
        """End a period, given the open flows by row, and choose those to watch in the next."""
        chosen = self._random.sample(list(senders), min(len(senders), _MOST_PER_PERIOD))
        rows = {*chosen, *self._watches} & senders.keys()
        now = {row: reading for row in rows if (reading := read(senders[row], time_s))}
        stretches = self._stretches + [
            watch.stretch(row, now[row]) for row, watch in self._watches.items() if row in now
        ]
        self._watches = {row: _Watch(now[row], time_s) for row in chosen if row in now}
        self._stretches, self._started, self.due_s = [], 0, next_period_s(time_s)
        return stretches
