"""braid's controller. What a host does for each packet is in `braid.c`."""

from collections import Counter
from collections.abc import Mapping
from functools import partial
from typing import Any

from pydantic import Field

from manypath import Flow, Link, Needs, Network, PathOffer, Route, Scheme, Seconds, Style

from .paths import PathBook


class Braid(Scheme):
    """Hosts deal packets evenly over exact paths, and learn which links are slow or lossy."""

    style = Style.PORT_ADDRESS
    path_policy = "braid.c"

    class Options(Scheme.Options):
        spray: bool = False
        """Hosts choose each packet's path. Otherwise the controller gives each flow one."""
        extra_hops: int = Field(1, ge=0, le=4)
        """How many hops longer than the shortest a path may be."""
        detour: float = Field(0.15, gt=0, le=1)
        """What each of those hops leaves of a path's weight."""
        hold: Seconds = 0.01
        """How long a repaired link is avoided, in case it fails again."""
        even: bool = True
        """Deal packets in turn, and not by lot."""
        lag: float = Field(1.0, ge=0, le=10)
        """The cost of a link that delays packets by a round trip."""
        price: float = Field(0.15, ge=0, le=10)
        """How much that cost grows in each round trip for which the delay lasts."""
        doubt: float = Field(4.0, ge=0, le=20)
        """The cost of a timeout."""
        overdue: bool = True
        """Count a late packet against its path before it is answered."""
        shared: bool = True
        """A host's connections pool what they learn, link by link."""
        ack_each: bool = True
        """Over uet, ask for an ACK for every packet."""

    options: Options

    def __init__(self, network: Network, options: Options) -> None:
        super().__init__(network, options)
        self._book = PathBook(self.topology, options.extra_hops, options.detour)
        self._failures: Counter[int] = Counter()
        self._resting: set[int] = set()
        self._routes: dict[Flow, Route] = {}
        self._flows_on: Counter[int] = Counter()

    @classmethod
    def defaults_over(cls, options: Any, transport: str, any_order: bool) -> Mapping[str, Any]:
        return {"spray": True} if any_order else {}

    @classmethod
    def uses_path_policy(cls, options: Options) -> bool:
        return options.spray

    @classmethod
    def needs(cls, options: Options) -> Needs:
        return Needs(host_shim=options.spray, ack_each=options.spray and options.ack_each)

    @classmethod
    def follows_flows(cls, options: Options) -> bool:
        return not options.spray

    @classmethod
    def relies_on(cls, options: Options) -> tuple[str, ...]:
        switches = "switches that forward by port address"
        if options.spray:
            return ("hosts that choose each packet's path", switches)
        return ("a controller on each flow's path", "changed hosts, if it is to spray", switches)

    def on_start(self) -> None:
        self._offer_paths()

    def on_link_change(self, link: Link, up: bool) -> None:
        if not up:
            self._failures[link.id] += 1
            self._resting |= {link.id, link.reverse}
        elif link.id in self._resting:
            end = partial(self._end_rest, link, self._failures[link.id])
            self.network.call_later(self.options.hold, end)
        self._offer_paths()
        for flow, route in list(self._routes.items()):
            if not route or not self.network.down_links.isdisjoint(route):
                self.on_flow_end(flow)
                self.on_flow_start(flow)

    def on_flow_start(self, flow: Flow) -> None:
        """Without `spray`, whole flows are dealt: each to the path where it would get most."""
        offers = self._whole_paths(flow.src, flow.dst)
        self.network.rng.shuffle(offers)  # so that ties do not all go one way
        route = self._routes[flow] = max(offers, key=self._merit).route if offers else ()
        self._flows_on.update(route)
        if route:
            self.network.put_on_route(flow, route)

    def on_flow_end(self, flow: Flow) -> None:
        self._flows_on.subtract(self._routes.pop(flow, ()))

    def _merit(self, offer: PathOffer) -> tuple[float, int]:
        others = [self._flows_on[link] for link in offer.route[1:-1]]
        return offer.weight / (1 + max(others, default=0)), -sum(others)

    def _end_rest(self, link: Link, failures: int) -> None:
        if self._failures[link.id] == failures:
            self._resting -= {link.id, link.reverse}
            self._offer_paths()

    def _offer_paths(self) -> None:
        self._book.update(self.topology, self.network.down_links, self._resting)
        if self.options.spray:
            self.network.set_path_lists(self._book.offers)
            return
        for host in self.topology.hosts:
            self.network.set_addresses(host, partial(self._first_route, host))

    def _first_route(self, src: str, dst: str) -> Route | None:
        """For replies, and for a flow until it has been placed."""
        routes = [offer.route for offer in self._whole_paths(src, dst)]
        if not routes:
            return None
        least, place = min(map(len, routes)), self.topology.host_index
        shortest = [route for route in routes if len(route) == least]
        return shortest[(place[src] + place[dst]) % len(shortest)]

    def _whole_paths(self, src: str, dst: str) -> list[PathOffer]:
        """From host to host, and only those that may be used."""
        topology = self.topology
        first, last = topology.uplink[src].id, topology.uplink[dst].reverse
        if not self.network.down_links.isdisjoint((first, last)):
            return []
        offers = self._book.offers(topology.rack_of[src], topology.rack_of[dst])
        return [PathOffer((first, *route, last), weight) for route, weight in offers if weight]
