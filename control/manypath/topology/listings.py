"""Topologies as lines of text: the ns-3 format of HPCC and ConWeave, and REPETITA's."""

from dataclasses import replace

from manypath.errors import InputError
from manypath.text.numerals import bps_in, is_id, seconds_in, share_in
from manypath.text.tables import Column, Row, Table
from manypath.topology.draft import Draft, StatedCable, distinct_names, pair_arcs
from manypath.topology.limits import check_size


def is_ns3(table: Table) -> bool:
    """Whether the first row of numbers is three counts."""
    rows = table.numbered().rows
    return bool(rows) and len(rows[0].cells) == 3 and all(map(is_id, rows[0].cells))


def read_ns3(table: Table) -> Draft:
    """Three counts (nodes, switches, links), the switches' ids, then `a b rate delay loss` rows.

    As in ns-3, the header's count of links decides, and rows past it are left out.
    """
    table = table.numbered()
    nodes, switch_count, link_count = map(int, table.rows[0].cells)
    check_size(table.source, nodes, link_count)
    listed: list[str] = []
    first_link = 1
    while len(listed) < switch_count and first_link < len(table.rows):
        listed += table.rows[first_link].cells
        first_link += 1
    switches = {int(cell) for cell in listed if is_id(cell) and int(cell) < nodes}
    if not len(switches) == len(listed) == switch_count:
        raise InputError(
            f"{table.source}: the header says {switch_count} switches, but what follows it is not"
            f" that many different ids below {nodes}"
        )
    links, notes = table[first_link:].counted(link_count, "links")
    links.check_widths(4, 5, "a link: two node ids, a rate, a delay and an error rate")
    ends = list(zip(links.ids(0), links.ids(1), strict=True))
    for row, pair in zip(links.rows, ends, strict=True):
        if max(pair) >= nodes:
            raise InputError(
                f"{links.place(row)}: there is no node {max(pair)}: the header says {nodes} nodes"
            )
    stated = [Row(row.line, row.cells[4:] or ["0"]) for row in links.rows]
    losses = replace(links, rows=stated).numbers(Column(0), share_in).tolist()
    hosts = sorted({end for pair in ends for end in pair} - switches)
    if unlinked := nodes - len(hosts) - len(switches):
        notes.append(f"hosts with no link were left out: {unlinked}")
    names = {id_: f"h{id_}" for id_ in hosts} | {id_: f"s{id_}" for id_ in switches}
    rates = links.numbers(Column(2), bps_in).tolist()
    delays = links.numbers(Column(3), seconds_in).tolist()
    cables = [
        StatedCable(names[a], names[b], rate, delay, loss=loss)
        for (a, b), rate, delay, loss in zip(ends, rates, delays, losses, strict=True)
    ]
    host_names, switch_names = ([names[id_] for id_ in sorted(ids)] for ids in (hosts, switches))
    return Draft("ns-3", host_names, switch_names, cables, notes=notes)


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
