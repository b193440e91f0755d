"""`manypath plan trees`: TPM's offline phase by itself."""

import json
from collections import defaultdict
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Annotated

import typer
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn
from rich.text import Text
from rich.tree import Tree

from manypath.algorithms.spanning_tree import why_no_tree_serves
from manypath.cli.common import (
    DownFlag,
    JsonFlag,
    SeedFlag,
    TopoFlag,
    links_from_flags,
    messages,
    print_json,
    results,
    topology_from_flags,
)
from manypath.errors import InputError
from manypath.experiment.results.storage import write_file
from manypath.schemes.tpm.tree_cover import TreeQuality, measure_trees
from manypath.schemes.tpm.tree_growth import SwitchGraph
from manypath.schemes.tpm.tree_plan import plan_document
from manypath.schemes.tpm.tree_search import Generation, SearchSettings, search_trees
from manypath.text.spec import parse_spec
from manypath.topology.model import Topology

_LOGGED_EVERY = 10  # generations, where standard error is no terminal


def trees(
    topo: TopoFlag = "fattree:4",
    search: Annotated[
        str,
        typer.Option(
            metavar="KEY=VALUE:...",
            help=f"Settings, as for tpm: {', '.join(SearchSettings.model_fields)}.",
        ),
    ] = "",
    down: DownFlag = None,
    seed: SeedFlag = 1,
    draw: Annotated[int, typer.Option(min=0, metavar="N", help="Draw the first N trees.")] = 4,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the plan, for tpm:trees=FILE.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Search for TPM's VLAN trees, with its genetic algorithm."""
    settings = parse_spec(f"--search:{search}" if search else "--search").options(SearchSettings)
    if out and (out.is_dir() or not out.parent.is_dir()):
        raise InputError(f"--out: {out} must be a file in a folder that exists")
    topology = topology_from_flags(topo)
    if reason := why_no_tree_serves(topology):
        raise InputError(f"{topology.name}: {reason}")
    graph = SwitchGraph(topology, links_from_flags(topology, down))
    if down and graph.parts > SwitchGraph(topology).parts:
        raise InputError("--down: without these links, no tree can join all the racks")
    last = _search_with_progress(graph, settings, seed)
    plan = dict(enumerate(last.trees, start=1))
    quality = measure_trees(graph, last.trees)
    document = plan_document(topology, plan) | {
        "seed": seed,
        "down": down or [],
        "search": settings.model_dump(),
        "generations": last.number,
        "quality": quality._asdict(),
    }
    if out:
        write_file(out, json.dumps(document, indent=1) + "\n")
        messages.print(f"Saved the plan. Run it with --scheme tpm:trees={out}")
    if as_json:
        print_json(document)
        return
    for vlan in list(plan)[:draw]:
        results.print(_drawing(topology, vlan, plan[vlan]))
    if 0 < draw < len(plan):
        results.print(f"... and {len(plan) - draw} more; --draw {len(plan)} shows them all")
    _print_quality(topology, plan, quality)


def _search_with_progress(graph: SwitchGraph, settings: SearchSettings, seed: int) -> Generation:
    columns = SpinnerColumn(), TextColumn("{task.description}"), TimeElapsedColumn()
    is_live = messages.is_terminal
    with Progress(*columns, console=messages, transient=True, disable=not is_live) as progress:
        task = progress.add_task("Growing the first trees")

        def describe(state: Generation) -> str:
            return (
                f"Generation {state.number}: population {state.population}, sigma {state.sigma:.2f}"
                f", {len(set().union(*state.trees))} of {len(graph.cables)} links covered"
            )

        def show(state: Generation) -> None:
            progress.update(task, description=describe(state))
            if not is_live and state.number % _LOGGED_EVERY == 0:
                messages.print(describe(state))

        last = search_trees(graph, settings, seed, show)
    if is_live or last.number % _LOGGED_EVERY:
        messages.print(describe(last))
    return last


def _drawing(topology: Topology, vlan: int, cables: Collection[int]) -> Tree:
    """Hang the tree from its centre. Racks that are leaves share their parent's line."""
    neighbours: dict[str, list[str]] = defaultdict(list)
    for cable in sorted(cables):
        a, b = topology.stated_nodes_on([cable])
        neighbours[a].append(b)
        neighbours[b].append(a)
    drawing = Tree(Text(f"VLAN {vlan}: {len(cables)} links", style="bold"))
    drawn: set[str] = set()
    for centre in reversed(_from_the_leaves_in(neighbours)):
        waiting = [] if centre in drawn else [(drawing, centre)]
        while waiting:
            branch, switch = waiting.pop()
            below = [other for other in neighbours[switch] if other not in drawn]
            drawn.update([switch, *below])
            leaves = " ".join(other for other in below if len(neighbours[other]) == 1)
            branch = branch.add(Text(f"{switch}: {leaves}" if leaves else switch))
            waiting += [(branch, other) for other in below[::-1] if len(neighbours[other]) > 1]
    return drawing


def _from_the_leaves_in(neighbours: Mapping[str, list[str]]) -> list[str]:
    degrees = {switch: len(others) for switch, others in neighbours.items()}
    order = [switch for switch, degree in degrees.items() if degree == 1]
    for switch in order:
        for other in neighbours[switch]:
            degrees[other] -= 1
            if degrees[other] == 1:
                order.append(other)
    return order


def _print_quality(
    topology: Topology, plan: Mapping[int, Collection[int]], quality: TreeQuality
) -> None:
    sizes = sorted(len(tree) for tree in plan.values())
    size = f"{sizes[0]}" if sizes[0] == sizes[-1] else f"{sizes[0]} to {sizes[-1]}"
    share = quality.links_covered / quality.links if quality.links else 1.0
    rows = {
        "Topology": f"{topology.name}, {len(topology.stated.racks)} racks",
        "Trees": f"{len(plan)}, of {size} links",
        "Link coverage": f"{quality.links_covered} of {quality.links} ({share:.1%})",
        "Path stretch": f"mean {quality.stretch_mean:.3f}, worst {quality.stretch_max:.3f}, "
        f"mean of each pair's best {quality.stretch_best_mean:.3f}",
        "Paths per rack pair": f"mean {quality.paths_mean:.2f}, "
        f"from {quality.paths_min} to {quality.paths_max}",
    }
    for name, value in rows.items():
        results.print(f"{name:<21}{value}", soft_wrap=True)
