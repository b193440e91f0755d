"""The table of all cases that a sweep's report opens with."""

from collections.abc import Sequence
from typing import NamedTuple

from manypath.experiment.results.compare import METRICS, Comparison
from manypath.experiment.results.grid import BLANKS, overview_grid, trim


class Overview(NamedTuple):
    """Each scheme's change from the baseline in each case."""

    grid: list[list[str]]
    cases: dict[str, int]
    """The section that each label of a case leads to."""
    best: set[tuple[str, str]]
    """The cells to mark, by the labels of their row and column."""
    notes: list[str]


def overview_of(comparisons: Sequence[Comparison]) -> Overview:
    """Whichever there are more of, the schemes or the cases, get a row each."""
    if not comparisons:
        return Overview([], {}, set(), [])
    (_, _, _, *schemes), *rows = overview_grid(comparisons)
    metrics = list(dict.fromkeys(comparison.metric for comparison in comparisons))
    labels = [f"{case} ({ranked_by})" if metrics[1:] else case for case, ranked_by, *_ in rows]
    best = {
        (label, winner)
        for label, comparison in zip(labels, comparisons, strict=True)
        for winner in comparison.winners
    }
    by_case = []
    for comparison, label, row in zip(comparisons, labels, rows, strict=True):
        cells = dict(zip(schemes, row[3:], strict=True))
        baseline, metric = comparison.baseline, comparison.metric
        if baseline.scheme not in comparison.unfit and (value := baseline.estimate(metric)):
            cells[baseline.scheme] = METRICS[metric].write(value.mean)
        by_case.append([label, *cells.values()])
    figure = "figure" if metrics[1:] else METRICS[metrics[0]].title
    notes = [
        f"The baseline's {figure}, and each other scheme's change from it. "
        "Those that cannot be told from the best are marked, and a change in round brackets is "
        "within the noise."
    ]
    if len(schemes) > len(labels):
        grid, same = trim(list(zip(["Scheme", *schemes], *by_case, strict=True)))
        best, notes = {(scheme, label) for label, scheme in best}, [*notes, same]
    else:
        columns = zip(["Case", *schemes], *by_case, strict=True)
        filled = (column for column in columns if set(column[1:]) - set(BLANKS))
        grid = [list(row) for row in zip(*filled, strict=True)]
    return Overview(grid, {label: n for n, label in enumerate(labels, start=1)}, best, notes)
