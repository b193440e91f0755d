"""Every format of topology file, in the order in which they are asked."""

import json
import re
from contextlib import suppress

from manypath.errors import InputError
from manypath.text.formats import Format, SavedFile, not_recognised, recognise
from manypath.topology import native
from manypath.topology.draft import Draft, TopologyReader
from manypath.topology.formats import (
    containerlab,
    floodns,
    htsim,
    netbench,
    ns3,
    p4,
    repetita,
    sndlib,
)
from manypath.topology.formats.graphs import dot, gml, graphml, nodelink

FORMATS: tuple[Format[TopologyReader], ...] = (
    native.NATIVE,
    nodelink.NODE_LINK,
    p4.TUTORIAL,
    p4.P4APP,
    graphml.GRAPHML,
    sndlib.SNDLIB,
    containerlab.CONTAINERLAB,
    dot.DOT,
    gml.GML,
    netbench.NETBENCH,
    floodns.FLOODNS,
    htsim.HTSIM,
    repetita.REPETITA,
    ns3.NS3,
)


def read_draft(file: SavedFile) -> Draft:
    """Read a file in whichever format it has."""
    if found := recognise(file, FORMATS):
        return found.read(file)
    if file.head.words().find("demands") is not None:
        raise InputError(f"{file.source}: this is a REPETITA traffic matrix, for --pattern")
    if not file.is_json and (brace := re.search(r"^[ \t]*\{", file.opening, re.MULTILINE)):
        with suppress(ValueError, RecursionError):
            json.loads(file.text[brace.start() :])
            raise InputError(f"{file.source}: not valid JSON: there is text before the first '{{'")
    raise not_recognised(file, FORMATS, "topology")


def refuse_topology(file: SavedFile) -> None:
    """Say so, if a file that was given as traffic is a topology."""
    if found := recognise(file, FORMATS):
        raise InputError(f"{file.source}: this is a topology ({found.name}), for --topo")
