"""The files that specs name, so that results can keep a copy of each."""

import hashlib
import os
from collections.abc import Callable
from pathlib import Path

from manypath.schemes import registry
from manypath.text.spec import parse_spec
from manypath.topology.generators import GENERATORS
from manypath.workload import sizes
from manypath.workload.generate import ARRIVALS
from manypath.workload.patterns import PATTERNS

FILE_SETTINGS = ("topo", "scheme", "traffic", "pattern", "sizes", "arrivals", "flows")

_BUILT_IN = {*registry.BUILT_IN, *GENERATORS, *PATTERNS, *sizes.BUILT_IN, *ARRIVALS}


def replace_files(spec: str, replace: Callable[[Path], str], folder: Path = Path()) -> str:
    """Rewrite each part of a spec that is the path of a file, seen from `folder`."""

    def swapped(part: str) -> str:
        is_word = part in _BUILT_IN or part.replace(".", "").isdigit()
        is_file = not is_word and os.path.isfile(folder / part)  # noqa: PTH113 (it never raises)
        return replace(folder / part) if is_file else part

    if (whole := swapped(spec)) != spec:
        return whole
    parts = parse_spec(spec)
    before = [parts.name, parts.bare or "", *parts.values.values()]
    name, bare, *values = after = [part and swapped(part) for part in before]
    if after == before:
        return spec
    options = [f"{key}={value}" for key, value in zip(parts.values, values, strict=True)]
    return ":".join(filter(None, [name, bare, *options]))


def stored_name(path: Path) -> str:
    """Where a file's copy goes among the results. The folder is a hash of its content."""
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    return f"inputs/{digest[:16]}/{path.name}"
