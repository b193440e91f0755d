"""The figures that describe one run."""

from dataclasses import dataclass, fields, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from manypath.arrays import Bools, Floats, Ints
from manypath.experiment.figures.steps import job_figures
from manypath.trial import Outcome, Trial, Window
from manypath.workload.model import UNBOUNDED

UNFINISHED = "flows did not finish, and the completion times leave them out"
PARTS = ("foreground", "background")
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
    """The payload delivered within the window, over the part of it that the flow ran for."""
    in_window: Bools | None = None
    """Which flows started in the window. None stands for all."""
    took_s: Floats | None = None
    """The finish less the start, free of the rounding of large times. None stands for that."""

    def __len__(self) -> int:
        return len(self.id)

    @property
    def has_size(self) -> Bools:
        """Which flows have a completion time once they finish."""
        sized: Bools = self.size_bytes != UNBOUNDED
        return sized

    @property
    def is_timed(self) -> Bools:
        """The flows that completion times cover: those with a size that start in the window."""
        return self.has_size if self.in_window is None else self.has_size & self.in_window

    @property
    def fct_s(self) -> Floats:
        """The completion time of each of those that finished."""
        took_s = self.finish_s - self.start_s if self.took_s is None else self.took_s
        return np.where(self.is_timed, took_s, np.nan)

    def columns(self) -> dict[str, Any]:
        """The arrays by name, as `pandas.DataFrame` takes them."""
        named = {column.name: getattr(self, column.name) for column in fields(self)}
        return {name: array for name, array in named.items() if array is not None}


def flow_table(trial: Trial, outcome: Outcome) -> FlowTable:
    """Gather the flows that started, with each one's slowdown and rate."""
    rows, window = np.flatnonzero(~np.isnan(outcome.start_s)), Window.of(trial, outcome)
    flows, start_s, finish_s = trial.flows, outcome.start_s[rows], outcome.finish_s[rows]
    size_bytes, delivered = flows.size_bytes[rows], outcome.delivered_bytes[rows]
    sized, in_window = size_bytes != UNBOUNDED, start_s >= trial.opens_s
    alone_s = np.zeros(len(rows))
    if sized.any():
        # numba, which readers do not need
        from manypath.experiment.figures.alone import time_alone_s, warm_time_alone_s

        ends = flows.src[rows], flows.dst[rows]
        own = outcome.idle_completion and partial(outcome.idle_completion, trial)
        alone_s = time_alone_s(trial.topology, *ends, size_bytes, trial.header_bytes, own)
        if trial.is_tcp and (warm := flows.openers()[rows] != rows).any():
            ends = flows.src[rows[warm]], flows.dst[rows[warm]]
            alone_s[warm] = warm_time_alone_s(
                trial.topology, *ends, size_bytes[warm], trial.header_bytes
            )
    took_s = finish_s - start_s
    ran_s = np.fmin(finish_s, window.closes_s) - np.maximum(start_s, window.opens_s)
    had_nothing_left = sized & (window.bytes_at_open[rows] >= size_bytes)
    return FlowTable(
        *(rows, flows.src[rows], flows.dst[rows], size_bytes, start_s, finish_s, delivered),
        slowdown=_ratio(took_s, np.where(sized & in_window & np.isfinite(alone_s), alone_s, 0)),
        rate_bps=_ratio(8 * window.flow_bytes[rows], np.where(had_nothing_left, 0, ran_s)),
        in_window=in_window,
        took_s=took_s,
    )


def as_listed(trial: Trial, flows: FlowTable) -> FlowTable:
    """The same flows with their flow list's own row numbers, order and clock."""
    if trial.listed_rows is None:
        return flows
    listed = replace(
        flows,
        id=trial.listed_rows[flows.id],
        start_s=flows.start_s + trial.origin_s,
        finish_s=flows.finish_s + trial.origin_s,
    )
    order = np.argsort(listed.id)
    return FlowTable(**{name: column[order] for name, column in listed.columns().items()})


def run_end_s(trial: Trial, outcome: Outcome) -> float:
    """Until when a flow that did not finish was watched."""
    return outcome.measured_s if outcome.error else trial.duration_s + trial.drain_s


def mean_utilisation(trial: Trial, outcome: Outcome) -> Floats:
    """Each link's mean over the window, as a share of its real rate. NaN where it has no limit."""
    window = Window.of(trial, outcome)
    rates_bps = trial.health.mean_rates_bps(window.opens_s, window.closes_s)
    shares = utilisation_of(window.link_bytes, rates_bps, window.length_s)
    if trial.scheme.needs.unlimited_core:
        shares[trial.topology.is_core_link] = np.nan
    return shares


def utilisation_of(crossed_bytes: Floats, rates_bps: Floats, span_s: float | Floats) -> Floats:
    """At most 1: a counter that is read a moment late, or just after a frame, can suggest more."""
    shares: Floats = 8 * crossed_bytes / (rates_bps * np.where(span_s > 0, span_s, np.inf))
    return np.minimum(shares, 1.0)


def summarise(trial: Trial, outcome: Outcome, flows: FlowTable) -> dict[str, Any]:
    """The run's line in summary.json. docs/results.md defines each figure."""
    window = Window.of(trial, outcome)
    finished, fct_s = ~np.isnan(flows.finish_s), flows.fct_s
    cut_off = flows.is_timed & ~finished
    waited_s = np.where(cut_off, run_end_s(trial, outcome) - flows.start_s, fct_s)
    # A flow that has not had a frame's time yet says little of its pace.
    pace = np.maximum(
        flows.size_bytes / np.maximum(flows.delivered_bytes, trial.topology.frame_bytes), 1
    )
    rates_bps = known(flows.rate_bps)
    utilisation = mean_utilisation(trial, outcome)[trial.topology.is_switch_link]
    length_s, bits = window.length_s, 8 * float(window.flow_bytes.sum())
    return {
        "flows": len(flows),
        "finished": int(finished.sum()),
        "sized_flows": int(flows.is_timed.sum()),
        "unfinished": int(cut_off.sum()),
        "origin_s": trial.origin_s,
        "window_start_s": trial.origin_s + window.opens_s,
        "window_end_s": trial.origin_s + window.closes_s,
        "measured_s": length_s,
        "throughput_bps": bits / length_s if length_s else None,
        "fct_mean_s": mean(fct_s),
        "fct_p50_s": quantile(fct_s, 0.5),
        "fct_p99_s": quantile(fct_s, 0.99),
        "fct_mean_floor_s": mean(waited_s),
        "fct_p99_floor_s": quantile(waited_s, 0.99),
        "slowdown_mean_floor": _slowdown_floor(trial, flows, cut_off, waited_s),
        "fct_mean_projected_s": mean(waited_s * np.where(cut_off, pace, 1)),
        "slowdown_mean": mean(flows.slowdown),
        "slowdown_p99": quantile(flows.slowdown, 0.99),
        "flow_rate_mean_bps": mean(rates_bps),
        "flow_rate_min_bps": quantile(rates_bps, 0),
        "fairness": jain_index(rates_bps),
        "max_link_utilisation": quantile(utilisation, 1) if length_s else None,
        **job_figures(trial, outcome, bool(flows.has_size.all())),
        **(_parts(trial, window, flows) if trial.flows.background else {}),
    }


def _parts(trial: Trial, window: Window, flows: FlowTable) -> dict[str, Any]:
    """Of mixed traffic, each part's own figures."""
    figures, is_foreground = dict[str, Any](), trial.flows.is_foreground[flows.id]
    for part, own in zip(PARTS, (is_foreground, ~is_foreground), strict=True):
        bits = 8 * float(window.flow_bytes[flows.id[own]].sum())
        figures |= {
            f"{part}_flows": int(own.sum()),
            f"{part}_finished": len(known(flows.finish_s[own])),
            f"{part}_throughput_bps": bits / window.length_s if window.length_s else None,
            f"{part}_fct_mean_s": mean(flows.fct_s[own]),
            f"{part}_fct_p99_s": quantile(flows.fct_s[own], 0.99),
            f"{part}_slowdown_mean": mean(flows.slowdown[own]),
        }
    return figures


def _slowdown_floor(
    trial: Trial, flows: FlowTable, cut_off: Bools, waited_s: Floats
) -> float | None:
    """The mean slowdown, had each unfinished flow ended when the run did."""
    if not cut_off.any():
        return mean(flows.slowdown)
    from manypath.experiment.figures.alone import time_alone_s

    ends = flows.src[cut_off], flows.dst[cut_off]
    alone_s = time_alone_s(trial.topology, *ends, flows.size_bytes[cut_off], trial.header_bytes)
    slowdown = flows.slowdown.copy()
    slowdown[cut_off] = np.maximum(_ratio(waited_s[cut_off], alone_s), 1)
    return mean(slowdown)


def distributions(flows: FlowTable) -> dict[str, Any]:
    """What the report draws, so that it need not read every flow again."""
    fct_s, by_size = flows.fct_s, []
    for low, high in pairwise(SIZE_EDGES_BYTES):
        within = flows.is_timed & (flows.size_bytes >= low) & (flows.size_bytes < high)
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
