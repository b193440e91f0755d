"""`manypath report`."""

from pathlib import Path
from typing import Annotated

import typer

from manypath.cli.common import JsonFlag
from manypath.cli.table import present
from manypath.experiment.report.leaders import wanted_schemes
from manypath.experiment.results.perfetto import write_timeline
from manypath.experiment.results.stored import load_results
from manypath.experiment.running.sweep import write_summary


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="What --out was.")],
    all_figures: Annotated[
        bool, typer.Option("--all-figures", help="Draw every case of a large sweep.")
    ] = False,
    as_json: JsonFlag = False,
    plot: Annotated[
        list[str] | None,
        typer.Option(metavar="SPEC,...", help="The schemes to plot, or all. Default: the leaders."),
    ] = None,
    timelines: Annotated[
        bool, typer.Option("--timelines", help="Write each job's timeline.json, however large.")
    ] = False,
) -> None:
    """Rebuild report.html, its figures and summary.json from stored results."""
    stored = load_results(folder)
    wanted_schemes(stored, plot)  # a mistyped name is refused before the tables hide it
    write_summary(stored)
    for run in stored.runs if timelines else ():
        if timeline := run.timeline():
            write_timeline(run.folder, timeline, run.topology)
    present(stored, as_json, with_report=True, all_figures=all_figures, plot=plot)
