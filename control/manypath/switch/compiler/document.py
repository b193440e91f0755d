"""Checked access to the JSON document."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

from manypath.switch.errors import ProgramError

Json = Any
T = TypeVar("T")


def integer(value: Json, low: int, high: int, what: str) -> int:
    if type(value) is not int or not low <= value <= high:
        raise ProgramError(f"{what} must be an integer from {low} to {high}, not {value!r:.40}")
    return value


def hexadecimal(text: Json) -> int:
    if not isinstance(text, str) or not re.fullmatch(r"-?(0[xX])?[0-9a-fA-F]{1,4096}", text):
        raise ProgramError(f"{text!r:.40} is not a hexadecimal number")
    return int(text, 16)


def named(items: Mapping[Any, T], name: Json, kind: str) -> T:
    if name not in items:
        raise ProgramError(f"there is no {kind} {name!r:.80}")
    return items[name]


@contextmanager
def within(place: str, name: Json = None) -> Iterator[None]:
    """Name the place in any error, and report a document of the wrong shape as one."""
    if name is not None:
        place = f"{place} {name!r:.80}"
    try:
        yield
    except ProgramError as error:
        error.args = (f"{place}: {error}",)
        raise
    except KeyError as error:
        raise ProgramError(f"{place}: {error!s:.80} is missing") from error
    except (TypeError, ValueError, IndexError, AttributeError, RecursionError) as error:
        raise ProgramError(f"{place}: malformed ({error!s:.120})") from error
