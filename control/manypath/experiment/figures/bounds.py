"""How far a run is from the best that any routing could have done.

Every bound here holds for the figure it is set against. Where the exact optimum is out of reach,
the problem is relaxed, so a gap may be overstated but never understated.
"""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import csr_array, hstack

from manypath.algorithms.optimum import (
    TooLarge,
    highest_concurrent_throughput,
    lowest_utilisation,
)
from manypath.arrays import Floats, Ints
from manypath.errors import ManypathError
from manypath.experiment.figures.cut_bounds import completion_bounds, highest_throughput_bps
from manypath.experiment.figures.job_bound import least_job_time_s
from manypath.experiment.figures.metrics import NO_BOUND, FlowTable
from manypath.topology.model import Topology
from manypath.trial import Outcome, Trial, Window, outages

MAX_VARIABLES = 20_000
"""Destination racks times links between switches. A k=8 fat-tree has 16,384."""


def gap_to_optimum(
    trial: Trial, outcome: Outcome, flows: FlowTable, summary: dict[str, Any]
) -> dict[str, Any]:
    """A bound and a gap for each figure that can be ranked, and the LP's under its own keys."""
    nothing: dict[str, Any] = NO_BOUND | {"bounds": {}, "gaps": {}}
    if trial.scheme.needs.unlimited_core:
        return nothing | {"optimum_note": "no gap: its core has no limit"}
    window = Window.of(trial, outcome)
    if outcome.error or not len(flows) or not window.length_s:
        return nothing
    endless = not flows.has_size.any() and np.isinf(trial.flows.lasts_s[flows.id]).all()
    solved, bounds = {}, completion_bounds(trial, flows)
    try:
        _check_size(_least_variables(trial.topology, flows.dst))
        if endless:
            solved = _throughput_gap(trial, window, flows, summary)
        if not endless or trial.topology.is_switch_link.any():
            lowest = _utilisation_gap(trial, window, flows, summary)
            bounds["max_link_utilisation"] = lowest.get("optimum_bound", 0.0)
            solved = solved or lowest
    except TooLarge as error:
        solved = solved or {"optimum_note": f"too large to solve: {error}"}
    except ManypathError as error:
        solved = solved or {"optimum_note": str(error)}
    core_s = _core_s(trial, window, bounds.get("max_link_utilisation", 0.0))
    if summary["job_time_s"]:
        is_all_of_it = not (trial.warmup_s or trial.flows.background)
        bounds["job_time_s"] = max(least_job_time_s(trial), core_s if is_all_of_it else 0)
    bounds["throughput_bps"] = highest_throughput_bps(trial, window, core_s)
    if solved.get("optimum_metric") == "throughput_bps":
        bounds["throughput_bps"] = solved["optimum_bound"]
    bounds = {key: bound for key, bound in bounds.items() if bound and summary[key] is not None}
    gaps = {
        key: _rounded((summary[key] / bound - 1) * (-1 if key == "throughput_bps" else 1))
        for key, bound in bounds.items()
    }
    return NO_BOUND | solved | {"bounds": bounds, "gaps": gaps}


def _core_s(trial: Trial, window: Window, utilisation: float) -> float:
    """A time in which the links between switches could not have carried what a whole run did.

    `utilisation` is of the mean rates, and a shorter run might have had only the better ones.
    """
    if not window.is_complete:
        return 0.0
    span_s = window.opens_s, window.closes_s
    shares = trial.health.mean_rates_bps(*span_s) / trial.health.best_rates_bps(*span_s)
    return utilisation * window.length_s * float(shares.min())


def share_of_time_up(trial: Trial, measured_s: float, from_s: float = 0.0) -> Floats:
    """For each link, the share of the time from `from_s` to `measured_s` in which it worked."""
    timeline = [each for each in outages(trial.failures) if each.time_s < measured_s]
    up_s = np.zeros(len(trial.topology.cables))
    spans = pairwise([*(max(each.time_s, from_s) for each in timeline), measured_s])
    for outage, (begin_s, end_s) in zip(timeline, spans, strict=True):
        working = np.ones(len(up_s))
        working[[cable // 2 for cable in outage.cables]] = 0
        up_s += working * (end_s - begin_s)
    return np.repeat(up_s / (measured_s - from_s), 2)


def highest_total_bps(topology: Topology, rates_bps: Floats, src: Ints, dst: Ints) -> float:
    """The maximum multi-commodity flow between pairs of hosts, on any paths.

    The variables are each pair's rate, then the flow on each link towards each destination rack.
    """
    src, dst = np.unique(np.c_[src, dst], axis=0).T
    links = np.flatnonzero(topology.is_switch_link & (rates_bps > 0))
    sinks, sink_of = np.unique(topology.host_racks[dst], return_inverse=True)
    switches, pairs = len(topology.switches), np.arange(len(src))
    may_send = np.tile(topology.is_transit[:switches], (len(sinks), 1))
    may_send[sink_of, topology.rack_nodes[topology.host_racks[src]]] = True
    is_useful = topology.may_carry(sinks[:, None], links) & may_send[:, topology.link_src[links]]
    if topology.host_behind:
        _check_size(int(is_useful.sum()))
    sink, place = np.nonzero(is_useful)
    link = links[place]

    def incidence(rows: Ints, height: int) -> csr_array:
        entries = (np.ones(len(rows)), (rows, np.arange(len(rows))))
        return csr_array(entries, shape=(height, len(rows)))

    def at(sink: Ints, node: Ints) -> csr_array:
        return incidence(sink * switches + node, len(sinks) * switches)

    first, last = topology.host_uplinks[src], topology.host_uplinks[dst] ^ 1
    conservation = hstack(
        [
            at(sink_of, topology.link_dst[first]) - at(sink_of, topology.link_src[last]),
            at(sink, topology.link_dst[link]) - at(sink, topology.link_src[link]),
        ]
    )
    count = len(rates_bps)
    load = hstack([incidence(first, count) + incidence(last, count), incidence(link, count)])
    unit_bps = float(
        np.median(topology.rates_bps[topology.is_switch_link if len(links) else first])
    )
    result = linprog(
        np.r_[-np.ones(len(pairs)), np.zeros(len(link))],
        A_ub=load,
        b_ub=rates_bps / unit_bps,
        A_eq=conservation,
        b_eq=np.zeros(conservation.shape[0]),
        method="highs-ipm",
    )
    if not result.success:
        raise ManypathError(f"HiGHS did not solve the LP for the throughput: {result.message}")
    return max(0.0, -float(result.fun) * unit_bps)


_last_throughput_bounds: dict[tuple[object, ...], tuple[float, float]] = {}


def _throughput_gap(
    trial: Trial, window: Window, flows: FlowTable, summary: dict[str, Any]
) -> dict[str, Any]:
    """Mean rates over the run obey each link's mean capacity, however failures come and go."""
    topology = trial.topology
    rates_bps = _mean_capacity_bps(trial, window)
    key = (topology.fingerprint, *(each.tobytes() for each in (rates_bps, flows.src, flows.dst)))
    if key not in _last_throughput_bounds:  # the schemes of one seed run in turn, and share it
        _last_throughput_bounds.clear()
        _last_throughput_bounds[key] = (
            highest_total_bps(topology, rates_bps, flows.src, flows.dst),
            _highest_common_bps(topology, rates_bps, flows),
        )
    total_bps, each_bps = (bound / trial.wire_factor for bound in _last_throughput_bounds[key])
    slowest_bps = 8 * float(window.flow_bytes[flows.id].min()) / window.length_s
    return {
        "optimum_metric": "throughput_bps",
        "optimum_bound": total_bps,
        "optimum_gap": _rounded(1 - summary["throughput_bps"] / total_bps) if total_bps else None,
        "slowest_flow_bound_bps": each_bps,
        "slowest_flow_gap": _rounded(1 - slowest_bps / each_bps) if each_bps else None,
    }


def _mean_capacity_bps(trial: Trial, window: Window) -> Floats:
    health, opens_s, closes_s = trial.health, window.opens_s, window.closes_s
    edges_s = [opens_s, *(t for t in health.moments_s if opens_s < t < closes_s), closes_s]
    rates_bps = [
        health.at(a).rates_bps * share_of_time_up(trial, b, a) for a, b in pairwise(edges_s)
    ]
    means: Floats = np.average(rates_bps, 0, np.diff(edges_s) / window.length_s)
    return means


def _at_rates(topology: Topology, rates_bps: Floats) -> Topology:
    """A link whose rate is given as 0 keeps its own."""
    if np.array_equal(rates_bps, topology.rates_bps):
        return topology
    cables = [
        replace(cable, rate_bps=there, reverse_rate_bps=back) if there else cable
        for cable, (there, back) in zip(
            topology.stated.cables, rates_bps.reshape(-1, 2), strict=False
        )
    ]
    return topology.with_cables(cables)


def _highest_common_bps(topology: Topology, rates_bps: Floats, flows: FlowTable) -> float:
    averaged, down = _at_rates(topology, rates_bps), np.flatnonzero(rates_bps == 0).tolist()
    best = highest_concurrent_throughput(averaged, flows.src, flows.dst, down=down)
    return 0.0 if best.left_out.any() or not best.total_bps else best.factor


def _utilisation_gap(
    trial: Trial, window: Window, flows: FlowTable, summary: dict[str, Any]
) -> dict[str, Any]:
    """Route again the traffic that was delivered, without the links that never worked."""
    topology, bits = trial.topology, 8 * window.flow_bytes[flows.id] * trial.wire_factor
    demands_bps = np.zeros((len(topology.racks),) * 2)
    racks = topology.host_racks
    np.add.at(demands_bps, (racks[flows.src], racks[flows.dst]), bits / window.length_s)
    down = np.flatnonzero(share_of_time_up(trial, window.closes_s, window.opens_s) == 0).tolist()
    rates_bps = trial.health.mean_rates_bps(window.opens_s, window.closes_s)
    bound = lowest_utilisation(_at_rates(topology, rates_bps), demands_bps, down)
    if not bound:
        return {"optimum_note": "no gap: no traffic crossed between racks in the time measured"}
    return {
        "optimum_metric": "max_link_utilisation",
        "optimum_bound": bound,
        "optimum_gap": _rounded(summary["max_link_utilisation"] / bound - 1),
    }


def _least_variables(topology: Topology, dst: Ints) -> int:
    """Those of the stated racks and switches. How many more NICs add is up to each LP."""
    return len(np.unique(topology.stated.host_racks[dst])) * int(topology.is_core_link.sum())


def _check_size(count: int) -> None:
    if count > MAX_VARIABLES:
        raise TooLarge(f"the LP would have {count:,} variables, and the limit is {MAX_VARIABLES:,}")


def _rounded(gap: float) -> float:
    return round(gap, 6) + 0.0  # the solver's own tolerance, and no minus zero
