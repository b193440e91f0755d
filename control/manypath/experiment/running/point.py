"""Run one point, and write its folder."""

import math
import platform
import time
import traceback
from collections.abc import Callable
from dataclasses import asdict, replace
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from manypath.errors import InputError, ManypathError
from manypath.experiment import metrics, settling, tables
from manypath.experiment.conditions import build_trial, readers_warnings
from manypath.experiment.inputs import stored_name
from manypath.experiment.plan import Point
from manypath.experiment.storage import RUN_FORMAT, as_json
from manypath.schemes.interface import PERIODS
from manypath.schemes.registry import describe_failure, load_scheme
from manypath.topology.model import Topology
from manypath.trial import Outcome, Progress, Trial, Window
from manypath.units import format_time

Share = Callable[[float], None]
"""Told how much of a run is done, from 0 to 1."""

_FIXED_KEYS = "throughput_bps", "fct_mean_s", "fct_p99_s", "slowdown_mean", "max_link_utilisation"
_SERIES_POINTS = 500


def run_point(
    point: Point, folder: Path, on_share: Share | None = None, source: Point | None = None
) -> None:
    """Fill a new `folder`. A run that fails is recorded in it, and raises nothing.

    `source` is the same point with its input files in another place.
    """
    folder.mkdir()
    began = time.monotonic()
    try:
        trial = _trial(source or point, folder)
        progress = None if on_share is None else lambda s: on_share(min(s / trial.duration_s, 1))
        outcome = _engine_run(trial, point.settings.engine, progress)
    except Exception as error:
        cause = str(error) if isinstance(error, ManypathError) else describe_failure(error)
        write_failure(point, folder, cause, isinstance(error, InputError), traceback.format_exc())
        return
    engine_s = time.monotonic() - began
    flows = metrics.flow_table(trial, outcome)
    summary = metrics.summarise(trial, outcome, flows)
    summary |= settling.examine(trial, outcome) | metrics.NO_BOUND | {"bounds": {}, "gaps": {}}
    window = Window.of(trial, outcome)
    if point.settings.optimum:
        # The solver is slow to import, and traffic should not wait for that.
        from manypath.experiment.bounds import gap_to_optimum

        summary |= gap_to_optimum(trial, outcome, flows, summary)
    summary |= {
        "counters": {name: int(total) for name, total in sorted(outcome.counters.items())},
        "notes": outcome.notes,
        "relies_on": trial.scheme.scheme.relies_on(trial.scheme.options),
        "control_delay_s": None if point.is_live else trial.control_delay_s,
        "warnings": [
            *point.warnings,
            *outcome.warnings,
            *_warnings(point, outcome, summary, bool(flows.has_size.any())),
        ],
        "error": outcome.error,
    }
    _write_files(folder, trial, outcome, flows)
    details = {
        "scheme_options": {key: _plain(value) for key, value in trial.scheme.options},
        "duration_s": trial.duration_s,
        "window_s": [window.opens_s, window.closes_s],
        "failures": [
            asdict(failure) | {"end_s": _plain(failure.end_s)} for failure in trial.failures
        ],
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
    summary |= {"warnings": list(point.warnings), "error": cause}
    _write_record(point, folder, summary, {"bad_input": bad_input, "traceback": trace})


def _trial(point: Point, folder: Path) -> Trial:
    for path, name in point.files.items():
        if stored_name(Path(path)) != name:
            raise ManypathError(f"{path} has changed since the experiment began")
    with readers_warnings():  # the plan has them already
        trial = build_trial(point.settings, load_scheme(point.scheme_spec), point.seed)
    if not point.settings.pcap:
        return trial
    (folder / "pcap").mkdir()
    return replace(trial, pcap_dir=(folder / "pcap").resolve())


def _engine_run(trial: Trial, engine: str, progress: Progress | None) -> Outcome:
    # Each engine is slow to import, and a run needs only one.
    if engine == "sim":
        from manypath.sim import engine as sim

        return sim.run(trial, progress)
    from manypath.fabric import engine as fabric

    return fabric.run(trial, engine, progress)


def _warnings(
    point: Point, outcome: Outcome, summary: dict[str, Any], has_sizes: bool
) -> list[str]:
    warnings = settling.warnings(summary)
    if outcome.counters.get(PERIODS) == 0 and not outcome.error:
        warnings.append(
            f"{point.scheme} never acted: no period of its own passed while flows ran, so this is "
            "no measurement of it. Run for longer, or set a shorter period"
        )
    if summary["unfinished"]:
        until_done = point.settings.flows and not point.settings.duration
        remedy = "" if until_done else " (--drain gives them time)"
        warnings.append(
            f"{summary['unfinished']:,} of {summary['sized_flows']:,} {metrics.UNFINISHED}{remedy}"
        )
    if not summary["flows"] and not outcome.error:
        warnings.append("no flow started within the duration")
    elif not summary["measured_s"] and point.settings.warmup:
        warmup = format_time(point.settings.warmup)
        warnings.append(f"nothing was measured: the run ended within the warm-up of {warmup}")
    elif point.settings.warmup and has_sizes and not summary["sized_flows"]:
        warnings.append("there are no completion times: every flow started within the warm-up")
    if (summary["optimum_gap"] or 0) < -0.01:
        warnings.append("the run beat its optimum, so its rates or counters are not exact")
    return warnings


def _write_files(folder: Path, trial: Trial, outcome: Outcome, flows: metrics.FlowTable) -> None:
    topology, utilisation = trial.topology, metrics.mean_utilisation(trial, outcome)
    flows, routes = metrics.as_listed(trial, flows), outcome.routes
    if trial.listed_rows is not None:
        routes = routes[np.argsort(trial.listed_rows)]
    tables.write_flows(folder / "flows.csv", topology, flows, routes)
    crossed = Window.of(trial, outcome).link_bytes
    tables.write_links(folder / "links.csv", topology, crossed, utilisation)
    if outcome.series:
        tables.write_series(folder / "series.csv", outcome.series)
    arrays = flows.columns()
    arrays.update(sample_times_s=outcome.sample_times_s, link_bytes=outcome.link_bytes)
    np.savez(folder / "arrays.npz", **arrays)
    (folder / "network.json").write_text(as_json(_describe(topology), indent=None))


def _describe(topology: Topology) -> dict[str, Any]:
    return {
        "hosts": topology.hosts,
        "switches": topology.switches,
        "cables": [vars(cable) for cable in topology.cables],
        "pods": topology.pod_of,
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
