"""Every scheme in every case of a sweep, as one grid of changes from the baseline."""

import math
import textwrap
from collections import defaultdict
from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

import numpy as np
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from manypath.experiment.report.style import INK, WIDTH_IN, panels
from manypath.experiment.results.compare import METRICS, Comparison, Estimate
from manypath.experiment.results.labels import parts

FEWEST_CASES = 4
"""With fewer, each case's own ranking says it all."""
MOST_CASES = 16
"""More columns than this have no room for their labels."""
CAPTION = (
    "The baseline's figure, and each other scheme's change from it. Blue is better and orange "
    "worse. A change in brackets is within the noise."
)

_SHADES = LinearSegmentedColormap.from_list("gain", ["#f0a04b", "#ffffff", "#5aa9e0"])
_DEEPEST_FACTOR = 2.0
_LETTERS_ACROSS = 140


class Cell(NamedTuple):
    """A row of the CSV: one scheme in one case."""

    scheme: str
    case: str
    metric: str
    value: float | None
    change: float | None
    change_margin: float | None
    seeds: int
    mark: str
    """`baseline`, or why the scheme cannot win."""

    @property
    def is_noise(self) -> bool:
        """Whether the change's interval holds zero."""
        change = Estimate(self.change or 0.0, self.change_margin, self.seeds)
        return change.margin is not None and not change.excludes_zero

    @property
    def gain(self) -> float:
        """From -1 to 1, so that twice as good and twice as bad lie equally far from 0."""
        if self.change is None:
            return 0.0 if self.mark in ("", "baseline") else -1.0
        gain = math.log(max(1 + self.change, 1e-9), _DEEPEST_FACTOR)
        return float(np.clip(gain if METRICS[self.metric].higher_is_better else -gain, -1, 1))


def cells_of(comparisons: Sequence[Comparison]) -> list[Cell]:
    """By case, and within one by rank."""
    cells = []
    for case in comparisons:
        for each in case.ranking:
            value, change = each.score(case.metric), case.change(each)
            figures = value and value.mean, change and change.mean, change and change.margin
            mark = case.marks.get(each.scheme, "")
            cells.append(Cell(each.scheme, case.case, case.metric, *figures, len(each.runs), mark))
    return cells


def heat_map(cells: Sequence[Cell]) -> Figure | None:
    """A column for each case. The baseline's row comes first, then the others by mean gain."""
    cases, own = list(dict.fromkeys(cell.case for cell in cells)), defaultdict(list)
    for cell in cells:
        own[cell.scheme].append(cell)
    if len(cases) > MOST_CASES or all(cell.change is None for cell in cells):
        return None
    schemes = sorted(
        own, key=lambda name: (own[name][0].mark != "baseline", -fmean(c.gain for c in own[name]))
    )
    letters = _LETTERS_ACROSS // len(cases)
    labels = [_stacked(parts(case), letters) for case in cases]
    lines = 1 + max(label.count("\n") for label in labels)
    figure, (axes,) = panels(1, 0.24 * len(schemes) + 0.13 * lines)
    figure.set_figwidth(min(WIDTH_IN, 3 + 1.5 * len(cases)))
    gains = np.zeros((len(schemes), len(cases)))
    for cell in cells:
        row, column = schemes.index(cell.scheme), cases.index(cell.case)
        gains[row, column] = 0 if cell.is_noise else cell.gain
        colour = "#7b8794" if cell.is_noise else INK
        axes.text(column, row, _written(cell), ha="center", va="center", size=8, color=colour)
    axes.pcolormesh(
        range(len(cases)), range(len(schemes)), gains, cmap=_SHADES, vmin=-1, vmax=1, ec="#e9edf1"
    )
    axes.set_xticks(range(len(cases)), labels, fontsize=8)
    axes.set_yticks(range(len(schemes)), schemes)
    axes.tick_params(length=0, labeltop=True, labelbottom=False)
    axes.spines[:].set_visible(False)
    axes.invert_yaxis()
    axes.grid(False)
    metrics = dict.fromkeys(METRICS[cell.metric].title for cell in cells)
    axes.set_xlabel(
        f"Change in {' or '.join(metrics)}. Blue is better. In brackets: within the noise"
    )
    return figure


def _stacked(lines: Sequence[str], letters: int) -> str:
    return "\n".join(textwrap.fill(line, letters, max_lines=3) for line in lines)


def _written(cell: Cell) -> str:
    if cell.change is not None:
        text = f"{cell.change:+z.0%}"
        return f"({text})" if cell.is_noise else text
    if cell.mark in ("", "baseline"):
        return "" if cell.value is None else METRICS[cell.metric].write(cell.value)
    return cell.mark
