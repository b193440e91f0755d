"""Writing that is all or nothing, and that leaves files made under sudo with the user."""

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from manypath.errors import InputError, ManypathError

FORMAT = 1
"""Of summary.json and network.json, whose keys have only been added to."""
RUN_FORMAT = 2
"""Of manifest.json and run.json. Format 1 has no window: its figures cover the run from time 0."""


class StorageError(ManypathError):
    """The disk is full or the folder cannot be written, so there is no use in going on."""


def partial_of(target: Path) -> Path:
    """Where `target` lies while it is being written."""
    return target.with_name(f".{target.name}.partial")


@contextmanager
def staged(target: Path) -> Iterator[Path]:
    """Give a hidden path to write a file or a folder to. It becomes `target` once it is whole."""
    partial = partial_of(target)
    try:
        make_folder(target.parent)
        remove(partial)
        yield partial
        written = [partial, *partial.rglob("*")]
        for path in written:
            _flush(path)
            hand_over(path)
        partial.replace(target)
    except OSError as error:
        raise StorageError(f"cannot write {target}: {error.strerror or error}") from None
    finally:
        with suppress(OSError):
            remove(partial)


def write_file(target: Path, content: str | bytes) -> None:
    """Write a whole file, or leave the old one as it was."""
    with staged(target) as partial:
        partial.write_bytes(content.encode() if isinstance(content, str) else content)


def as_json(document: dict[str, Any], indent: int | None = 2, number: int = FORMAT) -> str:
    """A document with its format number."""
    return json.dumps({"format": number, **document}, indent=indent, allow_nan=False) + "\n"


def read_json(path: Path, *required: str) -> dict[str, Any]:
    """Read what `as_json` wrote."""
    try:
        document = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except ValueError as error:
        raise InputError(f"{path}: is damaged: {error}") from None
    found = document.get("format") if isinstance(document, dict) else None
    if found not in (FORMAT, RUN_FORMAT):
        raise InputError(f"{path}: has format {found}, and this version reads up to {RUN_FORMAT}")
    if lacking := [key for key in required if key not in document]:
        raise InputError(f"{path}: is damaged: it has no '{lacking[0]}'")
    return dict(document)


def make_folder(path: Path, exist_ok: bool = True) -> None:
    """Make a folder and any above it."""
    new = [each for each in (path, *path.parents) if not each.exists()]
    path.mkdir(parents=True, exist_ok=exist_ok)
    for each in new:
        hand_over(each)


def remove(path: Path) -> None:
    """Remove a file or a folder of ours, if it is there."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def hand_over(path: Path) -> None:
    """Under sudo, give a file to the user who called it."""
    user, group = os.environ.get("SUDO_UID", ""), os.environ.get("SUDO_GID", "")
    if os.geteuid() == 0 and user.isdigit() and group.isdigit():
        with suppress(OSError):  # some file systems have no owners
            os.chown(path, int(user), int(group), follow_symlinks=False)
