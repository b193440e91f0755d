"""An exact way to shrink the routing LP: merge switches that are wired alike."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from manypath.arrays import Floats, Ints
from manypath.topology.model import Topology


class Quotient(NamedTuple):
    """A smaller network. Each node stands for some switches, and each arc for some links."""

    node_of: Ints
    """The node of each switch."""
    arc_of: Ints
    """The arc of each of the links that were given."""
    tails: Ints
    heads: Ints
    rates_bps: Floats
    """The sum over each arc's links, which all have the same rate."""


def merge_alike(topology: Topology, links: Ints, kept_apart: Ints) -> Quotient:
    """Merge switches by colour refinement, leaving each of `kept_apart` a node of its own.

    The switches of a node have equally many links on each arc, in and out. A flow on the arcs,
    spread evenly over their links, is therefore a flow on the network with the same highest
    utilisation and the same total, and the two LPs have the same optimum (Grohe, Kersting,
    Mladenov and Selman, 2014). Takes O(links) per round, and about a diameter's worth of rounds.
    """
    src, dst, rates = topology.link_src[links], topology.link_dst[links], topology.rates_bps[links]
    colours = np.zeros(len(topology.switches), dtype=np.int64)
    colours[kept_apart] = 1 + np.arange(len(kept_apart))
    while True:
        ends = np.column_stack([colours[src], colours[dst], rates])
        _, first, arc_of = np.unique(ends, axis=0, return_index=True, return_inverse=True)
        wiring: list[Counter[int]] = [Counter() for _ in colours]
        for tail, head, arc in zip(src.tolist(), dst.tolist(), arc_of.tolist(), strict=True):
            wiring[tail][arc] += 1
            wiring[head][~arc] += 1
        palette: dict[object, int] = {}
        refined = np.array(
            [
                palette.setdefault((colour, frozenset(arcs.items())), len(palette))
                for colour, arcs in zip(colours.tolist(), wiring, strict=True)
            ]
        )
        if len(palette) == len(np.unique(colours)):
            total_bps = rates[first] * np.bincount(arc_of)
            return Quotient(refined, arc_of, refined[src[first]], refined[dst[first]], total_bps)
        colours = refined
