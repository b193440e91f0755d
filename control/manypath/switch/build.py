"""Compiles C into shared libraries, in a cache keyed on everything that goes into them.

`CC` names the compiler, and `MANYPATH_CFLAGS` adds to its flags.
"""

import functools
import hashlib
import os
import platform
import shlex
import subprocess
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path

from manypath.switch.errors import SwitchError

RUNTIME = Path(__file__).parent / "runtime"
FLAGS = (
    "-std=gnu11", "-O2", "-fwrapv", "-fPIC", "-shared", "-pthread", "-fvisibility=hidden",
    "-D_GNU_SOURCE", "-ffp-contract=off", "-fno-tree-slp-vectorize",
)  # fmt: skip


def cache_directory() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "manypath"


def runtime_library() -> Path:
    return library(including(RUNTIME.glob("*.c")))


def including(files: Iterable[Path]) -> str:
    """One source for several files, so that calls between them can be inlined."""
    return "".join(f'#include "{path.name}"\n' for path in sorted(files))


def library(source: str, folders: Sequence[Path] = ()) -> Path:
    """The library built from `source`, which may include the runtime's files and the folders'."""
    command = [
        *shlex.split(os.environ.get("CC") or "cc"),
        *FLAGS,
        *_processor_flags(),
        *shlex.split(os.environ.get("MANYPATH_CFLAGS", "")),
    ]
    key = hashlib.sha256(repr((command, platform.machine(), platform.libc_ver(), source)).encode())
    for folder in (*folders, RUNTIME):
        command += ["-I", str(folder)]
        for path in sorted(folder.rglob("*.[ch]")):
            key.update(path.read_bytes())
    target = cache_directory() / f"switch-{key.hexdigest()[:32]}.so"
    try:
        if not target.exists():
            target.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=target.parent) as scratch:
                output = Path(scratch) / target.name
                _compile([*command, "-o", str(output), "-x", "c", "-", "-lm"], source)
                with output.open("rb") as file:
                    os.fsync(file.fileno())
                output.replace(target)
    except OSError as error:
        raise SwitchError(
            f"cannot write to the cache {target.parent}: {error.strerror}; set XDG_CACHE_HOME"
        ) from error
    return target


@functools.cache
def _processor_flags() -> list[str]:
    """Newer instructions, where this processor has them. They are part of the cache's key."""
    try:
        with Path("/proc/cpuinfo").open() as lines:
            has = next((line.split() for line in lines if line.startswith("flags")), [])
    except OSError:
        return []
    return [f"-m{name}" for name in ("avx2", "bmi2", "movbe") if name in has]


def _compile(command: list[str], source: str) -> None:
    try:
        result = subprocess.run(command, input=source, capture_output=True, text=True, check=False)
    except OSError as error:
        raise SwitchError(
            f"the embedded switch needs a C compiler, and cannot run {command[0]}: {error.strerror}"
        ) from error
    if result.returncode:
        raise SwitchError(f"{command[0]} failed:\n{result.stderr[:2000]}")
