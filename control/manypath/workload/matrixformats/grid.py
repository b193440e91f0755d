"""A grid of demands: sources down the side and destinations along the top, or a bare square."""

from dataclasses import replace

from manypath.errors import InputError
from manypath.text.formats import Format, SavedFile
from manypath.text.numerals import bps_in, is_number
from manypath.text.tables import Column, Row, Table
from manypath.workload.matrixformats.demands import Demands, MatrixOptions, MatrixReader


def below_title(table: Table) -> tuple[list[Row], int]:
    """The rows of a grid, and the most cells that one has."""
    width = max((len(row.cells) for row in table.rows), default=0)
    titles = 0
    for row in table.rows[:-1]:
        if len(row.cells) >= width - 1 or is_number(row.cells[0]):
            break
        titles += 1
    return table.rows[titles:], width


def _recognises(file: SavedFile) -> bool:
    """Numbers in a square, or a first column that repeats most of the names along the top."""
    if not file.head.rows:
        return False
    is_whole = len(file.opening) == len(file.text)
    rows, width = below_title(file.head if is_whole else file.table)
    if width < 2:
        return False
    if all(map(is_number, rows[0].cells)):
        return len(rows) == width
    top = {cell.casefold() for cell in rows[0].cells}
    side = {row.cells[0].casefold() for row in rows[1:]}
    return 2 * len(top & side) >= max(len(side), width - 1, 2)


def _read(file: SavedFile, options: MatrixOptions) -> Demands:
    table = file.table
    rows, width = below_title(table)
    bare = all(is_number(cell) for cell in rows[0].cells)
    if bare:
        body = replace(table, rows=rows)
        sources = destinations = [str(index) for index in range(width)]
        body.check_widths(width, width, f"{width} numbers")
    else:
        destinations = rows[0].cells[len(rows[0].cells) == width :]
        body = replace(table, rows=[Row(row.line, row.cells[1:]) for row in rows[1:]])
        sources = [row.cells[0] for row in rows[1:]]
        spelling = {source.casefold(): source for source in sources}
        destinations = [d if d in sources else spelling.get(d.casefold(), d) for d in destinations]
    if len(body.rows) != len(destinations) or sorted(sources) != sorted(set(destinations)):
        cause = f"it has {len(body.rows)} rows for {len(destinations)} columns"
        if len(body.rows) == len(destinations):
            cause = "its first column and its first row hold different names"
        raise InputError(f"{table.source}: as a grid of demands, {cause}")
    entries = [
        Row(row.line, [source, destination, cell])
        for source, row in zip(sources, body.rows, strict=True)
        for destination, cell in zip(destinations, row.cells, strict=False)
        if cell not in ("", "-")
    ]
    cells = replace(table, rows=entries)
    corner = "" if bare or len(rows[0].cells) < width else rows[0].cells[0]
    rates_bps = cells.numbers(Column(2, _unit_in(corner)), bps_in, whole=True)
    return Demands("CSV grid", cells, rates_bps, bare, width if bare else None)


def _unit_in(corner: str) -> str:
    """The unit of rate in a grid's top left cell, as in `Mbps` or `from/to (Mb/s)`."""
    last = corner.replace("(", " ").replace(")", " ").split()[-1:]
    return last[0] if last and last[0].lower().endswith(("bps", "b/s", "bit/s")) else ""


GRID: Format[MatrixReader] = Format("a square grid, with or without names", _recognises, _read)
