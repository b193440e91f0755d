"""The flow files of HPCC's ns-3 and of those made from it."""

from manypath.text.formats import Format, SavedFile
from manypath.text.numerals import is_id, seconds_in
from manypath.text.tables import Column
from manypath.workload.flowformats.listed import FlowList, FlowReader, whole_bytes


def _recognises(file: SavedFile) -> bool:
    rows = file.head[:20].words().numbered().rows
    is_count = bool(rows) and len(rows[0].cells) == 1 and is_id(rows[0].cells[0])
    return is_count and all(len(row.cells) > 3 for row in rows[1:2])


def _read(file: SavedFile, time: str | None) -> FlowList:
    """A count, then `src dst priority port bytes start`. ConWeave's rows lack the port."""
    table = file.table.words().numbered()
    body, notes = table[1:].counted(int(table.rows[0].cells[0]), "flows")
    width = 5 if body.rows and len(body.rows[0].cells) == 5 else 6
    body.check_widths(width, width, "src dst priority port bytes start")
    src, dst = ([str(id_) for id_ in body.ids(place)] for place in (0, 1))
    start_s = body.numbers(Column(width - 1), seconds_in, seconds_in(time or "s"))
    return FlowList(
        "HPCC", body, src, dst, start_s, whole_bytes(body, Column(width - 2)), notes=notes
    )


HPCC: Format[FlowReader] = Format("HPCC's flow file", _recognises, _read)
