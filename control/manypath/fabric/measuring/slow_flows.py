"""Noticing from the traffic that the machine, and not the links, set a flow's rate.

No process need look busy for that: a packet may spend its time waiting for one wake-up after
another. But in a true network a flow is slow only if a link is full, if it waits out a loss, or
if its window is small for its round trip. One that has none of these reasons was held up here.
So was one that keeps losing packets on a path that is mostly idle: the machine hands packets on in
bursts, which overflow queues that a true link would have kept short. A lossy link is reason
enough for any flow that crosses it.
"""

import math
from collections import defaultdict, deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from manypath.arrays import Floats
from manypath.degradation import Health
from manypath.fabric.measuring.flow_gauge import Stretch
from manypath.schemes.wire import FRAME_BYTES
from manypath.topology.model import Link, Route, Topology

_FULL, _MOSTLY_IDLE = 0.8, 0.5
# In this many round trips, TCP makes good a loss that a full link caused.
_ROUNDS_TO_RECOVER = 50
# A flow may take this many times what its window explains, plus a round trip, plus this long.
_TOLERATED_FACTOR, _TOLERATED_S = 2, 0.02
_TOLERATED_SHARE = 0.2
# One flow among many counts by itself once it has been held up for this long, and mostly.
_NOTABLE_S = 1.0
_FIRST_WINDOW_BYTES = 14_480
_ACK_BYTES = 66
_SAMPLES_KEPT = 16


def round_trip_s(
    there: Sequence[Link], back: Sequence[Link], frame_bytes: int = FRAME_BYTES
) -> float:
    """For a full frame and its ACK, over idle links."""
    return sum(
        link.delay_s + 8 * size / link.rate_bps
        for links, size in ((there, frame_bytes), (back, _ACK_BYTES))
        for link in links
    )


def round_trips(stretch: Stretch) -> float:
    """How many the stretch's bytes take, at a window to each."""
    first, last = stretch.first, stretch.last
    moved_bytes = last.acked_bytes - first.acked_bytes
    rounds = moved_bytes / min(first.window_bytes or math.inf, last.window_bytes)
    if not first.window_bytes:  # The handshake, and slow start.
        rounds += 1 + math.log2(1 + moved_bytes / _FIRST_WINDOW_BYTES)
    return rounds


class SlowFlows:
    """Holds stretches of flows against the links' counters."""

    def __init__(
        self, topology: Topology, *, multipath: bool = False, health: Health | None = None
    ) -> None:
        """The subflows of a `multipath` flow wait for each other, so any link may be its limit."""
        self._topology, self._multipath = topology, multipath
        self._health = health or Health(topology)
        self._samples: deque[tuple[float, Floats]] = deque(maxlen=_SAMPLES_KEPT)
        self._waiting: deque[tuple[Stretch, Route, Route, bool]] = deque()
        self._earlier_links: dict[int, Route] = {}
        self._watched_s: dict[int, float] = defaultdict(float)
        self._held_s: dict[int, float] = defaultdict(float)

    def note_stretch(
        self, stretch: Stretch, there: Route, back: Route, *, metered: bool = False
    ) -> None:
        """Add a stretch, with the paths that its data and ACKs took. Any thread may."""
        self._waiting.append((stretch, there, back, metered))

    def note_links(self, time_s: float, link_bytes: Floats) -> None:
        """Add the links' counters, and judge the stretches that they now cover."""
        self._samples.append((time_s, link_bytes))
        while self._waiting and self._waiting[0][0].last.time_s <= time_s + _TOLERATED_S:
            self._judge(*self._waiting.popleft())

    def warnings(self) -> list[str]:
        """One warning if flows were held up for a good part of their time."""
        held = self._held_s
        alone = any(s > max(_NOTABLE_S, self._watched_s[row] / 2) for row, s in held.items())
        if not alone and sum(held.values()) <= _TOLERATED_SHARE * sum(self._watched_s.values()):
            return []
        flows = "a flow was" if len(held) == 1 else f"{len(held)} flows were"
        return [
            f"CPU-bound: {flows} slow though no link on the way was full, so the machine, and not "
            "the links, set these figures. Lower the link rates"
        ]

    def _judge(self, stretch: Stretch, there: Route, back: Route, metered: bool) -> None:
        row, first, last, silent_s = stretch
        took_s = last.time_s - first.time_s
        self._watched_s[row] += took_s
        used = [*there, *back, *self._earlier_links.get(row, ())]
        self._earlier_links[row] = (*there, *back)
        met_congestion = last.congestion > first.congestion
        if met_congestion or first.recovering or last.recovering:
            took_s -= silent_s
        if last.acked_bytes <= max(first.acked_bytes, 1):  # Its path is cut. A SYN counts as 1.
            return
        # A link that has just recovered may still be the reason.
        _, rates_bps, loss = self._health.worst(first.time_s - _NOTABLE_S, last.time_s)
        if (loss if self._multipath else loss[used]).any():
            return
        links = {k: replace(self._topology.links[k], rate_bps=rates_bps[k]) for k in used}
        trip_s = round_trip_s(
            [links[k] for k in there], [links[k] for k in back], self._topology.frame_bytes
        )
        busy_s = self._busy_s(first.time_s, last.time_s)
        busiest_s = (busy_s if self._multipath else busy_s[used]).max()
        active_s = took_s - _TOLERATED_S
        was_delayed = (
            active_s > (1 + _TOLERATED_FACTOR * round_trips(stretch)) * trip_s
            and busiest_s < _FULL * active_s
        )
        lost_for_nothing = (
            met_congestion
            and not metered
            and active_s > _ROUNDS_TO_RECOVER * trip_s
            and busiest_s < _MOSTLY_IDLE * active_s
        )
        if was_delayed or lost_for_nothing:
            self._held_s[row] += took_s

    def _busy_s(self, start_s: float, end_s: float) -> Floats:
        """How long each link was sending, between the samples on either side of these times."""
        before = [sample for sample in self._samples if sample[0] <= start_s + _TOLERATED_S]
        after = next(sample for sample in self._samples if sample[0] >= end_s - _TOLERATED_S)
        if not before:
            return np.full(len(self._topology.links), np.inf)
        rates_bps = self._health.worst(before[-1][0] - _NOTABLE_S, after[0]).rates_bps
        return 8 * (after[1] - before[-1][1]) / rates_bps
