"""REPETITA's demands: nodes by their places, and kb/s."""

from manypath.text.formats import Format, SavedFile
from manypath.text.numerals import bps_in
from manypath.text.tables import Column
from manypath.workload.matrixformats.demands import Demands, MatrixOptions, MatrixReader, ends_of


def _recognises(file: SavedFile) -> bool:
    return file.head[:20].words().find("demands") is not None


def _read(file: SavedFile, options: MatrixOptions) -> Demands:
    body = file.table.words().section("demands")
    body.check_widths(4, 4, "label src dest bw")
    rates_bps = body.numbers(Column(3), bps_in, bare=1e3, whole=True)
    return Demands("REPETITA", ends_of(body, 1, 2), rates_bps, by_position=True)


REPETITA: Format[MatrixReader] = Format("REPETITA's demands", _recognises, _read)
