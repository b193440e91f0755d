"""Which links PFC paused, when, and how far the pauses spread."""

from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from manypath.experiment.report.style import Looks, label_ticks, panels, short_title
from manypath.experiment.results.compare import Comparison
from manypath.text.units import format_time

HEADING = "Pauses by link"
CAPTION = (
    "The links that were paused longest, first seed. The number in brackets is how far pauses had "
    "spread to reach it: 1 into the congested switch, 2 into a switch that was paused, and so on."
)

_MOST_LINKS, _LONGEST_NAME = 16, 24


class PausedLink(NamedTuple):
    """One link under one scheme."""

    scheme: str
    link: int
    src: str
    dst: str
    pauses: int
    paused_s: float
    depth: int


def paused_links(comparison: Comparison) -> list[PausedLink]:
    """All that were ever paused, in the first seed."""
    rows = []
    for standing in comparison.ranking:
        if not (paused := standing.runs[0].paused()):
            continue
        topology = standing.runs[0].topology
        columns = paused.links, paused.counts, paused.for_s[-1], paused.depths
        for link, count, for_s, depth in zip(*(each.tolist() for each in columns), strict=True):
            ends = topology.links[link]
            src, dst = topology.stated_name(ends.src), topology.stated_name(ends.dst)
            rows.append(PausedLink(standing.scheme, link, src, dst, count, for_s, depth))
    return rows


def over_time(rows: list[PausedLink], comparison: Comparison, looks: Looks) -> Figure:
    """A panel for each scheme that had pauses."""
    standings = [each for each in comparison.ranking if each.scheme in {row.scheme for row in rows}]
    figure, all_axes = panels(len(standings), 2.8)
    for axes, standing in zip(all_axes, standings, strict=True):
        own = [row for row in rows if row.scheme == standing.scheme]
        longest = sorted(range(len(own)), key=lambda place: -own[place].paused_s)[:_MOST_LINKS]
        places = sorted(longest, key=lambda place: (own[place].depth, own[place].link))
        times_s, paused = standing.runs[0].link_bytes()[0], standing.runs[0].paused()
        assert paused
        shares = np.diff(paused.for_s[:, places], axis=0).T / np.diff(times_s)
        mesh = axes.pcolormesh(
            times_s,
            np.arange(len(places) + 1),
            shares,
            cmap="OrRd",
            vmin=0,
            vmax=1,
            rasterized=True,
        )
        names = [f"{f'{own[p].src}-{own[p].dst}'[:_LONGEST_NAME]} ({own[p].depth})" for p in places]
        axes.set_yticks(np.arange(len(places)) + 0.5, names, fontsize=7)
        axes.set_title(short_title(standing.scheme), color=looks[standing.scheme]["color"])
        axes.set(xlabel="Time", ylim=(len(places), 0))
        axes.grid(visible=False)
        label_ticks(axes.xaxis, format_time, most=3)
    bar = figure.colorbar(mesh, ax=all_axes, label="Share of the time paused", aspect=30)
    label_ticks(bar.ax.yaxis, "{:.0%}".format)
    return figure
