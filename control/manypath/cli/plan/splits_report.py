"""Links and splits as JSON, and that JSON as tables."""

from collections.abc import Mapping
from itertools import groupby
from typing import Any

import numpy as np

from manypath.algorithms.splits import usable_links
from manypath.arrays import Floats, Ints
from manypath.cli.common import results
from manypath.cli.table import print_grid
from manypath.text.units import format_rate
from manypath.topology.model import Topology
from manypath.topology.paths import ShortestPaths

_LEAST_LISTED, _LEAST_PRINTED = 1e-9, 0.005


def describe_links(
    paths: ShortestPaths, loads_bps: Floats, key: str, values: Floats | None
) -> list[dict[str, Any]]:
    """The links between switches that are up, each with its entry of `values` under `key`."""
    name = paths.topology.stated_name
    return [
        {
            "src": name(link.src),
            "port": link.src_port,
            "dst": name(link.dst),
            "rate_bps": link.rate_bps,
            key: None if values is None else float(values[link.id]),
            "load_bps": float(loads_bps[link.id]),
            "utilisation": float(loads_bps[link.id]) / link.rate_bps,
        }
        for link in (paths.topology.links[each] for each in usable_links(paths))
    ]


def describe_splits(
    topology: Topology, shares: Floats, weights: Ints | None = None
) -> list[dict[str, Any]]:
    """One entry for each switch and each rack that it reaches."""
    splits, name = [], topology.stated_name
    for rack, goal in enumerate(topology.racks):
        used = [topology.links[each] for each in np.flatnonzero(shares[rack] > _LEAST_LISTED)]
        used.sort(key=lambda link: topology.node_index[link.src])
        for switch, links in groupby(used, lambda link: link.src):
            hops = [
                {"to": name(link.dst), "port": link.src_port, "share": float(shares[rack, link.id])}
                | ({} if weights is None else {"weight": int(weights[rack, link.id])})
                for link in links
            ]
            splits.append({"switch": name(switch), "rack": name(goal), "next_hops": hops})
    return splits


def print_plan(
    document: Mapping[str, Any], details: Mapping[str, str], key: str, rows: int
) -> None:
    """Print the busiest links, the least even splits, and then the verdict."""
    links = sorted(document["links"], key=lambda link: -round(link["utilisation"], 6))
    grid = [
        [
            *(link["src"], link["dst"], str(link["port"])),
            "-" if link[key] is None else f"{link[key]:.3f}",
            *(format_rate(link["load_bps"]), f"{link['utilisation']:.1%}"),
        ]
        for link in links
    ]
    headings = ["From", "To", "Port", key.title(), "Load", "Utilisation"]
    _print_table("Links, busiest first", headings, grid, rows, text_columns=2)
    choices = [split for split in document["splits"] if len(_printed_hops(split)) > 1]
    choices.sort(key=lambda split: -round(_unevenness(split), 6))
    grid = [[s["switch"], s["rack"], ", ".join(map(_hop_text, _printed_hops(s)))] for s in choices]
    headings = ["Switch", "Towards", "Split"]
    _print_table("Splits over several links, least even first", headings, grid, rows, 3)
    exact, optimum = document["optimum_is_exact"], f"{document['optimum']:.1%}"

    def against(utilisation: str, gap: str) -> str:
        above = f"{'' if exact else 'at most '}{document[gap]:.1%} above the optimum"
        return f"{document[utilisation]:.1%}, {above}"

    lines = {
        "Traffic": f"{format_rate(document['demand_bps'])} on {document['topology']}",
        **details,
        "Optimum": optimum if exact else f"at least {optimum} (the LP is too large to solve)",
        "With ECMP": against("ecmp_utilisation", "ecmp_gap"),
        "Highest utilisation": against("max_link_utilisation", "gap"),
    }
    for name, value in lines.items():
        results.print(f"{name:<21}{value}", soft_wrap=True)


def _print_table(
    title: str, headings: list[str], grid: list[list[str]], rows: int, text_columns: int
) -> None:
    if not grid:
        return
    results.print(title, style="bold")
    print_grid([headings, *grid[: rows or None]], text_columns)
    if 0 < rows < len(grid):
        results.print(f"... and {len(grid) - rows:,} more; --rows 0 prints them all")
    results.print()


def _printed_hops(split: Mapping[str, Any]) -> list[dict[str, Any]]:
    return [hop for hop in split["next_hops"] if hop.get("weight", hop["share"] >= _LEAST_PRINTED)]


def _unevenness(split: Mapping[str, Any]) -> float:
    shares: list[float] = [hop["share"] for hop in _printed_hops(split)]
    return max(shares) - min(shares)


def _hop_text(hop: Mapping[str, Any]) -> str:
    weight = f" x{hop['weight']}" if "weight" in hop else ""
    return f"{hop['to']}{weight} ({hop['share']:.0%})"
