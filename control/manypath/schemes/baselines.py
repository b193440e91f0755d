"""The schemes that need nothing but shortest paths."""

from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import Field

from manypath.algorithms.weights import reduce_splits
from manypath.schemes.capacities import capacities_bps, capacity_splits
from manypath.schemes.interface import MAX_GROUP_WEIGHT, Flow, Needs, Network, Scheme
from manypath.topology.model import Link, Route, Topology
from manypath.topology.paths import ShortestPaths


class Ecmp(Scheme):
    """Hash each flow over the shortest next hops, at every switch."""

    paths: ShortestPaths
    """The shortest paths over the links that are up."""

    def on_start(self) -> None:
        self.reroute()

    def on_link_change(self, link: Link, up: bool) -> None:
        self.reroute()

    def reroute(self) -> None:
        """Find the shortest paths again, and install the splits."""
        self.paths = ShortestPaths(self.topology, self.network.down_links)
        self.network.set_splits(self.paths.even_splits())


class Spf(Ecmp):
    """One shortest path per destination: every switch takes its first shortest next hop."""

    def reroute(self) -> None:
        self.paths = ShortestPaths(self.topology, self.network.down_links)
        weights = np.zeros_like(self.paths.even_splits())
        for rack, leads in enumerate(self.paths.leads_to):
            links = np.flatnonzero(leads)
            _, first = np.unique(self.topology.link_src[links], return_index=True)
            weights[rack, links[first]] = 1
        self.network.set_splits(weights)


class Wcmp(Ecmp):
    """WCMP (Zhou et al., 2014): hash flows over the next hops by the capacity behind each."""

    @classmethod
    def relies_on(cls, options: Any) -> tuple[str, ...]:
        return ("weighted groups",)

    def reroute(self) -> None:
        self.paths = ShortestPaths(self.topology, self.network.down_links)
        self.network.set_splits(capacity_splits(self.paths))


class LetFlow(Ecmp):
    """LetFlow (Vanini et al., 2017): every switch sends each flowlet to a random next hop."""

    draws_per = "flowlet"


class Spray(Ecmp):
    """Packet spraying (Dixit et al., 2013): every switch sends each packet to a random next hop."""

    draws_per = "packet"


class RandomPath(Ecmp):
    """Pin each flow to one of its shortest paths, all equally likely."""

    def __init__(self, network: Network, options: Any) -> None:
        super().__init__(network, options)
        self._routes: dict[Flow, Route | None] = {}

    def on_flow_start(self, flow: Flow) -> None:
        route = self._routes[flow] = self.paths.draw(flow.src, flow.dst, self.network.rng)
        if route is None:
            self.network.release(flow)
        else:
            self.network.put_on_route(flow, route)

    def on_flow_end(self, flow: Flow) -> None:
        del self._routes[flow]

    def on_link_change(self, link: Link, up: bool) -> None:
        self.reroute()
        for flow, route in self._routes.items():
            if route is None or not self.network.down_links.isdisjoint(route):
                self.on_flow_start(flow)


class Mptcp(Ecmp):
    """Hosts open several subflows per connection, and ECMP hashes each on its own."""

    class Options(Scheme.Options):
        subflows: int = Field(8, ge=2, le=8)
        """From 2 to 8."""
        coupled: bool = False
        """On packet: linked increases (RFC 6356), so that together they take about one TCP's
        share."""
        own_windows: bool = False
        """Each subflow has the whole of --receive-window, where the standard has them share it."""

    @classmethod
    def needs(cls, options: Options) -> Needs:
        return Needs(
            subflows=options.subflows, coupled=options.coupled, own_windows=options.own_windows
        )


class Nonblocking(Ecmp):
    """An upper bound, not a scheme: only the hosts' links limit the rates."""

    @classmethod
    def needs(cls, options: Any) -> Needs:
        return Needs(unlimited_core=True)

    @classmethod
    def misfit(cls, topology: Topology, options: Any) -> str | None:
        if topology.stated.forwarding:
            return "hosts forward there, so their links are the fabric. See the bound instead"
        if topology.host_behind and dict(options).get("per") != "packet":
            return (
                "hashed flows would collide on a host's several links. Use nonblocking:per=packet"
            )
        return None

    def reroute(self) -> None:
        topology = self.topology
        if not topology.host_behind:
            super().reroute()
            return
        self.network.note(
            "nonblocking sprays over each host's links, and is a bound only on sim: "
            "TCP loses some of their rate to reordering"
        )
        # Each of a host's links takes a share by its rate, whether it sends or receives.
        self.paths = ShortestPaths(topology, self.network.down_links)
        boundless_bps = topology.rates_bps.sum()
        cables = [
            replace(cable, rate_bps=boundless_bps, reverse_rate_bps=None) if is_core else cable
            for cable, is_core in zip(
                topology.stated.cables, topology.is_core_link[::2], strict=False
            )
        ]
        shares = capacities_bps(
            ShortestPaths(topology.with_cables(cables), self.network.down_links)
        )
        first = np.flatnonzero(~topology.is_transit[topology.link_src])
        shares[:, first] = self.paths.leads_to[:, first] * topology.rates_bps[first]
        self.network.set_splits(reduce_splits(topology, shares, MAX_GROUP_WEIGHT).weights)
