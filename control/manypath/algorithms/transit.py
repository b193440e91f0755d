"""The switches as a plain directed graph, in which no path can pass a host that does not forward.

Such a host's NIC becomes two nodes: its own, which its links leave, and a further one at which they
arrive. An algorithm that takes its links' heads and its sinks from here needs no other rule.
"""

from typing import NamedTuple, Self

import numpy as np

from manypath.arrays import Ints
from manypath.topology.model import Topology


class TransitGraph(NamedTuple):
    """Tails and sources are the topology's own: `link_src` and `rack_nodes`."""

    nodes: int
    heads: Ints
    """The node at which each link between switches ends."""
    sinks: Ints
    """The node at which each rack's traffic arrives."""

    @classmethod
    def of(cls, topology: Topology) -> Self:
        """Where every switch carries transit, this is the topology's own numbering."""
        switches = len(topology.switches)
        closed = np.flatnonzero(~topology.is_transit[:switches])
        arrival = np.arange(len(topology.nodes), dtype=np.int32)
        arrival[closed] = switches + np.arange(len(closed))
        return cls(switches + len(closed), arrival[topology.link_dst], arrival[topology.rack_nodes])
