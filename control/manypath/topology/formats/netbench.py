"""Netbench's .topology files: sets of nodes, then one-way links. Rates are in another file."""

import re

from manypath.errors import InputError
from manypath.text.formats import Format, SavedFile
from manypath.text.tables import split_table
from manypath.topology.draft import Draft, TopologyReader, pair_arcs
from manypath.topology.formats.numbered import Properties, cable_between, numbered_draft
from manypath.topology.limits import check_size

_MARK = re.compile(r'^[ \t"]*\|[VE]\|[ \t]*=', re.MULTILINE | re.IGNORECASE)


def _read(file: SavedFile) -> Draft:
    stated = Properties(file, ("|V|", "|E|", "ToRs", "Servers", "Switches", "AutoExtended"))
    count, arc_count = stated.count("|V|"), stated.count("|E|")
    check_size(file.source, count, arc_count // 2)
    tors, servers, others = (stated.nodes(key, count) for key in ("ToRs", "Servers", "Switches"))
    hosts = set() if servers == tors else servers
    draft, names = numbered_draft("Netbench", stated, count, hosts, tors | others, tors)
    if not re.search("[0-9]", stated.rest):
        raise InputError(f"{file.source}: there are no links")
    links = split_table(stated.rest, file.source).words().numbered()
    links.check_widths(2, 2, "a link: two node ids")
    links.check_count(arc_count, "one-way links")
    arcs = [
        cable_between(names, ends, links.place(row))
        for row, *ends in zip(links.rows, links.ids(0), links.ids(1), strict=True)
    ]
    draft.cables = pair_arcs(arcs, draft.notes)
    return draft


NETBENCH: Format[TopologyReader] = Format(
    "Netbench's .topology", lambda file: bool(_MARK.search(file.text)), _read
)
