"""The controller gives each flow its path, so that the running flows keep the planned shares."""

from collections import Counter

import numpy as np

from manypath.arrays import Ints
from manypath.schemes.interface import Flow, Network
from manypath.topology.model import Route


class Placer:
    """At each switch a flow takes a link that is short of its share of the flows to that rack."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._routes: dict[Flow, Route] = {}
        """Between the racks. Empty for a flow that has no path, or needs none."""
        self._flows_on: Counter[tuple[int, int]] = Counter()
        """By destination rack and link."""

    def follow(self, weights: Ints) -> None:
        """Take new shares. A running flow moves only from a link that has more than its share."""
        self._weights = weights
        for flow in self._routes:
            self.place(flow)

    def place(self, flow: Flow) -> None:
        """Order a path for a flow, unless the one that it has will do."""
        network, topology = self._network, self._network.topology
        before = self._routes.get(flow, ())
        self._count(flow, -1)
        route = self._routes[flow] = self._walk(flow, before)
        self._count(flow, 1)
        if route and route != before:
            first, last = topology.uplink[flow.src].id, topology.uplink[flow.dst].id ^ 1
            network.count("placements")
            network.put_on_route(flow, (first, *route, last))
        elif before and not route:
            network.release(flow)

    def remove(self, flow: Flow) -> None:
        """Forget a flow that has ended."""
        self._count(flow, -1)
        self._routes.pop(flow, None)

    def _count(self, flow: Flow, amount: int) -> None:
        topology = self._network.topology
        rack = topology.rack_index[topology.rack_of[flow.dst]]
        for link in self._routes.get(flow, ()):
            self._flows_on[rack, link] += amount

    def _walk(self, flow: Flow, before: Route) -> Route:
        topology = self._network.topology
        switch, goal = topology.rack_of[flow.src], topology.rack_of[flow.dst]
        rack, route = topology.rack_index[goal], []
        while switch != goal:
            links = [out.id for out in topology.links_from[switch] if self._weights[rack, out.id]]
            if not links:
                return ()
            route.append(self._choose(rack, links, before))
            switch = topology.links[route[-1]].dst
        return tuple(route)

    def _choose(self, rack: int, links: list[int], before: Route) -> int:
        """Drawn by how short each link is, so that even a lone flow follows the shares."""
        weights = self._weights[rack, links]
        flows = np.array([self._flows_on[rack, link] for link in links])
        short = np.maximum(weights * (flows.sum() + 1) - flows * weights.sum(), 0)
        for link, lacks in zip(links, short, strict=True):
            if lacks and link in before:
                return link
        drawn = self._network.rng.integers(short.sum())
        return links[int(short.cumsum().searchsorted(drawn, "right"))]
