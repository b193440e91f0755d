"""Splits, `[destination rack, link]`, and the loads that they put on the links."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from manypath.algorithms.transit import TransitGraph
from manypath.arrays import Floats, Ints
from manypath.topology.model import Topology
from manypath.topology.paths import ShortestPaths


def usable_links(paths: ShortestPaths) -> Ints:
    """The links between switches that are up, ordered by the switch that they leave."""
    links = np.flatnonzero(paths.is_up & paths.topology.is_switch_link)
    return links[np.argsort(paths.topology.link_src[links], kind="stable")]


def distances(paths: ShortestPaths, lengths: Floats) -> Floats:
    """`[rack, switch]`: the least sum of the links' `lengths` from a switch to a rack."""
    topology, links = paths.topology, usable_links(paths)
    count, heads, sinks = TransitGraph.of(topology)
    links = links[np.argsort(lengths[links], kind="stable")]
    src, dst = topology.link_src[links], heads[links]
    # A sparse matrix would add parallel links up, so only the shortest of them goes in.
    _, first = np.unique(src.astype(np.int64) * count + dst, return_index=True)
    backwards = csr_array((lengths[links[first]], (dst[first], src[first])), shape=(count, count))
    least: Floats = dijkstra(backwards, indices=sinks)[:, : len(topology.switches)]
    least[np.arange(len(sinks)), topology.rack_nodes] = 0
    return least


def as_shares(topology: Topology, splits: Floats | Ints) -> Floats:
    """Scale each switch's weights towards each rack so that they add up to 1."""
    rack, link = np.nonzero(splits)
    group = rack * len(topology.switches) + topology.link_src[link]
    shares = np.zeros(splits.shape)
    shares[rack, link] = splits[rack, link] / np.bincount(group, splits[rack, link])[group]
    return shares


def loads_under(topology: Topology, splits: Floats | Ints, demands_bps: Floats) -> Floats:
    """Each link's traffic when switches divide it by loop-free splits. O(hops x splits)."""
    switches = len(topology.switches)
    rack, link = np.nonzero(splits)
    shares = as_shares(topology, splits)[rack, link]
    here = rack * switches + topology.link_src[link]
    there = rack * switches + topology.link_dst[link]
    entering = np.zeros((len(topology.racks), switches))
    entering[:, topology.rack_nodes] = demands_bps.T
    waiting_bps, carried_bps = entering.ravel(), np.zeros(len(link))
    for _ in range(switches):
        moving_bps = waiting_bps[here] * shares
        if not moving_bps.any():
            break
        carried_bps += moving_bps
        waiting_bps = np.bincount(there, moving_bps, entering.size).astype(np.float64)
    return np.bincount(link, carried_bps, len(topology.links)).astype(np.float64)


def highest_utilisation(topology: Topology, loads_bps: Floats) -> float:
    """The highest share of its rate that any link carries."""
    return float((loads_bps / topology.rates_bps).max(initial=0))


def splits_of_flows(paths: ShortestPaths, flows_bps: Floats) -> Floats:
    """The shares that reproduce loop-free flows, with even splits where a switch carries none.

    Traffic that reaches a switch with a flow stays among such switches, so there is no cycle.
    """
    topology = paths.topology
    flows_bps = flows_bps.copy()
    while True:
        rack, link = np.nonzero(flows_bps)
        carries = np.zeros((len(topology.racks), len(topology.nodes)), dtype=np.bool_)
        carries[rack, topology.link_src[link]] = True
        carries[np.arange(len(topology.racks)), topology.rack_nodes] = True
        # Within its tolerance, a solver may send a trickle to a switch that passes none on.
        stranded = ~carries[rack, topology.link_dst[link]]
        if not stranded.any():
            break
        flows_bps[rack[stranded], link[stranded]] = 0
    return as_shares(topology, np.where(carries[:, topology.link_src], flows_bps, paths.leads_to))


def priced_bound(paths: ShortestPaths, demands_bps: Floats, prices: Floats) -> float:
    """A utilisation that no routing of these routable demands can stay below.

    Whatever the links' `prices` from 0, the traffic pays at least for its cheapest paths, and at
    most the highest utilisation times the price of all capacity. This is the LP's weak duality.
    """
    topology, links = paths.topology, usable_links(paths)
    whole_network = float(prices[links] @ topology.rates_bps[links])
    if not whole_network:
        return 0.0
    cheapest = distances(paths, prices)[:, topology.rack_nodes].T
    wanted = demands_bps > 0
    return float(demands_bps[wanted] @ cheapest[wanted]) / whole_network


def rack_bound(paths: ShortestPaths, demands_bps: Floats) -> float:
    """The utilisation that is needed just to leave and enter each rack."""
    topology, links = paths.topology, usable_links(paths)
    bound = 0.0
    for ends, axis in ((topology.link_src, 1), (topology.link_dst, 0)):
        rates_bps = np.bincount(ends[links], topology.rates_bps[links], len(topology.switches))
        needed_bps = demands_bps.sum(axis=axis)
        busy = needed_bps > 0
        bound = max(bound, (needed_bps[busy] / rates_bps[topology.rack_nodes[busy]]).max(initial=0))
    return float(bound)
