"""`manypath plan allocate`: LESSOR's paths and reservations for a list of demands."""

import math
from typing import Annotated, Any

import numpy as np
import typer
from rich.table import Table

from manypath.algorithms.path_dictionary import PathDictionary, route_in
from manypath.cli.common import (
    DownFlag,
    JsonFlag,
    LinkRateFlag,
    SeedFlag,
    TopoFlag,
    links_from_flags,
    print_json,
    results,
    topology_from_flags,
)
from manypath.errors import InputError
from manypath.schemes.lessor import allocation
from manypath.schemes.lessor.allocation import (
    DEFAULT_EPSILON,
    DEFAULT_FLOOR,
    LongFlows,
    finish_times,
)
from manypath.schemes.lessor.fptas import MAX_EPSILON, MIN_EPSILON
from manypath.text.files import warn
from manypath.text.units import format_rate, format_size, format_time
from manypath.topology.paths import ShortestPaths
from manypath.workload.flowfiles import read_flow_list
from manypath.workload.model import UNBOUNDED, FlowSet

_MOST_PLAYED_OUT = 5000
_MOST_SHOWN = 50


def allocate(
    flows: Annotated[
        str, typer.Option("--flows", metavar="FILE", help="The demands: start,src,dst,bytes.")
    ],
    topo: TopoFlag = "fattree:4",
    link_rate: LinkRateFlag = None,
    epsilon: Annotated[
        float, typer.Option(help="Lambda is at least 1 - 3 epsilon of the optimum.")
    ] = DEFAULT_EPSILON,
    floor: Annotated[
        float, typer.Option(help="The share of its best rate that a waiting flow keeps.")
    ] = DEFAULT_FLOOR,
    down: DownFlag = None,
    seed: SeedFlag = 1,
    json: JsonFlag = False,
) -> None:
    """Give each demand a path and a reserved rate as LESSOR does, with all of them running."""
    if not MIN_EPSILON <= epsilon <= MAX_EPSILON:
        raise InputError(f"--epsilon must be from {MIN_EPSILON} to {MAX_EPSILON}, not {epsilon}")
    if not allocation.MIN_FLOOR <= floor <= 1:
        raise InputError(f"--floor must be from {allocation.MIN_FLOOR} to 1, not {floor}")
    topology = topology_from_flags(topo, link_rate)
    paths = ShortestPaths(topology, links_from_flags(topology, down))
    listed = read_flow_list(flows)
    demands = listed.on(topology)
    for note in listed.notes:
        warn(f"{flows}: {note}")
    if len(np.unique(demands.start_s)) > 1 or not demands.leads.all():
        warn(f"{flows}: the start times are ignored, and all demands are placed together")
    plan = _plan(paths, demands, floor, epsilon, seed)
    if json:
        print_json(plan)
    else:
        _show(plan)


def _plan(
    paths: ShortestPaths, demands: FlowSet, floor: float, epsilon: float, seed: int
) -> dict[str, Any]:
    topology, dictionary = paths.topology, PathDictionary(paths)
    sizes = np.where(demands.size_bytes == UNBOUNDED, np.inf, demands.size_bytes)
    flows = LongFlows.arriving(dictionary, demands.src, demands.dst, sizes)
    joined = np.flatnonzero(flows.best_bps)
    if len(joined) < len(demands):
        warn(f"no path is left for {len(demands) - len(joined)} of the {len(demands)} demands")
    flows = flows.take(joined)
    result = allocation.allocate(dictionary, flows, topology.rates_bps, floor, epsilon, seed)
    finish_s = np.full(len(joined), np.inf)
    if len(joined) <= _MOST_PLAYED_OUT:
        finish_s = finish_times(flows._replace(links=result.links), topology.rates_bps, floor)
    else:
        warn(f"finish times are worked out for at most {_MOST_PLAYED_OUT} demands")

    rows: list[dict[str, Any]] = [
        {"src": topology.hosts[src], "dst": topology.hosts[dst], "bytes": None}
        | {"path": None, "demand_bps": None, "rate_bps": 0.0, "metered": False, "finish_s": None}
        for src, dst in zip(demands.src, demands.dst, strict=True)
    ]
    for row in np.flatnonzero(np.isfinite(sizes)):
        rows[row]["bytes"] = int(demands.size_bytes[row])
    for at, row in enumerate(joined):
        rows[row].update(
            path=topology.stated_nodes_on(route_in(result.links[at].tolist())),
            demand_bps=float(result.demand_bps[at]),
            rate_bps=float(result.rate_bps[at]),
            metered=bool(result.is_metered[at]),
            finish_s=_finite(finish_s[at]),
        )
    solution = result.solution
    return {
        "format": 1,
        "topology": topology.name,
        "epsilon": epsilon,
        "lambda": _finite(solution.factor) if solution else None,
        "dual_bound": _finite(solution.dual_bound) if solution else None,
        "demand_bps": float(result.demand_bps.sum()),
        "rate_bps": float(result.rate_bps.sum()),
        "flows": rows,
    }


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _show(plan: dict[str, Any]) -> None:
    table = Table(box=None, pad_edge=False)
    for heading in ("size", "demand", "reserved", "meter", "ends", "path"):
        table.add_column(heading, overflow="fold")
    for row in plan["flows"][:_MOST_SHOWN]:
        table.add_row(
            "endless" if row["bytes"] is None else format_size(row["bytes"]),
            "-" if row["demand_bps"] is None else format_rate(row["demand_bps"]),
            format_rate(row["rate_bps"]),
            "yes" if row["metered"] else "no",
            "-" if row["finish_s"] is None else format_time(row["finish_s"]),
            " ".join(row["path"]) if row["path"] else f"none from {row['src']} to {row['dst']}",
        )
    results.print(table)
    if len(plan["flows"]) > _MOST_SHOWN:
        results.print(f"... and {len(plan['flows']) - _MOST_SHOWN} more, which --json lists")
    reserved, asked = format_rate(plan["rate_bps"]), format_rate(plan["demand_bps"])
    results.print(f"Reserved {reserved} of the {asked} demanded.")
    if plan["lambda"] is not None:
        results.print(f"Lambda {plan['lambda']:.4g}, dual bound {plan['dual_bound']:.4g}.")
