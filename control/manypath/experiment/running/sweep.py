"""Run an experiment: every point that is not done yet, then the summary."""

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from manypath.errors import InputError
from manypath.experiment.planning.plan import Plan, Point, make_plan
from manypath.experiment.results.compare import compare, summary_document
from manypath.experiment.results.precision import FIRST_SEEDS, imprecise, next_seeds
from manypath.experiment.results.storage import StorageError, as_json, write_file
from manypath.experiment.results.stored import Results, load_results
from manypath.experiment.running import cluster as dask_cluster
from manypath.experiment.running.folder import (
    SUMMARY,
    claimed,
    forget_plan,
    points_left,
    record_plan,
)
from manypath.experiment.running.workers import run_here, run_in_workers
from manypath.experiment.settings.experiments import Experiment, Overall
from manypath.packetsim.limits import MOST_THREADS

_MOST_THREADS_UNASKED = 16
_WORTH_A_WORKER = 60_000
"""Below this much work, starting processes costs more than it saves."""


class Observer:
    """Hears how an experiment goes. This one does nothing."""

    def begin(self, folder: Path, points: Sequence[Point], done: int) -> None:
        """These points are about to run, and `done` others have results already.

        With `precision` this is called for each round of seeds.
        """

    def advance(self, point: Point, share: float) -> None:
        """This much of a point is done. At 1 its results are stored."""


def run_experiment(
    experiment: Experiment,
    out: Path | None = None,
    *,
    jobs: int | None = None,
    cluster: str | None = None,
    resume: bool = False,
    observer: Observer | None = None,
    threads: int | None = None,
) -> Results:
    """Simulated points run in parallel. Live points then run here, one at a time.

    Each run on `packet` has `threads`, or else the cores that the other runs leave free.
    """
    observer = observer or Observer()
    if resume and out is None:
        raise InputError("--resume needs --out: the folder to go on with")
    if jobs is not None and jobs < 1:
        raise InputError(f"--jobs: must be 1 or more, not {jobs}")
    if threads is not None and not 1 <= threads <= MOST_THREADS:
        raise InputError(f"--threads: must be from 1 to {MOST_THREADS}, not {threads}")
    plan = make_plan(experiment)
    if threads and all(point.settings.engine != "packet" for point in plan.points):
        plan.warnings.append("--threads was ignored: it works on packet")
    if (cluster or (jobs or 1) > 1) and any(point.is_live for point in plan.points):
        flag = "--cluster" if cluster else "--jobs"
        plan.warnings.append(f"{flag} applies to sim and packet: live runs go one at a time, here")
    with claimed(out) as folder:
        left = points_left(folder, plan, resume)
        try:
            for wanted in _rounds(plan, experiment.overall, folder):
                record_plan(folder, wanted, experiment.overall)
                points = [point for point in left if point.directory in wanted.keys]
                left = [point for point in left if point.directory not in wanted.keys]
                observer.begin(folder, points, len(wanted.points) - len(points))
                simulated = [point for point in points if not point.is_live]
                _run_simulated(simulated, folder, jobs, threads, cluster, observer)
                for point in points:
                    if point.is_live:
                        run_here(point, folder, observer.advance)
        except BaseException:
            if any((folder / name).exists() for name in plan.keys):
                with suppress(StorageError):
                    write_summary(load_results(folder))
            elif not resume:
                forget_plan(folder, plan)
            raise
        results = load_results(folder)
        write_summary(results)
    return results


def write_summary(results: Results) -> None:
    """Write summary.json from the runs that are stored."""
    write_file(results.folder / SUMMARY, as_json(summary_document(results)))


def _rounds(plan: Plan, overall: Overall, folder: Path) -> Iterator[Plan]:
    """The plan, or with `precision` ever more of it. Each round's results decide the next."""
    if overall.precision is None:
        yield plan
        return
    seeds = {point.case: min(FIRST_SEEDS, overall.repeat) for point in plan.points}
    while True:
        points = [
            point
            for point in plan.points
            if point.seed < overall.seed + seeds[point.case] or (folder / point.directory).exists()
        ]
        keys = {point.directory: plan.keys[point.directory] for point in points}
        yield (part := replace(plan, points=points, keys=keys))
        lacking = {c.case: imprecise(c, overall.precision) for c in compare(load_results(folder))}
        growing = [case for case in lacking if lacking[case] and seeds[case] < overall.repeat]
        if not growing:
            break
        seeds |= {case: min(next_seeds(seeds[case]), overall.repeat) for case in growing}
    part.warnings += [
        f"{case}: "
        * bool(case)
        + f"--precision {100 * overall.precision:g}% was not reached for {', '.join(schemes)} "
        f"with {overall.repeat} seeds: raise --repeat, or run for longer"
        for case, schemes in lacking.items()
        if schemes
    ]
    record_plan(folder, part, overall)


def _run_simulated(
    points: list[Point],
    folder: Path,
    jobs: int | None,
    threads: int | None,
    cluster: str | None,
    observer: Observer,
) -> None:
    if jobs is None:
        is_long = sum(point.work for point in points) >= _WORTH_A_WORKER
        jobs = max(1, _cores() // (threads or 1)) if is_long else 1
        free = _cores() // max(1, min(jobs, len(points)))
    else:
        free = jobs // max(1, min(jobs, len(points)))
    threads = threads or (1 if cluster else min(free, _cores(), _MOST_THREADS_UNASKED))
    points = [replace(point, threads=threads) for point in points]
    if cluster is not None and points:
        with dask_cluster.connected(cluster) as client:
            dask_cluster.run_on_cluster(client, points, folder, observer.advance)
    elif min(jobs, len(points)) > 1:
        run_in_workers(points, folder, jobs, observer.advance)
    else:
        for point in points:
            run_here(point, folder, observer.advance)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
