"""The files of a Chakra trace, and its process groups."""

import json
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from manypath.errors import InputError
from manypath.text.files import read_text

_RANK_FILE = re.compile(r"(?!\.)(.*?)([0-9]{1,9})(\.et|\.pb|\.bin)?(\.gz)?", re.IGNORECASE)


def trace_files(folder: Path) -> list[Path]:
    """The ranks' files and any JSON beside them. It is empty for a folder that holds no trace."""
    try:
        files = sorted(path for path in folder.iterdir() if path.is_file())
    except (OSError, ValueError):
        return []
    ranks = [path for path in files if _RANK_FILE.fullmatch(path.name)]
    ranks = [path for path in ranks if ".et" in path.name.lower()] or ranks
    return ranks and ranks + [path for path in files if _may_list_groups(path)]


def by_rank(folder: Path) -> list[Path]:
    """Raises InputError."""
    found: dict[int, Path] = {}
    for path in trace_files(folder):
        if not (name := _RANK_FILE.fullmatch(path.name)):
            continue
        if (other := found.setdefault(int(name[2]), path)) != path:
            raise InputError(f"{folder}: {other.name} and {path.name} are both rank {int(name[2])}")
    if not found:
        raise InputError(f"{folder}: it holds no Chakra trace, with files such as NAME.0.et")
    if len(found) <= max(found):
        missing = next(rank for rank in range(len(found)) if rank not in found)
        last = found[max(found)].name
        raise InputError(
            f"{folder}: rank {missing} is missing: it has no file, but there is {last}"
        )
    return [found[rank] for rank in range(len(found))]


def listed_groups(folder: Path) -> dict[str, list[int]]:
    """From ASTRA-sim's files, such as `{"1": [0, 1], "2": [2, 3]}`. Other JSON is passed over."""
    groups: dict[str, list[int]] = {}
    for path in filter(_may_list_groups, trace_files(folder)):
        with suppress(InputError, ValueError, RecursionError, AttributeError):
            listed = json.loads(read_text(path))
            if all(map(_is_ranks, listed.values())):
                groups |= listed
    return groups


def described_groups(text: str) -> dict[str, list[int]]:
    """From PyTorch's node of metadata, which holds JSON inside a list of one string."""
    with suppress(ValueError, RecursionError, TypeError, KeyError):
        inner = text[text.index("[{") : text.rindex("}]") + 2]
        described = json.loads(inner.replace('\\"', '"'))
        return {str(g["pg_name"]): g["ranks"] for g in described if _is_ranks(g["ranks"])}
    return {}


def _is_ranks(value: Any) -> bool:
    is_whole = isinstance(value, list) and all(type(rank) is int and rank >= 0 for rank in value)
    return is_whole and len(set(value)) == len(value)


def _may_list_groups(path: Path) -> bool:
    return path.suffix == ".json" and not path.name.startswith(".") and path.stat().st_size < 2**24
