"""Which switches can reach each other."""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence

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
    """A number for each host, the same for two hosts only where links join them."""
    parts = islands(len(topology.nodes), topology.link_src, topology.link_dst)
    return parts[len(topology.switches) :]


def transit_islands(topology: Topology, down: Collection[int] = ()) -> Ints:
    """A number for each switch, the same for two where switches that carry transit join them."""
    src, dst = topology.link_src, topology.link_dst
    inner = topology.is_transit[src] & topology.is_transit[dst]
    inner[list(down)] = False
    return islands(len(topology.switches), src[inner], dst[inner])


def pair_without_path(topology: Topology) -> tuple[str, str] | None:
    """Two hosts of one island that have no path, because the hosts between them do not forward."""
    if not topology.no_transit:
        return None
    part_of = dict(zip(topology.switches, transit_islands(topology).tolist(), strict=True))
    # A rack touches its own part and its neighbours'. A NIC with no transit is a part by itself.
    touching: dict[int, set[str]] = defaultdict(set)
    touched: dict[str, set[int]] = {}
    for rack in topology.racks:
        ends = [link.dst for link in topology.links_from[rack] if link.dst in part_of]
        through = [end for end in ends if end not in topology.no_transit]
        touched[rack] = {part_of[switch] for switch in (rack, *through)}
        for switch in (rack, *ends):
            touching[part_of[switch]].add(rack)
    island_of = dict(zip(topology.rack_of.values(), host_islands(topology).tolist(), strict=True))
    sizes = Counter(island_of.values())
    for rack, parts in touched.items():
        wanted = sizes[island_of[rack]]
        if any(len(touching[part]) == wanted for part in parts):
            continue
        reached = set().union(*(touching[part] for part in parts))
        if len(reached) < wanted:
            apart = (r for r in topology.racks if r not in reached)
            other = next(r for r in apart if island_of[r] == island_of[rack])
            return topology.hosts_of[rack][0], topology.hosts_of[other][0]
    return None
