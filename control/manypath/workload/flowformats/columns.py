"""Our own flow list: CSV with the columns start, src, dst and bytes."""

from dataclasses import replace

import numpy as np

from manypath.errors import InputError
from manypath.text.formats import Format, SavedFile
from manypath.text.numerals import is_number, seconds_in
from manypath.text.tables import Column
from manypath.workload.flowformats.listed import FlowList, FlowReader, whole_bytes
from manypath.workload.model import UNBOUNDED

END_HEADINGS = {
    "src": ("src", "source", "from", "sender", "src host", "source host"),
    "dst": ("dst", "dest", "destination", "to", "receiver", "dst host", "destination host"),
}
_HEADINGS = {
    "start": ("start", "start time", "starttime", "time", "arrival", "arrival time"),
    **END_HEADINGS,
    "bytes": ("bytes", "size", "flow size"),
}
_ENDLESS = ("inf", "unbounded")


def _recognises(file: SavedFile) -> bool:
    if file.head.header(_HEADINGS):
        return True
    first = file.head.rows[0].cells if file.head.rows else []
    return [is_number(cell) for cell in first] == [True, False, False, True]


def _read(file: SavedFile, time: str | None) -> FlowList:
    if headed := file.table.under_header(_HEADINGS):
        table, columns = headed
    else:
        table, columns = file.table, {key: Column(place) for place, key in enumerate(_HEADINGS)}
        table.check_widths(4, 4, "start,src,dst,bytes")
    start_s = table.numbers(columns["start"], seconds_in, seconds_in(time or "s"))
    sized = [cell.lower() not in _ENDLESS for cell in table.texts(columns["bytes"].place)]
    rows = [row for row, has_size in zip(table.rows, sized, strict=True) if has_size]
    size_bytes = np.full(len(sized), UNBOUNDED, dtype=np.int64)
    size_bytes[sized] = whole_bytes(replace(table, rows=rows), columns["bytes"])
    for key in END_HEADINGS:
        if columns[key].unit.lower() not in ("", "id", "name", "node"):
            raise InputError(f"{table.source}: there is no column {key}")
    src, dst = (table.texts(columns[key].place) for key in END_HEADINGS)
    return FlowList("CSV", table, src, dst, start_s, size_bytes)


CSV: Format[FlowReader] = Format("CSV with the columns start,src,dst,bytes", _recognises, _read)
