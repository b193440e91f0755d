"""The TOML files that hold settings."""

import tomllib
from pathlib import Path
from typing import Any

from manypath.errors import InputError
from manypath.text.files import check_format, read_text

FORMAT = 1


def read_toml(path: Path) -> dict[str, Any]:
    """Read a TOML file of ours, and check its format number."""
    try:
        document = tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not TOML: {error}") from None
    if not document:
        raise InputError(f"{path}: the file holds no settings")
    check_format({"format": document.pop("format", FORMAT)}, FORMAT, path)
    return document
