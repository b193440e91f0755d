"""The topology files of HPCC's ns-3, and of ConWeave, PowerTCP, Reverie and SimAI after it."""

from dataclasses import replace

from manypath.errors import InputError
from manypath.text.formats import Format, SavedFile
from manypath.text.numerals import bps_in, has_unit, is_id, is_number, seconds_in, share_in
from manypath.text.tables import Column, Row, Table
from manypath.topology.draft import Draft, StatedCable, TopologyReader
from manypath.topology.limits import MAX_CABLES, check_size


def is_ns3(table: Table) -> bool:
    """Whether a header of counts is followed by its switches, or by links with their units."""
    table = table.numbered()
    if (counts := _counts(table)) is None:
        return False
    nodes, switches, links = counts
    below = [row.cells for row in table.rows[1 : switches + 20]]
    if any(len(row) in (4, 5) and all(map(is_id, row[:2])) and has_unit(row[3]) for row in below):
        return True
    fits = len(table.rows) > links > 0 and nodes > switches and len(below[-1]) in (4, 5)
    return fits and (len(below[0]) == switches or not switches)


def read_ns3(table: Table) -> Draft:
    """A header of counts, the switches' ids, then `a b rate delay loss` rows.

    As in ns-3, the header's count of links decides, and rows past it are left out.
    """
    table = table.numbered()
    if (counts := _counts(table)) is None:
        raise InputError(f"{table.source}: the first row is not the counts of nodes and links")
    nodes, switch_count, link_count = counts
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
    draft = Draft("ns-3", host_names, switch_names, cables, notes=notes)
    for row, rate, delay in zip(links.rows, rates, delays, strict=True):
        draft.unitless_bps += [] if has_unit(row.cells[2]) else [rate]
        draft.unitless_s += [] if has_unit(row.cells[3]) else [delay]
    return draft


def _counts(table: Table) -> tuple[int, int, int] | None:
    """The nodes, switches and links, if the first row is one of these headers.

    HPCC:     nodes, switches, links
    PowerTCP: nodes, switches, ToRs, links. Reverie adds the rates below and above a ToR
    SimAI:    nodes, GPUs in a server, NVSwitches, other switches, links, the GPU's name
    """
    cells = table.rows[0].cells if table.rows else []
    if len(cells) not in (3, 4, 6) or not all(map(is_id, cells[:4])):
        return None
    counts = [int(cell) for cell in cells[:4]]
    if len(cells) == 6 and is_id(cells[4]):
        links = int(cells[4])
        if not is_number(cells[5]) or links < MAX_CABLES:  # too small for a rate
            return counts[0], counts[2] + counts[3], links
    return counts[0], counts[1], counts[-1]


def _recognises(file: SavedFile) -> bool:
    return _counts(file.head.words().numbered()) is not None and is_ns3(file.table.words())


NS3: Format[TopologyReader] = Format(
    "the ns-3 text of HPCC, PowerTCP or SimAI",
    _recognises,
    lambda file: read_ns3(file.table.words()),
)
