"""The traces of Coflow-Benchmark: shuffles, in which every mapper sends to every reducer."""

import re
from dataclasses import replace

import numpy as np

from manypath.errors import InputError
from manypath.text.formats import Format, SavedFile
from manypath.text.numerals import bytes_in, is_id, seconds_in
from manypath.text.tables import Column, Row, Table
from manypath.workload.distributions import MAX_FLOW_BYTES
from manypath.workload.flowformats.listed import FlowList, FlowReader
from manypath.workload.limits import MAX_FLOWS

_MEGABYTE = 2**20
"""As CoflowSim counts it."""


def _recognises(file: SavedFile) -> bool:
    rows = file.head[:20].words().numbered().rows
    has_counts = bool(rows) and len(rows[0].cells) == 2 and all(map(is_id, rows[0].cells))
    return has_counts and bool(re.search(r'[\s,;|"][0-9]+:[0-9]', file.text))


def _read(file: SavedFile, time: str | None) -> FlowList:
    """`ports coflows`, then `id arrival_ms M mapper... R reducer:megabytes...` for each."""
    table = file.table.words().numbered()
    ports, body = int(table.rows[0].cells[0]), table[1:]
    body.check_count(int(table.rows[0].cells[1]), "coflows")
    shuffles = [_shuffle(body, row, ports) for row in body.rows]
    counts = [len(mappers) * len(reducers) for mappers, reducers in shuffles]
    if sum(counts) > MAX_FLOWS:
        raise InputError(f"{file.source}: {sum(counts):,} flows are over the limit, {MAX_FLOWS:,}")
    start_s = body.numbers(Column(1), seconds_in, seconds_in(time or "ms"), whole=not time)
    received = replace(body, rows=[row for _, reducers in shuffles for row in reducers])
    totals = received.numbers(Column(1), bytes_in, _MEGABYTE)
    for index in np.flatnonzero(totals > MAX_FLOW_BYTES)[:1]:
        where = received.place(received.rows[index])
        raise InputError(f"{where}: a reducer gets more than {MAX_FLOW_BYTES:g} bytes")
    rows, src, dst, senders = [], [], [], []
    for row, (mappers, reducers), count in zip(body.rows, shuffles, counts, strict=True):
        rows += [row] * count
        src += mappers * len(reducers)
        for reducer in reducers:
            dst += [reducer.cells[0]] * len(mappers)
        senders += [len(mappers)] * len(reducers)
    size_bytes = np.repeat(np.rint(totals / senders).astype(np.int64), senders)
    note = "each reducer's bytes come evenly from its mappers, and the results are of these flows"
    return FlowList(
        *("coflow", replace(body, rows=rows), src, dst, np.repeat(start_s, counts), size_bytes),
        notes=[f"{note}, not of whole coflows"],
        by_position=True,
        stated_hosts=ports,
    )


def _shuffle(table: Table, row: Row, ports: int) -> tuple[list[str], list[Row]]:
    """The mappers' ports, and a row of a port and its megabytes for each reducer."""
    first = next((at for at, cell in enumerate(row.cells) if ":" in cell), 0)
    counts, mappers = row.cells[2:3] + row.cells[first - 1 : first], row.cells[3 : first - 1]
    reducers = [cell.split(":") for cell in row.cells[first:]]
    if first < 5 or counts != [str(len(mappers)), str(len(reducers))]:
        raise InputError(
            f"{table.place(row)}: expected an id, a time, the number of mappers and their ports,"
            " then the number of reducers and port:megabytes for each"
        )
    for port in (*mappers, *(reducer[0] for reducer in reducers)):
        if not is_id(port) or int(port) >= ports:
            raise InputError(
                f"{table.place(row)}: there is no port {port}: the {ports} count from 0"
            )
    return (
        [str(int(port)) for port in mappers],
        [Row(row.line, [str(int(port)), ":".join(size)]) for port, *size in reducers],
    )


COFLOW: Format[FlowReader] = Format("a Coflow-Benchmark trace", _recognises, _read)
