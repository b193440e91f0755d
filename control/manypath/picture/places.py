"""Where each node of a topology is drawn."""

import numpy as np

from manypath.arrays import Floats, Ints
from manypath.topology.model import Topology


def drawn_nodes(topology: Topology) -> tuple[Ints, Ints, Ints]:
    """What each node is drawn as, a NIC as its host, and so the two ends of each stated link."""
    shown = np.array([topology.node_index[topology.stated_name(n)] for n in topology.nodes])
    own = 2 * len(topology.stated.cables)
    return shown, shown[topology.link_src[:own]], shown[topology.link_dst[:own]]


def tiered_places(topology: Topology) -> Floats:
    """`[node, (x, y)]`. A switch's tier is its distance from the hosts, which lie below.

    A NIC lies where its host does.
    """
    switches = len(topology.stated.switches)
    shown, src, dst = drawn_nodes(topology)
    tiers = np.where(np.arange(len(shown)) < switches, np.inf, -1)
    while len(further := src[(tiers[dst] + 1 < tiers[src])]):
        tiers[further] = tiers[np.isfinite(tiers)].max() + 1
    tiers[np.isinf(tiers)] = 0
    places: Floats = np.c_[np.zeros(len(tiers)), tiers]
    for tier in [*np.unique(tiers[tiers >= 0]), -1]:
        nodes = np.flatnonzero((tiers == tier) & (shown == np.arange(len(shown))))
        # Order by the mean place of the neighbours that are placed already.
        if tier > 0 or (tier and not topology.host_behind):
            toward = tiers[dst] == max(tier - 1, 0)
            pulls = np.bincount(src[toward], places[dst[toward], 0], len(tiers))[nodes]
            means = pulls / np.bincount(src[toward], minlength=len(tiers))[nodes]
            nodes = nodes[np.argsort(means.round(9), kind="stable")]
        places[nodes, 0] = (np.arange(len(nodes)) + 0.5) / len(nodes)
    places[:] = places[shown]
    return places
