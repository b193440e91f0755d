"""A paper's claims as data, and the rule that judges them."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from pydantic import field_validator

from manypath.experiment.papers.measures import grows_with_backlog, left_out, measure
from manypath.experiment.results.intervals import Estimate, estimate, mean_ratio
from manypath.experiment.results.labels import without
from manypath.experiment.results.standing import Standing
from manypath.experiment.results.stored import Run
from manypath.text.spec import Options

TOLERANCE = 0.2
NO_EFFECT = 0.02
RULE = (
    "A comparison is reproduced when its whole 95% interval shows a benefit and the mean benefit "
    f"is within {TOLERANCE:.0%} of the paper's figure or range. It has the same direction when "
    "only the first holds. A single value is reproduced when its mean is that close and its "
    "interval is that narrow, and a limit when the whole interval keeps it. A claim is too noisy "
    "to tell when its interval allows both it and its denial, and not reproduced otherwise."
)

_BySeed = dict[int, tuple[float, float]]
Verdict = Literal[
    "reproduced", "same direction", "depends on", "too noisy to tell", "not reproduced", "none"
]


class Claim(Options):
    """One statement of a paper. Every comparison is turned so that more is better."""

    says: str
    case: str = ""
    """Parts of a case's label, as `web search, vl2`, with `|` between alternatives.

    Each seed's figures are averaged over the cases that match.
    """
    metric: str
    scheme: str
    against: str | None = None
    form: Literal["value", "gain", "cut", "difference", "times", "within"] = "value"
    """With x for `scheme` and y for `against`: x, x/y - 1, 1 - x/y, y - x, y/x or x/y.

    The last claims no benefit, but that the ratio keeps within `paper`.
    """
    paper: tuple[float, float] | None = None
    """A figure or a range. Left out, the paper claims only a benefit."""
    unit: str = ""
    note: str = ""
    no_verdict: str = ""
    """Why the row is only shown, as where it could not have failed."""
    unlike: str | None = None
    """A baseline. Where that keeps within `paper` too, the claim could not have failed."""
    open: tuple[str, ...] = ()
    """The paper's ranges on which it may depend: see `ranges.py`."""
    no_quick_verdict: str = ""
    """Why the quick form only shows the row, as where its scale would decide it."""

    @field_validator("paper", mode="before")
    @classmethod
    def _as_range(cls, value: Any) -> Any:
        return (value, value) if isinstance(value, int | float) else value

    def covers(self, label: str) -> bool:
        """Whether the claim is about the case with this label."""
        return any(not without(each, label) for each in self.case.split("|"))

    def write(self, value: float) -> str:
        """A figure in this claim's unit."""
        if self.unit == "%" or self.form in ("gain", "cut"):
            return f"{value:z.1%}"
        return f"{value:z.3g}" + (
            "x" if self.form in ("times", "within") else f" {self.unit}".rstrip()
        )


@dataclass(frozen=True)
class Finding:
    """A claim beside what was measured."""

    claim: Claim
    measured: Estimate | None
    by_case: dict[str, float]
    unfinished: int
    """The flows that the metric would have covered, had they finished."""
    verdict: Verdict
    why: str
    overloaded: tuple[str, ...] = ()
    """The schemes in it that could not carry the load in some case."""
    unsettled: tuple[str, ...] = ()
    """Likewise, those that had not settled."""
    set_aside: tuple[str, ...] = ()
    """The cases left out of the figure, because their completion times grow with the duration."""
    readings: Mapping[str, "Finding"] = field(default_factory=dict)
    """For a claim with open settings: the finding at each combination of their ends."""


def judge(claim: Claim, measured: Estimate | None) -> tuple[Verdict, str]:
    """Apply RULE. The tolerance is a share of the effect: of a ratio, the part above 1."""
    if claim.no_verdict:
        return "none", claim.no_verdict
    if measured is None:
        return "none", "no run was complete, or long enough, to measure it"
    if measured.margin is None:
        return "too noisy to tell", "one seed"
    neutral = 1.0 if claim.form == "times" else 0.0
    mean, least, most = (each - neutral for each in (measured.mean, measured.low, measured.high))
    if claim.paper is None:
        return _judge_benefit(least, most, 0.0 if claim.form == "difference" else NO_EFFECT)
    low, high = (figure - neutral for figure in claim.paper)
    side = "smaller" if mean < low else "larger"
    wide_low, wide_high = low * (1 - TOLERANCE), high * (1 + TOLERANCE)
    is_close = wide_low <= mean <= wide_high
    if claim.form == "within":
        holds = low <= least and most <= high
    elif claim.form == "value":
        holds = is_close and measured.margin <= max(TOLERANCE * high, high - low)
        low, high = wide_low, wide_high
    elif least > 0 and not is_close:
        return "same direction", side
    else:
        return _judge_benefit(least, most, max(wide_low, 0) if low else NO_EFFECT)
    if holds:
        return "reproduced", ""
    return ("not reproduced", side) if most < low or least > high else ("too noisy to tell", "")


def _judge_benefit(least: float, most: float, needed: float) -> tuple[Verdict, str]:
    """From the interval's ends. `needed` is the smallest benefit that would bear the claim out."""
    if least > 0:
        return "reproduced", ""
    if most < 0:
        return "not reproduced", "the opposite holds"
    if most <= needed:
        return "not reproduced", "no benefit of that size"
    return "too noisy to tell", "the interval holds zero"


def examine(claim: Claim, runs: Sequence[Run]) -> Finding:
    """Measure a claim on the complete runs of its cases: the settled ones, if there are any."""
    cases = defaultdict(list)
    for run in runs:
        if not run.error and claim.covers(run.case):
            cases[run.case].append(run)
    effects, sides = {}, {}
    for case, members in cases.items():
        mine, theirs = (_runs_of(scheme, members) for scheme in (claim.scheme, claim.against))
        if _effect(claim, [by_seed := _paired(claim, mine, theirs)]):
            effects[case] = by_seed
            sides[case] = [Standing(side[0].scheme, side) for side in (mine, theirs) if side]
    set_aside = _drifting(sides) if grows_with_backlog(claim.metric) else ()
    effects = {case: each for case, each in effects.items() if case not in set_aside}
    used = [side for case in effects for side in sides[case]]
    measured = _effect(claim, list(effects.values()))
    verdict, why = judge(claim, measured)
    if verdict == "reproduced" and _baseline_does_too(claim, runs):
        verdict, why = "none", f"{claim.unlike} does as well, so it could not fail"
    return Finding(
        claim,
        measured,
        {case: own.mean for case, each in effects.items() if (own := _effect(claim, [each]))},
        sum(left_out(claim.metric, run) for side in used for run in side.runs),
        verdict,
        why,
        tuple(dict.fromkeys(side.scheme for side in used if side.is_overloaded)),
        tuple(dict.fromkeys(side.scheme for side in used if side.is_unsettled)),
        set_aside,
    )


def _drifting(sides: dict[str, list[Standing]]) -> tuple[str, ...]:
    """The cases in which a side is overloaded or has not settled, unless that is all of them."""
    found = [
        case for case, pair in sides.items() if any(s.is_overloaded or s.is_unsettled for s in pair)
    ]
    return tuple(found) if len(found) < len(sides) else ()


def _baseline_does_too(claim: Claim, runs: Sequence[Run]) -> bool:
    if claim.unlike is None:
        return False
    theirs = claim.model_copy(update={"scheme": claim.unlike, "unlike": None})
    return examine(theirs, runs).verdict == "reproduced"


def _runs_of(scheme: str | None, runs: list[Run]) -> list[Run]:
    """By the whole spec or, where no run has that, by the scheme's name."""
    exact = [run for run in runs if run.scheme == scheme]
    return exact or [run for run in runs if run.scheme.partition(":")[0] == scheme]


def _paired(claim: Claim, mine: list[Run], theirs: list[Run]) -> _BySeed:
    def by_seed(runs: list[Run]) -> dict[int, float]:
        values = {run.seed: measure(claim.metric, run) for run in runs}
        return {seed: value for seed, value in values.items() if value is not None}

    x, y = by_seed(mine), by_seed(theirs)
    return {s: (x[s], y.get(s, 0.0)) for s in x if s in y or claim.form == "value"}


def _effect(claim: Claim, cases: Sequence[_BySeed]) -> Estimate | None:
    """The mean over some cases, on the seeds that all of them have."""
    seeds = sorted(set.intersection(*map(set, cases))) if cases else []
    if not seeds:
        return None
    x, y = np.array([[case[seed] for seed in seeds] for case in cases]).transpose(2, 0, 1)
    if claim.form in ("value", "difference"):
        return estimate((x if claim.form == "value" else y - x).mean(axis=0))
    above, below = (y, x) if claim.form == "times" else (x, y)
    found = mean_ratio([zip(a, b, strict=True) for a, b in zip(above, below, strict=True)])
    return found and found.restated(*{"gain": (-1, 1), "cut": (1, -1)}.get(claim.form, (0, 1)))
