"""Finding and decoding users' files, however they were saved."""

import codecs
import json
import logging
import re
import tomllib
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from manypath.errors import InputError
from manypath.resources import resource_dir
from manypath.text.spec import describe_problems, unknown

MAX_FILE_BYTES = 2**29

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet or a zip archive: save it as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "an Excel workbook: save it as CSV",
    b"\x1f\x8b": "compressed with gzip: unpack it",
}
_XML_ENCODING = re.compile(rb"\s*<\?xml[^>]*encoding=[\"']([\w-]+)")
_FENCED = re.compile(r"(\s*+```\w*\n)(.*\n)```\s*+", re.DOTALL)  # copied from Markdown
_LOOKALIKES = {
    "\r\n": "\n",
    "\r": "\n",
    "\N{NO-BREAK SPACE}": " ",
    "\N{NARROW NO-BREAK SPACE}": " ",
    "\N{ZERO WIDTH SPACE}": "",
    "\N{ZERO WIDTH NO-BREAK SPACE}": "",
}


def read_text(path: str | Path) -> str:
    """Return a file's text with `\\n` line ends, without byte-order marks or invisible spaces."""
    try:
        with Path(path).open("rb") as file:
            too_large = Path(path).stat().st_size > MAX_FILE_BYTES
            data = b"" if too_large else file.read(MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', error)}") from None
    if too_large or len(data) > MAX_FILE_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_FILE_BYTES >> 20} MiB")
    text = without_lookalikes(_decode(data, path))
    text = text.rstrip("\x1a")  # the end-of-file mark of old Windows tools
    if fenced := _FENCED.fullmatch(text):
        text = "\n" * fenced[1].count("\n") + fenced[2]
    if "\0" in text:
        raise InputError(f"{path}: not a text file")
    if not text.strip():
        raise InputError(f"{path}: the file is empty")
    return unicodedata.normalize("NFC", text)


def without_lookalikes(text: str) -> str:
    """With `\\n` line ends, and plain spaces."""
    for old, new in _LOOKALIKES.items():
        text = text.replace(old, new)
    return text


def parse_document(text: str, path: str | Path) -> dict[str, Any]:
    """Parse JSON or TOML, whichever the text is."""
    is_json = text.lstrip().startswith("{")
    try:
        document: dict[str, Any] = (
            json.loads(text, object_pairs_hook=_without_repeats) if is_json else tomllib.loads(text)
        )
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid {'JSON' if is_json else 'TOML'}: {error}") from None
    return document


def check_format(document: dict[str, Any], current: int, path: str | Path) -> None:
    """Refuse a document of ours that lacks its format number, or has another."""
    if "format" not in document:
        raise InputError(f"{path}: the format number is missing: add format = {current}")
    if document["format"] not in (current, str(current)):
        raise InputError(
            f"{path}: has format {document['format']!r}, and this version reads format {current}"
        )


def find_file(name: str | Path, folder: str, kind: str, built_in: Iterable[str] = ()) -> Path:
    """Return the user's file of this name or else the ready-made one, whose suffix may be left out.

    `kind` and `built_in` word the complaint when there is neither.
    """
    path = Path(name)
    if exists(path):
        return path
    ready = sorted(resource_dir(folder).glob("*.*"))
    if path.parent in (Path(), Path(folder)):
        for candidate in ready:
            if path.name in (candidate.name, candidate.stem):
                return candidate
    choices = list(built_in)
    if path.suffix or len(path.parts) > 1 or not choices:
        raise InputError(f"{name}: no such {kind} file")
    raise InputError(f"{unknown(kind, str(name), choices)}, or name a file")


def exists(path: Path) -> bool:
    """Whether there is something to read here. A pipe counts and a folder does not."""
    try:
        return path.exists() and not path.is_dir()
    except (OSError, ValueError):
        return False


@contextmanager
def located(place: str | Path) -> Iterator[None]:
    """Turn a ValueError into an InputError that says where the value stood."""
    try:
        yield
    except ValidationError as error:
        raise InputError(f"{place}: {describe_problems(error)}") from None
    except ValueError as error:
        raise InputError(f"{place}: {error}") from None


@cache
def warn(message: str) -> None:
    """Log, once, that something in a file was left out or may not mean what it was taken for."""
    logging.getLogger("manypath").warning("warning: %s", message)


@contextmanager
def readers_warnings() -> Iterator[list[str]]:
    """Collect what the file readers log, so that it can be stored or shown."""
    found: list[str] = []

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            found.append(record.getMessage().removeprefix("warning: "))

    logger, collector = logging.getLogger("manypath"), Collector()
    warn.cache_clear()
    logger.addHandler(collector)
    try:
        yield found
    finally:
        logger.removeHandler(collector)


def _decode(data: bytes, path: str | Path) -> str:
    for magic, what in _NOT_TEXT.items():
        if data.startswith(magic):
            raise InputError(f"{path}: this is {what}")
    encoding = _declared_encoding(data) or encoding_of(data)
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: byte 0x{data[error.start]:02x} is not {encoding.upper()} text:"
            " save the file as UTF-8"
        ) from None
    except (LookupError, ValueError):
        raise InputError(f"{path}: unknown encoding '{encoding}': save it as UTF-8") from None


def encoding_of(data: bytes) -> str:
    """Which of Unicode's it is, by the first bytes."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if len(data) > 1 and (data[0] == 0) != (data[1] == 0):
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8"


def _declared_encoding(data: bytes) -> str | None:
    declared = _XML_ENCODING.match(data)
    # A declaration that reads as ASCII is not in UTF-16, whatever it says.
    is_other = declared and not declared[1].lower().startswith(b"utf")
    return declared[1].decode() if declared and is_other else None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members: dict[str, Any] = {}
    for key, value in pairs:
        if key in members:
            raise ValueError(f"the key '{key}' is given twice")
        members[key] = value
    return members
