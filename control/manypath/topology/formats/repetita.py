"""REPETITA's graphs."""

import re

from manypath.errors import InputError
from manypath.text.formats import Format, SavedFile
from manypath.text.numerals import bps_in, seconds_in
from manypath.text.tables import Column, Table
from manypath.topology.draft import Draft, StatedCable, TopologyReader, distinct_names, pair_arcs
from manypath.topology.limits import check_size


def read_repetita(table: Table) -> Draft:
    """Nodes, then one-way edges in kb/s and microseconds. The IGP weights are not used."""
    nodes, edges = table.section("nodes", until="edges"), table.section("edges")
    check_size(table.source, len(nodes.rows), len(edges.rows) // 2)
    edges.check_widths(6, 6, "label src dest weight bw delay")
    notes: list[str] = []
    labels = [" ".join(row.cells[:-2] or row.cells[:1]) for row in nodes.rows]
    names = distinct_names(labels, [str(index) for index in range(len(labels))], notes)
    rates = edges.numbers(Column(4), bps_in, bare=1e3, whole=True).tolist()
    delays = edges.numbers(Column(5), seconds_in, bare=1e-6, whole=True).tolist()
    arcs = []
    for index, (src, dst) in enumerate(zip(edges.ids(1), edges.ids(2), strict=True)):
        where = edges.place(edges.rows[index])
        if max(src, dst) >= len(names):
            raise InputError(f"{where}: there is no node {max(src, dst)}")
        if not rates[index]:
            raise InputError(f"{where}: a rate must be above zero")
        arcs.append(StatedCable(names[src], names[dst], rates[index], delays[index]))
    return Draft("REPETITA", [], names, pair_arcs(arcs, notes), notes=notes)


def _recognises(file: SavedFile) -> bool:
    head = file.head.words()
    if (start := head.find("nodes")) is None:
        return False
    has_headings = any(row.cells[0].lower() == "label" for row in head.rows[start : start + 2])
    return has_headings or bool(re.search(r'(?im)^[ \t",;|]*edges\b', file.text))


REPETITA: Format[TopologyReader] = Format(
    "REPETITA", _recognises, lambda file: read_repetita(file.table.words())
)
