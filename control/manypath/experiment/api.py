"""What `import manypath` offers for running experiments."""

from pathlib import Path
from typing import Any

from manypath.experiment.results.stored import Results, load_results
from manypath.experiment.running.sweep import run_experiment
from manypath.experiment.settings.experiments import load_experiment


def run(
    experiment: str | Path | None = None,
    *,
    out: str | Path | None = None,
    jobs: int | None = None,
    cluster: str | None = None,
    resume: bool = False,
    report: bool = True,
    **settings: Any,
) -> Results:
    """As `manypath run`. `settings` are an experiment file's keys, and override the file's.

    A run that fails raises nothing: see `Results.failed`.
    """
    planned = load_experiment(None if experiment is None else Path(experiment), **settings)
    folder = None if out is None else Path(out)
    results = run_experiment(planned, folder, jobs=jobs, cluster=cluster, resume=resume)
    if report:
        write_report(results)
    return results


def write_report(results: Results | str | Path, all_figures: bool = False) -> Path:
    """Write report.html and its figures beside the results, and return the page's path."""
    from manypath.experiment.report import page  # matplotlib is slow to import

    stored = results if isinstance(results, Results) else load_results(results)
    return page.write_report(stored, all_figures)
