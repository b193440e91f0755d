"""RoCE's settings. The defaults are those of conweave-project/conweave-ns3, at 100 Gb/s."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field

from manypath.arrays import Ints
from manypath.errors import InputError
from manypath.packetsim.native import to_ps
from manypath.packetsim.ports.buffers import set_aside_bytes
from manypath.packetsim.transports.interface import Stated, Transport
from manypath.packetsim.transports.offloaded import Offloaded
from manypath.schemes.pace import typical_rate_bps
from manypath.schemes.wire import ROCE_PORT
from manypath.text.units import Rate, Seconds, Size, format_rate, format_size, format_time
from manypath.topology.queues import MOST_BYTES, Depth, Marking
from manypath.trial import Trial

RECOVERIES = ("go-back-n", "selective", "any-order")

_PAYLOAD_BYTES, _PAUSE_FRAME_BYTES = 4096, 60
_STATED_RATE_BPS = 100e9
_BUFFER_BYTES, _PORTS_OF_BUFFER = 9 << 20, 24
_MARKED_BYTES, _MARK_CHANCE = (100_000, 400_000), 0.2
_PAUSING_ALPHA = 1 / 16
_TIMEOUT_S, _LOSSY_TIMEOUT_S, _SHORT_TIMEOUT_SHARE = 4e-3, 320e-6, 100 / 320
_ALPHA_PERIOD_S, _CUT_PERIOD_S, _RAISE_PERIOD_S = 1e-6, 4e-6, 300e-6
_STEPS_BPS = {"ai": 40e6, "hai": 100e6, "floor": 100e6}
# Past this round trip the timers grow with it, or they would run out before any answer came.
_LONGEST_PLAIN_TRIP_S = 40e-6
# A cut costs a flow some 600 packets before its first raise.
_RUINOUS_RESENT_SHARE, _RUINOUS_CUT_SHARE = 0.01, 1e-4


class Roce(Offloaded):
    """RoCEv2's reliable connection."""

    folder = Path(__file__).parent
    header_bytes, ack_frame_bytes = 58, 62
    udp_port = ROCE_PORT
    events = ("pauses", "naks", "notifications")

    class Options(Transport.Options):
        recovery: Literal["go-back-n", "selective", "any-order"] = "go-back-n"
        """With `go-back-n` the receiver discards early packets and sends one NAK for each gap. With
        `selective` (IRN) it keeps them, and each hole is resent once, within a window of one round
        trip. With `any-order` a hole is no loss until the timeout."""
        cc: Literal["dcqcn", "none"] = "dcqcn"
        """`none` sends at the link's rate."""
        pfc: bool = True
        """False drops."""
        qps: int = Field(1, ge=1, le=128)
        """Queue pairs, up to 128. Each has its own source port and rate, and an equal share of each
        message, so the slowest decides. A scheme sees each as a flow."""
        ack: Size = Field(1, ge=1, le=1e9)
        """The bytes for each ACK."""
        headroom: Size | None = Field(None, le=MOST_BYTES)
        """For each port and priority: a round trip of the cable, and three frames."""
        window: bool = False
        """Keep to one round trip's bytes at the present rate."""
        nak_cuts: bool = True
        """A NAK cuts the rate as a notification does. HPCC's simulator has no such rule."""
        cnp_gap: Seconds = Field(0.0, le=1)
        """The least time between a queue pair's notifications."""
        timer: Seconds | None = Field(None, ge=1e-6, le=3600)
        """Between DCQCN's raises: 300 us."""
        ai: Rate | None = None
        """Its additive step: 40 Mb/s for each 100 Gb/s."""
        hai: Rate | None = None
        """Its large step: 100 Mb/s, likewise."""
        floor: Rate | None = None
        """Its lowest rate: 100 Mb/s, likewise."""

    options: Options

    @property
    def bears_reordering(self) -> bool:
        return self.options.recovery == "any-order"

    @property
    def ports_per_connection(self) -> int:
        return self.options.qps

    @property
    def host_queue_bytes(self) -> int:
        """Too little for its own queue to mark a host's packets."""
        return 8 * self.trial.topology.frame_bytes

    @cached_property
    def headroom_bytes(self) -> Ints | None:
        """All that can arrive after the frame that causes a pause, and that frame.

        The pause waits for a frame and for three others of its kind, and crosses the cable. The
        sender then ends the frame that it has begun, which crosses back.
        """
        topology = self.trial.topology
        if not self.options.pfc:
            return None
        if self.options.headroom is not None:
            return np.full(len(topology.links), self.options.headroom)
        back, frame_bytes = np.arange(len(topology.links)) ^ 1, self.largest_frame_bytes
        waits_s = 8 * (frame_bytes + 4 * _PAUSE_FRAME_BYTES) / topology.rates_bps[back]
        trips_s = waits_s + topology.delays_s + topology.delays_s[back]
        sizes: Ints = np.ceil(trips_s * topology.rates_bps / 8 + 2 * frame_bytes).astype(np.int64)
        return sizes

    @property
    def largest_frame_bytes(self) -> int:
        """With room for a program's tags."""
        return self.trial.topology.frame_bytes + 64

    @property
    def _stretch(self) -> float:
        return max(1.0, self.round_trip_s / _LONGEST_PLAIN_TRIP_S)

    def fitted(self, stated: Stated) -> Trial:
        """Above 100 Gb/s, the buffer and the marks grow with the links' rate."""
        if (payload_bytes := stated.mtu or _PAYLOAD_BYTES) % 4:
            raise InputError("--mtu is the payload of roce, which comes in words of 4 bytes")
        sized = Roce(self._with_payload(payload_bytes))
        topology, pfc = sized.trial.topology, self.options.pfc
        scale = max(1.0, typical_rate_bps(topology) / _STATED_RATE_BPS)
        ports = np.bincount(topology.link_src)[: len(topology.switches)].max()
        own_bytes = _BUFFER_BYTES * scale * max(1, ports / _PORTS_OF_BUFFER)
        if sized.headroom_bytes is not None:
            own_bytes = max(own_bytes, 2 * set_aside_bytes(topology, sized.headroom_bytes).max())
        buffer = stated.buffer or Depth(min(round(own_bytes), MOST_BYTES), "bytes", is_shared=True)
        if buffer.is_shared and pfc:
            buffer = replace(buffer, alpha=buffer.alpha or _PAUSING_ALPHA)
        most_bytes = math.inf if buffer.is_shared else sized.bytes_of(buffer) * 0.8
        shrunk = min(scale, most_bytes / _MARKED_BYTES[1])
        low, high = (Depth(max(1, round(size * shrunk)), "bytes") for size in _MARKED_BYTES)
        marking = Marking(low, high, _MARK_CHANCE) if self.options.cc == "dcqcn" else None
        is_patient = pfc or self.options.recovery == "go-back-n"
        timeout_s = (_TIMEOUT_S if is_patient else _LOSSY_TIMEOUT_S) * sized._stretch
        trial = replace(sized.trial, min_rto_s=stated.timeout_s or min(timeout_s, 120))
        return trial.with_queues(buffer, stated.marking or marking)

    def check(self) -> None:
        super().check()
        if self.options.qps > 1 and self.trial.scheme.needs.host_shim:
            raise InputError(
                "a shim in the hosts follows one queue pair: use qps=1, or do without it, as "
                "pflbs:shim=edge and braid:spray=false do"
            )

    def _step_bps(self, name: str) -> float:
        stated: float | None = getattr(self.options, name)
        return stated or _STEPS_BPS[name] * self.host_rate_bps / _STATED_RATE_BPS

    @property
    def _raise_period_s(self) -> float:
        return self.options.timer or _RAISE_PERIOD_S * self._stretch

    def settings(self) -> list[int]:
        options, timeout_s = self.options, self.trial.min_rto_s
        is_irn = options.recovery == "selective" and not options.pfc
        steps = (min(self._step_bps(name) / self.host_rate_bps, 1) for name in _STEPS_BPS)
        times_s = (
            *(self.round_trip_s, timeout_s, timeout_s * (_SHORT_TIMEOUT_SHARE if is_irn else 1)),
            *(options.cnp_gap, _ALPHA_PERIOD_S * self._stretch, _CUT_PERIOD_S * self._stretch),
            self._raise_period_s,
        )
        return [
            *(RECOVERIES.index(options.recovery), options.cc == "dcqcn", options.qps),
            *(self.payload_bytes, options.ack, options.window, options.nak_cuts),
            *(max(1, round(share * 1e9)) for share in steps),
            *map(to_ps, times_s),
        ]

    def describe(self) -> dict[str, Any]:
        trial, depth, marks, options = self.trial, self.trial.depth, self.trial.marks, self.options
        headroom = None if self.headroom_bytes is None else int(self.headroom_bytes.max())
        buffer_bytes = int(depth.amount) if depth.is_shared else self.bytes_of(depth)
        owner = "switch" if depth.is_shared else "port"
        parts = [
            f"Round trip {format_time(self.round_trip_s)}",
            f"buffer {format_size(buffer_bytes)} for each {owner}",
            "no PFC" if headroom is None else f"PFC with headroom up to {format_size(headroom)}",
            f"{options.recovery} with a timeout of {format_time(trial.min_rto_s)}",
        ]
        if options.cc == "dcqcn" and marks:
            steps = " and ".join(format_rate(self._step_bps(name)) for name in ("ai", "hai"))
            parts += [
                f"marking threshold from {self.in_words(marks.low)} to {self.in_words(marks.high)}",
                f"DCQCN's steps {steps} every {format_time(self._raise_period_s)}",
            ]
        return {
            "round_trip_s": self.round_trip_s,
            "buffer_bytes": buffer_bytes,
            "headroom_bytes": headroom,
            "marking_bytes": marks and [self.bytes_of(marks.low), self.bytes_of(marks.high)],
            "timeout_s": trial.min_rto_s,
            "text": f"{trial.transport}, whose defaults are conweave-ns3's. {', '.join(parts)}",
        }

    def warnings(self, flows_timed_out: int, counters: Mapping[str, int]) -> list[str]:
        options, packets, drops = self.options, counters["data_packets"], counters["drops"]
        cuts = options.cc == "dcqcn" and options.nak_cuts
        is_ruined = counters["retransmissions"] - drops > _RUINOUS_RESENT_SHARE * packets or (
            cuts and counters["naks"] - drops > _RUINOUS_CUT_SHARE * packets
        )
        if self.bears_reordering or counters["reordered"] <= drops or not is_ruined:
            return []
        late, resent = counters["reordered"], counters["retransmissions"]
        return [
            f"reordering hurt {self.trial.scheme.spec}: {options.recovery} took {late:,} late "
            f"packets for lost, and sent {resent:,} again{', at a lower rate' * cuts}. "
            "--transport roce:recovery=any-order would bear it"
        ]
