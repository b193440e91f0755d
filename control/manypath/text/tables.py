"""Rows and columns of text, whichever delimiter, header and number style they were saved with."""

import csv
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from manypath.arrays import Floats
from manypath.errors import InputError
from manypath.text.files import located
from manypath.text.numerals import UnitReader, decimal_mark, is_id, is_number, no_unit, read_number

_SAMPLE_ROWS = 200
# A spreadsheet's error, such as #DIV/0! or #N/A, is a bad cell and no comment.
_COMMENT = re.compile(r"\s*(?:#(?![A-Z/0]+[!?]|N/A|##+[,;\t])|//|%)")
_SPACED_NUMBERS = re.compile(r"\S++(?<!,)(?:\s++(?:[0-9:]++,[0-9][^\s,]*+|[^\s,]++))++")
_SPACE_BEFORE_UNIT = re.compile(
    r"(?<=[0-9]) +(?=(?:[kKMGT]?(?:i?B|b|bit|bps|bits?/s|[bB]/s)|[kKMGT]|[mun\xb5]?s|%)(?:\s|$))"
)
_NOT_PLAIN = re.compile(r"[^0-9.eE+\n-]")
_SURELY_A_POINT = re.compile(r"^0\.|[0-9]{4}\.|\.(?![0-9]{3}$)", re.MULTILINE)


class Row(NamedTuple):
    """Trimmed cells, without the empty ones at the end."""

    line: int
    cells: list[str]


class Column(NamedTuple):
    """Where a header put a column, and the unit that it gave it, if any."""

    place: int
    unit: str = ""


@dataclass(frozen=True)
class Table:
    """The rows of a file that hold something."""

    source: str
    rows: list[Row]
    delimiter: str | None
    """None for runs of white space."""
    comments: list[Row]
    """The comments above the first row, without their marks. One may be a header."""
    counted_in: str = "line"
    """What a row's number counts."""
    gaps: frozenset[int] = frozenset()
    """The lines with an empty cell before a filled one. Tabs that only align look the same."""
    open_ends: frozenset[int] = frozenset()
    """The lines whose last cell is empty."""

    def __getitem__(self, rows: slice) -> "Table":
        return replace(self, rows=self.rows[rows])

    def place(self, row: Row) -> str:
        """Where a row stands, for a message."""
        return f"{self.source}, {self.counted_in} {row.line}"

    def words(self) -> "Table":
        """Split at spaces too, for the formats that know no empty cell."""
        if self.delimiter is None:
            return self
        rows = (Row(row.line, _words(" ".join(row.cells))) for row in self.rows)
        return replace(self, rows=[row for row in rows if row.cells])

    def find(self, keyword: str) -> int | None:
        """The index of the first row that is this word, in any case, and a count."""
        for index, (_, cells) in enumerate(self.rows):
            if len(cells) == 2 and cells[0].lower() == keyword and is_id(cells[1]):
                return index
        return None

    def section(self, keyword: str, until: str | None = None) -> "Table":
        """The rows under a `KEYWORD count` row and its row of headings, as REPETITA has them."""
        start = self.find(keyword)
        if start is None:
            raise InputError(f"{self.source}: there is no line '{keyword.upper()} count'")
        body = self[start + 1 : self.find(until) if until else None]
        if body.rows and body.rows[0].cells[0].lower() == "label":
            body = body[1:]
        body.check_count(int(self.rows[start].cells[1]), keyword)
        return body

    def numbered(self) -> "Table":
        """From the first row that begins with a number to the last: no title, no closing prose."""
        places = [index for index, row in enumerate(self.rows) if row.cells[0][:1].isdigit()]
        return self[places[0] : places[-1] + 1] if places else self[:0]

    def with_numbers(self, least: int) -> "Table":
        """From the first row with this many numbers to the last, for a format that has no count.

        A row with a slip in its first cell stays, so that it is refused and not passed over.
        """

        def is_data(index: int) -> bool:
            return len(list(islice(filter(is_number, self.rows[index].cells), least))) == least

        places = range(len(self.rows))
        first, last = (next(filter(is_data, order), -1) for order in (places, reversed(places)))
        return self[max(first, 0) : last + 1]

    def counted(self, stated: int, what: str) -> tuple["Table", list[str]]:
        """The first `stated` rows, and a note if there are more. Fewer are refused."""
        self[:stated].check_count(stated, what)
        note = (
            f"the header says {stated} {what} and {len(self.rows)} are listed:"
            f" as in ns-3, only the first {stated} are used"
        )
        return self[:stated], [note] if len(self.rows) > stated else []

    def check_count(self, stated: int, what: str) -> None:
        """Refuse a header whose count disagrees with the rows."""
        if stated != len(self.rows):
            raise InputError(
                f"{self.source}: the header says {stated} {what}, but {len(self.rows)} are listed"
            )

    def check_widths(self, least: int, most: int, expected: str) -> None:
        """Refuse a row with too few or too many cells."""
        for row in self.rows:
            if row.line in self.gaps and len(row.cells) < most and all(row.cells):
                raise InputError(f"{self.place(row)}: a cell is empty: expected {expected}")
            if not least <= len(row.cells) <= most:
                found = (self.delimiter or " ").join(row.cells)[:80]
                raise InputError(f"{self.place(row)}: expected {expected}, found '{found}'")

    def header(self, names: Mapping[str, Sequence[str]]) -> tuple[int, Row] | None:
        """The row that heads all these columns, after the index of the first row below it."""
        top = [(0, row) for row in self.comments] + list(enumerate(self.rows[:20], start=1))
        for below, row in top:
            if all(_columns_named(row.cells, each) for each in names.values()):
                return below, row
        return None

    def under_header(
        self, names: Mapping[str, Sequence[str]]
    ) -> tuple["Table", dict[str, Column]] | None:
        """Find the row that heads all these columns, each by one of its names, below any title."""
        if (heading := self.header(names)) is None:
            return None
        below, header = heading
        found = {key: _columns_named(header.cells, each) for key, each in names.items()}
        for key, columns in found.items():
            if len(columns) > 1:
                raise InputError(f"{self.place(header)}: more than one column could be {key}")
        body = replace(self, rows=[r for r in self.rows[below:] if r.cells != header.cells])
        least = 1 + max(columns[0].place for columns in found.values())
        body.check_widths(least, len(header.cells), f"the columns of line {header.line}")
        return body, {key: columns[0] for key, columns in found.items()}

    def texts(self, place: int) -> list[str]:
        """One column's cells."""
        return [row.cells[place] for row in self.rows]

    def ids(self, place: int) -> list[int]:
        """One column of node numbers."""
        for row in self.rows:
            if not is_id(row.cells[place]):
                raise InputError(f"{self.place(row)}: '{row.cells[place]}' is not a node's number")
        return [int(cell) for cell in self.texts(place)]

    def numbers(
        self,
        column: Column,
        unit_reader: UnitReader = no_unit,
        bare: float = 1.0,
        whole: bool = False,
    ) -> Floats:
        """One column's values. `bare` is the worth of a number to which nothing gives a unit.

        In a `whole` column, such as one of bytes, `1.000` is never guessed to be 1.
        """
        if column.unit:
            with located(f"{self.source}, heading of column {column.place + 1}"):
                bare = unit_reader(column.unit)
        cells = self.texts(column.place)
        if (plain := _plain_numbers(cells, bare)) is not None:
            return plain
        mark = decimal_mark(cells) or self._mark_elsewhere(
            cells, whole and (bare == 1 or not column.unit)
        )
        values: dict[str, float] = {}
        for row, cell in zip(self.rows, cells, strict=True):
            if cell not in values:
                try:
                    values[cell] = read_number(cell, mark, unit_reader, bare)
                except ValueError as error:
                    raise InputError(f"{self.place(row)}: {error}") from None
        return np.array([values[cell] for cell in cells], dtype=np.float64)

    def _mark_elsewhere(self, cells: Sequence[str], whole: bool) -> str | None:
        """The decimal mark for a column that does not prove its own."""
        mark = decimal_mark(cell for row in self.rows[:_SAMPLE_ROWS] for cell in row.cells)
        if mark is None and self.delimiter != ";":
            has_commas = any("," in cell for cell in cells)
            mark = "." if not has_commas or (whole and self.delimiter == ",") else None
        return None if whole and mark and any(mark in cell for cell in cells) else mark


def split_table(text: str, source: str) -> Table:
    """Split text into rows. Blank rows and comments are dropped."""
    lines = text.split("\n")
    delimiter: str | None
    if declared := re.fullmatch(r'"?sep=([,;|\t])"?', lines[0].strip(" "), re.IGNORECASE):
        delimiter, lines[0] = declared[1], ""
    else:
        delimiter = _delimiter_of(lines)
    heads = []
    for index, line in enumerate(lines):
        if _COMMENT.match(line):
            heads.append((index, line.lstrip().lstrip("#/% ")))
        elif line.strip():
            break
    comments = [
        Row(index + 1, row.cells)
        for index, line in heads[-20:]
        for row in _rows([line.replace('"', "")], delimiter, source)
    ]
    kept = ["" if _COMMENT.match(line) else line for line in lines]
    rows = list(_rows(kept, delimiter, source))
    if not rows:
        raise InputError(f"{source}: there are no rows")
    return Table(source, rows, delimiter, comments, "line", *_empty_cells(kept, delimiter or "\t"))


def _empty_cells(lines: Sequence[str], delimiter: str) -> tuple[frozenset[int], frozenset[int]]:
    """The numbers of the lines with an empty cell within them, and of those with one at the end."""
    gaps, open_ends = [], []
    for number, line in enumerate(lines, start=1):
        packed = line.partition("#")[0].replace(" ", "").replace('""', "").rstrip("\r")
        if 2 * delimiter in delimiter + packed.rstrip(delimiter):
            gaps.append(number)
        if packed.endswith(delimiter) and "#" not in line:
            open_ends.append(number)
    return frozenset(gaps), frozenset(open_ends)


def _rows(lines: Sequence[str], delimiter: str | None, source: str) -> Iterator[Row]:
    if delimiter is None:
        for number, line in enumerate(lines, start=1):
            if line.strip(" \t,;") and (cells := _words(line)):
                yield Row(number, cells)
        return
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for record in reader:
            cells = [cell.strip() for cell in record]
            # An unclosed quote would otherwise swallow every row below it.
            if reader.line_num > number and '"' not in lines[reader.line_num - 1]:
                raise InputError(f"{source}, line {number}: a quote is not closed")
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield Row(number, cells)
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{source}, line {number}: {error}") from None


def _words(line: str) -> list[str]:
    bare = line.partition(" #")[0].partition("\t#")[0].replace('"', " ")
    return _SPACE_BEFORE_UNIT.sub("", bare).split()


def _delimiter_of(lines: Sequence[str]) -> str | None:
    """The delimiter that most rows with a digit hold, unless its commas are decimal marks."""
    rows = (line.strip() for line in lines if not _COMMENT.match(line))
    sample = list(islice((row for row in rows if re.search("[0-9]", row)), _SAMPLE_ROWS))
    for delimiter in ";\t|,":
        holding = [row for row in sample if delimiter in row]
        if holding and 2 * len(holding) >= len(sample):
            spaced = delimiter == "," and all(_SPACED_NUMBERS.fullmatch(row) for row in holding)
            return (
                None if spaced and not any("," in r.split()[0] for r in sample[-1:]) else delimiter
            )
    return None if sample else ","


def _columns_named(headings: Sequence[str], names: Sequence[str]) -> list[Column]:
    """The columns headed by a name, alone or with a unit: `Start`, `start_ms`, `start (ms)`.

    An earlier name wins over a later one, and a name alone over one with a unit.
    """
    ranked = []
    for place, heading in enumerate(headings):
        spaced = re.sub(r"(?<=[a-z]{3})(?=[A-Z][a-z]{3})", " ", heading)
        words = [w for w in re.split(r"[\s_()\[\]:*-]+", spaced) if w and w.lower() != "in"]
        if (name := " ".join(words).lower()) in names:
            ranked.append((names.index(name), Column(place)))
        elif (name := " ".join(words[:-1]).lower()) in names:
            ranked.append((len(names) + names.index(name), Column(place, words[-1])))
    return [column for rank, column in ranked if rank == min(ranked)[0]]


def _plain_numbers(cells: Sequence[str], worth: float) -> Floats | None:
    """The quick way, for a column that needs no thought."""
    joined = "\n".join(cells)
    if _NOT_PLAIN.search(joined) or ("." in joined and not _SURELY_A_POINT.search(joined)):
        return None
    if worth != 1:  # an exponent scales exactly, and a product does not
        digits, power = f"{worth:.15e}".split("e")
        if float(digits) != 1:
            return None
        cells = [f"{cell}e{power}" for cell in cells]
    try:
        values = np.array(cells, dtype=np.float64)
    except ValueError:
        return None
    return np.abs(values) if np.all((values >= 0) & (values < 1e100)) else None
