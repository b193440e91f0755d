"""Which switches can reach each other."""

from collections.abc import Sequence

import numpy as np

from manypath.arrays import Ints
from manypath.topology.model import Topology


def islands(count: int, a: Sequence[int] | Ints, b: Sequence[int] | Ints) -> Ints:
    """Number `count` nodes from 0 by their connected part, where `a[i]` is joined to `b[i]`."""
    # Every run needs this, and importing scipy for it would double the time to start.
    lowest = np.arange(count)
    here, there = np.r_[a, b].astype(np.int64), np.r_[b, a].astype(np.int64)
    while (lowest[here] != lowest[there]).any():
        np.minimum.at(lowest, lowest[here], lowest[there])
        lowest = lowest[lowest]
    return np.unique(lowest, return_inverse=True)[1]


def host_islands(topology: Topology) -> Ints:
    """A number for each host, the same for two hosts only where a path joins them."""
    parts = islands(len(topology.nodes), topology.link_src, topology.link_dst)
    return parts[len(topology.switches) :]
