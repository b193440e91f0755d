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
    source = f'#include "{HEADER.name}"\n{strict}{macros}#line 1 {place}\n{text}\n{_hooks(text)}\n'
    try:
        path = build.library(source, [HEADER.parent])
        hooks = (2 * ctypes.c_size_t).in_dll(ctypes.CDLL(str(path)), "mp_path_hooks")
    except SwitchError as error:
        raise InputError(f"{file} does not compile. {error}".rstrip()) from None
    except (OSError, ValueError) as error:
        raise InputError(f"{file}: {str(error).partition('.so: ')[2]}") from None
    if shared := _variables_in(path) & set(re.findall(r"\w+", text)):
        raise InputError(
            f"{file}: '{min(shared)}' would be shared by all connections, threads and runs. Keep it"
            " in struct path_state, or make it const"
        )
    for name, size in zip(("path_state", "host_state"), hooks, strict=True):
        if size > _MOST_STATE_BYTES:
            raise InputError(f"{file}: struct {name} has {size:,} bytes, and the most is 1 MiB")
    return ctypes.addressof(hooks)


def _hooks(text: str) -> str:
    """The policy's `struct path_hooks`, with the optional parts that it defines."""
    code = re.sub(r"/\*.*?\*/|//[^\n]*", " ", text, flags=re.DOTALL)
    host = "sizeof(struct host_state)" if re.search(r"struct\s+host_state\s*{", code) else "0"
    forgets = re.search(r"void\s+forget_packet\s*\(\s*struct\s+path_state", code)
    return (
        '__attribute__((visibility("default"))) const struct path_hooks mp_path_hooks = '
        f"{{sizeof(struct path_state), {host}, choose_path, hear_feedback, "
        f"{'forget_packet' if forgets else 'NULL'}}};"
    )


def _variables_in(library: Path) -> set[str]:
    """The names of the data that can be written, where there is an `nm` to tell."""
    if not shutil.which("nm"):
        return set()
    listed = subprocess.run(["nm", "-P", library], capture_output=True, text=True, check=False)
    return set(re.findall(r"^(\w+)(?:\.\d+)? [bBdD] ", listed.stdout, re.MULTILINE))
