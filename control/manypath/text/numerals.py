"""Numbers as spreadsheets and people write them: either decimal mark, groups of digits, units."""

import math
import re
from collections.abc import Callable, Iterable

from manypath.text.units import exact_product, parse_rate, parse_size, parse_time

UnitReader = Callable[[str], float]
"""Gives the worth of a unit, or raises ValueError."""

_CELL = re.compile(r"([-+]?[.,]?[0-9](?:[0-9.,' _]*[0-9])?\.?)([eE][-+]?[0-9]+)?\s*([^0-9\s]*)")
_AMBIGUOUS = re.compile(r"[-+]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}([.,' _])[0-9]{3}(?:\1[0-9]{3})*")
_OTHER_MARK = {".": ",", ",": "."}
_TIME_WORDS = {"ps": 1e-12} | {
    prefix + word: worth
    for prefix, worth in (
        *(("", 1.0), ("m", 1e-3), ("u", 1e-6), ("n", 1e-9)),
        *(("milli", 1e-3), ("micro", 1e-6), ("nano", 1e-9)),
    )
    for word in ("sec", "secs", "second", "seconds")
}


def seconds_in(unit: str) -> float:
    """The seconds in a unit of time."""
    return _TIME_WORDS.get(unit.lower()) or _worth(unit, parse_time, "time")


def bytes_in(unit: str) -> float:
    """The bytes in a unit of size."""
    spelled = {"byte": "B", "bytes": "B", "bits": "bit"}.get(unit.lower(), unit)
    return _worth(spelled, parse_size, "size, such as B, KB, MB or Mbit")


def bps_in(unit: str) -> float:
    """The bit/s in a unit of rate."""
    return _worth(unit, parse_rate, "rate")


def share_in(unit: str) -> float:
    """The share in one percent, the only unit that a share has."""
    if unit.lower() not in ("%", "percent"):
        raise ValueError(f"'{unit}' is not a unit of a share: write 0.01 or 1%")
    return 0.01


def no_unit(unit: str) -> float:
    """For counts and ids, which have no unit."""
    raise ValueError(f"'{unit}' follows a number that has no unit")


def is_number(cell: str) -> bool:
    """Whether a cell is a number, with or without a unit."""
    return _CELL.fullmatch(cell) is not None


def has_unit(cell: str) -> bool:
    """Whether a cell is a number with a unit."""
    match = _CELL.fullmatch(cell)
    return bool(match and match[3])


def is_id(cell: str) -> bool:
    """Whether a cell is a count or a node's number: digits alone."""
    return cell.isascii() and cell.isdigit() and len(cell) < 19


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that these cells prove, if they prove one and not the other."""
    marks = set()
    for cell in cells:
        if ("," in cell or "." in cell) and (match := _CELL.fullmatch(cell)):
            marks.add(_own_mark(match[1] + (match[2] or "")))
    marks.discard(None)
    return marks.pop() if len(marks) == 1 else None


def read_number(cell: str, mark: str | None, unit_reader: UnitReader, bare: float = 1.0) -> float:
    """Read one cell that is not negative. `bare` is the worth of a number with no unit.

    `mark` settles `1,234` and `1.234`, which are refused without it.
    """
    match = _CELL.fullmatch(cell)
    if not match:
        raise ValueError(f"'{cell}' is not a number" if cell else "a value is missing")
    digits, exponent, unit = match[1], match[2] or "", match[3]
    if ambiguous := _AMBIGUOUS.fullmatch(digits + exponent):
        if mark is None and not (unit and ambiguous[1] == "."):
            plain = digits.replace(ambiguous[1], "")
            raise ValueError(
                f"'{cell}' could be {plain} or {int(plain) / 1000:g} with a decimal mark:"
                " write numbers without thousands separators, and with a decimal point"
            )
    else:
        mark = _own_mark(digits + exponent)
    whole, _, fraction = digits.partition(mark or ".")
    if grouped := _GROUPED.fullmatch(whole):
        whole = whole.replace(grouped[1], "")
    if not re.fullmatch(r"[-+]?[0-9]*\.[0-9]*", f"{whole}.{fraction}"):
        raise ValueError(f"'{cell}' is not a number")
    value = float(f"{whole}.{fraction}{exponent}")
    value = exact_product(value, unit_reader(unit) if unit else bare)
    if value < 0 or not math.isfinite(value):
        raise ValueError(f"'{cell}' is {'negative' if value < 0 else 'too large'}")
    return abs(value)


def read_value(text: str, unit_reader: UnitReader, bare: float = 1.0) -> float:
    """Read a number in a format that prescribes the decimal point, so only a comma leaves doubt."""
    return read_number(text.strip(), None if "," in text else ".", unit_reader, bare)


def _own_mark(number: str) -> str | None:
    marks = [mark for mark in number if mark in ".,"]
    if not marks or _AMBIGUOUS.fullmatch(number):
        return None
    return _OTHER_MARK[marks[-1]] if marks.count(marks[-1]) > 1 else marks[-1]


def _worth(unit: str, parser: Callable[[str], float], kind: str) -> float:
    try:
        return parser(f"8 {unit}") / 8  # 8, since a size is rounded to whole bytes
    except ValueError:
        raise ValueError(f"'{unit}' is not a unit of {kind}") from None
