"""What lies within a stated rack and what leads out of it, where hosts may have several links."""

import numpy as np

from manypath.arrays import Floats, Ints
from manypath.topology.model import Topology

NO_RACK = -1


def rack_of_nodes(topology: Topology) -> Ints:
    """Each node's index in `stated.racks`. A switch has one if all its hosts are of that rack."""
    stated, index = topology.stated, topology.node_index
    racks: dict[str, set[int]] = {}
    for host, rack in zip(topology.hosts, stated.host_racks.tolist(), strict=True):
        ends = (cable.leaving(host)[0] for cable in stated.cables_of[host])
        switches = (end for end in ends if end not in topology.host_index)
        for node in (host, topology.rack_of[host], *switches):
            racks.setdefault(node, set()).add(rack)
    rack_of = np.full(len(topology.nodes), NO_RACK, dtype=np.int32)
    for node, found in racks.items():
        rack_of[index[node]] = found.pop() if len(found) == 1 else NO_RACK
    return rack_of


def outward_rates_bps(topology: Topology, rates_bps: Floats | None = None) -> tuple[Floats, Floats]:
    """What each host can send and receive, not counting links that lead only to its own rack.

    That leaves out a GPU's link within its server. A host with no other links keeps them all.
    """
    rates_bps = topology.rates_bps if rates_bps is None else rates_bps
    sending, receiving = rates_bps[topology.host_uplinks], rates_bps[topology.host_uplinks ^ 1]
    if not topology.host_behind:
        return sending, receiving
    src, dst, nodes = topology.link_src, topology.link_dst, len(topology.nodes)
    rack_of, is_switch = rack_of_nodes(topology), np.arange(nodes) < len(topology.stated.switches)
    leads_on = (rack_of[src] != rack_of[dst]) | (rack_of[src] == NO_RACK) | is_switch[dst]
    is_dead_end = is_switch & (np.bincount(src, leads_on, nodes) == 0)
    outward = np.flatnonzero(topology.is_switch_link & ~is_dead_end[dst])
    nics = topology.rack_nodes[topology.host_racks]
    counts = ~is_switch[nics] & (np.bincount(src[outward], minlength=nodes)[nics] > 0)
    return (
        np.where(counts, np.bincount(src[outward], rates_bps[outward], nodes)[nics], sending),
        np.where(counts, np.bincount(src[outward], rates_bps[outward ^ 1], nodes)[nics], receiving),
    )
