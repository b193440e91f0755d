"""The time and the peak memory of one `manypath` command."""

import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path


def command_costs(arguments: list[str], folder: Path) -> dict[str, float]:
    """A command's peak counts that of the process that starts it, so a new, small one does."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(_run, (arguments, folder))


def _run(arguments: list[str], folder: Path) -> dict[str, float]:
    command = [sys.executable, "-m", "manypath", *arguments]
    with tempfile.TemporaryFile("w+") as errors:
        began = time.monotonic()
        with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=errors) as run:
            _, status, usage = os.wait4(run.pid, 0)
        if status:
            errors.seek(0)
            raise RuntimeError(errors.read())
    return {
        "seconds": time.monotonic() - began,
        "cpu_s": usage.ru_utime + usage.ru_stime,
        "peak_gb": usage.ru_maxrss * 1024 / 1e9,
    }
