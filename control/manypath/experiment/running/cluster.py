"""Points on a Dask cluster. Inputs and results travel with the tasks, so no disk is shared."""

import tempfile
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

from manypath.errors import InputError, ManypathError
from manypath.experiment.planning.plan import Point
from manypath.experiment.results.storage import staged, write_file
from manypath.experiment.running.point import run_point
from manypath.experiment.running.workers import Watch, store_failure
from manypath.experiment.settings.inputs import FILE_SETTINGS

CONNECT_TIMEOUT_S = 10
WORKER_TIMEOUT_S = 120

_ROOT = "<inputs>"


@contextmanager
def connected(address: str) -> Iterator[Any]:
    """A client of the scheduler, once it has a worker."""
    try:
        from distributed import Client
    except ImportError:
        raise ManypathError("--cluster needs Dask: pip install 'manypath[cluster]'") from None
    try:
        client = Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except ValueError as error:
        raise InputError(
            f"--cluster: '{address}' is no address such as HOST:8786: {error}"
        ) from None
    except OSError:
        raise ManypathError(f"--cluster: no Dask scheduler answers at {address}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=WORKER_TIMEOUT_S)
        except TimeoutError:
            raise ManypathError(f"--cluster: the scheduler at {address} has no worker") from None
        yield client


def run_on_cluster(client: Any, points: Sequence[Point], folder: Path, watch: Watch) -> None:
    """Store each point as it comes back. Dask runs again the points of a worker that dies."""
    from distributed import as_completed

    # A task per input sends it once and, unlike scattered data, outlives a worker.
    names = {name for point in points for name in point.files.values()}
    inputs = {name: client.submit(bytes, (folder / name).read_bytes()) for name in names}
    sweep, waiting = uuid.uuid4().hex[:8], {}
    for order, point in enumerate(points):
        task = _Task(point, point.reading_from(f"{_ROOT}/"), version("manypath"))
        needed = [inputs[name] for name in point.files.values()]
        future = client.submit(task, *needed, key=f"manypath-{sweep}-{order}", priority=-order)
        waiting[future] = point
    for future in as_completed(list(waiting), loop=client.loop):
        _store(future, waiting.pop(future), folder, watch)
        future.release()


def _store(future: Any, point: Point, folder: Path, watch: Watch) -> None:
    from distributed import KilledWorker

    try:
        files = future.result()
    except Exception as error:
        if future.status != "error":
            raise ManypathError(f"--cluster: the scheduler stopped answering: {error}") from None
        died = isinstance(error, KilledWorker)
        cause = "every worker that ran it died" if died else f"{type(error).__name__}: {error}"
        store_failure(point, folder, f"on the cluster: {cause}", watch)
        return
    with staged(folder / point.directory) as partial:
        partial.mkdir()
        for name, content in files.items():
            (partial / Path(name).name).write_bytes(content)
    watch(point, 1.0)


@dataclass(frozen=True)
class _Task:
    """Runs on a worker: the inputs' contents in, and the result files' contents out."""

    point: Point
    source: Point
    manypath_version: str

    def __call__(self, *contents: bytes) -> dict[str, bytes]:
        if (found := version("manypath")) != self.manypath_version:
            raise ManypathError(f"the worker has manypath {found}, not {self.manypath_version}")
        with tempfile.TemporaryDirectory(prefix="manypath-") as root:
            for name, content in zip(self.point.files.values(), contents, strict=True):
                write_file(Path(root, name), content)
            specs = self.source.settings.model_dump(include=set(FILE_SETTINGS), exclude_none=True)
            source = replace(
                self.source,
                scheme_spec=self.source.scheme_spec.replace(_ROOT, root),
                settings=self.source.settings.model_copy(
                    update={key: spec.replace(_ROOT, root) for key, spec in specs.items()}
                ),
            )
            run_point(self.point, Path(root, "run"), source=source)
            return {path.name: path.read_bytes() for path in Path(root, "run").iterdir()}
