"""Every scheme in every case of a sweep, as grids: of changes from the baseline, and of gaps."""

import math
import textwrap
from collections import defaultdict
from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

import numpy as np
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from manypath.experiment.report.style import INK, WIDTH_IN, panels
from manypath.experiment.results.compare import METRICS, Comparison, Estimate
from manypath.experiment.results.labels import parts
from manypath.experiment.results.standing import is_repeated

FEWEST_CASES = 4
"""With fewer, each case's own ranking says it all."""
MOST_CASES = 16
"""More columns than this have no room for their labels."""
CAPTION = (
    "The baseline's figure, and each other scheme's change from it. Blue is better and orange "
    "worse. A change in brackets is within the noise."
)

MOST_GAP_CASES = 36
GAP_CAPTION = (
    "Each scheme's figure as a multiple of the bound. The winners are blue, and the further a "
    "scheme is behind the case's best, the deeper its shade. A cross cannot win. In brackets: the "
    "scheme never acted, had not settled, or was overloaded with some seed."
)

_BEHIND = LinearSegmentedColormap.from_list("behind", ["#ffffff", "#f0a04b"])
_WINNING = "#a9d3f2"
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
        ranked = {each.scheme for each in case.ranking}
        cells += [
            Cell(scheme, case.case, case.metric, None, None, None, 0, mark)
            for scheme, mark in case.unfit.items()
            if scheme not in ranked
        ]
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


class Gap(NamedTuple):
    """A row of the CSV: how far one scheme is from the bound in one case."""

    scheme: str
    case: str
    metric: str
    value: float | None
    gap: float | None
    gap_margin: float | None
    change: float | None
    change_margin: float | None
    seeds: int
    mark: str
    """`winner`, or why the scheme cannot win."""
    caveat: str
    """Why the figure of one that can win may mislead."""

    @property
    def behind(self) -> float:
        """How many times worse than the bound it is."""
        gap = self.gap or 0.0
        return 1 / max(1 - gap, 1e-9) if METRICS[self.metric].higher_is_better else 1 + gap


def gaps_of(comparisons: Sequence[Comparison]) -> list[Gap]:
    """By case, and within one by rank."""
    gaps = []
    for case in comparisons:
        winners = case.winners if is_repeated(case.ranking) else []  # one seed rules out none
        marks = dict.fromkeys(winners, "winner") | dict(case.unfit)
        fit = {each.scheme: each for each in case.ranking if each.scheme not in case.unfit}
        for cell in cells_of([case]):
            standing = fit.get(cell.scheme)
            gap = standing and standing.gap(case.metric)
            gaps.append(
                Gap(
                    **cell._replace(mark=marks.get(cell.scheme, ""))._asdict(),
                    gap=gap.mean if gap else None,
                    gap_margin=gap.margin if gap else None,
                    caveat=standing.caveat if standing else "",
                )
            )
    return gaps


def gap_map(gaps: Sequence[Gap]) -> Figure | None:
    """A row for each case, and a column for each scheme, with the nearest to the best first."""
    cases = list(dict.fromkeys(each.case for each in gaps))
    known = [each for each in gaps if each.gap is not None]
    if len(cases) > MOST_GAP_CASES or not known:
        return None
    best: dict[str, float] = {}
    for each in known:
        best[each.case] = min(each.behind, best.get(each.case, math.inf))
    shown = [each for each in gaps if each.gap is not None or each.mark not in ("", "winner")]
    depths, own = {}, defaultdict(list)
    for each in shown:
        factor = _DEEPEST_FACTOR if each.gap is None else each.behind / best[each.case]
        depths[each] = min(math.log(factor, _DEEPEST_FACTOR), 1.0)
        own[each.scheme].append(depths[each])
    schemes = sorted(own, key=lambda name: fmean(own[name]))
    figure, (axes,) = panels(1, 0.21 * len(cases) + 1.0)
    figure.set_figwidth(min(1.2 * WIDTH_IN, 3.5 + 0.6 * len(schemes)))
    for each, depth in depths.items():
        column, row = schemes.index(each.scheme), cases.index(each.case)
        wins = each.mark == "winner"
        colour = _WINNING if wins else _BEHIND(depth)
        axes.add_patch(Rectangle((column - 0.5, row - 0.5), 1, 1, fc=colour, ec="#e9edf1", lw=0.5))
        weight = "bold" if wins else "normal"
        axes.text(column, row, _multiple(each), ha="center", va="center", size=6.5, weight=weight)
    axes.set(xlim=(-0.55, len(schemes) - 0.45), ylim=(len(cases) - 0.45, -0.55))
    axes.set_xticks(range(len(schemes)), _shortened(schemes))
    axes.set_yticks(range(len(cases)), cases, fontsize=7.5)
    axes.tick_params(length=0, labeltop=True, labelbottom=False)
    for label in axes.get_xticklabels():
        label.set(rotation=50, ha="left", rotation_mode="anchor", size=8)
    axes.spines[:].set_visible(False)
    axes.grid(False)
    metrics = " or ".join(dict.fromkeys(METRICS[each.metric].title for each in gaps))
    key = ". Winners are blue" if any(each.mark == "winner" for each in gaps) else ""
    axes.set_xlabel(f"The {metrics}, as a multiple of the bound{key}")
    return figure


def _multiple(each: Gap) -> str:
    if each.gap is None:
        return "\N{MULTIPLICATION SIGN}"
    multiple = 1 - each.gap if METRICS[each.metric].higher_is_better else 1 + each.gap
    text = f"{multiple:.2f}" if multiple < 9.995 else f"{multiple:.0f}"
    return f"({text})" if each.caveat else text


def _shortened(specs: Sequence[str]) -> list[str]:
    """With only the options that tell schemes of one name apart."""
    split = [spec.split(":") for spec in specs]
    labels = []
    for name, *options in split:
        namesakes = [theirs for other, *theirs in split if other == name]
        telling = (each for each in options if not all(each in theirs for theirs in namesakes))
        labels.append(":".join([name, *telling]))
    return labels
