"""Starts the embedded switches' process. This imports little, so it can be done first of all."""

import functools
import subprocess
import sys


@functools.cache
def switch_process() -> subprocess.Popen[str]:
    """The one such process of this sandbox."""
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "manypath.switch.network"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        process_group=0,
    )
