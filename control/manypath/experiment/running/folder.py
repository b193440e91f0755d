"""The results folder: choosing it, guarding what is in it, and finding what is left to run."""

import fcntl
import itertools
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path

from manypath.errors import InputError
from manypath.experiment.planning.plan import Plan, Point
from manypath.experiment.results.storage import (
    RUN_FORMAT,
    StorageError,
    as_json,
    make_folder,
    read_json,
    remove,
    staged,
    write_file,
)
from manypath.experiment.results.stored import MANIFEST, Run
from manypath.experiment.settings.experiments import Overall, as_toml
from manypath.workload.traces.chakra_files import trace_files

EXPERIMENT = "experiment.toml"
SUMMARY = "summary.json"
_OURS = (MANIFEST, EXPERIMENT, SUMMARY, "inputs", "figures", "report.html")


def fresh_folder(stem: str = "") -> Path:
    """Make a new folder under results/, named for the time."""
    name = stem + datetime.now().strftime("%Y%m%d-%H%M%S")
    for number in itertools.count(1):
        folder = Path("results", name if number == 1 else f"{name}-{number}")
        with suppress(FileExistsError):
            make_folder(folder, exist_ok=False)
            break
    return folder


@contextmanager
def claimed(out: Path | None) -> Iterator[Path]:
    """Make the folder and hold it against other runs. One that stays empty is removed."""
    is_new = out is None or not out.exists()
    if out is not None and not is_new and not out.is_dir():
        raise InputError(f"--out: {out} is a file, not a folder")
    try:
        folder = out or fresh_folder()
        make_folder(folder)
        descriptor = os.open(folder, os.O_RDONLY)
    except OSError as error:
        raise StorageError(f"cannot write {out or 'results'}: {error.strerror}") from None
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            is_new = False
            raise InputError(f"another run is writing to {folder}") from None
        except OSError:
            pass  # some network file systems have no locks
        yield folder
    finally:
        os.close(descriptor)
        if is_new:
            with suppress(OSError):
                folder.rmdir()


def points_left(folder: Path, plan: Plan, resume: bool) -> list[Point]:
    """The points that have no complete result. Raises rather than put any result at risk."""
    if not (folder / MANIFEST).exists():
        for name in (*_OURS, *plan.keys):
            if (folder / name).exists():
                raise InputError(f"{folder / name} would be overwritten: choose another --out")
        return plan.points
    if not resume:
        raise InputError(
            f"{folder} holds results already: choose another --out, or add --resume to go on"
        )
    manifest = read_json(folder / MANIFEST, "points")
    if manifest["format"] != RUN_FORMAT:
        raise InputError(
            f"cannot resume {folder}: an earlier version measured its runs in another way. "
            f"`manypath report {folder}` shows them, and `manypath run {folder / EXPERIMENT}` "
            "measures them all again"
        )
    earlier = manifest["points"]
    there = {name for name in (*earlier, *plan.keys) if (folder / name).exists()}
    done = {name for name in there if name not in earlier or not Run(folder / name).error}
    for name in sorted(done):
        if earlier.get(name) != plan.keys.get(name):
            cause = "other settings, inputs or version" if name in plan.keys else "no place in it"
            raise InputError(
                f"cannot resume {folder} with this experiment: the run {name} has {cause}. "
                f"To go on as it began: manypath run {folder / EXPERIMENT} --out {folder} --resume"
            )
    for name in there - done:
        _set_aside(folder / name)
    return [point for point in plan.points if point.directory not in done]


def record_plan(folder: Path, plan: Plan, overall: Overall) -> None:
    """Write all that is needed to run the experiment again, or to go on with it."""
    about = overall.model_dump(include={"title", "baseline", "rank_by"})
    about |= {"points": plan.keys, "warnings": plan.warnings}
    write_file(folder / MANIFEST, as_json(about, number=RUN_FORMAT))
    for path, name in {k: v for point in plan.points for k, v in point.files.items()}.items():
        if not (folder / name).exists():
            with staged(folder / name) as partial:
                _copy(Path(path), partial)
    write_file(folder / EXPERIMENT, as_toml(plan.stored))


def forget_plan(folder: Path, plan: Plan) -> None:
    """Undo `record_plan`, for an experiment that stopped before its first result."""
    with suppress(OSError):
        for name in ("inputs", EXPERIMENT, MANIFEST):
            remove(folder / name)
    for case_folder in {Path(name).parent for name in plan.keys} - {Path()}:
        with suppress(OSError):
            (folder / case_folder).rmdir()


def _copy(path: Path, target: Path) -> None:
    if not path.is_dir():
        shutil.copyfile(path, target)
        return
    target.mkdir()
    for file in trace_files(path):
        shutil.copyfile(file, target / file.name)


def _set_aside(failed: Path) -> None:
    names = (failed.with_name(f"{failed.name}.failed-{n}") for n in itertools.count(1))
    failed.rename(next(name for name in names if not name.exists()))
