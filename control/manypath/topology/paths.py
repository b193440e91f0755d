"""Shortest paths by hop count, around links that are down."""

from collections.abc import Collection

import numpy as np

from manypath.arrays import Bools, Floats, Ints
from manypath.topology.model import Route, Topology


class ShortestPaths:
    """Every shortest path towards every rack. Takes O(diameter x racks x links) to build.

    No path runs through a switch in `Topology.no_transit`.
    """

    def __init__(self, topology: Topology, down: Collection[int] = ()) -> None:
        self.topology = topology
        self.is_up: Bools = np.ones(len(topology.links), dtype=np.bool_)
        self.is_up[list(down)] = False
        usable = np.flatnonzero(self.is_up & topology.is_switch_link)
        src, dst = topology.link_src[usable], topology.link_dst[usable]
        is_transit = topology.is_transit[: len(topology.switches)]
        self.hops: Floats = _hops_to(topology.rack_nodes, is_transit, src, dst)
        """`hops[rack, switch]`: the links from a switch to a rack, or infinity."""
        self.leads_to: Bools = np.zeros((len(topology.racks), len(topology.links)), dtype=np.bool_)
        """`leads_to[rack, link]`: whether the link lies on a shortest path to the rack."""
        self.leads_to[:, usable] = self.hops[:, dst] < self.hops[:, src]
        inward = usable[~is_transit[dst]]
        racks = np.arange(len(topology.racks))
        self.leads_to[:, inward] &= topology.may_carry(racks[:, None], inward)
        self._onward: dict[tuple[str, str], tuple[list[int], list[int]]] = {}

    def even_splits(self) -> Ints:
        """Weight 1 on every shortest next hop, for `Network.set_splits`."""
        return self.leads_to.astype(np.int32)

    def next_links(self, switch: str, rack: str) -> list[int]:
        """The links out of `switch` that lead to `rack`, by rising id."""
        return self._choices(switch, rack)[0]

    def count(self, switch: str, rack: str) -> int:
        """How many shortest paths run from `switch` to `rack`."""
        return 1 if switch == rack else sum(self._choices(switch, rack)[1])

    def between_racks(self, src: str, dst: str, limit: int | None = None) -> list[Route]:
        """The paths between two switches. Past `limit`, an evenly spaced choice of them."""
        total = self.count(src, dst)
        wanted = total if limit is None else min(total, limit)
        return [self._nth(src, dst, index * total // wanted) for index in range(wanted)]

    def between(self, src: str, dst: str, limit: int | None = None) -> list[Route]:
        """The paths between two hosts, with their own links. Empty where there is none."""
        rack_of = self.topology.rack_of
        if not self._attached(src, dst):
            return []
        middles = self.between_racks(rack_of[src], rack_of[dst], limit)
        return [self.host_to_host(src, middle, dst) for middle in middles]

    def draw(self, src: str, dst: str, rng: np.random.Generator) -> Route | None:
        """One of the paths between two hosts, each as likely as the next."""
        racks = self.topology.rack_of[src], self.topology.rack_of[dst]
        total = self.count(*racks)
        if not total or not self._attached(src, dst):
            return None
        return self.host_to_host(src, self._nth(*racks, int(rng.random() * total)), dst)

    def host_to_host(self, src: str, middle: Route, dst: str) -> Route:
        """Add the hosts' own links to a path between their racks."""
        return (self.topology.uplink[src].id, *middle, self.topology.uplink[dst].reverse)

    def _attached(self, src: str, dst: str) -> bool:
        return bool(self.is_up[list(self.host_to_host(src, (), dst))].all())

    def _choices(self, switch: str, rack: str) -> tuple[list[int], list[int]]:
        """The next links from `switch`, and the number of paths behind each."""
        if (switch, rack) not in self._onward:
            leads = self.leads_to[self.topology.rack_index[rack]]
            links = [link for link in self.topology.links_from[switch] if leads[link.id]]
            counts = [self.count(link.dst, rack) for link in links]
            self._onward[switch, rack] = [link.id for link in links], counts
        return self._onward[switch, rack]

    def _nth(self, switch: str, rack: str, index: int) -> Route:
        route = []
        while switch != rack:
            for link, count in zip(*self._choices(switch, rack), strict=True):
                if index < count:
                    route.append(link)
                    break
                index -= count
            switch = self.topology.links[route[-1]].dst
        return tuple(route)


def _hops_to(goals: Ints, is_transit: Bools, src: Ints, dst: Ints) -> Floats:
    """Breadth-first search back from every goal at once, with a bit for each."""
    hops = np.full((len(is_transit), len(goals)), np.inf)
    hops[goals, np.arange(len(goals))] = 0
    frontier = seen = np.packbits(hops == 0, axis=1)
    distance = 0
    while len(live := np.flatnonzero(frontier[dst].any(axis=1))):
        reached = np.zeros_like(seen)
        np.bitwise_or.at(reached, src[live], frontier[dst[live]])
        frontier, seen, distance = reached & ~seen, seen | reached, distance + 1
        hops[np.unpackbits(frontier, axis=1, count=len(goals)).view(np.bool_)] = distance
        frontier[~is_transit] = 0
    return np.ascontiguousarray(hops.T)
