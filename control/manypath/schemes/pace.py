"""How fast a network is. Default periods and timers follow from this and from the papers."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from manypath.schemes.wire import FRAME_BYTES
from manypath.topology.model import Topology
from manypath.topology.paths import ShortestPaths

PAPERS_RATE_BPS = 1e9
"""The fastest links that any of the papers used."""

DATA_PLANE_RATE_BPS = 10e9
"""The hosts' rate in the papers on CONGA, LetFlow and HULA."""

FLOWLET_GAP_S = 500e-6
"""CONGA's and LetFlow's."""

FRAMES_PER_PERIOD = 20
"""With fewer, one frame more or less would move a measured utilisation by over 0.05."""

_ROUND_TRIPS_PER_PERIOD = 4


def typical_rate_bps(topology: Topology) -> float:
    """The median among the hosts' links or among the switches', whichever is lower."""
    inner = topology.is_switch_link
    kinds = (topology.rates_bps[inner], topology.rates_bps[~inner])
    return min(float(np.median(rates)) for rates in kinds if len(rates))


@dataclass(frozen=True)
class Pace:
    """A network's typical rate and its longest round trip."""

    rate_bps: float
    """See `typical_rate_bps`."""
    round_trip_s: float
    """Across the network and back, with empty queues."""
    frame_bytes: int = FRAME_BYTES

    @classmethod
    def of(cls, paths: ShortestPaths) -> Self:
        """Measure the network that these paths lie in."""
        topology = paths.topology
        hops = float(paths.hops[np.isfinite(paths.hops)].max())
        if len(topology.host_behind) < len(topology.hosts):  # a link to a NIC has no delay
            hops += 2
        return cls(
            rate_bps=typical_rate_bps(topology),
            round_trip_s=2 * hops * float(topology.delays_s.max()),
            frame_bytes=topology.frame_bytes,
        )

    @property
    def frame_s(self) -> float:
        """The time to send a full frame."""
        return 8 * self.frame_bytes / self.rate_bps

    def scaled_s(self, paper_s: float) -> float:
        """A paper's time. On faster links than the papers', the time that as many bytes take."""
        return paper_s * min(1.0, PAPERS_RATE_BPS / self.rate_bps)

    def data_plane_s(self, paper_s: float) -> float:
        """A switch's timer at 10 Gb/s, as the time that as many bytes take here.

        It scales both ways, since it must outlast a queue. It is at least a round trip, or it
        would take TCP's bursts for changes in the traffic.
        """
        return max(paper_s * DATA_PLANE_RATE_BPS / self.rate_bps, self.round_trip_s, 1e-6)

    def period_s(self, paper_s: float) -> float:
        """A paper's period, scaled, and long enough for senders to react and counters to tell."""
        return max(
            self.scaled_s(paper_s),
            FRAMES_PER_PERIOD * self.frame_s,
            _ROUND_TRIPS_PER_PERIOD * self.round_trip_s,
        )
