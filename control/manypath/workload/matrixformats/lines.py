"""One whole matrix to a line, row after row, as YATES and DOTE keep a series of them."""

from dataclasses import replace
from math import isqrt

import numpy as np

from manypath.arrays import Floats
from manypath.errors import InputError
from manypath.text.files import read_text
from manypath.text.formats import Format, SavedFile
from manypath.text.numerals import bps_in, is_number
from manypath.text.tables import Column, Row, Table, split_table
from manypath.workload.limits import MAX_MATRIX_RACKS
from manypath.workload.matrixformats.demands import Demands, MatrixOptions, MatrixReader


def _recognises(file: SavedFile) -> bool:
    """With as many lines as a line has numbers, a file is a plain grid unless the user says not."""
    first = file.head.with_numbers(4).rows[:1]
    if not first or sum(not is_number(cell) for cell in first[0].cells) > 1:
        return False
    rows = file.table.with_numbers(3).rows
    width = max((len(row.cells) for row in rows), default=0)
    is_named = not is_number(first[0].cells[0]) and len(rows) in (width - 1, width)
    return isqrt(width) ** 2 == width != len(rows) and not is_named


def _read(file: SavedFile, options: MatrixOptions) -> Demands:
    table = file.table.with_numbers(3)
    side = isqrt(max((len(row.cells) for row in table.rows), default=0))
    if not 2 <= side <= MAX_MATRIX_RACKS:
        raise InputError(f"{file.source}: a matrix has from 2 to {MAX_MATRIX_RACKS:,} rows")
    table.check_widths(side**2, side**2, f"{side} x {side} numbers")
    notes, count = [], len(table.rows)
    if options.matrix is None:
        which = f"the first of {count} is used: choose with :matrix=N, mean or peak"
        notes.append(
            f"a line is a {side} x {side} matrix in bit/s" + f", and {which}" * (count > 1)
        )
    rates_bps = _chosen(table, options.matrix or 1).reshape(side, side)
    if local := np.count_nonzero(rates_bps.diagonal()):
        notes.append(f"demands from a node to itself were left out: {local}")
        np.fill_diagonal(rates_bps, 0)
    names = _names(options.hosts, side) if options.hosts else [str(row) for row in range(side)]
    line = table.rows[options.matrix - 1 if isinstance(options.matrix, int) else 0].line
    src, dst = np.nonzero(rates_bps)
    rows = [Row(line, [names[a], names[b]]) for a, b in zip(src, dst, strict=True)]
    return Demands(
        *("a matrix to a line", replace(table, rows=rows), rates_bps[src, dst]),
        by_position=not options.hosts,
        side=None if options.hosts else side,
        hosts_first=True,
        notes=notes,
    )


def _chosen(table: Table, choice: int | str) -> Floats:
    def rates_bps(row: Row) -> Floats:
        column = replace(table, rows=[Row(row.line, [cell]) for cell in row.cells])
        return column.numbers(Column(0), bps_in, whole=True)

    if isinstance(choice, int):
        if choice > len(table.rows):
            raise InputError(f"{table.source}: there is no matrix {choice} among {len(table.rows)}")
        return rates_bps(table.rows[choice - 1])
    series = np.array([rates_bps(row) for row in table.rows])
    combined: Floats = (
        series.max(axis=0) if choice == "peak" else (series / len(series)).sum(axis=0)
    )
    return combined


def _names(path: str, side: int) -> list[str]:
    names = [row.cells[0] for row in split_table(read_text(path), path).rows]
    if len(set(names)) != side or len(names) != side:
        raise InputError(f"{path}: expected {side} different names, one to a line")
    return names


LINES: Format[MatrixReader] = Format("one matrix to a line", _recognises, _read)
