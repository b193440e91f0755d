"""The files that specs name, so that results can keep a copy of each."""

import hashlib
import json
import os
from collections.abc import Callable
from pathlib import Path

from manypath.drivers import p4build
from manypath.errors import InputError
from manypath.schemes import registry
from manypath.schemes.interface import Style
from manypath.schemes.registry import SchemeChoice
from manypath.schemes.user_files import files_imported_by
from manypath.text.spec import parse_spec
from manypath.topology.generators import GENERATORS
from manypath.workload import sizes
from manypath.workload.generate import ARRIVALS
from manypath.workload.patterns import PATTERNS
from manypath.workload.traces.chakra_files import trace_files

FILE_SETTINGS = ("topo", "scheme", "traffic", "pattern", "sizes", "arrivals", "flows")

_PACKAGE = Path(__file__).parents[2]
_BUILT_IN = {*registry.BUILT_IN, *GENERATORS, *PATTERNS, *sizes.BUILT_IN, *ARRIVALS}


def replace_files(spec: str, replace: Callable[[Path], str], folder: Path = Path()) -> str:
    """Rewrite each part of a spec that is the path of a file or a trace, seen from `folder`."""

    first = spec.strip().partition(":")[0]

    def swapped(part: str) -> str:
        is_word = part in _BUILT_IN or part.replace(".", "").isdigit()
        is_file = not is_word and os.path.isfile(folder / part)  # noqa: PTH113 (it never raises)
        is_trace = not is_word and part == first and trace_files(folder / part)
        return replace(folder / part) if is_file or is_trace else part

    if (whole := swapped(spec)) != spec:
        return whole
    parts = parse_spec(spec)
    before = [parts.name, parts.bare or "", *parts.values.values()]
    name, bare, *values = after = [part and swapped(part) for part in before]
    if after == before:
        return spec
    options = [f"{key}={value}" for key, value in zip(parts.values, values, strict=True)]
    return ":".join(filter(None, [name, bare, *options]))


def stored_with(choice: SchemeChoice) -> dict[str, str]:
    """The stored names of a scheme's file and of the modules, P4 and C that it brings, if it does.

    They share a folder, which is a hash of them all, and keep their places in it.
    """
    path, source = Path(parse_spec(choice.spec).name), choice.style.source
    if path.suffix != ".py":
        return {}
    brought = files_imported_by(choice.scheme)
    if choice.style not in Style and not source.is_relative_to(_PACKAGE):
        brought += p4build.files_of(source)
    # Whatever its options, since a transport may yet change those.
    policy = Path(choice.scheme.path_policy) if choice.scheme.path_policy else None
    if policy and not policy.is_relative_to(_PACKAGE):
        if not policy.is_file():
            raise InputError(f"{path}: its path policy, {policy}, does not exist")
        brought.append(policy)
    places = {str(each): each.parent.resolve() / each.name for each in (path, *brought)}
    if len(places) == 1:
        return {}
    root = os.path.commonpath([place.parent for place in places.values()])
    names = {given: place.relative_to(root).as_posix() for given, place in places.items()}
    listing = sorted((name, stored_name(Path(given))) for given, name in names.items())
    digest = hashlib.sha256(json.dumps(listing).encode()).hexdigest()
    return {given: f"inputs/{digest[:16]}/{name}" for given, name in names.items()}


def stored_name(path: Path) -> str:
    """Where a file's copy goes among the results. The folder is a hash of its content."""
    if path.is_dir():
        listing = json.dumps([stored_name(each) for each in trace_files(path)])
        digest = hashlib.sha256(listing.encode()).hexdigest()
        return f"inputs/{digest[:16]}/{path.resolve().name}"
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    return f"inputs/{digest[:16]}/{path.name}"
