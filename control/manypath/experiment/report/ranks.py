"""A job's ranks over time, with its critical path."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from manypath.arrays import Bools, Ints
from manypath.experiment.figures.timeline import NONE, Timeline
from manypath.experiment.report.style import INK, label_ticks, panels, short_title
from manypath.experiment.results.compare import Comparison
from manypath.experiment.results.perfetto import name_of_host, name_of_link, name_of_row
from manypath.text.units import format_time
from manypath.topology.model import Topology

HEADING = "The ranks over time"
CAPTION = (
    "First seed. Of a large job, the 64 ranks with the most of the critical path. A run's "
    "timeline.json opens in Perfetto. For a large job, manypath report --timelines writes it."
)

_COLOURS = {"Idle": "#f4f6f8", "Only sending": "#f0a35e", "Computing": "#9dbbd9", "Both": "#6b9c8a"}
_MOST_HOSTS, _MOST_TICKS, _COLUMNS, _MOST_LINKS = 64, 8, 700, 3


def timelines(comparison: Comparison) -> dict[str, Timeline]:
    """By scheme, where its first seed finished a job."""
    found = {each.scheme: each.runs[0].timeline() for each in comparison.ranking}
    return {scheme: timeline for scheme, timeline in found.items() if timeline}


def path_grid(by_scheme: Mapping[str, Timeline], topology: Topology) -> list[list[str]]:
    """What each scheme's critical path consists of."""
    rows = [
        ["Scheme", "Computing", "Messages", "Of which waiting", "Waited most on", "Longest step"]
    ]
    for scheme, timeline in by_scheme.items():
        path = timeline.path
        took_s, sends = timeline.end_s[path] - timeline.path_begin_s, timeline.dst[path] != NONE
        totals_s = took_s[~sends].sum(), took_s[sends].sum(), timeline.path_waited_s.sum()
        links = (
            f"{name_of_link(link, topology)} ({format_time(waited_s)})"
            for link, waited_s in timeline.waits_by_link()[:_MOST_LINKS]
        )
        longest = path[took_s.argmax()]
        line = f", line {timeline.line[longest]}" * bool(timeline.line[longest])
        step = f"{name_of_row(timeline, longest, topology)}{line} ({format_time(took_s.max())})"
        cells = (format_time(total_s) if total_s else "-" for total_s in totals_s)
        rows.append([scheme, *cells, ", ".join(links) or "-", step])
    return rows if by_scheme else []


def over_time(by_scheme: Mapping[str, Timeline], topology: Topology) -> Figure | None:
    """A panel for each scheme, all on one scale."""
    if not by_scheme:
        return None
    figure, all_axes = panels(len(by_scheme), 2.4, columns=1 if len(by_scheme) < 4 else 2)
    longest_s = max(float(each.end_s.max() - each.begin_s.min()) for each in by_scheme.values())
    for axes, (scheme, timeline) in zip(all_axes, by_scheme.items(), strict=True):
        _draw(axes, timeline, topology, longest_s or 1.0)
        axes.set_title(short_title(scheme))
    keys = [Patch(facecolor=colour, label=label) for label, colour in _COLOURS.items()]
    path = Line2D([], [], color=INK, linewidth=1, label="Critical path")
    figure.legend(handles=[*keys, path], loc="outside lower center", ncols=len(keys) + 1)
    return figure


def _draw(axes: Axes, timeline: Timeline, topology: Topology, span_s: float) -> None:
    path, origin_s = timeline.path, timeline.begin_s.min()
    took_s = timeline.end_s[path] - timeline.path_begin_s
    on_path_s = np.bincount(timeline.host[path], took_s, len(topology.hosts))
    hosts = np.union1d(timeline.host, timeline.dst[timeline.dst != NONE])
    hosts = hosts[np.argsort(-on_path_s[hosts], kind="stable")[:_MOST_HOSTS]]
    hosts = hosts[np.lexsort((hosts, timeline.rank_of_host[hosts]))]
    row_of = np.full(len(topology.hosts), NONE)
    row_of[hosts] = np.arange(len(hosts))

    sends = timeline.dst != NONE
    sending, computing = (_busy(timeline, own, row_of, span_s) for own in (sends, ~sends))
    colours, extent = ListedColormap(list(_COLOURS.values())), (0, span_s, len(hosts) - 0.5, -0.5)
    states = sending + 2 * computing
    axes.imshow(states, colours, vmin=0, vmax=3, extent=extent, aspect="auto", interpolation="none")
    times_s = np.column_stack([timeline.path_begin_s, timeline.end_s[path]]).ravel() - origin_s
    rows = np.repeat(np.where(row_of == NONE, np.nan, row_of)[timeline.host[path]], 2)
    is_calm = np.count_nonzero(np.diff(timeline.host[path])) < _COLUMNS / 4
    axes.plot(times_s, rows, color=INK, linewidth=0.9 if is_calm else 0.3, rasterized=True)
    ticks = range(0, len(hosts), -(-len(hosts) // _MOST_TICKS))
    axes.set_yticks(ticks, [name_of_host(timeline, hosts[row], topology)[-24:] for row in ticks])
    axes.set(xlim=(0, span_s))
    axes.grid(visible=False)
    label_ticks(axes.xaxis, format_time)


def _busy(timeline: Timeline, own: Bools, row_of: Ints, span_s: float) -> Bools:
    """`[row, column]`: whether one of these was under way in the middle of it."""
    own = own & (row_of[timeline.host] != NONE)
    changes = np.zeros((row_of.max() + 1, _COLUMNS + 1), np.int64)
    for times_s, change in ((timeline.begin_s, 1), (timeline.end_s, -1)):
        columns = np.rint((times_s[own] - timeline.begin_s.min()) / span_s * _COLUMNS)
        np.add.at(changes, (row_of[timeline.host[own]], columns.astype(np.int64)), change)
    return changes.cumsum(axis=1)[:, :-1] > 0
