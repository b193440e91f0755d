"""`manypath plan weights` and `manypath plan logit`: splits for a traffic matrix, offline."""

from typing import Annotated, Any, NamedTuple

import numpy as np
import typer

from manypath.algorithms.optimum import routable_demands
from manypath.algorithms.splits import highest_utilisation
from manypath.arrays import Bools, Floats
from manypath.cli.common import (
    DownFlag,
    JsonFlag,
    LinkRateFlag,
    SeedFlag,
    TopoFlag,
    links_from_flags,
    messages,
    print_json,
    topology_from_flags,
)
from manypath.cli.plan.splits_report import describe_links, describe_splits, print_plan
from manypath.errors import InputError
from manypath.schemes.interface import MAX_GROUP_WEIGHT
from manypath.schemes.mlb.logit_tuning import LogitSettings, steady_state
from manypath.schemes.sdte.splits_plan import (
    Bound,
    Method,
    best_bound,
    even_utilisation,
    plan_optimal,
    plan_peft,
)
from manypath.text.spec import parse_spec
from manypath.topology.paths import ShortestPaths
from manypath.workload.generate import Workload, prepare_topology
from manypath.workload.matrix import load_matrix

FORMAT = 1
MAX_SPLITS = 20_000_000
"""Racks times links. A k=24 fat-tree has 6 million."""
MAX_LOGIT_SWITCHES = 2_000

MatrixFlag = Annotated[
    str,
    typer.Option("--matrix", metavar="SPEC", help="A file, or a pattern such as stride at load 1."),
]
RowsFlag = Annotated[
    int, typer.Option("--rows", min=0, metavar="N", help="Rows per table. 0 prints them all.")
]

_METHODS = {
    Method.DESCENT: "PEFT link weights, by gradient descent to the LP's loads",
    Method.PRICES: "PEFT link weights, by the priced search",
    Method.EVEN: "even splits: once rounded, PEFT's were no better",
    Method.LP: "the LP's own splits",
}


class _Problem(NamedTuple):
    paths: ShortestPaths
    demands_bps: Floats
    left_out: Bools


def weights(
    topo: TopoFlag = "fattree:4",
    matrix: MatrixFlag = "stride",
    down: DownFlag = None,
    link_rate: LinkRateFlag = None,
    group_size: Annotated[
        int, typer.Option(min=1, max=4096, help="The most that a group's weights add up to.")
    ] = MAX_GROUP_WEIGHT,
    optimal: Annotated[
        bool, typer.Option("--optimal", help="Take the LP's own splits, with no link weights.")
    ] = False,
    refine: Annotated[bool, typer.Option(help="Go on where PEFT's own iteration stalls.")] = True,
    seed: SeedFlag = 1,
    rows: RowsFlag = 20,
    as_json: JsonFlag = False,
) -> None:
    """Find PEFT link weights for a traffic matrix, and the weighted groups that follow."""
    problem = _load(topo, matrix, down, link_rate, seed)
    paths, demands_bps, _ = problem
    if optimal:
        plan = plan_optimal(paths, demands_bps, group_size)
    else:
        plan = plan_peft(paths, demands_bps, group_size, refine=refine)
    document = _summary(problem, plan.loads_bps, plan.bound) | {
        "method": plan.method,
        "group_size": group_size,
        "rounding_error": plan.rounding_error,
        "unrounded_utilisation": plan.ideal_utilisation,
        "links": describe_links(paths, plan.loads_bps, "weight", plan.link_weights),
        "splits": describe_splits(paths.topology, plan.shares, plan.weights),
    }
    details = {
        "Method": _METHODS[plan.method],
        "Rounding": f"groups of up to {group_size}, shares up to {plan.rounding_error:.1%} over; "
        f"unrounded, the highest utilisation is {plan.ideal_utilisation:.1%}",
    }
    if as_json:
        print_json(document)
    else:
        print_plan(document, details, "weight", rows)


def logit(
    topo: TopoFlag = "fattree:4",
    matrix: MatrixFlag = "stride",
    down: DownFlag = None,
    link_rate: LinkRateFlag = None,
    gamma: Annotated[
        float | None, typer.Option(help="Fix gamma. Left out, it is tuned.", show_default=False)
    ] = None,
    tuning: Annotated[
        str,
        typer.Option(metavar="KEY=VALUE:...", help="As for mlb: base_cost, kc, kp, th, x."),
    ] = "",
    seed: SeedFlag = 1,
    rows: RowsFlag = 20,
    as_json: JsonFlag = False,
) -> None:
    """Find the next-hop probabilities at which MLB settles under a steady traffic matrix."""
    given = ["logit", tuning, "" if gamma is None else f"gamma={gamma}"]
    settings = parse_spec(":".join(filter(None, given))).options(LogitSettings)
    problem = _load(topo, matrix, down, link_rate, seed)
    paths, demands_bps, _ = problem
    if len(paths.topology.switches) > MAX_LOGIT_SWITCHES:
        raise InputError(f"{topo}: plan logit is limited to {MAX_LOGIT_SWITCHES:,} switches")
    steady = steady_state(paths, demands_bps, settings)
    routing = steady.routing
    if not steady.settled:
        messages.print(
            f"warning: the links' costs had not settled, and are off by up to {steady.residual:.3f}"
        )
    document = _summary(problem, steady.loads_bps, best_bound(paths, demands_bps)) | {
        "gamma": routing.gamma,
        "tuned": settings.gamma is None,
        "cost_residual": steady.residual,
        "links": describe_links(paths, steady.loads_bps, "cost", routing.costs.costs),
        "splits": describe_splits(paths.topology, routing.probabilities()),
    }
    details = {"Gamma": f"{routing.gamma:.4g}, {'tuned' if document['tuned'] else 'fixed'}"}
    if as_json:
        print_json(document)
    else:
        print_plan(document, details, "cost", rows)


def _load(
    topo: str, matrix: str, down: list[str] | None, link_rate: str | None, seed: int
) -> _Problem:
    topology = prepare_topology(topology_from_flags(topo, link_rate), Workload(pattern=matrix))
    if len(topology.racks) * len(topology.links) > MAX_SPLITS:
        raise InputError(f"{topo}: a plan is limited to {MAX_SPLITS:,} racks times links")
    paths = ShortestPaths(topology, links_from_flags(topology, down))
    for name in down or []:
        if not topology.is_switch_link[list(topology.cables_named(name))].all():
            raise InputError(f"--down: {name} is a host's link, and a plan is from rack to rack")
    problem = _Problem(paths, *routable_demands(paths, load_matrix(matrix, topology, seed)))
    if len(pairs := np.argwhere(problem.left_out)):
        src, dst = (topology.stated_name(topology.racks[rack]) for rack in pairs[0])
        messages.print(
            f"warning: demands with no path are left out: {len(pairs)}, such as {src} to {dst}"
        )
    return problem


def _summary(problem: _Problem, loads_bps: Floats, bound: Bound) -> dict[str, Any]:
    topology = problem.paths.topology
    utilisation = highest_utilisation(topology, loads_bps)
    racks = [topology.stated_name(rack) for rack in topology.racks]
    even = even_utilisation(problem.paths, problem.demands_bps)
    return {
        "format": FORMAT,
        "topology": topology.name,
        "demand_bps": float(problem.demands_bps.sum()),
        "left_out": [[racks[r] for r in pair] for pair in np.argwhere(problem.left_out)],
        "max_link_utilisation": utilisation,
        "optimum": bound.utilisation,
        "optimum_is_exact": bound.exact,
        "gap": bound.gap(utilisation),
        "ecmp_utilisation": even,
        "ecmp_gap": bound.gap(even),
    }
