"""A job or a flow list over generated traffic."""

import math
from dataclasses import replace

import numpy as np

from manypath.topology.model import Topology
from manypath.workload.model import NO_JOB, UNBOUNDED, Background, FlowSet

_TIMES_AS_LONG = 3


def over(foreground: FlowSet, background: FlowSet, lasts_s: float) -> FlowSet:
    """The background comes first, so that its flows keep their numbers and their hashes."""
    job = foreground.job
    if job is None and (foreground.size_bytes != UNBOUNDED).all():
        job = np.zeros(len(foreground), np.int32)
    return replace(
        FlowSet.joined([background, foreground]),
        job=None if job is None else np.r_[np.full(len(background), NO_JOB, np.int32), job],
        background=Background(len(background), lasts_s),
    )


def long_enough_s(foreground: FlowSet, topology: Topology) -> float:
    """Three times what the foreground needs on its hosts' links alone, rounded up to 1, 2 or 5."""
    rates = topology.rates_bps[topology.host_uplinks] / 8
    sizes = np.maximum(foreground.size_bytes, 1)
    alone_s = sizes / rates[foreground.src] + 4 * np.median(topology.delays_s)
    busy_s = (
        np.bincount(end, sizes, len(rates)) / rates for end in (foreground.src, foreground.dst)
    )
    least_s = max(foreground.rehearsed(alone_s)[1].max(), *(each.max() for each in busy_s))
    wanted_s = _TIMES_AS_LONG * float(least_s)
    decade = math.floor(math.log10(wanted_s))
    return next(s for step in (1, 2, 5, 10) if (s := float(f"{step}e{decade}")) >= wanted_s)
