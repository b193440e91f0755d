"""Points in parallel on this machine.

The standard pools would not do: spawning runs a user's script again, forking is unsafe beside
threads, and one worker that is killed for its memory breaks the whole pool.
"""

import ctypes
import os
import signal
import subprocess
import sys
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from multiprocessing import Pipe
from multiprocessing.connection import Connection, wait
from pathlib import Path

from manypath.experiment.planning.plan import Point
from manypath.experiment.results.storage import StorageError, partial_of, remove, staged
from manypath.experiment.results.writing import write_failure
from manypath.experiment.running.point import run_point

Watch = Callable[[Point, float], None]
"""Told how much of a point is done. At 1 its results are stored."""

_ALMOST = 0.999
_PR_SET_PDEATHSIG = 1


def run_here(point: Point, folder: Path, watch: Watch) -> None:
    """Run a point in this process."""
    watch(point, 0.0)
    with staged(folder / point.directory) as partial:
        run_point(point, partial, lambda share: watch(point, min(share, _ALMOST)))
    watch(point, 1.0)


def store_failure(point: Point, folder: Path, cause: str, watch: Watch) -> None:
    """Record a point whose process never answered."""
    with staged(folder / point.directory) as partial:
        partial.mkdir()
        write_failure(point, partial, cause)
    watch(point, 1.0)


def run_in_workers(points: Sequence[Point], folder: Path, jobs: int, watch: Watch) -> None:
    """Keep `jobs` processes busy. One that dies fails its own point, and is replaced."""
    waiting = deque(points)
    busy: dict[Connection, tuple[subprocess.Popen[bytes], Point]] = {}
    with ExitStack() as stack:

        @stack.callback
        def remove_unfinished() -> None:  # runs last, when the workers are dead
            for _, point in busy.values():
                remove(partial_of(folder / point.directory))

        def assign(line: Connection, process: subprocess.Popen[bytes]) -> None:
            busy[line] = process, waiting.popleft()
            line.send((busy[line][1], folder))

        while waiting or busy:
            while waiting and len(busy) < jobs:
                assign(*_start_worker(stack))
            ready = wait(list(busy))
            for line in [each for each in busy if each in ready]:
                process, point = busy[line]
                try:
                    news = line.recv()
                except (EOFError, ConnectionError):
                    store_failure(point, folder, _cause_of_death(process.wait()), watch)
                    del busy[line]
                    continue
                if isinstance(news, StorageError):
                    raise news
                watch(point, news)
                if news == 1:
                    del busy[line]
                    if waiting:
                        assign(line, process)


def _start_worker(stack: ExitStack) -> tuple[Connection, subprocess.Popen[bytes]]:
    ours, theirs = Pipe()
    with theirs:
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(theirs.fileno())],
            stdin=subprocess.DEVNULL,
            stdout=2,  # what a scheme prints must not land in --json
            pass_fds=[theirs.fileno()],
            process_group=0,  # Ctrl-C reaches only the parent, which ends its workers
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        )
    stack.enter_context(ours)
    stack.enter_context(process)
    stack.callback(process.kill)
    return ours, process


def _cause_of_death(status: int) -> str:
    if status == -signal.SIGKILL:
        return "its process was killed, perhaps for lack of memory: try fewer --jobs"
    return f"its process ended with status {status}"


def _serve(line: Connection) -> None:
    if sys.platform == "linux":  # an orphan must not write beside the run that resumes
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    try:
        while True:
            point, folder = line.recv()
            try:
                run_here(point, folder, lambda _, share: line.send(share))
            except StorageError as error:
                line.send(error)
    except (EOFError, ConnectionError):
        return


if __name__ == "__main__":
    _serve(Connection(int(sys.argv[1])))
