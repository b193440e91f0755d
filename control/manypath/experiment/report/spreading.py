"""How one flow's packets spread over its paths in time."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from manypath.experiment.report.style import Looks, label_ticks, panels, short_title
from manypath.experiment.results.compare import Comparison
from manypath.text.units import format_time
from manypath.topology.model import Route, Topology
from manypath.trial import FATES

HEADING = "One flow's packets over its paths"

_MOST_NAMED_PATHS, _LONGEST_NAME = 16, 24
_MARKS: dict[str, dict[str, Any]] = {
    "arrived": {"marker": ".", "color": "#8593a1", "markersize": 2.5, "markeredgewidth": 0},
    "marked": {"marker": ".", "color": "#e69f00", "markersize": 5, "markeredgewidth": 0},
    "trimmed": {"marker": "|", "color": "#d1242f", "markersize": 6},
    "lost": {"marker": "x", "color": "#000000", "markersize": 4},
}


class Sample(NamedTuple):
    """One packet. A lost one's path ends where it was lost."""

    scheme: str
    flow: int
    sent_s: float
    path: str
    fate: str


class Spread(NamedTuple):
    """The samples, and for each the row of the picture that it lies in."""

    samples: list[Sample]
    rows: list[int]
    names: list[str]
    caption: str


def spread_of(comparison: Comparison) -> Spread | None:
    """Of the first seed. None where every scheme kept the flow on one path."""
    topology, samples, routes = comparison.first_run.topology, [], []
    for standing in comparison.ranking:
        run = standing.runs[0]
        if run.seed != comparison.first_run.seed or not (found := run.path_samples()):
            continue
        own = [tuple(link for link in route if link >= 0) for route in found.routes.tolist()]
        names = {route: " ".join(topology.stated_nodes_on(route)) for route in set(own)}
        routes += own
        samples += [
            Sample(standing.scheme, found.row, sent_s, names[route], FATES[fate])
            for sent_s, route, fate in zip(found.sent_s.tolist(), own, found.fates, strict=True)
        ]
    pairs = set(zip((sample.scheme for sample in samples), routes, strict=True))
    if len(pairs) == len({scheme for scheme, _ in pairs}):
        return None
    paths = sorted({route for route in routes if route})
    # A lost packet lies in the first row whose path begins as its own did.
    rows = [p for p, after in zip(paths, [*paths[1:], ()], strict=True) if after[: len(p)] != p]
    row_of = {r: next(n for n, row in enumerate(rows) if row[: len(r)] == r) for r in set(routes)}
    caption = (
        f"A sample of the packets of flow {samples[0].flow}'s connection, first seed, by when each "
        "was sent. A row is a path."
    )
    return Spread(samples, [row_of[route] for route in routes], _names(topology, rows), caption)


def _names(topology: Topology, paths: list[Route]) -> list[str]:
    """The switches that not all of them cross."""
    nodes = [topology.stated_nodes_on(path) for path in paths]
    longest = max(nodes, key=len)
    shared = set.intersection(*(set(each) for each in nodes if len(each) == len(longest)))
    own = (" ".join(node for node in each if node not in shared) for each in nodes)
    return [name if len(name) <= _LONGEST_NAME else f"{name[:_LONGEST_NAME]}..." for name in own]


def over_paths(spread: Spread, looks: Looks) -> Figure:
    """A panel for each scheme."""
    schemes, _, sent_s, _, fates = map(np.array, zip(*spread.samples, strict=True))
    # Spread within its row, so that the density of packets shows.
    heights = spread.rows + np.random.default_rng(0).uniform(-0.3, 0.3, len(sent_s))
    shown = list(dict.fromkeys(schemes.tolist()))
    figure, all_axes = panels(len(shown), 2.5)
    for axes, scheme in zip(all_axes, shown, strict=True):
        for fate, mark in _MARKS.items():
            own = (schemes == scheme) & (fates == fate)
            axes.plot(sent_s[own], heights[own], linestyle="", rasterized=True, **mark)
        axes.set_title(short_title(scheme), color=looks[scheme]["color"])
        axes.set(xlabel="Sent at", ylim=(len(spread.names) - 0.5, -0.5))
        axes.sharex(all_axes[0])
        axes.grid(visible=False)
        label_ticks(axes.xaxis, format_time)
        if len(spread.names) <= _MOST_NAMED_PATHS:
            axes.set_yticks(range(len(spread.names)), spread.names, fontsize=7)
        else:
            axes.set(yticks=[], ylabel=f"{len(spread.names):,} paths")
    keys = {fate: Line2D([], [], linestyle="", **_MARKS[fate]) for fate in _MARKS if fate in fates}
    figure.legend(keys.values(), keys, loc="outside lower center", ncols=len(keys), markerscale=1.6)
    return figure
