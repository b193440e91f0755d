"""The flow files of HPCC's ns-3, of those made from it, and of DCQCN's before it."""

from manypath.errors import InputError
from manypath.text.formats import Format, SavedFile
from manypath.text.numerals import has_unit, is_id, seconds_in
from manypath.text.tables import Column, Table
from manypath.workload.flowformats.listed import FlowList, FlowReader, whole_bytes

_HPCC_ROW = "src dst priority port bytes start"
_DCQCN_ROW = "src dst priority packets start stop"
_PACKET_BYTES = 1000
"""The payload in the configuration that DCQCN's simulator comes with."""
_FEW_BYTES = 64
_LAST_PORT = 65_535


def _recognises(file: SavedFile) -> bool:
    rows = file.head[:20].words().numbered().rows
    is_count = bool(rows) and len(rows[0].cells) == 1 and is_id(rows[0].cells[0])
    return is_count and all(len(row.cells) > 3 for row in rows[1:2])


def _read(file: SavedFile, time: str | None) -> FlowList:
    """A count, then `src dst priority port bytes start`. ConWeave's rows lack the port."""
    table = file.table.words().numbered()
    body, notes = table[1:].counted(int(table.rows[0].cells[0]), "flows")
    first = body.rows[0] if body.rows else None
    is_short = first and len(first.cells) == 5 and first.line not in body.gaps
    width = 5 if is_short else 6
    if is_short and (cut := [row for row in body.rows if row.line in body.open_ends]):
        raise InputError(
            f"{body.place(cut[0])}: the last cell is empty: expected {_HPCC_ROW}. "
            "If the rows have no port, end them without a separator"
        )
    body.check_widths(width, width, _HPCC_ROW)
    src, dst = ([str(id_) for id_ in body.ids(place)] for place in (0, 1))
    unit_s = seconds_in(time or "s")
    if len(priorities := set(body.texts(2))) > 1:
        notes.append(f"the flows have {len(priorities)} priorities, and all are sent with one")
    if width == 6 and _counts_packets(body):
        notes.append(
            f"the rows were read as DCQCN's {_DCQCN_ROW}, with {_PACKET_BYTES:,} bytes in a packet."
            " The stop times were ignored"
        )
        start_s = body.numbers(Column(4), seconds_in, unit_s)
        sizes = whole_bytes(body, Column(3), _PACKET_BYTES)
        return FlowList("DCQCN", body, src, dst, start_s, sizes, notes=notes)
    start_s = body.numbers(Column(width - 1), seconds_in, unit_s)
    return FlowList(
        "HPCC", body, src, dst, start_s, whole_bytes(body, Column(width - 2)), notes=notes
    )


def _counts_packets(body: Table) -> bool:
    """Whether rows of six cells are DCQCN's. Where the values do not tell, they are refused."""
    if not body.rows or not all(map(is_id, body.texts(3))):
        return False
    try:
        fifth, last = (body.numbers(Column(place), seconds_in) for place in (4, 5))
    except InputError:
        return False
    if any(map(has_unit, body.texts(4))):
        return True
    if (fifth >= last).any():  # a flow starts before it stops
        return False
    is_tiny, is_no_port = fifth.max() < _FEW_BYTES, max(body.ids(3)) > _LAST_PORT
    if (fifth % 1).any() or (is_tiny and (is_no_port or not all(map(is_id, body.texts(4))))):
        return True
    if is_tiny or is_no_port:
        cell = body.rows[0].cells[4]
        raise InputError(
            f"{body.place(body.rows[0])}: the rows could be HPCC's {_HPCC_ROW}, or DCQCN's "
            f"{_DCQCN_ROW}. Write {cell}B for a size, or {cell}s for a start"
        )
    return False


HPCC: Format[FlowReader] = Format("HPCC's flow file", _recognises, _read)
