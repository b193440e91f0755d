"""When `--precision` has seeds enough."""

import math

import numpy as np

from manypath.experiment.results.compare import Comparison
from manypath.experiment.results.intervals import both_sides, p_value, student
from manypath.experiment.results.standing import Standing

FIRST_SEEDS = 5
"""Fewer often agree by chance, which would look like precision."""
_GROWTH = 1.3
_PLAIN_DIFFERENCE = 1e-4


def next_seeds(seeds: int) -> int:
    """How many to have before looking again."""
    return math.ceil(seeds * _GROWTH)


def imprecise(comparison: Comparison, precision: float) -> list[str]:
    """The schemes whose change from the baseline needs more seeds."""
    baseline = comparison.baseline
    if len(comparison.ranking) == 1:
        own = baseline.score(comparison.metric)
        is_known = not own or (own.margin is not None and own.margin <= precision * own.mean)
        return [] if is_known else [baseline.scheme]
    return [s.scheme for s in comparison.ranking if not _is_known(comparison, s, precision)]


def _is_known(comparison: Comparison, standing: Standing, precision: float) -> bool:
    """A narrow interval is not enough: a run of like differences narrows it and fakes a lead.

    So, unless the difference is plain, it must be as narrow for the differences' sizes alone.
    Those say nothing of which scheme is ahead, and stopping on them biases no verdict.
    """
    if (change := comparison.change(standing)) is None:
        return True
    if change.margin is None or max(change.arms) > precision:
        return False
    pairs = standing.beside(comparison.baseline, comparison.metric)
    mine, theirs = both_sides(pairs)
    blind = student(len(pairs)) * math.sqrt(np.mean((mine - theirs) ** 2) / len(pairs))
    return bool(blind <= precision * theirs.mean()) or p_value(pairs) < _PLAIN_DIFFERENCE
