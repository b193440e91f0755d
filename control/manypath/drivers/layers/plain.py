"""What every driver shares: the switches' salts and counters, and telling of link changes."""

from abc import abstractmethod
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from manypath.arrays import Floats, Ints
from manypath.drivers.session import Session
from manypath.drivers.side import Side
from manypath.schemes.interface import Flow, ProbeReplies, Style, Tree
from manypath.schemes.orders import wrong_style
from manypath.schemes.registry import SchemeChoice
from manypath.schemes.wire import FiveTuple, flow_hash, salted, switch_salts
from manypath.topology.model import Route

LINGER_S = 1.0
"""The longest that entries outlive their use, for the packets that are still on their way."""
_LINGER_HOPS = 32


@dataclass(frozen=True)
class Pin:
    """Where a flow was put: on a route or on a tree."""

    route: Route = ()
    tree: int | None = None
    priority: bool = False
    rate_bps: float | None = None


class PlainDriver(Session):
    """A `Network` of P4 switches that knows no single flow.

    A subclass overrides the orders that its program can obey.
    """

    knows_paths = True
    """False where switches choose for themselves, so that `follow` gives only a possible path."""

    def __init__(self, side: Side, choice: SchemeChoice, seed: int, duration_s: float) -> None:
        super().__init__(side, choice, seed, duration_s)
        topology = self.topology
        self.salt = dict(zip(topology.switches, switch_salts(topology, seed).tolist(), strict=True))
        self.host_at = {ip: host for host in topology.hosts for ip in self.layout.all_ips(host)}
        self.linger_s = min(LINGER_S, _LINGER_HOPS * self.layout.slowest_hop_s)
        """On a fast network, a second's worth of ended flows would fill the tables."""
        self._counted: dict[tuple[str, str, int], tuple[int, int]] = {}

    @abstractmethod
    def follow(self, src: str, dst: str, key: FiveTuple, pin: Pin | None) -> Route | None:
        """The path that the orders so far give these packets."""

    # For the engine

    def report_cables(self, down: Collection[int]) -> None:
        """Tell the scheme of each cable whose state has changed, as port status would."""
        for cable in sorted({link & ~1 for link in self.down_links} ^ set(down)):
            self.down_links ^= {cable, cable + 1}
            self.count("events")
            self.scheme.on_link_change(self.topology.links[cable], cable not in down)

    def route_taken(self, key: FiveTuple, time_s: float) -> Route | None:
        """The path that a flow's packets took at a moment just past."""
        pin = self.pin_at(key, time_s)
        return self.follow(self.host_at[key.src_ip], self.host_at[key.dst_ip], key, pin)

    def pin_at(self, key: FiveTuple, time_s: float) -> Pin | None:
        """The order that held for a flow at a moment just past."""
        return None

    def was_metered(self, key: FiveTuple) -> bool:
        """Whether a reservation has ever held the flow back."""
        return False

    # For subclasses

    def choice_at(self, switch: str, key: FiveTuple) -> int:
        """The number that a switch's selector takes modulo the size of its group."""
        return salted(flow_hash(key), self.salt[switch])

    def read_counter(self, name: str, indices: Mapping[str, Sequence[int]]) -> dict[str, list[int]]:
        """Byte counts that only grow, even past a switch's restart."""
        for switch, counts in self.side.read_counters(name, indices).items():
            self.count("readings", len(counts))
            for index, count in counts.items():
                last, total = self._counted.get((name, switch, index), (0, 0))
                self._counted[name, switch, index] = count, total + growth(last, count)
        return {
            switch: [self._counted.get((name, switch, index), (0, 0))[1] for index in wanted]
            for switch, wanted in indices.items()
        }

    # Network: readings

    def link_bytes(self) -> Floats:
        topology = self.topology
        arriving, leaving = defaultdict(list), defaultdict(list)
        for link in topology.links:
            if link.dst in topology.host_index:
                leaving[link.src].append((link.id, link.src_port))
            else:
                arriving[link.dst].append((link.id, link.dst_port))
        crossed = np.zeros(len(topology.links))
        for counter, ports in (("received", arriving), ("sent", leaving)):
            indices = {switch: [port for _, port in links] for switch, links in ports.items()}
            for switch, counts in self.read_counter(counter, indices).items():
                crossed[[link for link, _ in ports[switch]]] = counts
        return crossed

    def flow_bytes(self, flows: Collection[Flow] | None = None) -> dict[Flow, float]:
        return {}

    def route_of(self, flow: Flow) -> Route | None:
        return None

    def release(self, flow: Flow) -> None:
        self.count("orders")

    # Network: what only some programs can do

    def _refuse(self, order: str, *allowed: Style) -> NoReturn:
        raise wrong_style(order, self.choice.style, *allowed)

    def rack_bytes(self) -> Floats:
        self._refuse("rack_bytes", Style.WEIGHTED_GROUP)

    def put_on_route(
        self, flow: Flow, route: Route, *, priority: bool = False, rate_bps: float | None = None
    ) -> None:
        self._refuse("put_on_route", Style.WEIGHTED_GROUP, Style.PORT_ADDRESS)

    def set_splits(self, weights: Ints) -> None:
        self._refuse("set_splits", Style.WEIGHTED_GROUP)

    def install_trees(self, trees: Mapping[int, Tree]) -> None:
        self._refuse("install_trees", Style.VLAN_TREE)

    def set_entry_trees(self, rack: str, trees: Sequence[int], *, priority: bool = False) -> None:
        self._refuse("set_entry_trees", Style.VLAN_TREE)

    def put_on_tree(self, flow: Flow, tree: int, *, priority: bool = False) -> None:
        self._refuse("put_on_tree", Style.VLAN_TREE)

    def probe_tree(
        self, tree: int, src: str, dst: str, timeout_s: float, handler: Callable[[bool], None]
    ) -> None:
        self._refuse("probe_tree", Style.VLAN_TREE)

    def set_addresses(self, host: str, table: Callable[[str], Route | None]) -> None:
        self._refuse("set_addresses", Style.PORT_ADDRESS)

    def probe(
        self, routes: Ints, stamps: int, timeout_s: float, handler: Callable[[ProbeReplies], None]
    ) -> None:
        self._refuse("probe", Style.PORT_ADDRESS)

    def send_notice(self, route: Route, message: bytes) -> None:
        self._refuse("send_notice", Style.PORT_ADDRESS)


def growth(last: int, count: int) -> int:
    """A counter that fell has begun again from zero."""
    return count - last if count >= last else count
