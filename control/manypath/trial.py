"""What an engine is given, and what it gives back."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from manypath.arrays import Floats, Ints
from manypath.schemes.registry import SchemeChoice
from manypath.schemes.wire import FRAME_BYTES
from manypath.topology.model import Topology
from manypath.workload.model import FlowSet

TCP_HEADER_BYTES = 66
"""Ethernet, IPv4, and TCP with timestamps."""

ENGINE_COUNTERS = ("events", "readings", "orders", "moves", "probes", "probe_bytes", "notices")
"""The totals that every engine keeps, beside a scheme's own."""

Progress = Callable[[float], None]
"""Told the seconds of the run that have passed."""


@dataclass(frozen=True)
class Failure:
    """Cables that are down for a while, each by its even link. With a `switch`, it dies too."""

    cables: tuple[int, ...]
    start_s: float
    end_s: float = math.inf
    switch: str | None = None


class Outage(NamedTuple):
    """All that is down from one moment until the next change."""

    time_s: float
    cables: frozenset[int]
    switches: frozenset[str]


def outages(failures: Iterable[Failure]) -> list[Outage]:
    """Merge failures, which may overlap, into a timeline that begins at 0."""
    failures = list(failures)
    moments = {0.0, *(f.start_s for f in failures), *(f.end_s for f in failures)} - {math.inf}
    timeline = []
    for moment in sorted(moments):
        current = [f for f in failures if f.start_s <= moment < f.end_s]
        cables = frozenset(cable for f in current for cable in f.cables)
        timeline.append(Outage(moment, cables, frozenset(f.switch for f in current if f.switch)))
    return timeline


@dataclass(frozen=True)
class Trial:
    """One scheme on one topology with one set of flows."""

    topology: Topology
    flows: FlowSet
    scheme: SchemeChoice
    seed: int = 1
    duration_s: float = 10.0
    """No flow starts from then on. Throughput and link loads are measured up to then."""
    drain_s: float = 0.0
    """Extra time in which running flows that have a size may finish."""
    until_done: bool = False
    """Measure only up to the last flow's finish, where that comes before `duration_s`."""
    failures: tuple[Failure, ...] = ()
    buffer_packets: int = 150
    samples: int = 50
    """How many times over `duration_s` the links' counters are noted."""
    header_bytes: int = TCP_HEADER_BYTES
    """`sim` only: the part of each full frame that is not payload."""
    control_delay_s: float = 0.0
    """`sim` only: from an order to its effect."""
    tolerance: float = 0.0
    """`sim` only: above 0, rates may be off by about this share, for speed."""
    congestion_control: str = "reno"
    """Live engines only."""
    pcap_dir: Path | None = None
    """Live engines only."""

    @property
    def wire_factor(self) -> float:
        """The bytes on a link for each byte of payload."""
        return FRAME_BYTES / (FRAME_BYTES - self.header_bytes)


@dataclass
class Outcome:
    """What happened. The per-flow arrays follow the rows of `Trial.flows`."""

    start_s: Floats
    """NaN for a flow whose turn never came. It is not part of the results."""
    finish_s: Floats
    """When the receiver had the last byte, or a timed flow stopped. NaN if unfinished."""
    delivered_bytes: Ints
    routes: Ints
    """`[flow, hop]`: the links of the last path used, padded with -1."""
    measured_s: float
    measured_bytes: float
    """The payload that receivers got within `measured_s`."""
    sample_times_s: Floats
    """From 0 to `measured_s`."""
    link_bytes: Floats
    """`[sample, link]`: the bytes that had crossed by then, headers included."""
    series: dict[str, list[tuple[float, float]]] = field(default_factory=dict)
    counters: dict[str, int] = field(default_factory=dict)
    """The scheme's own totals, and ENGINE_COUNTERS."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    error: str | None = None
    """Why the run ended early. The rest then holds the results so far."""
