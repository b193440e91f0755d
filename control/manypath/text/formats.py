"""Telling a file's format from its content, by asking each format in a table."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Generic, TypeVar
from xml.etree import ElementTree

from manypath.errors import InputError
from manypath.text.files import parse_document, read_text
from manypath.text.tables import Table, split_table

ReaderT = TypeVar("ReaderT")

_HEAD_CHARACTERS = 50_000
_COMMENTS = re.compile(r"(?:\s*+(?:#|//|%)[^\n]*+)*+\s*+")


class SavedFile:
    """A decoded file. Each view of it is parsed when it is first wanted."""

    def __init__(self, path: str | Path) -> None:
        self.source = str(path)
        self.text = read_text(path)
        self.is_xml = bool(re.match(r"\s*<", self.text))
        self.is_json = bool(re.match(r"\s*\{(?!\{)", self.text))

    @cached_property
    def opening(self) -> str:
        """The first lines, which are all that most formats need to be recognised."""
        comments = _COMMENTS.match(self.text)
        end = self.text.find("\n", (comments.end() if comments else 0) + _HEAD_CHARACTERS)
        return self.text if end < 0 else self.text[:end]

    @cached_property
    def head(self) -> Table:
        """The rows of `opening`. It has none where the text is no table."""
        for text in (self.opening, self.opening.replace('"', "")):
            try:
                return split_table(text, self.source)
            except InputError:
                continue
        return Table(self.source, [], None, [])

    @cached_property
    def table(self) -> Table:
        """All the rows."""
        return split_table(self.text, self.source)

    @cached_property
    def document(self) -> dict[str, Any]:
        """The file as JSON or TOML."""
        return parse_document(self.text, self.source)

    @property
    def json_keys(self) -> set[str]:
        """The keys of the outermost object, if the file is JSON."""
        return set(self.document) if self.is_json else set()


@dataclass(frozen=True)
class Format(Generic[ReaderT]):
    """One row of a table of formats."""

    name: str
    recognises: Callable[[SavedFile], bool]
    """Looks for marks that only this format has, and leaves a file's faults to `read`."""
    read: ReaderT


def parse_xml(text: str, source: str) -> ElementTree.Element:
    """Parse XML that is already decoded. Entities could make a small file fill the memory."""
    if "<!ENTITY" in text:
        raise InputError(f"{source}: XML entity declarations are not accepted")
    try:
        return ElementTree.fromstring(re.sub(r"\A\s*<\?xml[^>]*>", "", text))
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"{source}: not valid XML: {error}") from None


def recognise(file: SavedFile, formats: Sequence[Format[ReaderT]]) -> Format[ReaderT] | None:
    """The first format that takes the file for one of its own."""
    return next((each for each in formats if each.recognises(file)), None)


def not_recognised(file: SavedFile, formats: Sequence[Format[ReaderT]], kind: str) -> InputError:
    """The complaint about a file that no format recognises."""
    names = "; ".join(each.name for each in formats)
    return InputError(f"{file.source}: not a {kind} in a known format. Those are: {names}")
