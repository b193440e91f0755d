"""Which switches can reach each other."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from manypath.arrays import Ints
from manypath.topology.model import Topology


def islands(count: int, a: Sequence[int] | Ints, b: Sequence[int] | Ints) -> Ints:
    """Number `count` nodes from 0 by their connected part, where `a[i]` is joined to `b[i]`."""
    graph = coo_array((np.ones(len(a)), (a, b)), shape=(count, count))
    return np.asarray(connected_components(graph, directed=False)[1])


def host_islands(topology: Topology) -> Ints:
    """A number for each host, the same for two hosts only where a path joins them."""
    parts = islands(len(topology.nodes), topology.link_src, topology.link_dst)
    return parts[len(topology.switches) :]
