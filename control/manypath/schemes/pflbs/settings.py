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
    """See docs/schemes/pflbs.md."""

    policy: Literal["probe", "destination", "source", "adaptive"] = "probe"
    shim: Literal["edge", "host"] = "edge"
    start: Literal["random", "destination", "source"] = "random"
    period: Seconds | None = Field(None, ge=1e-4)
    gamma: float = Field(50, ge=0, le=100)
    delta: float = Field(256, ge=0)
    large: Size = LONG_FLOW_BYTES
    alternates: int = Field(2, ge=1)
    margin: float = Field(15, ge=0, le=100)
    escape: bool = True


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
