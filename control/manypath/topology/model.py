"""The network graph: hosts, switches, and directed links between numbered ports."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from manypath.arrays import Bools, Floats, Ints
from manypath.errors import InputError

Route = tuple[int, ...]
"""The ids of the links along a path, in order. Node names could not tell parallel links apart."""


@dataclass(frozen=True)
class Cable:
    """A two-way connection, as a generator or a file states it."""

    a: str
    b: str
    rate_bps: float
    delay_s: float = 0.0
    reverse_rate_bps: float | None = None
    """The rate from `b` to `a`, where it differs."""
    a_port: int | None = None
    """Left out, a port takes the lowest number that is free on its node."""
    b_port: int | None = None
    loss: float = 0.0
    """The share of packets lost in each direction."""


@dataclass(frozen=True, slots=True)
class Link:
    """One direction of a cable. Cable `n` is links `2n` (a to b) and `2n + 1` (b to a)."""

    id: int
    src: str
    dst: str
    src_port: int
    dst_port: int
    rate_bps: float
    delay_s: float
    loss: float = 0.0
    """The share of packets that it loses."""

    @property
    def reverse(self) -> int:
        """The id of the opposite direction."""
        return self.id ^ 1


class Topology:
    """An unchanging network in which every host hangs off exactly one switch, its rack.

    Arrays over nodes follow `nodes` (the switches, then the hosts), arrays over racks follow
    `racks`, and arrays over links follow the link ids.
    """

    def __init__(
        self,
        name: str,
        hosts: Sequence[str],
        switches: Sequence[str],
        cables: Iterable[Cable],
        pods: Mapping[str, int] | None = None,
    ) -> None:
        """`pods` numbers the pod of each rack from 0. Without it, each rack is its own pod."""
        self.name = name
        self.hosts = tuple(hosts)
        self.switches = tuple(switches)
        self.nodes = self.switches + self.hosts
        self.cables = tuple(cables)
        self.node_index = {node: index for index, node in enumerate(self.nodes)}
        self.host_index = {host: index for index, host in enumerate(self.hosts)}
        self._check_names()
        self.links = self._number_ports()
        outgoing: dict[str, list[Link]] = {node: [] for node in self.nodes}
        for link in self.links:
            outgoing[link.src].append(link)
        self.links_from = {node: tuple(links) for node, links in outgoing.items()}
        """Each node's outgoing links, by rising id."""
        self.uplink = {host: self._only_link(host) for host in self.hosts}
        self.rack_of = {host: link.dst for host, link in self.uplink.items()}
        members = defaultdict(list)
        for host, rack in self.rack_of.items():
            members[rack].append(host)
        self.racks = tuple(switch for switch in self.switches if switch in members)
        self.rack_index = {rack: index for index, rack in enumerate(self.racks)}
        self.hosts_of = {rack: tuple(members[rack]) for rack in self.racks}
        self.pod_of = dict(pods) if pods else dict(self.rack_index)

    def __repr__(self) -> str:
        return f"<Topology {self.name}: {len(self.hosts)} hosts, {len(self.switches)} switches>"

    @cached_property
    def link_src(self) -> Ints:
        """The node index at which each link starts."""
        return np.array([self.node_index[link.src] for link in self.links], dtype=np.int32)

    @cached_property
    def link_dst(self) -> Ints:
        """The node index at which each link ends."""
        return np.array([self.node_index[link.dst] for link in self.links], dtype=np.int32)

    @cached_property
    def rates_bps(self) -> Floats:
        """Each link's rate."""
        return np.array([link.rate_bps for link in self.links], dtype=np.float64)

    @cached_property
    def delays_s(self) -> Floats:
        """Each link's propagation delay."""
        return np.array([link.delay_s for link in self.links], dtype=np.float64)

    @cached_property
    def loss(self) -> Floats:
        """The share of packets that each link loses."""
        return np.array([link.loss for link in self.links], dtype=np.float64)

    @cached_property
    def is_switch_link(self) -> Bools:
        """Which links join two switches."""
        return (self.link_src < len(self.switches)) & (self.link_dst < len(self.switches))

    @cached_property
    def rack_nodes(self) -> Ints:
        """The node index of each rack."""
        return np.array([self.node_index[rack] for rack in self.racks], dtype=np.int32)

    @cached_property
    def host_racks(self) -> Ints:
        """The rack index of each host."""
        return np.array([self.rack_index[self.rack_of[h]] for h in self.hosts], dtype=np.int32)

    @cached_property
    def host_uplinks(self) -> Ints:
        """The id of each host's link to its rack."""
        return np.array([self.uplink[host].id for host in self.hosts], dtype=np.int32)

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the nodes and their wiring, whatever the rates and delays."""
        wiring = [(link.src, link.src_port, link.dst, link.dst_port) for link in self.links[::2]]
        return hashlib.sha256(json.dumps([self.hosts, self.switches, wiring]).encode()).hexdigest()

    def links_between(self, src: str, dst: str) -> list[Link]:
        """The links from `src` to `dst`: several where cables run in parallel."""
        return [link for link in self.links_from[src] if link.dst == dst]

    def cables_named(self, name: str) -> tuple[int, ...]:
        """The even link of every cable that `NODE-NODE` names. Names may hold dashes too."""
        pairs = [(name[:at], name[at + 1 :]) for at, mark in enumerate(name) if mark == "-"]
        pairs = [(a, b) for a, b in pairs if a in self.node_index and b in self.node_index]
        if not pairs:
            raise InputError(f"'{name}' is not NODE-NODE with two nodes of {self.name}")
        joined = [links for a, b in pairs if (links := self.links_between(a, b))]
        if len(joined) != 1:
            cause = "could mean several links" if joined else "is no link"
            raise InputError(f"'{name}' {cause} of {self.name}")
        return tuple(link.id & ~1 for link in joined[0])

    def nodes_on(self, route: Sequence[int]) -> list[str]:
        """The names along a route, both ends included."""
        if not len(route):
            return []
        return [self.links[route[0]].src, *(self.links[link].dst for link in route)]

    def route_through(self, nodes: Sequence[str]) -> Route:
        """The route along these nodes, taking the first of any parallel links."""
        route = []
        for src, dst in pairwise(nodes):
            links = self.links_between(src, dst) if src in self.node_index else []
            if not links:
                raise InputError(f"{self.name}: no link joins {src} to {dst}")
            route.append(links[0].id)
        return tuple(route)

    def _check_names(self) -> None:
        if len(self.node_index) < len(self.nodes):
            repeated = next(n for i, n in enumerate(self.nodes) if self.node_index[n] != i)
            raise InputError(f"{self.name}: two nodes are named '{repeated}'")
        for cable in self.cables:
            where = f"{self.name}: link {cable.a}-{cable.b}"
            for end in (cable.a, cable.b):
                if end not in self.node_index:
                    raise InputError(f"{where}: no node is named '{end}'")
            if cable.a == cable.b:
                raise InputError(f"{where} joins a node to itself")

    def _number_ports(self) -> tuple[Link, ...]:
        taken: dict[str, set[int]] = defaultdict(set)
        for cable in self.cables:
            for node, port in ((cable.a, cable.a_port), (cable.b, cable.b_port)):
                if port in taken[node]:
                    raise InputError(f"{self.name}: port {port} of {node} has two links")
                if port is not None:
                    taken[node].add(port)
        next_port: dict[str, int] = defaultdict(int)

        def choose(node: str, stated: int | None) -> int:
            if stated is not None:
                return stated
            while next_port[node] in taken[node]:
                next_port[node] += 1
            taken[node].add(next_port[node])
            return next_port[node]

        links: list[Link] = []
        for cable in self.cables:
            a, b, delay, loss = cable.a, cable.b, cable.delay_s, cable.loss
            a_port, b_port = choose(a, cable.a_port), choose(b, cable.b_port)
            back_bps = cable.reverse_rate_bps or cable.rate_bps
            links.append(Link(len(links), a, b, a_port, b_port, cable.rate_bps, delay, loss))
            links.append(Link(len(links), b, a, b_port, a_port, back_bps, delay, loss))
        return tuple(links)

    def _only_link(self, host: str) -> Link:
        links = self.links_from[host]
        if len(links) != 1 or links[0].dst in self.host_index:
            found = ", ".join(link.dst for link in links) or "nothing"
            raise InputError(
                f"{self.name}: host {host} must have one link, to a switch, but joins {found}"
            )
        return links[0]
