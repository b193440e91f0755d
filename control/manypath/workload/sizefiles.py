"""Size distributions from files: `size cdf` or `size 1 cdf`, perhaps under a stated mean."""

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from manypath.arrays import Floats
from manypath.errors import InputError
from manypath.text.files import located, read_text
from manypath.text.numerals import bytes_in, decimal_mark, is_number, read_number
from manypath.text.tables import Column, Row, Table, split_table
from manypath.workload.distributions import MAX_FLOW_BYTES, Piecewise

SizeUnit = Literal["bytes", "packets", "KB", "MB", "KiB", "MiB"]

_HEADINGS = {
    "size": ("size", "sizes", "flow size", "flowsize", "message size", "length", "bytes"),
    "cdf": (
        *("cdf", "cumulative", "cumulative probability", "cum prob", "probability", "prob"),
        *("percent", "percentile", "fraction"),
    ),
}
_PACKETS = ("packet", "packets", "pkt", "pkts")
_UNIT_IN_TITLE = re.compile(
    r"(?:^|\bin |[(\[_])(packets|pkts|bytes|bits|[kmg]i?b)(?![a-z/])", re.IGNORECASE
)
_ROUNDING = 1e-6


class SizeFile(NamedTuple):
    """What a file holds, in bytes."""

    points: Piecewise
    stated_mean_bytes: float | None
    notes: tuple[str, ...]


def read_size_file(
    path: Path, unit: SizeUnit | None, packet_bytes: int, steps: bool | None
) -> SizeFile:
    """Read a distribution. `unit` overrules the file's heading, and `steps` its stated mean."""
    table = split_table(read_text(path), str(path))
    body, size_column, cdf_column = _layout(table)
    above = [row for row in table.rows if row.line < body.rows[0].line]
    means = [row for row in above if _is_mean(row)]
    if body.rows[1:] and _is_mean(body.rows[0]):
        means, body = body.rows[:1], body[1:]

    def worth(name: str) -> float:
        return packet_bytes if name.lower() in _PACKETS else bytes_in(name)

    stated_unit = unit or size_column.unit or _unit_in(table.comments + above)
    size_column = Column(size_column.place, stated_unit)
    sizes = body.numbers(size_column, worth, whole=True)
    cumulative = body.numbers(Column(cdf_column.place), _percent)
    points = _checked(body, sizes, cumulative)
    if not stated_unit and all(cell[-1].isdigit() for cell in body.texts(size_column.place)):
        _refuse_packets(points, body)
    if not means:
        return SizeFile(replace(points, steps=bool(steps)), None, ())
    mark = decimal_mark(cell for row in body.rows for cell in row.cells) or "."
    with located(table.place(means[0])):
        bare = worth(stated_unit) if stated_unit else 1.0
        stated_mean = read_number(_filled(means[0])[-1], mark, worth, bare)
        if stated_mean <= points.sizes_bytes[0] < points.sizes_bytes[-1]:
            raise ValueError("a number alone is the mean, but this one is below every size")
    return _against_mean(points, stated_mean, steps)


def _layout(table: Table) -> tuple[Table, Column, Column]:
    """The rows below any title, and which of their columns are the size and the probability."""
    if headed := table.under_header(_HEADINGS):
        body, columns = headed
        if not body.rows:
            raise InputError(f"{table.source}: there are no rows below the header")
        return body, columns["size"], columns["cdf"]
    body = replace(table, rows=[Row(row.line, _filled(row)) for row in table.rows])
    if table.delimiter == "\t" and len({len(row.cells) for row in body.rows[-200:][1:]}) > 1:
        body = body.words()
    first = next((i for i, row in enumerate(body.rows) if _is_data(row)), None)
    if first is None:
        raise InputError(f"{table.source}: no row holds a size and its cumulative probability")
    body = body[first:]
    points = body[1:] if body.rows[1:] and _is_mean(body.rows[0]) else body
    width = min(max(len(points.rows[0].cells), 2), 3)
    points.check_widths(width, width, "'size cdf' or 'size 1 cdf', the same in every row")
    holed = [row for row in points.rows if row.line in table.gaps | table.open_ends]
    if width == 2 and holed[1:] and any(set(points.texts(n)) == {"1"} for n in (0, 1)):
        raise InputError(f"{table.place(holed[0])}: a cell is empty: expected 'size 1 cdf'")
    counting = [[str(n + start) for n in range(len(points.rows))] for start in (0, 1)]
    if width == 3 and len(set(points.texts(1))) > 2 and points.texts(0) in counting:
        raise InputError(
            f"{table.source}: the first column looks like row numbers:"
            " remove it, or head the others 'size' and 'cdf'"
        )
    return body, Column(0), Column(width - 1)


def _filled(row: Row) -> list[str]:
    return [cell for cell in row.cells if cell]


def _is_data(row: Row) -> bool:
    """Whether a row is data. One with a slip of the finger in it is too, and is refused later."""
    if is_number(row.cells[0]):
        return len(row.cells) <= 3 or all(map(is_number, row.cells))
    looks_like_a_point = len(row.cells) in (2, 3) and all(map(is_number, row.cells[1:]))
    return looks_like_a_point and not _is_mean(row)


def _is_mean(row: Row) -> bool:
    cells = _filled(row)
    labelled = len(cells) == 2 and cells[0].lower().rstrip(":=") in ("mean", "average", "avg")
    return (len(cells) == 1 or labelled) and is_number(cells[-1])


def _unit_in(titles: list[Row]) -> str:
    """The unit that the last title to name one gives, as in `sizes in packets` or `x (KB)`."""
    found = [match[1] for row in titles for match in _UNIT_IN_TITLE.finditer(" ".join(row.cells))]
    return found[-1] if found else ""


def _percent(unit: str) -> float:
    if unit != "%":
        raise ValueError(f"'{unit}' follows a probability")
    return 0.01


def _checked(body: Table, sizes: Floats, cumulative: Floats) -> Piecewise:
    rows = body.rows
    if sizes[0] > sizes[-1] and cumulative[0] > cumulative[-1]:
        rows, sizes, cumulative = rows[::-1], sizes[::-1], cumulative[::-1]
    for values, what in ((sizes, "size"), (cumulative, "cumulative probability")):
        if len(falls := np.flatnonzero(np.diff(values) < 0)):
            raise InputError(
                f"{body.place(rows[falls[0] + 1])}: the {what} falls from {values[falls[0]]:g}"
                f" to {values[falls[0] + 1]:g}, and must never fall"
            )
    last = float(cumulative[-1])
    if not any(math.isclose(last, whole, rel_tol=_ROUNDING) for whole in (1, 100)):
        cause = "is incomplete" if last < 100 else "passes 100%"
        raise InputError(
            f"{body.place(rows[-1])}: the distribution {cause}: its cumulative probability ends"
            f" at {last:g}, and must reach 1, or 100 in percent"
        )
    points = Piecewise(sizes.copy(), cumulative / last)
    if sizes[-1] > MAX_FLOW_BYTES or points.mean_bytes < 1:
        raise InputError(
            f"{body.source}: the mean must be at least 1 byte, and no size above {MAX_FLOW_BYTES:g}"
        )
    return points


def _refuse_packets(points: Piecewise, body: Table) -> None:
    """Stop where sizes with no unit are more likely packets than bytes."""
    median = float(points.quantiles(np.array([0.5]))[0])
    # The three-column form comes from ns-2, where sizes are usually in packets.
    if median < (1000 if len(body.rows[0].cells) == 3 else 100):
        raise InputError(
            f"{body.source}: the median size is only {median:.3g}, so the sizes look like packets."
            f" Say which they are: {body.source}:unit=packets (1460 bytes each),"
            f" or {body.source}:unit=bytes"
        )


def _against_mean(points: Piecewise, stated_bytes: float, steps: bool | None) -> SizeFile:
    """Take the points as steps if that gives the stated mean, as it does in Homa's files."""
    linear_gap, step_gap = (
        abs(replace(points, steps=each).mean_bytes - stated_bytes) for each in (False, True)
    )
    if steps is None:
        steps = step_gap < min(linear_gap, 0.01 * stated_bytes)
    points = replace(points, steps=steps)
    if math.isclose(points.mean_bytes, stated_bytes, rel_tol=0.01):
        return SizeFile(points, stated_bytes, ())
    note = f"the stated mean is {stated_bytes:g} bytes, but the points give {points.mean_bytes:g}"
    return SizeFile(points, stated_bytes, (f"{note}, which is used",))
