"""A list of demands: CSV with the columns src, dst and rate."""

from manypath.errors import InputError
from manypath.text.formats import Format, SavedFile
from manypath.text.numerals import bps_in
from manypath.text.tables import Column, Table
from manypath.workload.flowformats.columns import END_HEADINGS
from manypath.workload.matrixformats.demands import Demands, MatrixOptions, MatrixReader, ends_of

_RATE_NAMES = ("rate", "demand", "bw", "bandwidth", "traffic", "value")
_UNIT_NAMES = ("bps", "kbps", "mbps", "gbps")


def _headings(table: Table) -> tuple[dict[str, tuple[str, ...]], str] | None:
    """The headings that the table has, and the unit if that is all that heads the rates."""
    for names, unit in [(_RATE_NAMES, ""), *(((unit,), unit) for unit in _UNIT_NAMES)]:
        if table.header(headings := {**END_HEADINGS, "rate": names}):
            return headings, unit
    return None


def _read(file: SavedFile, options: MatrixOptions) -> Demands:
    headings, unit = _headings(file.table) or ({}, "")
    if not headings or (headed := file.table.under_header(headings)) is None:
        raise InputError(f"{file.source}: there is no header src,dst,rate")
    body, columns = headed
    rate = Column(columns["rate"].place, columns["rate"].unit or unit)
    ends = ends_of(body, columns["src"].place, columns["dst"].place)
    return Demands("CSV list", ends, body.numbers(rate, bps_in, whole=True))


def _recognises(file: SavedFile) -> bool:
    """The edges of a REPETITA graph have these headings too."""
    return _headings(file.head) is not None and file.head[:20].words().find("edges") is None


CSV: Format[MatrixReader] = Format("CSV with the columns src,dst,rate", _recognises, _read)
