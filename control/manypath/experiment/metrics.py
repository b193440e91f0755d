"""The figures that describe one run."""

from dataclasses import dataclass, fields
from itertools import pairwise
from typing import Any

import numpy as np

from manypath.arrays import Bools, Floats, Ints
from manypath.trial import Outcome, Trial
from manypath.workload.model import UNBOUNDED

UNFINISHED = "flows did not finish, and the completion times leave them out"
QUANTILES = np.r_[np.linspace(0, 0.98, 50), 0.99, 0.995, 0.999, 1.0]
SIZE_EDGES_BYTES = (0, 10**4, 10**5, 10**6, 10**7, 2**63 - 1)

NO_BOUND: dict[str, Any] = dict.fromkeys(
    (
        *("optimum_metric", "optimum_bound", "optimum_gap"),
        *("slowest_flow_bound_bps", "slowest_flow_gap", "optimum_note"),
    )
)


@dataclass(frozen=True)
class FlowTable:
    """The flows that started, as columns. NaN stands where a figure does not apply."""

    id: Ints
    src: Ints
    """An index into the topology's hosts."""
    dst: Ints
    size_bytes: Ints
    """-1 for a flow with no size: an endless or a timed one."""
    start_s: Floats
    finish_s: Floats
    delivered_bytes: Ints
    slowdown: Floats
    rate_bps: Floats
    """The payload delivered, over the time from the start to the finish or the end of the run."""

    def __len__(self) -> int:
        return len(self.id)

    @property
    def has_size(self) -> Bools:
        """Which flows have a completion time once they finish."""
        sized: Bools = self.size_bytes != UNBOUNDED
        return sized

    @property
    def fct_s(self) -> Floats:
        """Each finished flow's completion time."""
        return np.where(self.has_size, self.finish_s - self.start_s, np.nan)

    def columns(self) -> dict[str, Any]:
        """The arrays by name, as `pandas.DataFrame` takes them."""
        return {column.name: getattr(self, column.name) for column in fields(self)}


def flow_table(trial: Trial, outcome: Outcome) -> FlowTable:
    """Gather the flows that started, with each one's slowdown and rate."""
    rows = np.flatnonzero(~np.isnan(outcome.start_s))
    flows, start_s, finish_s = trial.flows, outcome.start_s[rows], outcome.finish_s[rows]
    size_bytes, delivered = flows.size_bytes[rows], outcome.delivered_bytes[rows]
    sized = size_bytes != UNBOUNDED
    alone_s = np.zeros(len(rows))
    if sized.any():
        from manypath.experiment.alone import time_alone_s  # numba, which readers do not need

        ends = flows.src[rows], flows.dst[rows]
        alone_s = time_alone_s(trial.topology, *ends, size_bytes, trial.header_bytes)
    lasted_s = np.where(np.isnan(finish_s), run_end_s(trial, outcome), finish_s) - start_s
    slowdown = _ratio(finish_s - start_s, np.where(sized & np.isfinite(alone_s), alone_s, 0))
    return FlowTable(
        *(rows, flows.src[rows], flows.dst[rows], size_bytes, start_s, finish_s, delivered),
        slowdown=slowdown,
        rate_bps=_ratio(8 * delivered.astype(np.float64), np.where(size_bytes == 0, 0, lasted_s)),
    )


def run_end_s(trial: Trial, outcome: Outcome) -> float:
    """Until when a flow that did not finish was watched."""
    return outcome.measured_s + (0.0 if outcome.error else trial.drain_s)


def mean_utilisation(trial: Trial, outcome: Outcome) -> Floats:
    """Each link's mean over the time measured, as a share of its rate."""
    capacity_bits = trial.topology.rates_bps * outcome.measured_s
    return np.nan_to_num(_ratio(8 * outcome.link_bytes[-1], capacity_bits))


def summarise(trial: Trial, outcome: Outcome, flows: FlowTable) -> dict[str, Any]:
    """The run's line in summary.json. Completion times cover finished flows that have a size."""
    finished, fct_s = ~np.isnan(flows.finish_s), flows.fct_s
    cut_off = flows.has_size & ~finished
    waited_s = np.where(cut_off, run_end_s(trial, outcome) - flows.start_s, fct_s)
    rates_bps = known(flows.rate_bps)
    utilisation = mean_utilisation(trial, outcome)[trial.topology.is_switch_link]
    measured_s = float(outcome.measured_s)
    return {
        "flows": len(flows),
        "finished": int(finished.sum()),
        "sized_flows": int(flows.has_size.sum()),
        "unfinished": int(cut_off.sum()),
        "measured_s": measured_s,
        "throughput_bps": 8 * float(outcome.measured_bytes) / measured_s if measured_s else None,
        "fct_mean_s": mean(fct_s),
        "fct_p50_s": quantile(fct_s, 0.5),
        "fct_p99_s": quantile(fct_s, 0.99),
        "fct_mean_floor_s": mean(waited_s),
        "slowdown_mean": mean(flows.slowdown),
        "slowdown_p99": quantile(flows.slowdown, 0.99),
        "flow_rate_mean_bps": mean(rates_bps),
        "flow_rate_min_bps": quantile(rates_bps, 0),
        "fairness": jain_index(rates_bps),
        "max_link_utilisation": quantile(utilisation, 1),
    }


def distributions(flows: FlowTable) -> dict[str, Any]:
    """What the report draws, so that it need not read every flow again."""
    fct_s, by_size = flows.fct_s, []
    for low, high in pairwise(SIZE_EDGES_BYTES):
        within = (flows.size_bytes >= low) & (flows.size_bytes < high)
        by_size.append(
            {
                "from_bytes": low,
                "flows": int(within.sum()),
                "unfinished": int(np.isnan(fct_s[within]).sum()),
                "fct_mean_s": mean(fct_s[within]),
                "fct_p99_s": quantile(fct_s[within], 0.99),
            }
        )
    curves = {"fct_s": known(fct_s), "rate_bps": known(flows.rate_bps)}
    return {
        "quantiles": QUANTILES.tolist(),
        **{k: _steps(v) if len(v) else [] for k, v in curves.items()},
        "by_size": by_size,
    }


def jain_index(rates: Floats) -> float | None:
    """1 where all rates are equal, and 1/n where one flow of n has everything."""
    squares = float(np.square(rates).sum())
    return float(rates.sum()) ** 2 / (len(rates) * squares) if squares else None


def known(values: Floats) -> Floats:
    """The values that are not NaN."""
    return values[~np.isnan(values)]


def mean(values: Floats) -> float | None:
    """The mean of the known values, if there are any."""
    values = known(values)
    return float(values.mean()) if len(values) else None


def quantile(values: Floats, share: float) -> float | None:
    """A quantile of the known values, interpolated linearly."""
    values = known(values)
    return float(np.quantile(values, share)) if len(values) else None


def _steps(values: Floats) -> list[float]:
    """Values that occurred, so that a few flows draw a staircase and not a slope."""
    steps = np.quantile(values, QUANTILES, method="inverted_cdf")
    return [float(each) for each in np.asarray(steps)]


def _ratio(above: Floats, below: Floats) -> Floats:
    ratio: Floats = np.divide(above, below, out=np.full(len(above), np.nan), where=below > 0)
    return ratio
