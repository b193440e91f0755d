"""When flows start, in the open-loop processes.

Each process is already in its steady state at time 0, so a short run offers the same load on
average as a long one.
"""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from manypath.arrays import Floats, Ints
from manypath.errors import InputError
from manypath.text.spec import Options
from manypath.text.units import Seconds
from manypath.workload.limits import MAX_FLOWS, check_flow_count

Period = Annotated[Seconds, Field(ge=1e-9, le=1e9)]
Sigma = Annotated[float, Field(ge=0, le=4)]

_BLOCK = 2**22
"""How many gaps are drawn at a time."""


class OpenLoop(Options):
    """A process whose flows start whatever became of the earlier ones."""

    @property
    def flows_per_s(self) -> float | None:
        """Each sender's rate of flows, where the options set it and the load does not."""
        return None

    def starts(
        self, flows_per_s: Floats, duration_s: float, rng: np.random.Generator
    ) -> tuple[Floats, Ints]:
        """The rising start times of all flows, and for each its place in `flows_per_s`."""
        raise NotImplementedError


class Poisson(OpenLoop):
    """Exponential gaps."""

    rate: Annotated[float, Field(gt=0)] | None = None
    """Flows a second from each sender, in place of the load."""

    @property
    def flows_per_s(self) -> float | None:
        return self.rate

    def starts(
        self, flows_per_s: Floats, duration_s: float, rng: np.random.Generator
    ) -> tuple[Floats, Ints]:
        counts = rng.poisson(flows_per_s * duration_s)
        senders = rng.permutation(np.repeat(np.arange(len(counts), dtype=np.int32), counts))
        return np.sort(rng.random(len(senders)) * duration_s), senders


class LogNormalGaps(OpenLoop):
    """Each sender has `sources` independent sources with lognormal gaps, as in the TPM thesis."""

    median: Period | None = None
    """The gap of one source, in place of the load."""
    sigma: Sigma = 2.0
    sources: Annotated[int, Field(ge=1, le=10_000)] = 1

    @property
    def flows_per_s(self) -> float | None:
        if self.median is None:
            return None
        return self.sources / (self.median * math.exp(self.sigma**2 / 2))

    def starts(
        self, flows_per_s: Floats, duration_s: float, rng: np.random.Generator
    ) -> tuple[Floats, Ints]:
        check_flow_count(len(flows_per_s) * self.sources)
        gaps_s = np.repeat(self.sources / flows_per_s, self.sources)
        times, sources = _renewals(gaps_s, self.sigma, duration_s, rng)
        return _by_time(times, sources // self.sources)


class OnOff(OpenLoop):
    """Flows start only in ON periods. The periods and the gaps within them are all lognormal."""

    on: Period = 1.0
    """The mean of the ON periods. The load is the mean over both kinds."""
    off: Period = 1.0
    """That of the OFF periods."""
    sigma: Sigma = 1.0

    def starts(
        self, flows_per_s: Floats, duration_s: float, rng: np.random.Generator
    ) -> tuple[Floats, Ints]:
        cycles = duration_s / (self.on + self.off)
        if cycles * len(flows_per_s) > MAX_FLOWS:
            raise InputError(f"onoff: the run would hold more than {MAX_FLOWS:,} ON periods")
        duty = self.on / (self.on + self.off)
        times = []
        for rate in flows_per_s:
            begins, lengths = self._on_periods(duty, duration_s, rng)
            # Gaps run on a clock that stands still while the sender is off.
            clock = np.concatenate(([0.0], np.cumsum(lengths)))
            ticks, _ = _renewals(np.array([duty / rate]), self.sigma, clock[-1], rng)
            period = np.searchsorted(clock, ticks, side="right") - 1
            times.append(begins[period] + ticks - clock[period])
        senders = np.repeat(np.arange(len(times), dtype=np.int32), [len(each) for each in times])
        return _by_time(np.concatenate(times), senders)

    def _on_periods(
        self, duty: float, duration_s: float, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """When one sender's ON periods begin, and how much of each lies within the run."""
        starts_on = int(rng.random() < duty)
        means = np.array([self.off, self.on] if starts_on else [self.on, self.off])
        edges = np.concatenate(([0.0], _remainders(means[1:], self.sigma, rng)))
        cycles = math.ceil(duration_s / means.sum()) + 4
        while edges[-1] < duration_s:
            periods = np.tile(means, cycles) * _unit_gaps(self.sigma, (2 * cycles,), rng)
            edges = np.concatenate((edges, edges[-1] + np.cumsum(periods)))
        edges = np.minimum(edges, duration_s)
        return edges[:-1][1 - starts_on :: 2], np.diff(edges)[1 - starts_on :: 2]


def _unit_gaps(sigma: float, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    return rng.lognormal(-(sigma**2) / 2, sigma, shape)


def _remainders(means_s: Floats, sigma: float, rng: np.random.Generator) -> Floats:
    """What is left of the gap that spans time 0: a uniform part of a gap chosen by its length."""
    count = len(means_s)
    return means_s * rng.lognormal(sigma**2 / 2, sigma, count) * rng.random(count)


def _renewals(
    means_s: Floats, sigma: float, end_s: float, rng: np.random.Generator
) -> tuple[Floats, Ints]:
    """The events before `end_s` of sources with these mean gaps, and the source of each."""
    times, sources = [], []
    active = np.arange(len(means_s), dtype=np.int32)
    block = _remainders(means_s, sigma, rng)[:, None]
    while True:
        inside = block < end_s
        times.append(block[inside])
        sources.append(np.repeat(active, inside.sum(axis=1)))
        active, latest = active[inside[:, -1]], block[inside[:, -1], -1]
        if not len(active):
            return np.concatenate(times), np.concatenate(sources)
        wanted = np.mean((end_s - latest) / means_s[active]) + 8
        shape = len(active), max(1, int(min(wanted, _BLOCK / len(active))))
        gaps = means_s[active, None] * _unit_gaps(sigma, shape, rng)
        block = latest[:, None] + np.cumsum(gaps, axis=1)


def _by_time(times: Floats, senders: Ints) -> tuple[Floats, Ints]:
    order = np.argsort(times, kind="stable")
    return times[order], senders[order]
