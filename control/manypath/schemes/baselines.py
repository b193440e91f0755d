"""The schemes that need nothing but shortest paths."""

from typing import Any

import numpy as np
from pydantic import Field

from manypath.schemes.capacities import capacity_splits
from manypath.schemes.interface import Flow, Needs, Network, Scheme
from manypath.topology.model import Link, Route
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
        coupled: bool = False

    @classmethod
    def needs(cls, options: Options) -> Needs:
        return Needs(subflows=options.subflows, coupled=options.coupled)


class Nonblocking(Ecmp):
    """An upper bound, not a scheme: only the hosts' links limit the rates."""

    @classmethod
    def needs(cls, options: Any) -> Needs:
        return Needs(unlimited_core=True)

    def on_start(self) -> None:
        super().on_start()
        if self.topology.host_behind:
            self.network.note(
                "nonblocking limits a host with several links only by the sum of their rates, "
                "even for one flow: the bound of the other schemes' gaps is the tighter one"
            )
