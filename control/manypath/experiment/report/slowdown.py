"""Slowdown by flow size, at the mean and the 99th percentile."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from manypath.arrays import Floats, Ints
from manypath.experiment.figures.metrics import mean, quantile
from manypath.experiment.report.curves import Dot, draw_curves
from manypath.experiment.report.style import Looks, add_legend, label_ticks, panels
from manypath.experiment.results.compare import Comparison, Standing
from manypath.text.units import format_size

FLOWS_FOR_P99 = 100
"""Among fewer, the 99th percentile is little else than the slowest flow."""

_FEWEST_CLASSES, _MOST_CLASSES = 4, 10
_ALIKE = 1.1
"""Sizes within this factor count as one, as a job's pieces that differ by a byte must."""


class SizeClass(NamedTuple):
    """A row of the CSV: one scheme's flows of all seeds, between two sizes that both count."""

    scheme: str
    from_bytes: int
    to_bytes: int
    flows: int
    unfinished: int
    slowdown_mean: float | None
    slowdown_p99: float | None
    overloaded: bool


def size_classes(comparison: Comparison) -> list[SizeClass]:
    """Classes that hold about as many of the baseline's flows each, if their sizes differ."""
    tops = _class_tops(_timed_flows(comparison.baseline)[0])
    if len(tops) < 2:
        return []
    rows, largest = [], 0
    for standing in comparison.ranking:
        sizes, slowdowns, unfinished = _timed_flows(standing)
        largest = max(largest, int(sizes.max(initial=0)))
        classes = np.searchsorted(tops[:-1], sizes)
        for number, top in enumerate(tops):
            within = classes == number
            rows.append(
                SizeClass(
                    scheme=standing.scheme,
                    from_bytes=tops[number - 1] + 1 if number else 0,
                    to_bytes=top,
                    flows=int(within.sum()),
                    unfinished=int(unfinished[within].sum()),
                    slowdown_mean=mean(slowdowns[within]),
                    slowdown_p99=quantile(slowdowns[within], 0.99),
                    overloaded=standing.is_overloaded,
                )
            )
    # In a closed loop, a faster scheme gets to flows that the baseline never starts.
    return [row._replace(to_bytes=largest) if row.to_bytes == tops[-1] else row for row in rows]


def by_size(rows: Sequence[SizeClass], comparison: Comparison, looks: Looks) -> Figure | None:
    """The two panels, for the schemes that `comparison` ranks."""
    schemes = [standing.scheme for standing in comparison.ranking]
    rows = [row for row in rows if row.scheme in schemes]
    if not any(row.slowdown_mean for row in rows):
        return None
    tops = sorted({row.to_bytes for row in rows})
    figure, all_axes = panels(2, 3.4)
    hollow = False
    keys = {"slowdown_mean": "Mean", "slowdown_p99": "99th percentile"}
    for axes, (key, title) in zip(all_axes, keys.items(), strict=True):
        dots = [
            Dot(
                row.scheme, tops.index(row.to_bytes), value, 0, row.overloaded or row.unfinished > 0
            )
            for row in rows
            if (value := getattr(row, key))
        ]
        hollow |= draw_curves(axes, dots, looks)
        axes.set(title=title, yscale="log", xlabel="Flow size, up to")
        axes.set_ylabel("Slowdown (multiple of the time alone)")
        axes.set_ylim(bottom=min(1.0, axes.get_ylim()[0]))
        labels = [format_size(top).replace(" ", "\n") for top in tops]
        axes.set_xticks(range(len(tops)), labels, fontsize=8)
        label_ticks(axes.yaxis, "{:,.6g}\N{MULTIPLICATION SIGN}".format)
    add_legend(figure, schemes, looks, comparison.baseline.scheme, markers=True, hollow=hollow)
    return figure


def caption(rows: Sequence[SizeClass], comparison: Comparison) -> str:
    """How many flows stand behind a point, and whether that is enough."""
    counts = [row.flows for row in rows if row.scheme == comparison.baseline.scheme]
    span = " to ".join(dict.fromkeys(f"{count:,}" for count in (min(counts), max(counts))))
    text = f"Flows that finished, of all seeds together. Flows to a point: {span}."
    if min(counts) < FLOWS_FOR_P99:
        text += f" With fewer than {FLOWS_FOR_P99}, the 99th percentile is about the slowest flow."
    return text


def _timed_flows(standing: Standing) -> tuple[Ints, Floats, Ints]:
    """The sizes, the slowdowns, and which flows did not finish."""
    tables = (run.flows() for run in standing.runs)
    seeds = [
        [column[flows.is_timed] for column in (flows.size_bytes, flows.slowdown, flows.finish_s)]
        for flows in tables
    ]
    sizes, slowdowns, finish_s = map(np.concatenate, zip(*seeds, strict=True))
    return sizes, slowdowns, np.isnan(finish_s)


def _class_tops(sizes: Ints) -> list[int]:
    """The largest size of each class. Flows of one size are never parted."""
    if not len(sizes) or sizes.max() < _ALIKE * sizes.min():
        return []
    count = min(max(len(sizes) // FLOWS_FOR_P99, _FEWEST_CLASSES), _MOST_CLASSES)
    if len(distinct := np.unique(sizes)) <= count:
        return [int(size) for size in distinct]
    last_of_each = (np.arange(1, count + 1) * len(sizes) - 1) // count
    return [int(size) for size in np.unique(np.sort(sizes)[last_of_each])]
