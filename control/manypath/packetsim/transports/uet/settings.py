"""The sprayed transport's settings, after ultraethernet/uet-htsim. That is not the standard."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from manypath.packetsim.native import to_ps
from manypath.packetsim.transports.interface import Overflow, Stated, Transport
from manypath.packetsim.transports.offloaded import Offloaded
from manypath.schemes.wire import UET_PORT
from manypath.text.units import Size, format_size, format_time
from manypath.topology.queues import Depth, Marking
from manypath.trial import Trial

WINDOW_CONTROLS = ("nscc", "fixed")

_PAYLOAD_BYTES = 4096
_BUFFERS_WITHOUT_TRIMMING = 5
_MARKED_SHARES = 0.2, 0.8
_TIMEOUT_SLACK_S, _QUEUES_IN_TIMEOUT = 15e-6, 6
_LONGEST_SOUND_TRIP_S = 100e-6
# On slow links a round trip holds a handful of frames. A window or a queue of that size would leave
# links idle between two ACKs, or trim at each chance collision.
_LEAST_WINDOW_FRAMES, _QUEUE_OF_SMALL_NETWORK = 16, 32


class Uet(Offloaded):
    """Takes packets in any order, and lets ports trim them."""

    folder = Path(__file__).parent
    header_bytes = ack_frame_bytes = 64
    udp_port = UET_PORT
    events = ("trims",)

    class Options(Transport.Options):
        cc: Literal["nscc", "fixed"] = "nscc"
        """`fixed` keeps the first window."""
        trim: bool = True
        """False drops, and leaves losses to the timeout."""
        ack: Size = Field(16_384, ge=1, le=1e9)
        """The bytes for each ACK. With 1, a path policy hears of every packet."""

    options: Options

    @property
    def overflow(self) -> Overflow:
        return Overflow.TRIMS if self.options.trim else Overflow.DROPS_EITHER

    @property
    def bears_reordering(self) -> bool:
        return True

    def fitted(self, stated: Stated) -> Trial:
        """Queues are given as times, so a slower link has a smaller one."""
        sized = Uet(self._with_payload(stated.mtu or _PAYLOAD_BYTES))
        frames, frame_s = math.ceil(sized.round_trip_s / sized.frame_s - 1e-9), sized.frame_s
        is_small = 1.5 * frames < _LEAST_WINDOW_FRAMES
        frames = _QUEUE_OF_SMALL_NETWORK if is_small else frames

        def depth(count: float) -> Depth:
            whole = math.ceil(count - 1e-9)
            return Depth(whole) if is_small else Depth(whole * frame_s, "seconds")

        buffer = stated.buffer or depth(
            frames * (1 if self.options.trim else _BUFFERS_WITHOUT_TRIMMING)
        )
        buffer_frames = sized.bytes_of(buffer) / sized.trial.topology.frame_bytes
        low, high = (depth(share * min(frames, buffer_frames)) for share in _MARKED_SHARES)
        drains_s = _QUEUES_IN_TIMEOUT * frame_s * max(buffer_frames, frames)
        trial = replace(sized.trial, min_rto_s=stated.timeout_s or _TIMEOUT_SLACK_S + drains_s)
        return trial.with_queues(buffer, stated.marking or Marking(low, high))

    @property
    def target_delay_s(self) -> float:
        """The wait in queues that NSCC aims at."""
        return self.round_trip_s * (0.75 if self.options.trim else 1)

    def settings(self) -> list[int]:
        times_s = self.round_trip_s, self.target_delay_s, self.trial.min_rto_s
        control = WINDOW_CONTROLS.index(self.options.cc)
        ack_bytes = 1 if self.trial.scheme.needs.ack_each else self.options.ack
        sizes = self.payload_bytes, ack_bytes, self._least_window_bytes
        return [control, *sizes, *map(to_ps, times_s)]

    @property
    def _least_window_bytes(self) -> int:
        return _LEAST_WINDOW_FRAMES * self.trial.topology.frame_bytes

    def describe(self) -> dict[str, Any]:
        trial, marks = self.trial, self.trial.marks
        window_bytes = max(
            round(1.5 * self.round_trip_s * self.host_rate_bps / 8), self._least_window_bytes
        )
        marked = (
            f"from {self.in_words(marks.low)} to {self.in_words(marks.high)}" if marks else "off"
        )
        return {
            "round_trip_s": self.round_trip_s,
            "window_bytes": window_bytes,
            "buffer_bytes": self.bytes_of(trial.depth),
            "marking_bytes": marks and [self.bytes_of(marks.low), self.bytes_of(marks.high)],
            "timeout_s": trial.min_rto_s,
            "text": f"{trial.transport}, a model of Ultra Ethernet's public simulator and not of "
            f"the standard. Round trip {format_time(self.round_trip_s)}, window "
            f"{format_size(window_bytes)}, buffer {self.in_words(trial.depth)}, marking threshold "
            f"{marked}, timeout {format_time(trial.min_rto_s)}",
        }

    def warnings(self, flows_timed_out: int, counters: Mapping[str, int]) -> list[str]:
        found = []
        if self.options.cc == "nscc" and self.round_trip_s > _LONGEST_SOUND_TRIP_S:
            found.append(
                "NSCC's gains are made for a round trip of some 12 us, and this network's is "
                f"{format_time(self.round_trip_s)}: use --preset uet-100g, or links like it"
            )
        if flows_timed_out and self.trial.min_rto_s < 2 * self.round_trip_s:
            found.append("uet's timeout is under two round trips, so it resends what was not lost")
        return found
