"""A scheme's path policy, compiled into a small library of its own."""

import ctypes
import functools
import json
import re
import shutil
import subprocess
from collections.abc import Iterator
from pathlib import Path

from manypath.errors import InputError
from manypath.schemes.registry import SchemeChoice
from manypath.switch import build
from manypath.switch.errors import SwitchError

HEADER = Path(__file__).parent / "hosts" / "path_policy.h"

_MISTAKES = ("implicit-function-declaration", "incompatible-pointer-types", "return-type")
_HOOKS = (
    '__attribute__((visibility("default"))) const struct path_hooks mp_path_hooks = '
    "{sizeof(struct path_state), choose_path, hear_feedback};"
)
_MOST_STATE_BYTES = 1 << 20


def hooks_of(choice: SchemeChoice) -> int | None:
    """The address of its `struct path_hooks`, if it has a policy."""
    if (file := choice.path_policy) is None:
        return None
    try:
        text = file.read_text(encoding="utf-8-sig", errors="replace")
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}") from None
    return _load(file, text, "".join(macros_of(choice)))


def macros_of(choice: SchemeChoice) -> Iterator[str]:
    """Each option that is a number, or true or false, under its name in capitals."""
    for name, value in choice.options:
        if isinstance(value, int | float):
            yield f"#define {name.upper()} ({value + 0!r})\n"


@functools.cache
def _load(file: Path, text: str, macros: str) -> int:
    for number, line in enumerate(text.splitlines(), start=1):
        if (other := re.match(r'\s*#\s*include\s*"(.*)"', line)) and other[1] != HEADER.name:
            raise InputError(f"{file}, line {number}: a policy is one file, without {other[1]}")
    strict = "".join(f'#pragma GCC diagnostic error "-W{name}"\n' for name in _MISTAKES)
    place = json.dumps(str(file), ensure_ascii=False)
    source = f'#include "{HEADER.name}"\n{strict}{macros}#line 1 {place}\n{text}\n{_HOOKS}\n'
    try:
        path = build.library(source, [HEADER.parent])
        hooks = ctypes.c_size_t.in_dll(ctypes.CDLL(str(path)), "mp_path_hooks")
    except SwitchError as error:
        raise InputError(f"{file} does not compile. {error}".rstrip()) from None
    except (OSError, ValueError) as error:
        raise InputError(f"{file}: {str(error).partition('.so: ')[2]}") from None
    if shared := _variables_in(path) & set(re.findall(r"\w+", text)):
        raise InputError(
            f"{file}: '{min(shared)}' would be shared by all connections, threads and runs. Keep it"
            " in struct path_state, or make it const"
        )
    if hooks.value > _MOST_STATE_BYTES:
        raise InputError(
            f"{file}: struct path_state has {hooks.value:,} bytes, and the most is 1 MiB"
        )
    return ctypes.addressof(hooks)


def _variables_in(library: Path) -> set[str]:
    """The names of the data that can be written, where there is an `nm` to tell."""
    if not shutil.which("nm"):
        return set()
    listed = subprocess.run(["nm", "-P", library], capture_output=True, text=True, check=False)
    return set(re.findall(r"^(\w+)(?:\.\d+)? [bBdD] ", listed.stdout, re.MULTILINE))
