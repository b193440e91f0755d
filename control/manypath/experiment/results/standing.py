"""One scheme's runs in one case, and its figures over their seeds."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from manypath.experiment.figures.handicaps import NEVER_ACTED
from manypath.experiment.results.intervals import Estimate, estimate, ratio
from manypath.experiment.results.stored import Run

AT_ITS_LIMIT = "at its limit"
_OVERLOADED_SEEDS = 0.25
"""The share of its seeds that marks a scheme. One alone makes its mean grow with the duration."""
_UNSETTLED_SEEDS = 0.5
_FLOORS = {
    "fct_mean_s": "fct_mean_floor_s",
    "fct_p99_s": "fct_p99_floor_s",
    "slowdown_mean": "slowdown_mean_floor",
}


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
    def caveat(self) -> str:
        """Why its figure may mislead although it can win, or nothing."""
        if all(any(NEVER_ACTED in each for each in run.summary["warnings"]) for run in self.runs):
            return NEVER_ACTED
        if self.flagged("overloaded"):
            return AT_ITS_LIMIT
        return "not settled" if self.is_unsettled else ""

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

    def judged(self, key: str) -> dict[int, float]:
        """Each seed's figure, with unfinished flows counted for as long as they were watched."""
        values = {run.seed: at_least(run.summary, key) for run in self.runs}
        return {seed: value for seed, value in values.items() if value is not None}

    def score(self, key: str) -> Estimate | None:
        """What the scheme is ranked by: `judged`, over the seeds."""
        return estimate(self.judged(key).values())

    def beside(self, other: "Standing", key: str) -> list[tuple[float, float]]:
        """The judged figures of both, on the seeds that both have."""
        theirs = other.judged(key)
        return [(mine, theirs[seed]) for seed, mine in self.judged(key).items() if seed in theirs]

    def change_from(self, other: "Standing", key: str) -> Estimate | None:
        """How far this mean lies above the other's, as a share of it, on the seeds both have."""
        found = ratio(self.beside(other, key))
        return found and found.restated(-1)


def at_least(summary: Mapping[str, Any], key: str) -> float | None:
    """A run's figure, raised to its floor where leaving out unfinished flows would flatter it."""
    value: float | None = summary.get(key)
    floor: float | None = summary.get(_FLOORS[key]) if key in _FLOORS else None
    return value if value is None or floor is None else max(value, floor)


def is_repeated(standings: Iterable[Standing]) -> bool:
    """Whether any ran with several seeds, as intervals need."""
    return any(len(each.runs) > 1 for each in standings)
