"""The tree that IEEE 802.1D bridges elect."""

import heapq
from collections import defaultdict
from collections.abc import Collection

import numpy as np

from manypath.arrays import Ints
from manypath.topology.islands import islands
from manypath.topology.model import Link, Topology
from manypath.topology.paths import ShortestPaths

_Offer = tuple[int, int, int, int, str]
"""The cost to the root, then the offering bridge's id and port, the link, and where that ends."""


def port_cost(rate_bps: float) -> int:
    """The path cost that 802.1D-2004 recommends for a port: 20,000 at 1 Gb/s."""
    return min(max(round(2e13 / rate_bps), 1), 200_000_000)


def elect_spanning_tree(
    topology: Topology, down: Collection[int] = (), root: str | None = None
) -> frozenset[int]:
    """Return the cables that forward once the bridges agree. Takes O(links log links).

    Bridge ids follow `topology.switches`, except that `root` has the lowest. Each part of a split
    network elects its own root. A bridge's root port is the one with the lowest cost to the root,
    then the lowest bridge id beyond it, then the lowest port of that bridge.

    A host that does not forward is no bridge. It keeps one link active, as a bond with a backup
    does: towards the part that most hosts can reach, and there by the same rule as a bridge.
    """
    bridges = [switch for switch in topology.switches if switch not in topology.no_transit]
    bridges.sort(key=lambda switch: switch != root)
    bridge_id = {switch: index for index, switch in enumerate(bridges)}
    settled: set[str] = set()
    cables = set()
    to_hosts: dict[str, dict[str, list[_Offer]]] = defaultdict(lambda: defaultdict(list))
    reached: dict[str, set[str]] = defaultdict(set)

    def offer(cost: int, link: Link) -> _Offer:
        total = cost + port_cost(topology.links[link.reverse].rate_bps)
        return total, bridge_id[link.src], link.src_port, link.id, link.dst

    for candidate in bridges:
        offers = [(0, 0, 0, -1, candidate)]
        while offers:
            cost, _, _, via, switch = heapq.heappop(offers)
            if switch in settled:
                continue
            settled.add(switch)
            if via >= 0:
                cables.add(via & ~1)
            for link in topology.links_from[switch]:
                if link.id in down or link.dst in settled:
                    continue
                if link.dst in bridge_id:
                    heapq.heappush(offers, offer(cost, link))
                    continue
                reached[candidate].add(link.dst)
                if link.dst in topology.no_transit:
                    to_hosts[link.dst][candidate].append(offer(cost, link))
    for by_root in to_hosts.values():
        widest = max(by_root, key=lambda each: len(reached[each]))
        cables.add(min(by_root[widest])[3] & ~1)
    return frozenset(cables)


def rack_groups(topology: Topology, tree: Collection[int]) -> Ints:
    """A number for each rack, the same for two only where the tree joins them."""
    links = list(tree)
    parts = islands(len(topology.switches), topology.link_src[links], topology.link_dst[links])
    return parts[topology.rack_nodes]


def left_apart(topology: Topology, tree: Collection[int], down: Collection[int]) -> str | None:
    """Names two hosts that have a path, though none on the elected `tree`, if there are any."""
    if not topology.no_transit:
        return None
    groups = rack_groups(topology, tree)
    has_path = np.isfinite(ShortestPaths(topology, down).hops[:, topology.rack_nodes])
    for pair in np.argwhere(has_path & (groups[:, None] != groups))[:1]:
        return " and ".join(topology.hosts_of[topology.racks[rack]][0] for rack in pair)
    return None


def why_no_tree_serves(topology: Topology) -> str | None:
    """Where a tree would have to run through a host that does not forward, says so."""
    apart = topology.no_transit and left_apart(topology, elect_spanning_tree(topology), ())
    if not apart:
        return None
    return (
        "a host that does not forward has one link on a tree, which then leaves hosts apart that "
        f"have a path, such as {apart}. Use a scheme without trees, such as ecmp"
    )
