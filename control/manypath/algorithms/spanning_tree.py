"""The tree that IEEE 802.1D bridges elect."""

import heapq
from collections.abc import Collection

from manypath.topology.model import Topology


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
    """
    bridges = sorted(topology.switches, key=lambda switch: switch != root)
    bridge_id = {switch: index for index, switch in enumerate(bridges)}
    settled: set[str] = set()
    cables = set()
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
                if link.dst in bridge_id and link.dst not in settled and link.id not in down:
                    total = cost + port_cost(topology.links[link.reverse].rate_bps)
                    offer = (total, bridge_id[switch], link.src_port, link.id, link.dst)
                    heapq.heappush(offers, offer)
    return frozenset(cables)
