"""The figures that the papers' claims are about, beyond those in a run's summary."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np
from pydantic import Field

from manypath.errors import InputError
from manypath.experiment.figures.metrics import known, mean, quantile
from manypath.experiment.results.standing import at_least
from manypath.experiment.results.stored import Run
from manypath.text.spec import Options, parse_spec, unknown
from manypath.text.units import Rate, Size

_FEWEST_POINTS = 3


class _Measure(Options):
    is_of_completion_times: ClassVar[bool] = False

    @abstractmethod
    def of(self, run: Run) -> float | None:
        """The figure, or None where the run has nothing to take it from."""

    def left_out(self, run: Run) -> int:
        """The flows that it would have covered, had they finished."""
        return 0


class LargeFlowRate(_Measure):
    """The mean rate of the flows above a size. Unfinished ones count with their rate so far."""

    above: Size

    def of(self, run: Run) -> float | None:
        flows = run.flows()
        return mean(flows.rate_bps[flows.size_bytes > self.above])


class SmallFlowFct(_Measure):
    """The mean completion time of the flows up to a size, or a percentile of it."""

    is_of_completion_times = True
    up_to: Size
    percentile: float | None = Field(None, ge=0, le=100)

    def of(self, run: Run) -> float | None:
        flows = run.flows()
        fct_s = flows.fct_s[flows.size_bytes <= self.up_to]
        return mean(fct_s) if self.percentile is None else quantile(fct_s, self.percentile / 100)

    def left_out(self, run: Run) -> int:
        flows = run.flows()
        return int(np.isnan(flows.fct_s[flows.is_timed & (flows.size_bytes <= self.up_to)]).sum())


class ShareSlowedOver(_Measure):
    """The share of finished flows whose slowdown is over a factor."""

    is_of_completion_times = True
    factor: float

    def of(self, run: Run) -> float | None:
        return mean((known(run.flows().slowdown) > self.factor).astype(float))

    def left_out(self, run: Run) -> int:
        return int(run.summary["unfinished"])


class ShareSlowerThan(_Measure):
    """The share of flows whose own rate is under a limit."""

    rate: Rate
    on: Rate | None = None
    """The rate of the hosts' links that the limit is for. On others it is in proportion."""
    above: Size | None = None
    """Only the flows above this size."""

    def of(self, run: Run) -> float | None:
        limit_bps = self.rate
        if self.on is not None:
            limit_bps *= float(run.topology.rates_bps[run.topology.host_uplinks].mean()) / self.on
        flows = run.flows()
        chosen = slice(None) if self.above is None else flows.size_bytes > self.above
        return mean((known(flows.rate_bps[chosen]) < limit_bps).astype(float))


class PerFlow(_Measure):
    """One of the run's counters, over the number of its flows."""

    counter: str

    def of(self, run: Run) -> float | None:
        total, flows = run.summary["counters"].get(self.counter), run.summary["flows"]
        return total / flows if total is not None and flows else None


class LastFinish(_Measure):
    """When the last flow finished, if all did."""

    def of(self, run: Run) -> float | None:
        finish_s = run.flows().finish_s
        return None if np.isnan(finish_s).any() else quantile(finish_s, 1)


class Settled(_Measure):
    """The mean of one of the scheme's series over the second half of the window.

    A series that is still on its way has none: it could be passing any value.
    """

    series: str

    def of(self, run: Run) -> float | None:
        times_s, values = np.array(run.series.get(self.series, [])).reshape(-1, 2).T
        late = values[times_s >= sum(run.window_s) / 2]
        if len(late) < _FEWEST_POINTS:
            return None
        steps = np.sign(np.diff(late))
        is_one_way = steps.any() and (steps == steps[0]).all()
        # One that zigzags on its way ends beyond all that it has been before.
        before, last = np.split(values, [len(values) - len(late) + len(late) // 2])
        is_beyond = not before.min() <= np.median(last) <= before.max()
        return None if is_one_way or is_beyond else mean(late)


MEASURES: dict[str, type[_Measure]] = {
    "large_flow_rate": LargeFlowRate,
    "small_flow_fct": SmallFlowFct,
    "share_slowed_over": ShareSlowedOver,
    "share_slower_than": ShareSlowerThan,
    "per_flow": PerFlow,
    "last_finish": LastFinish,
    "settled": Settled,
}


def measure(metric: str, run: Run) -> float | None:
    """Take a key of the run's summary, or a spec such as `large_flow_rate:100KB`."""
    spec = parse_spec(metric)
    if spec.name in MEASURES:
        return spec.options(MEASURES[spec.name]).of(run)
    if metric not in run.summary:
        raise InputError(unknown("metric", metric, [*MEASURES, *run.summary]))
    value = at_least(run.summary, metric)
    return None if value is None else float(value)


def grows_with_backlog(metric: str) -> bool:
    """Whether it is a figure of completion times, which have no limit under overload."""
    if kind := MEASURES.get(parse_spec(metric).name):
        return kind.is_of_completion_times
    return metric.startswith(("fct", "slowdown"))


def left_out(metric: str, run: Run) -> int:
    """How many unfinished flows are missing from `measure`."""
    spec = parse_spec(metric)
    if spec.name in MEASURES:
        return spec.options(MEASURES[spec.name]).left_out(run)
    return int(run.summary["unfinished"]) if grows_with_backlog(metric) else 0
