"""Splits in proportion to the capacity that lies behind each shortest next hop."""

import numpy as np

from manypath.algorithms.weights import reduce_splits
from manypath.arrays import Floats, Ints
from manypath.schemes.interface import MAX_GROUP_WEIGHT
from manypath.topology.paths import ShortestPaths

_MOST_RATES = 64


def capacity_splits(paths: ShortestPaths) -> Ints:
    """WCMP's weights, for `Network.set_splits`."""
    return reduce_splits(paths.topology, capacities_bps(paths), MAX_GROUP_WEIGHT).weights


def capacities_bps(paths: ShortestPaths) -> Floats:
    """`[rack, link]`: the sum of the bottleneck rates of the shortest paths that start on a link.

    Parallel links count as one, and share its result by their rates. On two tiers this is the
    maximum flow that WCMP takes. On more, a maximum flow would stop at the first link's rate, and
    so miss a failure beyond it. O(distinct rates x hops x splits).
    """
    topology, switches = paths.topology, len(paths.topology.switches)
    ends = topology.link_src.astype(np.int64) * len(topology.nodes) + topology.link_dst
    _, bundle = np.unique(ends, return_inverse=True)
    bundle_bps = np.bincount(bundle, topology.rates_bps * paths.is_up).astype(np.float64)[bundle]
    rack, link = np.nonzero(paths.leads_to)
    here = rack * switches + topology.link_src[link]
    there = rack * switches + topology.link_dst[link]
    widths_bps, part = _in_few_steps(bundle_bps[link]), topology.rates_bps[link] / bundle_bps[link]
    arrived = (paths.hops == 0).ravel()
    longest = int(paths.hops[np.isfinite(paths.hops)].max())
    capacities = np.zeros(paths.leads_to.shape)
    # A path adds to each step of rate that is no higher than its bottleneck.
    levels_bps = np.unique(widths_bps)
    for level_bps, step_bps in zip(levels_bps, np.diff(levels_bps, prepend=0), strict=True):
        wide, onward = part * (widths_bps >= level_bps), arrived.astype(np.float64)
        for _ in range(longest - 1):
            onward = arrived + np.bincount(here, wide * onward[there], arrived.size)
        capacities[rack, link] += step_bps * wide * onward[there]
    return capacities


def _in_few_steps(rates_bps: Floats) -> Floats:
    """Many different rates are rounded to steps of 4%, which is as fine as weights are."""
    if len(np.unique(rates_bps)) <= _MOST_RATES:
        return rates_bps
    rounded: Floats = np.exp2(np.rint(16 * np.log2(rates_bps)) / 16)
    return rounded
