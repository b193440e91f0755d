"""Compiles C into shared libraries, in a cache keyed on everything that goes into them.

`CC` names the compiler, and `MANYPATH_CFLAGS` adds to its flags.
"""

import hashlib
import os
import platform
import shlex
import subprocess
import tempfile
from pathlib import Path

from manypath.switch.errors import SwitchError

RUNTIME = Path(__file__).parent / "runtime"
FLAGS = (
    "-std=gnu11", "-O2", "-fwrapv", "-fPIC", "-shared", "-pthread", "-fvisibility=hidden",
    "-D_GNU_SOURCE",
)  # fmt: skip


def cache_directory() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "manypath"


def runtime_library() -> Path:
    return library("".join(f'#include "{path.name}"\n' for path in sorted(RUNTIME.glob("*.c"))))


def library(source: str) -> Path:
    """The library built from `source`, which may include the runtime's files."""
    command = [
        *shlex.split(os.environ.get("CC") or "cc"),
        *FLAGS,
        *shlex.split(os.environ.get("MANYPATH_CFLAGS", "")),
    ]
    key = hashlib.sha256(repr((command, platform.machine(), platform.libc_ver(), source)).encode())
    for path in sorted(RUNTIME.glob("*.[ch]")):
        key.update(path.read_bytes())
    target = cache_directory() / f"switch-{key.hexdigest()[:32]}.so"
    try:
        if not target.exists():
            target.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=target.parent) as scratch:
                output = Path(scratch) / target.name
                _compile([*command, "-I", str(RUNTIME), "-o", str(output), "-x", "c", "-"], source)
                with output.open("rb") as file:
                    os.fsync(file.fileno())
                output.replace(target)
    except OSError as error:
        raise SwitchError(
            f"cannot write to the cache {target.parent}: {error.strerror}; set XDG_CACHE_HOME"
        ) from error
    return target


def _compile(command: list[str], source: str) -> None:
    try:
        result = subprocess.run(command, input=source, capture_output=True, text=True, check=False)
    except OSError as error:
        raise SwitchError(
            f"the embedded switch needs a C compiler, and cannot run {command[0]}: {error.strerror}"
        ) from error
    if result.returncode:
        raise SwitchError(f"{command[0]} failed:\n{result.stderr[:2000]}")
