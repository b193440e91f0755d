"""Intervals over seeds, and the one test behind every verdict: Student's, on paired seeds."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from manypath.arrays import Floats

RISK = 0.05
_ROUNDING = 1e-9

Pairs = Iterable[tuple[float | None, float | None]]


class Estimate(NamedTuple):
    """A mean over seeds, and half the width of its 95% interval. One seed gives no interval."""

    mean: float
    margin: float | None
    seeds: int

    @property
    def arms(self) -> tuple[float, float]:
        """How far the interval reaches below the mean, and above it."""
        return self.margin or 0.0, self.margin or 0.0

    @property
    def low(self) -> float:
        """The interval's lower end."""
        return self.mean - self.arms[0]

    @property
    def high(self) -> float:
        """Its upper end, which for a ratio may be infinite."""
        return self.mean + self.arms[1]

    @property
    def excludes_zero(self) -> bool:
        """Whether the sign is beyond the noise."""
        return self.margin is not None and abs(self.mean) > self.margin + _ROUNDING

    def document(self) -> dict[str, Any]:
        """For a JSON file. An end that does not exist is None."""
        ends = {"low": self.low, "high": self.high}
        return self._asdict() | {
            name: end if self.margin is not None and math.isfinite(end) else None
            for name, end in ends.items()
        }


class Ratio(Estimate):
    """A ratio of means. Its interval is lopsided, and `margin` is the side towards no change."""

    _arms = (0.0, 0.0)

    @property
    def arms(self) -> tuple[float, float]:
        """How far the interval reaches below the mean, and above it."""
        return self._arms

    def restated(self, offset: float, sign: int = 1) -> "Ratio":
        """The same finding about `offset + sign * ratio`, such as a gain or a cut."""
        found = Ratio(offset + sign * self.mean, self.margin, self.seeds)
        found._arms = self.arms if sign > 0 else (self.arms[1], self.arms[0])
        return found


def estimate(values: Iterable[float | None]) -> Estimate | None:
    """Student's t interval over the values that exist."""
    found = np.array([value for value in values if value is not None], dtype=float)
    if len(found) < 2:
        return Estimate(float(found[0]), None, 1) if len(found) else None
    return Estimate(float(found.mean()), _half_width(found), len(found))


def ratio_terms(pairs: Pairs) -> list[float]:
    """One term per seed, whose mean is the ratio of the two sides' means."""
    above, below = both_sides(pairs)
    if not below.sum():
        return []
    whole = above.sum() / below.sum()
    return [float(term) for term in whole + (above - whole * below) / below.mean()]


def ratio(pairs: Pairs) -> Ratio | None:
    """The ratio of two means with Fieller's interval, over the seeds that have both sides.

    The interval leaves out 1 exactly when the paired differences pass Student's test, so the
    verdict is the same whichever side is the divisor.
    """
    above, below = both_sides(pairs)
    if not below.sum():
        return None
    above, below = above / below.mean(), below / below.mean()
    mean, seeds = float(above.mean()), len(above)
    if seeds < 2:
        return Ratio(mean, None, 1)
    down, up = _fieller_arms(above - mean * below, below)
    paired = _half_width(above - below)
    if abs(mean - 1) <= paired:  # a very noisy divisor splits Fieller's set, and 1 may lie apart
        down, up = (down if down >= mean - 1 else math.inf), (up if up >= 1 - mean else math.inf)
    if above.min() >= 0:
        down = min(down, mean)
    towards_one = up if mean < 1 else down
    found = Ratio(mean, towards_one if math.isfinite(towards_one) else paired, seeds)
    found._arms = down, up
    return found


def mean_ratio(cases: Sequence[Pairs]) -> Ratio | None:
    """The mean of several cases' ratios. Each case has the same seeds, in the same order."""
    sides = [both_sides(pairs) for pairs in cases]
    if not sides or not all(below.sum() for _, below in sides):
        return None
    terms = np.mean([ratio_terms(zip(*pair, strict=True)) for pair in sides], axis=0)
    divisors = np.mean([below / below.mean() for _, below in sides], axis=0)
    return ratio(zip(terms + terms.mean() * (divisors - 1), divisors, strict=True))


def p_value(pairs: Pairs) -> float:
    """How often two equal schemes would differ this steadily, in either direction."""
    from scipy.special import stdtr

    first, second = both_sides(pairs)
    differences = first - second
    if len(first) < 2 or abs(differences.mean()) <= _ROUNDING * np.abs(first + second).mean():
        return 1.0
    error = differences.std(ddof=1) / math.sqrt(len(first))
    return float(2 * stdtr(len(first) - 1, -abs(differences.mean()) / error)) if error else 0.0


def both_sides(pairs: Pairs) -> tuple[Floats, Floats]:
    """The pairs that are whole, as two arrays."""
    first, second = np.array([p for p in pairs if None not in p], dtype=float).reshape(-1, 2).T
    return first, second


def student(seeds: int) -> float:
    """How many standard errors a 95% interval reaches."""
    from scipy.special import stdtrit  # slow to import, and a run starts without it

    return float(stdtrit(seeds - 1, 1 - RISK / 2))


def _half_width(values: Floats) -> float:
    return student(len(values)) * float(values.std(ddof=1)) / math.sqrt(len(values))


def _fieller_arms(residuals: Floats, divisors: Floats) -> tuple[float, float]:
    """The nearest shifts s of the ratio at which `residuals - s * divisors` fails the test."""
    seeds = len(residuals)
    (own, shared), (_, theirs) = np.cov(residuals, divisors) * student(seeds) ** 2 / seeds
    if own <= _ROUNDING**2:
        return 0.0, 0.0
    square = shared**2 + (1 - theirs) * own
    if square < 0:
        return math.inf, math.inf
    down, up = (math.sqrt(square) + side * shared for side in (-1, 1))
    return float(own / down) if down > 0 else math.inf, float(own / up) if up > 0 else math.inf
