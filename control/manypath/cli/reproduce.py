"""`manypath reproduce`."""

from typing import Annotated

import typer
from rich import box
from rich.table import Column, Table
from rich.text import Text

from manypath.cli.common import JsonFlag, messages, parse_flag, results
from manypath.cli.run import ClusterFlag, JobsFlag, NoReportFlag, OutFlag, ResumeFlag
from manypath.cli.table import exit_status, print_problems, showing_progress
from manypath.errors import InputError, ManypathError
from manypath.experiment.api import write_report
from manypath.experiment.papers.claims import RULE
from manypath.experiment.papers.ranges import RANGE_RULE
from manypath.experiment.papers.reproductions import PAPERS, Assessment, assess, load_reproduction
from manypath.experiment.planning.engines import choose_engine
from manypath.experiment.results.storage import as_json as json_text
from manypath.experiment.results.storage import write_file
from manypath.experiment.running.sweep import run_experiment
from manypath.text.units import parse_time

_COLOURS = {
    "reproduced": "green",
    "same direction": "yellow",
    "depends on": "yellow",
    "not reproduced": "red",
}


def reproduce(
    paper: Annotated[str | None, typer.Argument(help=f"{', '.join(PAPERS)}. Default: all.")] = None,
    full: Annotated[bool, typer.Option("--full", help="At the paper's own scale.")] = False,
    repeat: Annotated[int | None, typer.Option(min=2, max=1000, help="How many seeds.")] = None,
    duration: Annotated[
        str | None, typer.Option(metavar="TIME", help="Shorten the runs. The table says so.")
    ] = None,
    only: Annotated[
        str | None, typer.Option(metavar="TEXT|...", help="Only the cases whose names hold this.")
    ] = None,
    engine: Annotated[str | None, typer.Option(metavar="NAME", help="Not the file's own.")] = None,
    out: OutFlag = None,
    resume: ResumeFlag = False,
    jobs: JobsFlag = None,
    cluster: ClusterFlag = None,
    no_report: NoReportFlag = False,
    markdown: Annotated[bool, typer.Option("--markdown", help="Print Markdown.")] = False,
    as_json: JsonFlag = False,
    topo: Annotated[
        str | None, typer.Option(metavar="SPEC", help="A smaller network. The table says so.")
    ] = None,
    warmup: Annotated[
        str | None, typer.Option(metavar="TIME", help="Default: it shrinks with --duration.")
    ] = None,
    drain: Annotated[str | None, typer.Option(metavar="TIME", help="Likewise.")] = None,
) -> None:
    """Run a paper's evaluation, and print each claim beside what was measured."""
    if markdown and as_json:
        raise InputError("choose --markdown or --json: the results folder gets both")
    if (duration_s := parse_flag("--duration", parse_time, duration)) == 0:
        raise InputError("--duration: must be above zero")
    names = PAPERS if paper is None else (paper.lower(),)
    cuts = repeat, duration_s, only, engine, topo
    warmup_s = parse_flag("--warmup", parse_time, warmup)
    drain_s = parse_flag("--drain", parse_time, drain)
    planned = [
        load_reproduction(name, full, *cuts, warmup_s=warmup_s, drain_s=drain_s) for name in names
    ]
    documents, status = [], 0
    for reproduction in planned:
        try:
            for case in reproduction.experiment.cases:
                choose_engine(case.settings.engine)
        except ManypathError as error:
            messages.print(f"error: {reproduction.name}: {error}. --engine sim runs anywhere")
            status = 1
            continue
        folder = out / reproduction.name if out and paper is None else out
        with showing_progress() as observer:
            stored = run_experiment(
                *(reproduction.experiment, folder),
                jobs=jobs,
                cluster=cluster,
                resume=resume,
                observer=observer,
            )
        assessment = assess(reproduction, stored)
        documents.append(assessment.document())
        write_file(stored.folder / "claims.json", json_text(documents[-1]))
        write_file(stored.folder / "claims.md", assessment.markdown())
        write_file(stored.folder / "claims.csv", assessment.csv())
        print_problems(stored)
        if markdown:
            print(assessment.markdown())
        elif not as_json:
            _print_table(assessment)
        if not no_report:
            messages.print(f"Report: {write_report(stored)}")
        status = max(status, exit_status(stored))
    if as_json and documents:
        print(json_text({"papers": documents} if paper is None else documents[0]), end="")
    raise typer.Exit(status)


def _print_table(assessment: Assessment) -> None:
    headings, *rows = assessment.grid()
    columns = (Column(heading, overflow="fold") for heading in headings)
    table = Table(*columns, box=box.HORIZONTALS, pad_edge=False, show_edge=False, show_lines=True)
    for finding, (*cells, verdict) in zip(assessment.findings, rows, strict=True):
        table.add_row(*map(Text, cells), Text(verdict, _COLOURS.get(finding.verdict, "")))
    results.print(f"\n{assessment.reproduction.paper.title}", style="bold", soft_wrap=True)
    results.print(f"{assessment.conditions}\n", soft_wrap=True)
    if not results.is_terminal:
        results.width = 200  # in a log, one line for each claim
        table.show_lines = False
    results.print(table)
    for note in ["", *assessment.notes(), RULE, RANGE_RULE]:
        results.print(note, style="dim", soft_wrap=True)
