"""Which scheme is best in each case, and whether the seeds bear that out."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from manypath.experiment.metrics import UNFINISHED
from manypath.experiment.results import Results, Run
from manypath.units import format_rate, format_time

CENSORED_SHARE = 0.01
"""With more unfinished flows than this, even the 99th percentile lies among them."""


class Metric(NamedTuple):
    """How a key of the summary is named, written and ranked."""

    title: str
    write: Callable[[float], str]
    higher_is_better: bool = False
    needs_finish: bool = False


METRICS = {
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

    @property
    def first_run(self) -> Run:
        """A run that shows the case's settings."""
        return self.baseline.runs[0]

    @property
    def has_sizes(self) -> bool:
        """Whether there are completion times to show."""
        return any(standing.total("sized_flows") for standing in self.ranking)

    def change(self, standing: Standing) -> Estimate | None:
        """Against the baseline, in the metric of the ranking."""
        same = standing is self.baseline
        return None if same else standing.change_from(self.baseline, self.metric)

    def answer(self) -> str:
        """The result in a few plain sentences."""
        best, metric = self.ranking[0], METRICS[self.metric]
        if (value := best.estimate(self.metric)) is None:
            return f"No run gave a {metric.title}, so there is no ranking."
        if len(self.ranking) == 1:
            return f"{best.scheme} has a {metric.title} of {metric.write(value.mean)}."
        place = _place(best, self.metric, metric.higher_is_better)
        tied = [s for s in self.ranking if _place(s, self.metric, metric.higher_is_better) == place]
        winners = f"{_listed([each.scheme for each in tied])} {'share' if tied[1:] else 'has'}"
        text = f"{winners} the best {metric.title}, {metric.write(value.mean)}"
        if (change := self.change(best)) is not None and abs(change.mean) >= 0.0005:
            side = "above" if change.mean > 0 else "below"
            text += f", {abs(change.mean):.1%} {side} {self.baseline.scheme}"
        if value.margin is None:
            return f"{text}. One seed cannot tell a difference from noise: use --repeat."
        if not (others := self.ranking[len(tied) :]):
            return f"{text}."
        leads = [(each.scheme, best.change_from(each, self.metric)) for each in others]
        if close := [scheme for scheme, lead in leads if lead and not lead.excludes_zero]:
            return f"{text}. The lead over {_listed(close)} is within the noise."
        return f"{text}. The lead is beyond the noise of {value.seeds} seeds."

    def warnings(self) -> list[str]:
        """Say so where the flows that did not finish could change the order."""
        if not METRICS[self.metric].needs_finish or len(self.ranking) < 2:
            return []
        shares = [s.total("unfinished") / max(s.total("sized_flows"), 1) for s in self.ranking]
        by_floor = _ranked(self.ranking, "fct_mean_floor_s", higher_is_better=False)
        reordered = by_floor != _ranked(self.ranking, "fct_mean_s", higher_is_better=False)
        if not reordered and max(shares) <= CENSORED_SHARE:
            return []
        return [
            f"unfinished flows could change the ranking: up to {max(shares):.1%} of a scheme's "
            "flows are missing from its completion times. Use a longer --drain"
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
        timed = any(standing.estimate("fct_mean_s") for standing in standings.values())
        metric = results.rank_by or ("fct_mean_s" if timed else "throughput_bps")
        baseline = next(s for s in (results.baseline, "ecmp", *standings) if s in standings)
        ranking = _ranked(standings.values(), metric, METRICS[metric].higher_is_better)
        comparisons.append(Comparison(case, metric, ranking, standings[baseline]))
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
    affected = defaultdict(list)
    for run in results.runs:
        for warning in run.summary["warnings"]:
            if UNFINISHED not in warning:  # those are added up above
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
                }
                for standing in comparison.ranking
            ],
        }
        for comparison in compare(results)
    ]
    return {"runs": results.rows(), "comparisons": comparisons, "warnings": results.warnings}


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
