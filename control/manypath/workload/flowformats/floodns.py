"""floodns's schedule.csv: id, from, to, bytes, start in nanoseconds, and two free fields."""

import re

from manypath.text.formats import Format, SavedFile
from manypath.text.numerals import is_id, is_number, seconds_in
from manypath.text.tables import Column
from manypath.workload.flowformats.listed import FlowList, FlowReader, whole_bytes

_SEVEN_FIELDS = re.compile(
    r"^[^,\n]*(?:,[^,\n]*){4},(?! *[0-9.]+ *,)[^,\n]*,[^,\n]*$", re.MULTILINE
)
"""The sixth is no number, as it would be in a table of seven measurements."""


def _recognises(file: SavedFile) -> bool:
    """A spreadsheet drops the empty fields, and then only the ids show what the file is."""
    rows = [row.cells for row in file.head.with_numbers(4).rows[:3]]
    if not rows or len(rows[0]) < 5 or sum(map(is_number, rows[0][:5])) < 4:
        return False
    counts_up = [row[0] for row in rows] == [str(index) for index in range(len(rows))]
    if counts_up and len(rows[0]) <= 7 and all(map(is_id, rows[0][:3])):
        return rows[0][1] != rows[0][2]
    return bool(_SEVEN_FIELDS.search(file.opening))


def _read(file: SavedFile, time: str | None) -> FlowList:
    table = file.table.with_numbers(3)
    table.check_widths(5, 7, "id,from,to,bytes,start,parameters,metadata")
    table.ids(0)
    src, dst = ([str(id_) for id_ in table.ids(place)] for place in (1, 2))
    start_s = table.numbers(Column(4), seconds_in, seconds_in(time or "ns"), whole=not time)
    notes = []
    if not _SEVEN_FIELDS.search(file.opening):
        notes.append(f"with no header, it is read as id,from,to,bytes,start in {time or 'ns'}")
    return FlowList("floodns", table, src, dst, start_s, whole_bytes(table, Column(3)), notes=notes)


FLOODNS: Format[FlowReader] = Format("floodns's schedule", _recognises, _read)
