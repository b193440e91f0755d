"""floodns's topology properties."""

import re
from dataclasses import replace

from manypath.errors import InputError
from manypath.text.files import located
from manypath.text.formats import Format, SavedFile
from manypath.text.numerals import bps_in, read_value
from manypath.topology.draft import Draft, TopologyReader
from manypath.topology.formats.numbered import Properties, cable_between, numbered_draft
from manypath.topology.limits import check_size

_MARK = re.compile(r'^[ \t"]*(?:num_)?undirected_edges[ \t]*[=:]', re.MULTILINE | re.IGNORECASE)
_SETS = ("servers", "switches", "switches_which_are_tors")
_EDGES, _RATE = "undirected_edges", "link_data_rate_bit_per_ns"

_Ends = tuple[int, int]


def _read(file: SavedFile) -> Draft:
    stated = Properties(file, ("num_nodes", "num_undirected_edges", *_SETS, _EDGES, _RATE))
    count, edge_count = stated.count("num_nodes"), stated.count("num_undirected_edges")
    check_size(file.source, count, edge_count)
    servers, switches, tors = (stated.nodes(key, count) for key in _SETS)
    if strays := tors - switches:
        raise InputError(f"{stated.place(_SETS[2])}: node {min(strays)} is not a switch")
    draft, names = numbered_draft("floodns", stated, count, servers, switches, tors)
    if (listed := stated.members(_EDGES)) is None:
        raise InputError(f"{stated.place(_EDGES)}: expected set(a-b, ...)")
    if len(listed) != edge_count:
        raise InputError(f"{stated.place(_EDGES)}: {len(listed)} are listed, not {edge_count}")
    edges = [_ends(stated, _EDGES, edge, "-") for edge in listed]
    rates_bps = _rates(stated, edges)
    for a, b in edges:
        there, back = rates_bps.get((a, b)), rates_bps.get((b, a))
        cable = cable_between(names, (a, b), stated.place(_EDGES))
        reverse = None if back == there else back
        draft.cables.append(replace(cable, rate_bps=there, reverse_rate_bps=reverse))
    return draft


def _rates(stated: Properties, edges: list[_Ends]) -> dict[_Ends, float]:
    """The rate of each direction: one number for all, or `map(a->b: rate, ...)`."""
    if _RATE not in stated:
        return {}
    arcs = {arc for a, b in edges for arc in ((a, b), (b, a))}
    with located(stated.place(_RATE)):
        if (entries := stated.members(_RATE, "map")) is None:
            return dict.fromkeys(arcs, read_value(stated.text(_RATE), bps_in, 1e9))
        rates_bps = {}
        for entry in entries:
            arc, _, rate = entry.partition(":")
            if (ends := _ends(stated, _RATE, arc, "->")) not in arcs or ends in rates_bps:
                raise ValueError(f"{arc.strip()} is no edge, or is given twice")
            rates_bps[ends] = read_value(rate, bps_in, 1e9)
        if missing := arcs - rates_bps.keys():
            raise ValueError("{}->{} has no rate".format(*min(missing)))
    return rates_bps


def _ends(stated: Properties, key: str, text: str, mark: str) -> _Ends:
    a, found, b = text.partition(mark)
    if not found:
        raise InputError(f"{stated.place(key)}: expected a{mark}b, found '{text.strip()[:40]}'")
    return stated.whole(key, a), stated.whole(key, b)


FLOODNS: Format[TopologyReader] = Format(
    "floodns's properties", lambda file: bool(_MARK.search(file.text)), _read
)
