"""Which scheme is best in each case, and whether the seeds bear that out."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from manypath.experiment.figures import settling
from manypath.experiment.figures.metrics import UNFINISHED
from manypath.experiment.results.intervals import Estimate as Estimate
from manypath.experiment.results.intervals import estimate as estimate
from manypath.experiment.results.intervals import p_value
from manypath.experiment.results.intervals import ratio_terms as ratio_terms
from manypath.experiment.results.repeats import each_once, listed, some
from manypath.experiment.results.standing import AT_ITS_LIMIT
from manypath.experiment.results.standing import Standing as Standing
from manypath.experiment.results.stored import Results, Run
from manypath.experiment.results.winners import unbeaten
from manypath.text.units import format_rate, format_time
from manypath.trial import DEADLOCK

CENSORED_SHARE = 0.01
"""With more unfinished flows than this, even the 99th percentile lies among them."""

_NOT_DONE = "did not finish"
_DEADLOCKS = "deadlocks"
_STRANDS = "strands flows"
_STRANDED_FACTOR = 2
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


@dataclass(frozen=True)
class Comparison:
    """The schemes of one case, best first."""

    case: str
    metric: str
    ranking: Sequence[Standing]
    baseline: Standing
    unfit: Mapping[str, str] = field(default_factory=dict)
    """The schemes that do not carry the traffic, each with its mark.

    They are ranked last, or not at all where every run deadlocked.
    """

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
        """Those that can win, best first. An ideal network cannot."""
        return [s for s in self.ranking if s.scheme not in self.unfit and not _is_ideal(s)]

    @cached_property
    def winners(self) -> list[str]:
        """The schemes that cannot be told from the best, best first. One seed rules out none."""
        scored = [each for each in self.contenders if each.score(self.metric)]
        leads = {
            (ahead.scheme, behind.scheme): self._lead(ahead, behind)
            for ahead, behind in combinations(scored, 2)
        }
        return unbeaten([each.scheme for each in scored], leads)

    def _lead(self, ahead: Standing, behind: Standing) -> float:
        """Its p-value. It is no lead if the shared seeds, or the unfinished flows, turn it."""
        metric, pairs = METRICS[self.metric], ahead.beside(behind, self.metric)
        if (sum(mine - theirs for mine, theirs in pairs) > 0) != metric.higher_is_better:
            return 1.0
        if metric.needs_finish and ahead.total("unfinished"):
            mine, theirs = (
                _stretched(each, self.metric, "fct_mean_projected_s") for each in (ahead, behind)
            )
            if mine > theirs:
                return 1.0
        return p_value(pairs)

    def answer(self) -> str:
        """The result in a few plain sentences."""
        fit = self.contenders or [s for s in self.ranking if s.scheme not in self.unfit]
        if not self.unfit:
            return self._answer_among(fit) + self._job_bound()
        names, verb = listed(list(self.unfit)), "do" if len(self.unfit) > 1 else "does"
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
        if self.metric != "job_time_s":
            return ""
        bound = estimate(by_seed.values())
        return self._exposed() + (
            f" The lower bound is {format_time(bound.mean)}." if bound else ""
        )

    def _exposed(self) -> str:
        for best in self.contenders[:1]:
            if (exposed := best.estimate("exposed_s")) and (whole := best.estimate(self.metric)):
                return (
                    f" Of {best.scheme}'s time, {format_time(exposed.mean)} "
                    f"({exposed.mean / whole.mean:.0%}) is communication that computing did "
                    "not hide."
                )
        return ""

    def _answer_among(self, ranking: Sequence[Standing]) -> str:
        best, metric = ranking[0], METRICS[self.metric]
        if (value := best.score(self.metric)) is None:
            return f"No run gave a {metric.title}, so there is no ranking."
        figure = metric.write(value.mean)
        if figure != metric.write((best.estimate(self.metric) or value).mean):
            figure = f"at least {figure}"
        if len(ranking) == 1:
            return f"{best.scheme} has a {metric.title} of {figure}."
        place = _place(best, self.metric, metric.higher_is_better)
        tied = [
            s.scheme for s in ranking if _place(s, self.metric, metric.higher_is_better) == place
        ]
        text = f"{listed(tied)} {'share' if tied[1:] else 'has'} the best {metric.title}, {figure}"
        if (change := self.change(best)) is not None and abs(change.mean) >= 0.0005:
            side = "above" if change.mean > 0 else "below"
            text += f", {abs(change.mean):.1%} {side} {self.baseline.scheme}"
        if value.margin is None:
            return f"{text}. One seed cannot tell a difference from noise: use --repeat."
        if len(tied) == len(ranking):
            return f"{text}."
        if close := [scheme for scheme in self.winners if scheme not in tied]:
            return f"{text}. The lead over {listed(close)} is within the noise."
        return f"{text}. The lead is beyond the noise of {value.seeds} seeds."

    def warnings(self) -> list[str]:
        """Say where the figures depend on the run's length, or on the flows that did not finish."""
        return [*self._overloads(), *self._drifts(), *self._censoring()]

    def _overloads(self) -> list[str]:
        lines = []
        for each in self.ranking:
            if runs := each.flagged("overloaded"):
                verdict = settling.OVERLOADED if each.is_overloaded else f"is {AT_ITS_LIMIT}"
                lines.append(
                    f"{each.scheme} {verdict}{_in_seeds(runs, each)}: "
                    f"{runs[0].summary['overloaded']}. Its completion times grow with the duration"
                )
            elif self.unfit.get(each.scheme) == _STRANDS:
                lines.append(f"{each.scheme} leaves flows hanging that another scheme finishes")
            elif self.unfit.get(each.scheme) == _DEADLOCKS:
                lines.append(f"{each.scheme}'s figures are from the seeds that did not deadlock")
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
            f"the run {settling.UNSETTLED} for {listed(list(drifting))}: in {worst['directory']}, "
            f"{worst['unsettled']}. {settling.advice(worst['advised_duration_s'])}"
        ]

    def _censoring(self) -> list[str]:
        fit = [each for each in self.ranking if each.scheme not in self.unfit]
        if not METRICS[self.metric].needs_finish or len(fit) < 2:
            return []
        shares = [s.total("unfinished") / max(s.total("sized_flows"), 1) for s in fit]
        plain = sorted(fit, key=lambda each: (each.estimate(self.metric) or (math.inf,))[0])
        reordered = any(each.total("unfinished") for each in fit) and plain != fit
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
    deadlocking: dict[str, dict[str, str]] = defaultdict(dict)
    for run in results.runs:
        if not run.error:
            grouped[run.case][run.scheme].append(run)
        elif DEADLOCK in run.error:
            deadlocking[run.case][run.scheme] = _DEADLOCKS
    comparisons = []
    for case, by_scheme in grouped.items():
        standings = {scheme: Standing(scheme, runs) for scheme, runs in by_scheme.items()}
        usual = "job_time_s" if any(s.job_count for s in standings.values()) else "fct_mean_s"
        timed = any(standing.estimate(usual) for standing in standings.values())
        metric = results.rank_by or (usual if timed else "throughput_bps")
        baseline = next(s for s in (results.baseline, "ecmp", *standings) if s in standings)
        ranking = _ranked(standings.values(), metric, METRICS[metric].higher_is_better)
        unfit = _unfit(ranking, metric) | deadlocking[case]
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
    added_up = UNFINISHED, settling.OVERLOADED, settling.UNSETTLED
    said = (
        (run.summary["directory"], warning)
        for run in results.runs
        for warning in run.summary["warnings"]
        if not any(mark in warning for mark in added_up)
    )
    return lines + each_once(said, len(results.runs))


def all_errors(results: Results) -> list[str]:
    """The first line of every error once, with the runs that it ended. run.json has the rest."""
    affected = defaultdict(list)
    for run in results.failed:
        affected[str(run.error).strip().partition("\n")[0]].append(run.summary["directory"])
    return [f"{some(names)} failed: {error}" for error, names in affected.items()]


def summary_document(results: Results) -> dict[str, Any]:
    """What summary.json holds."""

    def written(value: Estimate | None) -> dict[str, Any] | None:
        return value.document() if value else None

    comparisons = [
        {
            "case": comparison.case,
            "metric": comparison.metric,
            "baseline": comparison.baseline.scheme,
            "answer": comparison.answer(),
            "winners": comparison.winners,
            "warnings": comparison.warnings(),
            "ranking": [
                {
                    "scheme": standing.scheme,
                    "value": written(standing.estimate(comparison.metric)),
                    "score": written(standing.score(comparison.metric)),
                    "change": written(comparison.change(standing)),
                    "gap": written(standing.gap(comparison.metric)),
                    "overloaded": standing.is_overloaded,
                    "can_win": standing in comparison.contenders,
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
    stranding = [s.scheme for s in standings if by_flows and _strands_flows(s, standings)]
    return dict.fromkeys(stranding, _STRANDS) | {
        each.scheme: "overloaded" if each.is_overloaded else "carries less"
        for each in standings
        if each.is_overloaded or delivered(each) < least
    }


def _strands_flows(standing: Standing, standings: Sequence[Standing]) -> bool:
    """Whether, with every seed, it waits for flows far longer than another takes for them all."""
    whole = [each for each in standings if not each.total("unfinished") and not _is_ideal(each)]
    plain_s = {run.seed: run.summary["fct_mean_s"] for run in standing.runs}
    return any(
        all(
            floor_s >= _STRANDED_FACTOR * plain_s[seed]
            and floor_s > other.judged("fct_mean_s").get(seed, math.inf)
            for seed, floor_s in standing.judged("fct_mean_s").items()
        )
        for other in whole
        if standing.total("unfinished")
    )


def _is_ideal(standing: Standing) -> bool:
    summary = standing.runs[0].summary
    return bool(summary.get("ideal", standing.scheme.partition(":")[0] == _IDEAL))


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
    if (value := standing.score(key)) is None:
        return math.inf
    return float(f"{-value.mean if higher_is_better else value.mean:.7g}")


def _in_case(case: str, text: str) -> str:
    return f"{case}: {text}" if case else text
