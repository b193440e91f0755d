"""Plots across the cases of a sweep."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from manypath.experiment.report.curves import Dot, draw_curves, draw_whiskers
from manypath.experiment.report.leaders import Wanted, plotted
from manypath.experiment.report.style import Looks, add_legend, label_ticks, panels
from manypath.experiment.results.compare import METRICS, Comparison, Standing, estimate
from manypath.experiment.results.labels import shared
from manypath.experiment.results.stored import Run
from manypath.text.units import format_rate, format_size, format_time

Line = Sequence[tuple[float, Comparison]]
"""Cases that differ in one number, each with that number, in its order."""

_MOST_PANELS = 12
_SWEPT: dict[str, tuple[str, Callable[[float], str]]] = {
    "load": ("Offered load", lambda share: f"{100 * share:.4g}%"),
    "link_rate": ("Link rate", format_rate),
    "link_delay": ("Link delay", format_time),
    "control_delay": ("Control delay", format_time),
    "buffer": ("Buffer (packets)", "{:g}".format),
    "mtu": ("MTU (bytes)", "{:g}".format),
    "receive_window": ("Receive window", format_size),
}
_LENGTHS = ("duration", "warmup", "drain")


class _Time(NamedTuple):
    """A completion time that is drawn against load, and the sizes of the flows that it covers."""

    title: str
    key: str
    from_bytes: float = 0
    below_bytes: float = float("inf")


_TIMES = {
    "fct_mean_s": _Time("Mean", "fct_mean_s"),
    "fct_p99_s": _Time("99th percentile", "fct_p99_s"),
    "small_fct_mean_s": _Time("Mean of flows under 100 kB", "fct_mean_s", below_bytes=10**5),
    "large_fct_mean_s": _Time("Mean of flows from 10 MB", "fct_mean_s", from_bytes=10**7),
}


class LoadPoint(NamedTuple):
    """A row of the CSV: one completion time of one scheme at one load, as a mean over seeds."""

    scheme: str
    load: float
    figure: str
    value_s: float
    margin_s: float | None
    seeds: int
    flows: int
    unfinished: int
    overloaded: bool


def lines_along(comparisons: Sequence[Comparison], key: str) -> list[Line]:
    """Group the cases that differ only in `key`, and in how long each value needs to run."""
    valued = [(c.first_run.record["settings"].get(key), c) for c in comparisons]
    lines = []
    for line in _alike(
        [pair for pair in valued if isinstance(pair[0], int | float)], (key, *_LENGTHS)
    ):
        lengths_are_swept = len(dict(line)) < len(line)
        lines += _alike(line, (key,)) if lengths_are_swept else [line]
    return [sorted(line, key=lambda pair: pair[0]) for line in lines if len(dict(line)) > 1]


def trends(comparisons: Sequence[Comparison], looks: Looks, wanted: Wanted = None) -> Figure | None:
    """Where a sweep varies a number, the metric against it: one panel for each other setting."""
    key = next((key for key in _SWEPT if lines_along(comparisons, key)), None)
    if key is None:
        return None
    lines = lines_along(comparisons, key)[:_MOST_PANELS]
    figure, all_axes = panels(len(lines), 2.9, columns=2)
    drawn, hollow = [], False
    for axes, line in zip(all_axes, lines, strict=True):
        schemes, metric = plotted([case for _, case in line], wanted), line[0][1].metric
        dots = [
            Dot(each.scheme, value, found.mean, found.margin or 0, _flatters(each, metric))
            for value, case in line
            for each in case.ranking
            if each.scheme in schemes and (found := each.estimate(metric))
        ]
        hollow |= draw_curves(axes, dots, looks)
        title = shared(case.case for _, case in line)
        axes.set(title=title, ylabel=METRICS[metric].title.capitalize())
        axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
        draw_whiskers(axes, dots, looks)
        _label_swept(axes, key)
        label_ticks(axes.yaxis, METRICS[metric].write, most=5)
        drawn += schemes
    add_legend(figure, dict.fromkeys(drawn), looks, _baseline(lines), markers=True, hollow=hollow)
    return figure


def load_points(line: Line) -> list[LoadPoint]:
    """Each scheme's completion times at each load. Small or large flows only beside others."""
    points: dict[tuple[str, str, float], LoadPoint] = {}
    for name, time in _TIMES.items():
        found = [
            (point, standing.total("sized_flows"))
            for load, case in line
            for standing in case.ranking
            if (point := _load_point(standing, load, name))
        ]
        if name == time.key or any(point.flows < whole for point, whole in found):
            points |= {(name, point.scheme, point.load): point for point, _ in found}
    return list(points.values())


def against_load(
    points: Sequence[LoadPoint], line: Line, looks: Looks, wanted: Wanted = None
) -> Figure | None:
    """One panel for each completion time."""
    schemes = plotted([case for _, case in line], wanted)
    dots = defaultdict(list)
    for point in points:
        if point.scheme in schemes and point.value_s > 0:
            flatters = point.overloaded or point.unfinished > 0
            dot = Dot(point.scheme, point.load, point.value_s, point.margin_s or 0, flatters)
            dots[point.figure].append(dot)
    if not dots:
        return None
    figure, all_axes = panels(len(dots), 3.1, columns=3 if len(dots) == 3 else 2)
    hollow = False
    for axes, (name, own) in zip(all_axes, dots.items(), strict=True):
        hollow |= draw_curves(axes, own, looks)
        axes.set(title=_TIMES[name].title, ylabel="Completion time", yscale="log", ymargin=0.12)
        draw_whiskers(axes, own, looks)
        _label_swept(axes, "load")
        label_ticks(axes.yaxis, format_time)
    add_legend(figure, schemes, looks, _baseline([line]), markers=True, hollow=hollow)
    return figure


def _load_point(standing: Standing, load: float, name: str) -> LoadPoint | None:
    seeds = [_of_run(run, name) for run in standing.runs]
    times_s, flows, unfinished = zip(*seeds, strict=True)
    if (found := estimate(times_s)) is None:
        return None
    counts = sum(flows), sum(unfinished)
    return LoadPoint(standing.scheme, load, name, *found, *counts, standing.is_overloaded)


def _of_run(run: Run, name: str) -> tuple[float | None, int, int]:
    """A completion time, the flows of those sizes, and how many of them did not finish."""
    time = _TIMES[name]
    if name == time.key:
        return run.summary[name], run.summary["sized_flows"], run.summary["unfinished"]
    classes = [
        each
        for each in run.record["distributions"]["by_size"]
        if time.from_bytes <= each["from_bytes"] < time.below_bytes
    ]
    flows, unfinished = (sum(each[key] for each in classes) for key in ("flows", "unfinished"))
    total_s = sum((each[time.key] or 0) * (each["flows"] - each["unfinished"]) for each in classes)
    return total_s / (flows - unfinished) if flows > unfinished else None, flows, unfinished


def _alike(line: Line, ignored: Sequence[str]) -> list[list[tuple[float, Comparison]]]:
    groups = defaultdict(list)
    for value, case in line:
        settings: dict[str, Any] = case.first_run.record["settings"]
        others = {key: each for key, each in settings.items() if key not in ignored}
        groups[repr(others), case.metric].append((value, case))
    return list(groups.values())


def _flatters(standing: Standing, metric: str) -> bool:
    left_out = METRICS[metric].needs_finish and standing.total("unfinished") > 0
    return standing.is_overloaded or left_out


def _baseline(lines: Sequence[Line]) -> str:
    first, *others = {case.baseline.scheme for line in lines for _, case in line}
    return "" if others else first


def _label_swept(axes: Axes, key: str) -> None:
    title, write = _SWEPT[key]
    axes.set_xlabel(title)
    label_ticks(axes.xaxis, write, most=6)
