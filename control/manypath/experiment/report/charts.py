"""The charts of one case. Each returns None where it has nothing to show."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from manypath.arrays import Floats
from manypath.experiment.figures.metrics import utilisation_of
from manypath.experiment.report.curves import Dot, draw_curves
from manypath.experiment.report.packets import PACKET_SERIES
from manypath.experiment.report.series import Unit, describe_series
from manypath.experiment.report.style import ALARM, INK, Looks, add_legend, label_ticks, panels
from manypath.experiment.report.sweeps import trends as trends
from manypath.experiment.results.compare import METRICS, Comparison, Estimate, Standing, estimate
from manypath.text.units import format_rate, format_size, format_time

MAX_SERIES = 12
MAX_SAMPLES = 101

_PERCENT = "{:.0%}".format


def ranking(comparison: Comparison, looks: Looks) -> Figure | None:
    """The metric of the ranking, and each scheme's paired change from the baseline."""
    standings, metric = comparison.ranking, METRICS[comparison.metric]
    if len(standings) < 2 or standings[0].estimate(comparison.metric) is None:
        return None
    compared = any(comparison.change(standing) for standing in standings)
    figure, (values, *others) = panels(1 + compared, 0.7 + 0.23 * len(standings))
    _bars(values, standings, comparison.metric, looks)
    marks = comparison.marks
    names = [
        f"{s.scheme} ({marks[s.scheme]})" if s.scheme in marks else s.scheme for s in standings
    ]
    values.set_yticks(range(len(names)), names)
    if not compared:
        return figure
    (changes,) = others
    changes.sharey(values)
    changes.axvline(0, color=INK, linewidth=0.8)
    drawn = [change for each in standings if (change := comparison.change(each))]
    farthest = max(abs(change.mean) + (change.margin or 0) for change in drawn)
    for row, standing in enumerate(standings):
        if change := comparison.change(standing):
            colour = looks[standing.scheme]["color"]
            # An interval without an end runs past every other.
            arms = [[min(arm, 2 * farthest)] for arm in change.arms]
            changes.errorbar(change.mean, row, xerr=arms, color=colour, marker="o")
    better = "right" if metric.higher_is_better else "left"
    changes.set_xlabel(f"Change from {comparison.baseline.scheme} ({better} is better)")
    changes.tick_params(axis="y", left=False, labelleft=False)
    changes.yaxis.grid(False)
    label_ticks(changes.xaxis, lambda share: f"{100 * share:z.3g}%", most=6)
    return figure


def completion(comparison: Comparison, looks: Looks) -> Figure | None:
    """The distribution of completion times, and their mean and tail by flow size."""
    standings = [each for each in comparison.ranking if _positive(each.estimate("fct_p99_s"))]
    if not standings:
        return None
    classes = _classes_in_use(standings)
    figure, (cdf, *by_size) = panels(3 if len(classes) > 1 else 1, 3.1)
    _cdfs(cdf, standings, "fct_s", looks)
    cdf.set(xscale="log", title="Distribution", xlabel="Completion time")
    cdf.set_ylabel("Share of the finished flows")
    label_ticks(cdf.xaxis, format_time)
    hollow, keys = False, {"fct_mean_s": "Mean", "fct_p99_s": "99th percentile"}
    for axes, (key, title) in zip(by_size, keys.items(), strict=False):
        dots = []
        for standing in standings:
            for place, number in enumerate(classes):
                seeds = [run.record["distributions"]["by_size"][number] for run in standing.runs]
                flatters = standing.is_overloaded or any(seed["unfinished"] for seed in seeds)
                if (found := estimate(seed[key] for seed in seeds)) and found.mean > 0:
                    dots.append(Dot(standing.scheme, place, found.mean, 0, flatters))
        hollow |= draw_curves(axes, dots, looks)
        axes.set(yscale="log", title=title, xlim=(-0.3, len(classes) - 0.7))
        axes.set(xlabel="Flow size", ylabel="Completion time")
        axes.set_xticks(range(len(classes)), list(classes.values()), fontsize=8)
        label_ticks(axes.yaxis, format_time)
    schemes, baseline = (each.scheme for each in standings), comparison.baseline.scheme
    add_legend(figure, schemes, looks, baseline, markers=bool(by_size), hollow=hollow)
    return figure


def throughput(comparison: Comparison, looks: Looks) -> Figure | None:
    """The total, the fairness among flows, and the distribution of their rates."""
    standings = comparison.ranking
    if not any(_positive(each.estimate("throughput_bps")) for each in standings):
        return None
    figure, (totals, fairness, cdf) = panels(3, max(2.4, 0.7 + 0.23 * len(standings)))
    _bars(totals, standings, "throughput_bps", looks)
    _bars(fairness, standings, "fairness", looks)
    fairness.set(xlabel="Fairness (Jain's index: 1 is equal rates)", xlim=(0, 1.02))
    fairness.tick_params(axis="y", labelleft=False)
    _cdfs(cdf, standings, "rate_bps", looks)
    cdf.set(xlabel="A flow's mean rate", ylabel="Share of the flows", xlim=(0, None))
    label_ticks(cdf.xaxis, format_rate, most=3)
    add_legend(figure, (each.scheme for each in standings), looks, comparison.baseline.scheme)
    return figure


def link_load(comparison: Comparison, looks: Looks) -> Figure | None:
    """The busiest link and the mean over links, in each interval of the first seed."""
    topology, record = comparison.first_run.topology, comparison.first_run.record
    if not topology.is_switch_link.any():
        return None
    figure, (highest, average) = panels(2, 2.8)
    end_s = 0.0
    for standing in comparison.ranking:
        times_s, crossed = standing.runs[0].link_bytes()
        kept = np.linspace(0, len(times_s) - 1, min(len(times_s), MAX_SAMPLES)).astype(int)
        times_s, crossed = times_s[kept], crossed[kept]
        spans_s = np.diff(times_s)
        usable = spans_s > 0
        added = np.diff(crossed, axis=0)[usable]
        rates_bps = [standing.runs[0].health.mean_rates_bps(*span) for span in pairwise(times_s)]
        shares = utilisation_of(added, np.array(rates_bps)[usable], spans_s[usable, None])
        shares, edges_s = shares[:, topology.is_switch_link], np.r_[0, times_s[1:][usable]]
        for axes, values in ((highest, shares.max(axis=1)), (average, shares.mean(axis=1))):
            axes.plot(edges_s, np.r_[values[:1], values], ds="steps-pre", **looks[standing.scheme])
        end_s = max(end_s, float(times_s[-1]))
    for axes, title in ((highest, "Busiest link"), (average, "Mean over links")):
        axes.set(title=title, xlim=(0, end_s or None), ylim=(0, 1.12 * axes.get_ylim()[1]))
        axes.set(xlabel="Time", ylabel="Share of the link's rate")
        label_ticks(axes.xaxis, format_time, most=5)
        label_ticks(axes.yaxis, lambda share: f"{100 * share:.3g}%", most=5)
        if record["settings"].get("warmup"):
            axes.axvspan(0, comparison.first_run.window_s[0], color=INK, alpha=0.06, linewidth=0)
            axes.text(0.005, 0.99, "warm-up", size=8, va="top", transform=axes.transAxes)
        for row, (label, fault) in enumerate(_faults(record)):
            if fault["start_s"] < end_s and fault["end_s"] != 0:
                _mark_fault(axes, label, fault["start_s"], fault["end_s"] or end_s, row)
    schemes = (each.scheme for each in comparison.ranking)
    add_legend(figure, schemes, looks, comparison.baseline.scheme)
    return figure


def own_series(comparison: Comparison, looks: Looks) -> Figure | None:
    """What the schemes recorded in the first seed, one panel for each name."""
    by_name: dict[tuple[str, Unit], dict[str, Floats]] = defaultdict(dict)
    for standing in comparison.ranking:
        for name, points in standing.runs[0].series.items():
            if points and name not in PACKET_SERIES:
                by_name[describe_series(standing.scheme, name)][standing.scheme] = np.array(points)
    shown = dict(sorted(by_name.items(), key=_most_varied_first)[:MAX_SERIES])
    if not shown:
        return None
    figure, all_axes = panels(len(shown), 2.1 if len(shown) > 3 else 2.4)
    for axes, ((name, unit), lines) in zip(all_axes, shown.items(), strict=True):
        for scheme, line in lines.items():
            marker = "o" if len(line) < 20 else None
            axes.plot(*line.T, ds="steps-post", marker=marker, ms=3, clip_on=False, **looks[scheme])
        last_s = max(line[-1, 0] for line in lines.values())
        axes.set(title=name, xlim=(0, max(last_s, comparison.first_run.window_s[1]) or None))
        axes.set(xlabel="Time", ylabel=unit.label)
        if all(line[:, 1].min() >= 0 for line in lines.values()):
            axes.set_ylim(0, 1.05 * max(line[:, 1].max() for line in lines.values()) or 1)
        label_ticks(axes.xaxis, format_time)
        label_ticks(axes.yaxis, unit.write, whole=unit.is_whole)
    add_legend(figure, dict.fromkeys(s for lines in shown.values() for s in lines), looks)
    return figure


def _classes_in_use(standings: Sequence[Standing]) -> dict[int, str]:
    """The number and the label of each class of sizes that has a flow."""
    stored = [run.record["distributions"]["by_size"] for each in standings for run in each.runs]
    edges = [format_size(each["from_bytes"]) for each in stored[0][1:]]
    labels = [*(f"under\n{edge}" for edge in edges), f"from\n{edges[-1]}"]
    return {n: label for n, label in enumerate(labels) if any(run[n]["flows"] for run in stored)}


def _bars(axes: Axes, standings: Sequence[Standing], key: str, looks: Looks) -> None:
    values = [each.score(key) or Estimate(0.0, None, 0) for each in standings]
    margins = [value.margin or 0.0 for value in values]
    axes.barh(
        range(len(values)),
        [value.mean for value in values],
        height=0.66,
        xerr=margins if any(margins) else None,
        color=[looks[each.scheme]["color"] for each in standings],
        error_kw={"ecolor": INK, "elinewidth": 1, "capsize": 2},
    )
    bound = estimate(
        run.summary["optimum_bound"]
        for each in standings
        for run in each.runs
        if run.summary["optimum_metric"] == key == "throughput_bps"
    )
    if bound:
        axes.axvline(bound.mean, color=INK, linestyle="--", linewidth=1)
    title = METRICS[key].title.capitalize() + (" (dashed: the optimum)" if bound else "")
    axes.set(xlabel=title, xlim=(0, None), ylim=(len(values) - 0.4, -0.6))
    axes.set_yticks(range(len(values)), [each.scheme for each in standings])
    axes.tick_params(axis="y", left=False)
    axes.yaxis.grid(False)
    label_ticks(axes.xaxis, METRICS[key].write, most=4)


def _cdfs(axes: Axes, standings: Sequence[Standing], key: str, looks: Looks) -> None:
    """Each seed counts alike: the curve is the mean of the seeds' own."""
    for standing in standings:
        stored = [run.record["distributions"] for run in standing.runs]
        if stored := [each for each in stored if each[key]]:
            values = np.unique([each[key] for each in stored])
            values = values[np.linspace(0, len(values) - 1, min(len(values), 120)).astype(int)]
            shares = np.mean([np.interp(values, s[key], s["quantiles"], left=0) for s in stored], 0)
            style = "steps-post" if standing.runs[0].summary["flows"] < 100 else "default"
            axes.plot(
                np.r_[values[0], values], np.r_[0, shares], ds=style, **looks[standing.scheme]
            )
    axes.set_ylim(0, 1.02)
    label_ticks(axes.yaxis, _PERCENT, most=5)


def _faults(record: dict[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    for flag, key, word in (("fail", "failures", "down"), ("degrade", "degradations", "degraded")):
        for text, fault in zip(record["settings"].get(flag, ()), record.get(key, ()), strict=True):
            yield f" {text.rpartition('@')[0]} {word}", fault


def _mark_fault(axes: Axes, label: str, start_s: float, end_s: float, row: int) -> None:
    axes.axvspan(start_s, end_s, color=ALARM, alpha=0.06, linewidth=0)
    axes.axvline(start_s, color=ALARM, linewidth=0.8, linestyle=":")
    place = axes.get_xaxis_transform()
    axes.text(start_s, 0.03 + 0.07 * (row % 8), label, color=ALARM, size=8, transform=place)


def _most_varied_first(named: tuple[object, dict[str, Floats]]) -> int:
    return -max(len(np.unique(line[:, 1])) for line in named[1].values())


def _positive(value: Estimate | None) -> bool:
    return value is not None and value.mean > 0
