"""DRILL's decomposition of a switch's paths into symmetric groups."""

import numpy as np
from numpy.typing import NDArray

from manypath import ShortestPaths

_SAME_LOAD = 1e-9


def symmetric_groups(paths: ShortestPaths) -> NDArray[np.int64]:
    """`[rack, link]`: one number for the next hops whose paths to the rack are alike.

    Two links are alike when they have one rate and carry the same shares of the same pairs of
    racks, and paths are when all their links are. Only then are their queues alike, so that
    spreading a flow over them does not hold it to the slowest. O(hops x splits).
    """
    topology, switches = paths.topology, len(paths.topology.switches)
    rack, link = np.nonzero(paths.leads_to)
    here = rack * switches + topology.link_src[link]
    there = rack * switches + topology.link_dst[link]
    kinds = np.c_[_users(paths, here, there, link), topology.rates_bps]
    labels = np.unique(kinds, axis=0, return_inverse=True)[1].astype(np.uint64)[link]
    beyond = np.zeros(paths.hops.size, np.uint64)
    hashes = labels
    for _ in range(_longest(paths)):
        hashes = _scrambled(_scrambled(labels + np.uint64(1)) + beyond[there])
        beyond[:] = 0
        np.add.at(beyond, here, hashes)
    groups = np.zeros(paths.leads_to.shape, np.int64)
    groups[rack, link] = np.unique(hashes, return_inverse=True)[1]
    return groups


def _users(
    paths: ShortestPaths, here: NDArray[np.int64], there: NDArray[np.int64], link: NDArray[np.int64]
) -> NDArray[np.int64]:
    """A label for each link, in place of the paper's set of the pairs that use it.

    Under arbitrary demands, two links have one load only if they carry the same shares.
    """
    topology = paths.topology
    waiting = np.zeros(paths.hops.shape)
    waiting[:, topology.rack_nodes] = np.random.default_rng(0).random((len(topology.racks),) * 2)
    shares, loads = 1 / np.bincount(here)[here], np.zeros(len(topology.links))
    arriving = waiting.ravel()
    for _ in range(_longest(paths)):
        moving = arriving[here] * shares
        loads += np.bincount(link, moving, len(loads))
        arriving = np.bincount(there, moving, waiting.size).astype(np.float64)
    order = np.argsort(loads)
    labels = np.zeros(len(loads), np.int64)
    labels[order] = np.cumsum(np.diff(loads[order], prepend=0) > _SAME_LOAD * loads[order])
    return labels


def _longest(paths: ShortestPaths) -> int:
    return int(paths.hops[np.isfinite(paths.hops)].max())


def _scrambled(values: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """SplitMix64's finaliser, so that sums of different sets differ."""
    values = (values ^ (values >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    values = (values ^ (values >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return values ^ (values >> np.uint64(31))
