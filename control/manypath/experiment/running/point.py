"""One point's way: its trial, its engine's outcome, and the stored run."""

import time
import traceback
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from manypath.errors import InputError, ManypathError
from manypath.experiment.planning.plan import Point
from manypath.experiment.results.writing import write_failure, write_run
from manypath.schemes.registry import describe_failure
from manypath.trial import Outcome, Progress, Trial

Share = Callable[[float], None]
"""Told how much of a run is done, from 0 to 1."""


def run_point(
    point: Point, folder: Path, on_share: Share | None = None, source: Point | None = None
) -> None:
    """Fill a new `folder`. A run that fails is recorded in it, and raises nothing.

    `source` is the same point with its input files in another place.
    """
    folder.mkdir()
    began = time.monotonic()
    try:
        trial = (source or point).trial()
        if point.settings.pcap:
            trial = replace(trial, pcap_dir=(folder / "pcap").resolve())
            (folder / "pcap").mkdir()
        progress = None if on_share is None else lambda s: on_share(min(s / trial.duration_s, 1))
        outcome = _engine_run(trial, point.settings.engine, progress)
    except Exception as error:
        cause = str(error) if isinstance(error, ManypathError) else describe_failure(error)
        write_failure(point, folder, cause, isinstance(error, InputError), traceback.format_exc())
        return
    write_run(point, folder, trial, outcome, time.monotonic() - began)


def _engine_run(trial: Trial, engine: str, progress: Progress | None) -> Outcome:
    # Each engine is slow to import, and a run needs only one.
    if engine == "sim":
        from manypath.sim import engine as sim

        return sim.run(trial, progress)
    if engine == "packet":
        from manypath.packetsim import engine as packet

        return packet.run(trial, progress)
    from manypath.fabric import engine as fabric

    return fabric.run(trial, engine, progress)
