"""Which scheme is best in each case, and whether the seeds bear that out."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from manypath.experiment.figures import settling
from manypath.experiment.figures.metrics import UNFINISHED
from manypath.experiment.results.stored import Results, Run
from manypath.text.units import format_rate, format_time

CENSORED_SHARE = 0.01
"""With more unfinished flows than this, even the 99th percentile lies among them."""

_OVERLOADED_SEEDS = 0.25
"""The share of its seeds that marks a scheme. One alone makes its mean grow with the duration."""
_UNSETTLED_SEEDS = 0.5
_NOT_DONE = "did not finish"
_IDEAL = "nonblocking"
_LEAST_CARRIED = {"max_link_utilisation": 0.9, "fct_mean_s": 0.75}
"""Of the most that any scheme did: the bytes, or the flows, that a winner must have delivered."""


class Metric(NamedTuple):
    """How a key of the summary is named, written and ranked."""

    title: str
    write: Callable[[float], str]
    higher_is_better: bool = False
    needs_finish: bool = False


METRICS = {
    "job_time_s": Metric("job time", format_time),
    "throughput_bps": Metric("throughput", format_rate, higher_is_better=True),
    "fct_mean_s": Metric("mean completion time", format_time, needs_finish=True),
    "fct_p99_s": Metric("p99 completion time", format_time, needs_finish=True),
    "slowdown_mean": Metric("mean slowdown", "{:.2f}".format, needs_finish=True),
    "fairness": Metric("fairness", "{:.2f}".format, higher_is_better=True),
    "max_link_utilisation": Metric("highest utilisation", "{:.0%}".format),
    "optimum_gap": Metric("gap to the optimum", "{:.1%}".format),
    "slowest_flow_gap": Metric("slowest flow's gap", "{:.1%}".format),
}


class Estimate(NamedTuple):
    """A mean over seeds, and half the width of its 95% interval. One seed gives no interval."""

    mean: float
    margin: float | None
    seeds: int

    @property
    def excludes_zero(self) -> bool:
        """Whether the sign is beyond the noise."""
        return self.margin is not None and abs(self.mean) > self.margin + 1e-9


def estimate(values: Iterable[float | None]) -> Estimate | None:
    """Student's t interval over the values that exist."""
    found = np.array([value for value in values if value is not None], dtype=float)
    if len(found) < 2:
        return Estimate(float(found[0]), None, 1) if len(found) else None
    from scipy.special import stdtrit  # slow to import, and a run starts without it

    margin = stdtrit(len(found) - 1, 0.975) * found.std(ddof=1) / math.sqrt(len(found))
    return Estimate(float(found.mean()), float(margin), len(found))


def ratio_terms(pairs: Iterable[tuple[float | None, float | None]]) -> list[float]:
    """One term per seed, whose mean is the ratio of the two sides' means.

    Their interval is the delta method's. What a seed does to both sides alike, such as drawing
    larger flows, cancels out.
    """
    above, below = np.array([p for p in pairs if None not in p], dtype=float).reshape(-1, 2).T
    if not below.sum():
        return []
    ratio = above.sum() / below.sum()
    return [float(term) for term in ratio + (above - ratio * below) / below.mean()]


@dataclass(frozen=True)
class Standing:
    """One scheme's complete runs in one case."""

    scheme: str
    runs: Sequence[Run]

    def estimate(self, key: str) -> Estimate | None:
        """A key of the summary, over the seeds."""
        return estimate(run.summary.get(key) for run in self.runs)

    def total(self, key: str) -> int:
        """A count of the summary, added up over the seeds."""
        return sum(run.summary[key] for run in self.runs)

    def flagged(self, key: str) -> list[Run]:
        """The runs that are `overloaded`, or `unsettled`."""
        return [run for run in self.runs if run.summary.get(key)]

    @property
    def is_overloaded(self) -> bool:
        """Whether the scheme cannot carry the load, so that its figures depend on the duration."""
        return len(self.flagged("overloaded")) >= _OVERLOADED_SEEDS * len(self.runs)

    @property
    def is_unsettled(self) -> bool:
        """Whether more of its runs have not settled than false alarms would explain."""
        drifting = self.flagged("unsettled")
        # An overloaded run has not settled either, and has only the worse of the two marks.
        count = len(drifting) + len(self.flagged("overloaded"))
        return bool(drifting) and count >= _UNSETTLED_SEEDS * len(self.runs)

    @property
    def job_count(self) -> int:
        """How many jobs ran at once."""
        return len(self.runs[0].summary.get("job_times_s", ()))

    def job_time(self, job: int) -> Estimate | None:
        """Of one of them, if it finished with every seed."""
        times_s = [run.summary["job_times_s"][job] for run in self.runs]
        return None if None in times_s else estimate(times_s)

    def gap(self, key: str) -> Estimate | None:
        """From a figure to its bound, over the seeds."""
        return estimate(
            summary.get("gaps", {}).get(
                key, summary["optimum_gap"] if summary.get("optimum_metric") == key else None
            )
            for summary in (run.summary for run in self.runs)
        )

    def change_from(self, other: "Standing", key: str) -> Estimate | None:
        """How far this mean lies above the other's, as a share of it, on the seeds both have."""
        theirs = {run.seed: run.summary[key] for run in other.runs}
        ratios = ratio_terms((run.summary[key], theirs.get(run.seed)) for run in self.runs)
        return estimate(ratio - 1 for ratio in ratios)


@dataclass(frozen=True)
class Comparison:
    """The schemes of one case, best first."""

    case: str
    metric: str
    ranking: Sequence[Standing]
    baseline: Standing
    unfit: Mapping[str, str] = field(default_factory=dict)
    """The schemes that do not carry the traffic, each with its mark. They are ranked last."""

    @property
    def first_run(self) -> Run:
        """A run that shows the case's settings."""
        return self.baseline.runs[0]

    @property
    def has_sizes(self) -> bool:
        """Whether there are completion times to show."""
        return any(standing.total("sized_flows") for standing in self.ranking)

    @property
    def marks(self) -> dict[str, str]:
        """The word that stands beside the baseline, and beside each scheme that cannot win."""
        return {self.baseline.scheme: "baseline", **self.unfit}

    def change(self, standing: Standing) -> Estimate | None:
        """Against the baseline, in the metric of the ranking, where both carry the traffic."""
        if standing is self.baseline or {standing.scheme, self.baseline.scheme} & self.unfit.keys():
            return None
        return standing.change_from(self.baseline, self.metric)

    @property
    def contenders(self) -> list[Standing]:
        """Those that can win, best first. An ideal network is one only against a single scheme."""
        fit = [each for each in self.ranking if each.scheme not in self.unfit]
        real = [each for each in fit if each.scheme.partition(":")[0] != _IDEAL]
        return real if real[1:] else fit

    def answer(self) -> str:
        """The result in a few plain sentences."""
        fit = self.contenders
        if not self.unfit:
            return self._answer_among(fit) + self._job_bound()
        names, verb = _listed(list(self.unfit)), "do" if len(self.unfit) > 1 else "does"
        work = "finish the job" if self.metric == "job_time_s" else "carry the traffic"
        text = f"{names} {verb} not {work}"
        if not fit:
            return f"{text}, so there is no ranking."
        return f"{self._answer_among(fit)} {text}, and cannot win.{self._job_bound()}"

    def _job_bound(self) -> str:
        by_seed = {
            run.seed: bound_s
            for standing in self.ranking
            for run in standing.runs
            if (bound_s := run.summary.get("bounds", {}).get("job_time_s"))
        }
        if self.metric != "job_time_s" or not (bound := estimate(by_seed.values())):
            return ""
        return f" The lower bound is {format_time(bound.mean)}."

    def _answer_among(self, ranking: Sequence[Standing]) -> str:
        best, metric = ranking[0], METRICS[self.metric]
        if (value := best.estimate(self.metric)) is None:
            return f"No run gave a {metric.title}, so there is no ranking."
        if len(ranking) == 1:
            return f"{best.scheme} has a {metric.title} of {metric.write(value.mean)}."
        place = _place(best, self.metric, metric.higher_is_better)
        tied = [s for s in ranking if _place(s, self.metric, metric.higher_is_better) == place]
        winners = f"{_listed([each.scheme for each in tied])} {'share' if tied[1:] else 'has'}"
        text = f"{winners} the best {metric.title}, {metric.write(value.mean)}"
        if (change := self.change(best)) is not None and abs(change.mean) >= 0.0005:
            side = "above" if change.mean > 0 else "below"
            text += f", {abs(change.mean):.1%} {side} {self.baseline.scheme}"
        if value.margin is None:
            return f"{text}. One seed cannot tell a difference from noise: use --repeat."
        if not (others := ranking[len(tied) :]):
            return f"{text}."
        leads = [(each.scheme, best.change_from(each, self.metric)) for each in others]
        if close := [scheme for scheme, lead in leads if lead and not lead.excludes_zero]:
            return f"{text}. The lead over {_some(close)} is within the noise."
        return f"{text}. The lead is beyond the noise of {value.seeds} seeds."

    def warnings(self) -> list[str]:
        """Say where the figures depend on the run's length, or on the flows that did not finish."""
        return [*self._overloads(), *self._drifts(), *self._censoring()]

    def _overloads(self) -> list[str]:
        lines = []
        for each in self.ranking:
            if runs := each.flagged("overloaded"):
                verdict = settling.OVERLOADED if each.is_overloaded else "is at its limit"
                lines.append(
                    f"{each.scheme} {verdict}{_in_seeds(runs, each)}: "
                    f"{runs[0].summary['overloaded']}. Its completion times grow with the duration"
                )
            elif self.unfit.get(each.scheme, _NOT_DONE) != _NOT_DONE:
                lines.append(f"{each.scheme} delivers far less than another scheme does")
        return lines

    def _drifts(self) -> list[str]:
        drifting = {
            each.scheme: each.flagged("unsettled")
            for each in self.ranking
            if each.is_unsettled and not each.is_overloaded
        }
        if not drifting:
            return []
        summaries = [run.summary for runs in drifting.values() for run in runs]
        worst = max(summaries, key=lambda summary: summary["advised_duration_s"])
        return [
            f"the run {settling.UNSETTLED} for {_listed(list(drifting))}: in {worst['directory']}, "
            f"{worst['unsettled']}. {settling.advice(worst['advised_duration_s'])}"
        ]

    def _censoring(self) -> list[str]:
        fit = [each for each in self.ranking if each.scheme not in self.unfit]
        if not METRICS[self.metric].needs_finish or len(fit) < 2:
            return []
        shares = [s.total("unfinished") / max(s.total("sized_flows"), 1) for s in fit]
        by_floor = _ranked(fit, "fct_mean_floor_s", higher_is_better=False)
        reordered = by_floor != _ranked(fit, "fct_mean_s", higher_is_better=False)
        overtaken = any(
            _stretched(ahead, self.metric, "fct_mean_projected_s")
            > _stretched(behind, self.metric, "fct_mean_floor_s")
            for ahead, behind in combinations(fit, 2)
            if ahead.total("unfinished")
        )
        if not reordered and not overtaken and max(shares) <= CENSORED_SHARE:
            return []
        return [
            f"unfinished flows could change the ranking: up to {max(shares):.1%} of a scheme's "
            "flows are missing from its completion times, so the means are over different flows. "
            "Use a longer --drain"
        ]


def compare(results: Results) -> list[Comparison]:
    """Rank the schemes in each case that has a complete run."""
    grouped: dict[str, dict[str, list[Run]]] = defaultdict(lambda: defaultdict(list))
    for run in results.runs:
        if not run.error:
            grouped[run.case][run.scheme].append(run)
    comparisons = []
    for case, by_scheme in grouped.items():
        standings = {scheme: Standing(scheme, runs) for scheme, runs in by_scheme.items()}
        usual = "job_time_s" if any(s.job_count for s in standings.values()) else "fct_mean_s"
        timed = any(standing.estimate(usual) for standing in standings.values())
        metric = results.rank_by or (usual if timed else "throughput_bps")
        baseline = next(s for s in (results.baseline, "ecmp", *standings) if s in standings)
        ranking = _ranked(standings.values(), metric, METRICS[metric].higher_is_better)
        unfit = _unfit(ranking, metric)
        ranking.sort(key=lambda standing: standing.scheme in unfit)
        comparisons.append(Comparison(case, metric, ranking, standings[baseline], unfit))
    return comparisons


def all_warnings(results: Results, comparisons: Sequence[Comparison]) -> list[str]:
    """Every warning once, with the runs that it applies to."""
    lines = list(results.warnings)
    for comparison in comparisons:
        lines += [_in_case(comparison.case, warning) for warning in comparison.warnings()]
        if cut := [s for s in comparison.ranking if s.total("unfinished")]:
            counts = (f"{s.scheme} {s.total('unfinished'):,}" for s in cut)
            text = f"completion times leave out flows that did not finish: {', '.join(counts)}"
            lines.append(_in_case(comparison.case, text))
    affected, added_up = defaultdict(list), (UNFINISHED, settling.OVERLOADED, settling.UNSETTLED)
    for run in results.runs:
        for warning in run.summary["warnings"]:
            if not any(mark in warning for mark in added_up):
                affected[warning].append(run.summary["directory"])
    for warning, names in affected.items():
        lines.append(warning if len(names) == len(results.runs) else f"{_some(names)}: {warning}")
    return lines


def all_errors(results: Results) -> list[str]:
    """The first line of every error once, with the runs that it ended. run.json has the rest."""
    affected = defaultdict(list)
    for run in results.failed:
        affected[str(run.error).strip().partition("\n")[0]].append(run.summary["directory"])
    return [f"{_some(names)} failed: {error}" for error, names in affected.items()]


def summary_document(results: Results) -> dict[str, Any]:
    """What summary.json holds."""

    def written(value: Estimate | None) -> dict[str, Any] | None:
        return value._asdict() if value else None

    comparisons = [
        {
            "case": comparison.case,
            "metric": comparison.metric,
            "baseline": comparison.baseline.scheme,
            "answer": comparison.answer(),
            "warnings": comparison.warnings(),
            "ranking": [
                {
                    "scheme": standing.scheme,
                    "value": written(standing.estimate(comparison.metric)),
                    "change": written(comparison.change(standing)),
                    "gap": written(standing.gap(comparison.metric)),
                    "overloaded": standing.is_overloaded,
                    "can_win": standing.scheme not in comparison.unfit,
                }
                for standing in comparison.ranking
            ],
        }
        for comparison in compare(results)
    ]
    return {"runs": results.rows(), "comparisons": comparisons, "warnings": results.warnings}


def _unfit(standings: Sequence[Standing], metric: str) -> dict[str, str]:
    """Idle links and short completion times are easy to have by leaving traffic undelivered."""
    if metric == "job_time_s":
        lacking = (s for s in standings if any(run.summary.get(metric) is None for run in s.runs))
        return {standing.scheme: _NOT_DONE for standing in lacking}
    by_flows = METRICS[metric].needs_finish

    def delivered(standing: Standing) -> float:
        summaries = [run.summary for run in standing.runs]
        if by_flows:
            return 1 - standing.total("unfinished") / max(standing.total("sized_flows"), 1)
        return float(np.mean([(s["throughput_bps"] or 0) * s["measured_s"] for s in summaries]))

    share = _LEAST_CARRIED.get("fct_mean_s" if by_flows else metric, 0.0)
    least = share * max(map(delivered, standings))
    return {
        each.scheme: "overloaded" if each.is_overloaded else "carries less"
        for each in standings
        if each.is_overloaded or delivered(each) < least
    }


def _stretched(standing: Standing, key: str, mean_key: str) -> float:
    """A figure, grown as much as the mean completion time does when all flows are counted."""
    value, plain, whole = (standing.estimate(each) for each in (key, "fct_mean_s", mean_key))
    if value is None:
        return math.inf
    return value.mean * whole.mean / plain.mean if plain and whole and plain.mean else value.mean


def _in_seeds(runs: Sequence[Run], standing: Standing) -> str:
    return f" in {len(runs)} of {len(standing.runs)} seeds" if len(standing.runs) > 1 else ""


def _ranked(standings: Iterable[Standing], key: str, higher_is_better: bool) -> list[Standing]:
    return sorted(standings, key=lambda standing: _place(standing, key, higher_is_better))


def _place(standing: Standing, key: str, higher_is_better: bool) -> float:
    """Lower is better. Rounded, so that the last bits of a sum decide nothing."""
    if (value := standing.estimate(key)) is None:
        return math.inf
    return float(f"{-value.mean if higher_is_better else value.mean:.7g}")


def _listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _some(names: Sequence[str]) -> str:
    return _listed(names if len(names) <= 4 else [*names[:3], f"{len(names) - 3} more"])


def _in_case(case: str, text: str) -> str:
    return f"{case}: {text}" if case else text
