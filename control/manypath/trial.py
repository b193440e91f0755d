"""What an engine is given, and what it gives back.

An engine is a function from a `Trial` to an `Outcome`. On a clock that starts at 0, it must:

1. Start each flow when it is due, unless that is at `duration_s` or later. One that waits is due
   its `start_s` after its release. One that shares a connection is sent after those before it.
   Play the `Tasks` between them, and note when each ends.
2. Note the links' counters at 0 and at each of `Trial.sample_times_s`.
3. Note each flow's delivered payload at `Trial.opens_s`, and again when it stops measuring: at
   `duration_s` or, with `until_done`, at the last finish. The links' last sample is taken then.
4. Stop the flows that have no size, and give the others `drain_s` to finish.
5. Apply the failures, which the scheme hears of, and `Trial.health`, which it does not, but for
   its `known_rates`. Stop early once `Stranding.is_over`.
6. Hand back the series, counters and notes of the scheme's `Network`.

All else is derived from those, in the same way for every engine: the `Window` here, and the
figures, bounds and warnings in `manypath.experiment`.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from manypath.arrays import Floats, Ints
from manypath.degradation import Degradation, Health
from manypath.errors import InputError
from manypath.schemes.reach import Reach
from manypath.schemes.registry import SchemeChoice
from manypath.text.spec import parse_spec
from manypath.topology.model import Topology
from manypath.topology.queues import Depth, Marking
from manypath.workload.model import FlowSet
from manypath.workload.tasks import START

TCP_HEADER_BYTES = 66
"""Ethernet, IPv4, and TCP with timestamps."""

LINUX_MIN_RTO_S = 0.2

DEADLOCK = "PFC deadlock"
"""In an `Outcome.error` that the scheme's paths caused, and so counts against it."""

ENGINE_COUNTERS = ("events", "readings", "orders", "moves", "probes", "probe_bytes", "notices")
"""The totals that every engine keeps, beside a scheme's own."""

PACKET_EVENTS = ("drops", "retransmissions", "timeouts", "reordered", "ecn_marks")
"""The totals of an engine that sees every packet. Each is also a series, as `NAME_per_s`."""

Progress = Callable[[float], None]
"""Told the seconds of the run that have passed."""

IdleCompletion = Callable[["Trial", Ints, Ints], Floats]
"""From routes, with -1 for no link, and sizes to the time that each flow would take alone."""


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
    """No flow starts from then on, and the window closes then at the latest."""
    drain_s: float = 0.0
    """Extra time in which running flows that have a size may finish."""
    until_done: bool = False
    """Measure only up to the last flow's finish, where that comes before `duration_s`."""
    failures: tuple[Failure, ...] = ()
    buffer_packets: int = 150
    samples: int = 50
    """How many times over `duration_s` the links' counters are noted."""
    header_bytes: int = TCP_HEADER_BYTES
    """For `sim` and the bounds: the part of each full frame that is not payload."""
    control_delay_s: float = 0.0
    """`sim` and `packet`: from an order to its effect."""
    tolerance: float = 0.0
    """`sim` only: above 0, rates may be off by about this share, for speed."""
    congestion_control: str = "reno"
    """Not on `sim`."""
    pcap_dir: Path | None = None
    """Not on `sim`."""
    warmup_s: float = 0.0
    """From the first start to the opening of the window. It is part of `duration_s`."""
    origin_s: float = 0.0
    """Not for engines: what a flow list's own clock reads at time 0."""
    listed_rows: Ints | None = None
    """Not for engines: each flow's row in its flow list, which may have been in another order."""
    min_rto_s: float = LINUX_MIN_RTO_S
    """Not on `sim`: TCP's shortest retransmission timeout, or another transport's fixed one."""
    ecn_threshold: int | None = None
    """`packet` and `embedded`: a switch marks a packet that finds this many in its queue."""
    captured: tuple[int, ...] = ()
    """`packet` only: the cables to capture in `pcap_dir`, by even link. With none, all are."""
    degradations: tuple[Degradation, ...] = ()
    soonest_end_s: float | None = None
    """`sim` and `packet`, where `duration_s` is a loose limit: the run lasts about this or more.

    The samples are then dense up to here, and from here on lie further and further apart.
    """
    buffer: Depth | None = None
    """In place of `buffer_packets`."""
    marking: Marking | None = None
    """In place of `ecn_threshold`."""
    host_queue: Literal["fifo", "fair"] = "fifo"
    """Not on `sim`, where flows always share a link fairly."""
    transport: str = "tcp"
    """A spec. Any other needs `packet`, and `over` of its `transports/table.py` sets it up."""
    threads: int = 1
    """`packet` only. No result depends on it."""
    receive_window_bytes: int | None = None
    """TCP on `packet` only: the most that a connection has outstanding."""

    def check(self) -> None:
        """Refuse what no engine can run."""
        flows, hosts = self.flows, len(self.topology.hosts)
        rows = np.arange(len(flows))
        faults = {
            "names a host that does not exist": (np.minimum(flows.src, flows.dst) < 0)
            | (np.maximum(flows.src, flows.dst) >= hosts),
            "goes from a host to itself": flows.src == flows.dst,
            "has a time that is negative or no number": ~(
                (flows.start_s >= 0) & (flows.lasts_s >= 0)
            ),
            "waits for a flow that is not an earlier one": flows.after >= rows,
        }
        for fault, found in faults.items():
            if found.any():
                raise InputError(f"flow {found.argmax()} {fault}")
        if ((flows.tasks.host < 0) | (flows.tasks.host >= hosts)).any():
            raise InputError("a task names a host that does not exist")
        try:
            flows.check_waits()
        except ValueError as error:
            raise InputError(str(error)) from None
        for each in self.degradations:
            is_timely = 0 <= each.start_s <= each.end_s
            if not (
                is_timely and 0 <= each.loss <= 1 and (each.rate_bps is None or each.rate_bps > 0)
            ):
                raise InputError(
                    "a degradation needs times in order, a rate above 0 and a loss of 0 to 1"
                )
        if not (0 < self.duration_s < math.inf and 0 <= self.drain_s < math.inf):
            raise InputError("a run needs a finite duration above zero, and a finite time to drain")
        if not self.warmup_s >= 0:
            raise InputError("the warm-up must be 0 or more")
        if not self.control_delay_s >= 0:
            raise InputError("the control delay must be 0 or more")

    @property
    def depth(self) -> Depth:
        """Each queue's size, in whichever way it was given."""
        return self.buffer or Depth(self.buffer_packets)

    @property
    def marks(self) -> Marking | None:
        """When a switch marks, in whichever way it was given."""
        return self.marking or (Marking.parse(self.ecn_threshold) if self.ecn_threshold else None)

    def with_queues(self, depth: Depth, marking: Marking | None) -> Self:
        """Counts of packets go into the plain fields, which programs may read."""
        is_step = marking and marking.counts_packets and marking.low == marking.high
        return replace(
            self,
            buffer_packets=depth.frames_on(self.topology),
            buffer=None if depth.unit == "packets" else depth,
            ecn_threshold=int(marking.low.amount) if marking and is_step else None,
            marking=None if is_step else marking,
        )

    @property
    def is_tcp(self) -> bool:
        """The other transports have no handshake."""
        return parse_spec(self.transport).name == "tcp"

    @property
    def health(self) -> Health:
        """The links' real rates and losses over the run."""
        return Health(self.topology, self.degradations)

    @property
    def opens_s(self) -> float:
        """When the window opens."""
        flows, tasks = self.flows, self.flows.tasks
        starts_s = np.r_[flows.start_s[flows.leads], tasks.takes_s[tasks.kind == START]]
        first_s = float(starts_s.min()) if len(starts_s) else 0.0
        return min(first_s + self.warmup_s, self.duration_s)

    @property
    def sample_times_s(self) -> Floats:
        """When to note the links' counters: up to `duration_s`, and at `opens_s`."""
        samples = max(self.samples, 1)
        times_s = np.linspace(0, self.duration_s, samples + 1)
        if self.soonest_end_s:
            growth = np.arange(0, math.log1p(self.duration_s / self.soonest_end_s), 1 / samples)
            times_s = np.minimum(
                np.r_[self.soonest_end_s * np.expm1(growth), np.inf], self.duration_s
            )
        return np.union1d(times_s, [self.opens_s])[1:]

    def progress_s(self, now_s: float, finished: int) -> float:
        """What to tell `Progress`. A job is as far as its flows are, whatever the duration."""
        if self.flows.job is None:
            return now_s
        return max(now_s, self.duration_s * finished / len(self.flows))

    @property
    def wire_factor(self) -> float:
        """The bytes on a link for each byte of payload."""
        return self.topology.frame_bytes / (self.topology.frame_bytes - self.header_bytes)


FATES = ("lost", "arrived", "marked", "trimmed")


class PathSamples(NamedTuple):
    """Some of one connection's data packets."""

    row: int
    sent_s: Floats
    routes: Ints
    """`[packet, hop]`, padded with -1. A lost packet's ends with the last link that it tried."""
    fates: Ints
    """Places in FATES."""


class Paused(NamedTuple):
    """The links of a lossless network that were ever paused."""

    links: Ints
    for_s: Floats
    """`[sample, place in links]`: for how long by then."""
    counts: Ints
    depths: Ints
    """The longest chain of pauses that ended in each. A congested switch's own have 1."""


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
    """When the engine stopped measuring."""
    measured_bytes: float
    """The payload that receivers got from 0 to `measured_s`: the sum of `bytes_at_close`."""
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
    bytes_at_open: Floats | None = None
    """The payload that each flow had delivered at `Trial.opens_s`. None stands for zeros."""
    bytes_at_close: Floats | None = None
    """The same at `measured_s`. None stands for `delivered_bytes`, as where there is no drain."""
    idle_completion: IdleCompletion | None = None
    """The divisor of slowdown, from an engine that has its own. None stands for `sim`'s."""
    reach: Reach | None = None
    """Whether the scheme's orders came in time."""
    stranded_s: float | None = None
    """Where the run ended because all the flows that were left had no path: since when."""
    transport: dict[str, Any] | None = None
    """What the transport worked out from the network."""
    path_samples: PathSamples | None = None
    paused: Paused | None = None
    task_end_s: Floats = field(default_factory=lambda: np.zeros(0))
    """For each of the flows' tasks, or NaN."""


@dataclass(frozen=True)
class Window:
    """The time that a run's figures cover, and what had happened at its two ends."""

    opens_s: float
    closes_s: float
    is_complete: bool
    """Whether it closed because the last flow had ended."""
    bytes_at_open: Floats
    bytes_at_close: Floats
    link_bytes: Floats
    """What crossed each link within it."""

    @classmethod
    def of(cls, trial: Trial, outcome: Outcome) -> Self:
        """From the first start plus the warm-up, to the duration's or the last flow's end."""
        limit_s = float(outcome.measured_s if outcome.error else trial.duration_s)
        last_s = float(outcome.finish_s.max()) if len(outcome.finish_s) else math.nan
        is_complete = last_s <= limit_s  # not where any finish is NaN
        closes_s = last_s if is_complete else limit_s
        if outcome.stranded_s is not None:
            closes_s = min(float(np.nanmax(outcome.finish_s, initial=outcome.stranded_s)), limit_s)
        opens_s = min(trial.opens_s, closes_s)
        at_open, at_close = outcome.bytes_at_open, outcome.bytes_at_close
        if at_close is None:
            at_close = outcome.delivered_bytes.astype(np.float64)
        if at_open is None:
            at_open = np.zeros(len(at_close))
        # Once all flows have ended nothing more crosses, so the last sample holds for the close.
        before = counters_at(outcome.sample_times_s, outcome.link_bytes, opens_s)
        crossed = (outcome.link_bytes[-1] - before) * (closes_s > opens_s)
        return cls(opens_s, closes_s, is_complete, at_open, at_close, crossed)

    @property
    def length_s(self) -> float:
        """Zero where the flows ended within the warm-up."""
        return self.closes_s - self.opens_s

    @property
    def flow_bytes(self) -> Floats:
        """The payload that each flow delivered within it."""
        return np.maximum(self.bytes_at_close - self.bytes_at_open, 0)


def counters_at(times_s: Floats, counters: Floats, moment_s: float) -> Floats:
    """A row of `counters[sample]`, interpolated where no sample fell on the moment."""
    place = float(np.interp(moment_s, times_s, np.arange(len(times_s))))
    before, after = counters[math.floor(place)], counters[math.ceil(place)]
    row: Floats = before + (place % 1) * (after - before)
    return row
