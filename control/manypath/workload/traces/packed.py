"""A trace's file, which may be large, and compressed with gzip."""

import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from manypath.errors import InputError
from manypath.text.files import encoding_of, without_lookalikes

MAX_TRACE_BYTES = 2**31
"""For all of a trace's files together, once they are unpacked."""

_HEAD_BYTES = 2**16
_PIECE_BYTES = 2**21


@contextmanager
def unpacked(path: Path) -> Iterator[IO[bytes]]:
    """Open it, and turn whatever goes wrong in reading it into an InputError."""
    try:
        with path.open("rb") as file:
            is_packed = file.peek(2)[:2] == b"\x1f\x8b"
            yield gzip.GzipFile(fileobj=file) if is_packed else file  # type: ignore[misc]
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path}: its gzip is damaged or cut short: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except UnicodeError:
        raise InputError(f"{path}: this is not UTF-8 text: save the file as UTF-8") from None


def head_of(path: Path) -> bytes:
    """Enough to recognise it by."""
    with unpacked(path) as file:
        return file.read(_HEAD_BYTES)


def check_bytes(source: str, paths: list[Path]) -> None:
    """Refuse a trace past the limit, before any of it is kept in memory."""
    total = 0
    for path in paths:
        with unpacked(path) as file:
            if not isinstance(file, gzip.GzipFile):
                total += path.stat().st_size
            while isinstance(file, gzip.GzipFile) and total <= MAX_TRACE_BYTES:
                if not (count := len(file.read(_PIECE_BYTES))):
                    break
                total += count
    if total > MAX_TRACE_BYTES:
        raise InputError(f"{source}: unpacked, it is over the limit of {MAX_TRACE_BYTES >> 30} GiB")


def text_in_pieces(path: Path) -> Iterator[str]:
    """Each piece ends with a line."""
    encoding = encoding_of(head_of(path))
    with unpacked(path) as file:
        text = io.TextIOWrapper(file, encoding)
        while piece := text.read(_PIECE_BYTES):
            if len(rest := text.readline(_PIECE_BYTES)) == _PIECE_BYTES:
                raise InputError(f"{path}: it has a line of over {_PIECE_BYTES:,} characters")
            yield without_lookalikes(piece + rest).rstrip("\x1a")


def numbered_lines(path: Path) -> Iterator[tuple[int, str]]:
    """From 1."""
    pieces = (piece.removesuffix("\n").split("\n") for piece in text_in_pieces(path))
    return enumerate((line for lines in pieces for line in lines), start=1)
