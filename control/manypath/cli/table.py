"""Results and progress in the terminal."""

import io
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from datetime import timedelta
from pathlib import Path

from rich import box
from rich.cells import cell_len
from rich.progress import (
    BarColumn,
    Progress,
    TaskID,
    TextColumn,
    TimeElapsedColumn,
    TimeRemainingColumn,
)
from rich.table import Table
from rich.text import Text

from manypath.cli.common import messages, results
from manypath.experiment.api import write_report
from manypath.experiment.planning.plan import Point
from manypath.experiment.results.compare import all_errors, all_warnings, compare
from manypath.experiment.results.grid import (
    deeds,
    describe_case,
    footnotes,
    givens,
    ranking_grid,
    trim,
)
from manypath.experiment.results.stored import Results
from manypath.experiment.running.folder import EXPERIMENT, SUMMARY
from manypath.experiment.running.sweep import Observer

_LOG_EVERY_S = 30.0

if isinstance(sys.stdout, io.TextIOWrapper):
    sys.stdout.reconfigure(errors="replace")  # an ASCII terminal has no plus-or-minus sign


def print_grid(grid: Sequence[Sequence[str]], text_columns: int = 1) -> None:
    """Print a table whose first row is its headings. No figure is ever cut to fit."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True, show_edge=False)
    for index, (heading, width) in enumerate(zip(grid[0], _column_widths(grid), strict=True)):
        is_text = index < text_columns
        table.add_column(Text(heading), justify="left" if is_text else "right", width=width)
    for row in grid[1:]:
        table.add_row(*map(Text, row))
    table.width = _width(grid)
    results.print(table, crop=False)


def present(
    stored: Results,
    as_json: bool,
    with_report: bool,
    all_figures: bool = False,
    plot: Sequence[str] | None = None,
) -> None:
    """Print the table or the JSON, then write the report, so that a full disk hides no result."""
    print_problems(stored)
    if as_json:
        print((stored.folder / SUMMARY).read_text(), end="", flush=True)
    else:
        _print_comparisons(stored)
    if with_report:
        path = write_report(stored, all_figures, plot)
        (messages if as_json else results).print(f"\nReport: {path}", soft_wrap=True)


def _print_comparisons(stored: Results) -> None:
    """Print each case's ranking and answer, then what the columns mean."""
    notes: list[str] = []
    given_before: list[str] = []
    for comparison in compare(stored):
        heading = "\n".join(filter(None, [comparison.case, describe_case(comparison)]))
        results.print(f"\n{heading}\n", style="bold", soft_wrap=True)
        grid, same = trim(ranking_grid(comparison))
        if grid:
            print_grid(_fitted(grid))
        if same:
            results.print(f"\n{same}" if grid else same, soft_wrap=True)
        results.print(f"\n{comparison.answer()}", soft_wrap=True)
        for line in deeds(comparison):
            results.print(line, soft_wrap=True)
        given = givens(comparison)
        if news := [line for line in given if line not in given_before]:  # a sweep repeats most
            results.print("\n".join(news), soft_wrap=True)
        given_before = given
        notes += footnotes(comparison)
    for note in dict.fromkeys(notes):
        results.print(note, style="dim", soft_wrap=True)


def _fitted(grid: list[list[str]]) -> list[list[str]]:
    """A narrow terminal loses the least telling columns. The report has them all."""
    for heading in ("p99 FCT", "Fairness", "Link excess", "Throughput", "Slowdown"):
        if results.is_terminal and _width(grid) > results.width and heading in grid[0][2:]:
            gone = grid[0].index(heading)
            grid = [row[:gone] + row[gone + 1 :] for row in grid]
    return grid


def _column_widths(grid: Sequence[Sequence[str]]) -> list[int]:
    return [max(map(cell_len, [*top.split(), *rest])) for top, *rest in zip(*grid, strict=True)]


def _width(grid: Sequence[Sequence[str]]) -> int:
    return sum(_column_widths(grid)) + 2 * (len(grid[0]) - 1)


def print_problems(stored: Results) -> None:
    """Print warnings and failed runs on standard error."""
    for warning in all_warnings(stored, compare(stored)):
        messages.print(f"warning: {warning}", style="yellow")
    for error in all_errors(stored):
        messages.print(f"error: {error}", style="red")


def exit_status(stored: Results) -> int:
    """0 where every run is complete, 2 where bad input stopped the others, and else 1."""
    if not stored.failed:
        return 0
    return 2 if all(run.record.get("bad_input") for run in stored.failed) else 1


class _Bars(Observer):
    """A bar for the whole and one for each running point, or a line per point in a log."""

    def __init__(self, progress: Progress) -> None:
        self.progress = progress
        self.folder: Path | None = None
        self.running: dict[str, TaskID] = {}
        self.whole = progress.add_task("preparing", total=None)
        self.done = self.total = 0
        self.logged_s: dict[str, float] = {}

    def begin(self, folder: Path, points: Sequence[Point], done: int) -> None:
        is_first = self.folder is None
        self.folder, self.done, self.total = folder, done, done + len(points)
        engines = ", ".join(dict.fromkeys(point.settings.engine for point in points))
        kept = f", {done} done earlier" if done else ""
        work = f"engine: {engines}. {len(points)} to run" if points else "nothing to run"
        if is_first:
            messages.print(f"{work}{kept}. Results go to {folder}")
        elif points:
            messages.print(f"{len(points)} more to run, for --precision")
        self._show_whole()

    def advance(self, point: Point, share: float) -> None:
        name = point.directory
        if name not in self.running:
            self.running[name] = self.progress.add_task(name, total=1)
        self.progress.update(self.running[name], completed=share)
        if share == 1:
            self.progress.remove_task(self.running.pop(name))
            self.done += 1
            self._show_whole()
            if not messages.is_terminal:
                messages.print(f"[{self.done}/{self.total}] {name}")
        elif share and not messages.is_terminal:
            self._log_time_left(name, share)

    def _log_time_left(self, name: str, share: float) -> None:
        task = next(each for each in self.progress.tasks if each.id == self.running[name])
        elapsed_s = task.elapsed or 0.0
        if elapsed_s >= self.logged_s.get(name, 0.0) + _LOG_EVERY_S:
            self.logged_s[name] = elapsed_s
            left = timedelta(seconds=round(elapsed_s * (1 - share) / share))
            messages.print(f"{name}: {share:.0%} done, about {left} left")

    def _show_whole(self) -> None:
        text = f"{self.done} of {self.total} runs"
        self.progress.update(self.whole, description=text, completed=self.done, total=self.total)


@contextmanager
def showing_progress() -> Iterator[Observer]:
    """Show progress on standard error, with whatever a scheme prints, and say how to go on."""
    name = TextColumn("{task.description}", markup=False)
    columns = name, BarColumn(), TimeElapsedColumn(), TimeRemainingColumn()
    quiet = not messages.is_terminal
    progress = Progress(
        *columns, console=messages, transient=True, disable=quiet, refresh_per_second=4
    )
    bars = _Bars(progress)
    try:
        with redirect_stdout(messages.file), progress:
            yield bars
    except BaseException:
        if bars.folder is not None and (bars.folder / SUMMARY).exists():
            messages.print(
                f"{bars.done} of {bars.total} runs are kept. To go on: "
                f"manypath run {bars.folder / EXPERIMENT} --out {bars.folder} --resume"
            )
        raise
