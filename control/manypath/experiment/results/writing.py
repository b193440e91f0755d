"""From an outcome to a stored run."""

import math
import platform
from dataclasses import asdict
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from manypath.experiment.figures import metrics
from manypath.experiment.figures.summary import summary_of
from manypath.experiment.figures.timeline import Timeline, timeline_of
from manypath.experiment.planning.plan import Point
from manypath.experiment.results import perfetto, tables
from manypath.experiment.results.storage import RUN_FORMAT, as_json
from manypath.topology.model import Topology
from manypath.trial import Outcome, Trial, Window

_FIXED_KEYS = "throughput_bps", "fct_mean_s", "fct_p99_s", "slowdown_mean", "max_link_utilisation"
_SERIES_POINTS = 500


def write_run(point: Point, folder: Path, trial: Trial, outcome: Outcome, engine_s: float) -> None:
    """Fill a run's folder. Its engine took `engine_s`."""
    flows, window = metrics.flow_table(trial, outcome), Window.of(trial, outcome)
    summary = summary_of(point, trial, outcome, flows)
    timeline = (
        _timeline(trial, outcome, flows)
        if summary["job_times_s"] and summary["job_time_s"]
        else None
    )
    if timeline and len(timeline.host) <= perfetto.MOST_ROWS_UNASKED:
        perfetto.write_timeline(folder, timeline, trial.topology)
    _write_files(folder, trial, outcome, flows, timeline)
    details = {
        "scheme_options": {key: _plain(value) for key, value in trial.scheme.options},
        "duration_s": trial.duration_s,
        "window_s": [window.opens_s, window.closes_s],
        "failures": [
            asdict(failure) | {"end_s": _plain(failure.end_s)} for failure in trial.failures
        ],
        "degradations": [
            asdict(each) | {"end_s": _plain(each.end_s)} for each in trial.degradations
        ],
        "has_path_samples": outcome.path_samples is not None,
        "has_timeline": timeline is not None,
        "engine_wall_s": engine_s,
        "distributions": metrics.distributions(flows),
        "series": {name: _thinned(points) for name, points in outcome.series.items()},
    }
    _write_record(point, folder, summary, details)


def write_failure(
    point: Point, folder: Path, cause: str, bad_input: bool = False, trace: str | None = None
) -> None:
    """Record a run that gave no results at all."""
    summary = {"flows": 0, "finished": 0, **dict.fromkeys(_FIXED_KEYS), **metrics.NO_BOUND}
    summary |= {"job_time_s": None, "warnings": list(point.warnings), "error": cause}
    _write_record(point, folder, summary, {"bad_input": bad_input, "traceback": trace})


def _timeline(trial: Trial, outcome: Outcome, flows: metrics.FlowTable) -> Timeline:
    alone_s = np.full(len(trial.flows), np.nan)
    alone_s[flows.id] = (flows.finish_s - flows.start_s) / flows.slowdown
    return timeline_of(trial, outcome, alone_s)


def _write_files(
    folder: Path,
    trial: Trial,
    outcome: Outcome,
    flows: metrics.FlowTable,
    timeline: Timeline | None,
) -> None:
    topology, utilisation = trial.topology, metrics.mean_utilisation(trial, outcome)
    flows, routes = metrics.as_listed(trial, flows), outcome.routes
    if trial.listed_rows is not None:
        routes = routes[np.argsort(trial.listed_rows)]
    background = trial.flows.background
    tables.write_flows(
        folder / "flows.csv", topology, flows, routes, background and background.flows
    )
    crossed = Window.of(trial, outcome).link_bytes
    tables.write_links(folder / "links.csv", topology, crossed, utilisation)
    if outcome.series:
        tables.write_series(folder / "series.csv", outcome.series)
    arrays = flows.columns()
    arrays.update(sample_times_s=outcome.sample_times_s, link_bytes=outcome.link_bytes)
    if samples := outcome.path_samples:
        paths, path_of = np.unique(samples.routes, axis=0, return_inverse=True)
        row = samples.row if trial.listed_rows is None else trial.listed_rows[samples.row]
        arrays.update(watched_flow=row, watched_paths=paths, watched_path=path_of.astype(np.int16))
        arrays.update(watched_sent_s=samples.sent_s, watched_fate=samples.fates.astype(np.int8))
    if outcome.paused:
        arrays.update({f"paused_{name}": each for name, each in outcome.paused._asdict().items()})
    if timeline:
        arrays.update({f"timeline_{name}": each for name, each in timeline._asdict().items()})
    np.savez(folder / "arrays.npz", **arrays)
    (folder / "network.json").write_text(as_json(_describe(topology), indent=None))


def _describe(topology: Topology) -> dict[str, Any]:
    stated = topology.stated
    return {
        "hosts": stated.hosts,
        "switches": stated.switches,
        "cables": [vars(cable) for cable in stated.cables],
        "pods": stated.pod_of,
        "forwarding": stated.forwarding,
    }


def _write_record(
    point: Point, folder: Path, summary: dict[str, Any], details: dict[str, Any]
) -> None:
    identity = {
        "scheme": point.scheme,
        "engine": point.settings.engine,
        "seed": point.seed,
        "directory": point.directory,
        "case": point.case,
    }
    record = {
        "summary": identity | summary,
        "settings": point.settings.model_dump(),
        "inputs": point.files,
        "versions": _versions(),
        **details,
    }
    (folder / "run.json").write_text(as_json(record, number=RUN_FORMAT))


@cache
def _versions() -> dict[str, str]:
    packages = {name: version(name) for name in ("manypath", "numpy", "scipy", "numba")}
    return packages | {"python": platform.python_version(), "system": platform.platform()}


def _thinned(points: list[tuple[float, float]]) -> list[tuple[float, float]]:
    points = [point for point in points if math.isfinite(point[1])]
    return points[:: 1 + len(points) // _SERIES_POINTS]


def _plain(value: object) -> object:
    """A value that JSON can hold."""
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, str | int | None) else str(value)
