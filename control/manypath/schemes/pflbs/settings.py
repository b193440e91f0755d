"""PFLBS's options, and the times that follow from them and from the links' rates."""

from dataclasses import dataclass
from typing import Literal, Self

from pydantic import Field

from manypath.schemes.pace import Pace
from manypath.schemes.wire import LONG_FLOW_BYTES
from manypath.text.spec import Options
from manypath.text.units import Seconds, Size
from manypath.topology.paths import ShortestPaths

_PAPER_PERIOD_S = 0.05
_SHORTEST_TIMEOUT_S = 0.02
_SMOOTHING_FRAMES = 50
_FULL_QUEUES_PER_TRIP = 6


class PflbsOptions(Options):
    """The paper's parameters, and our own."""

    policy: Literal["probe", "destination", "source", "adaptive"] = "probe"
    """`probe` schedules by probes. `destination` and `source` pick the address from that host's
    number. `adaptive` goes by the destination while a host's last 8 flows went to several."""
    shim: Literal["edge", "host"] = "edge"
    """Who adds the address to each packet: the rack or the host."""
    start: Literal["random", "destination", "source"] = "random"
    """With `probe`, the address in use until a probe finds a better one."""
    period: Seconds | None = Field(None, ge=1e-4)
    """Between an agent's rounds: 50 ms, scaled to the network, or a buffer's time if longer. On a
    live fabric above k=4, raise it to keep the probes few."""
    gamma: float = Field(50, ge=0, le=100)
    """The threshold on a path's highest utilisation, in percent."""
    delta: float = Field(256, ge=0)
    """That on the variance of its links' utilisation, in percent squared."""
    large: Size = LONG_FLOW_BYTES
    """A flow that has sent this much is large."""
    alternates: int = Field(2, ge=1)
    """The addresses kept in reserve for each destination rack."""
    margin: float = Field(15, ge=0, le=100)
    """The points of utilisation that a move must gain."""
    escape: bool = True
    """Let a blocked flow move to a path with a shorter queue. The paper does not."""


@dataclass(frozen=True)
class Timing:
    """The clock of every agent."""

    period_s: float
    smoothing_s: float
    """How long a link's utilisation takes to follow a change."""
    idle_timeout_s: float
    """What a probe gets at least."""
    loaded_timeout_s: float
    """What a probe gets at most, unless longer round trips have been measured."""

    @classmethod
    def of(cls, paths: ShortestPaths, period_s: float | None, buffer_packets: int = 150) -> Self:
        """Slow links stretch the period to a buffer's worth of frames, and the timeouts too."""
        pace, frames = Pace.of(paths), max(buffer_packets, _SMOOTHING_FRAMES)
        full_queue_s = frames * 8 * pace.frame_bytes / float(paths.topology.rates_bps.min())
        trip_s = pace.round_trip_s
        idle_s = max(pace.scaled_s(_SHORTEST_TIMEOUT_S), full_queue_s / 2) + trip_s
        return cls(
            period_s=period_s or max(pace.period_s(_PAPER_PERIOD_S), frames * pace.frame_s),
            smoothing_s=_SMOOTHING_FRAMES * pace.frame_s,
            idle_timeout_s=idle_s,
            loaded_timeout_s=max(4 * idle_s, _FULL_QUEUES_PER_TRIP * full_queue_s + trip_s),
        )
