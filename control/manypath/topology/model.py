"""The network graph: hosts, switches, and directed links between numbered ports."""

import copy
import hashlib
import json
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, pairwise
from typing import TYPE_CHECKING

import numpy as np

from manypath.arrays import Bools, Floats, Ints
from manypath.errors import InputError
from manypath.topology.stated import Cable as Cable
from manypath.topology.stated import Stated

if TYPE_CHECKING:
    import networkx

DEFAULT_MTU = 1500
SMALLEST_MTU, LARGEST_MTU = 576, 16_000
ETHERNET_BYTES = 14

Route = tuple[int, ...]
"""The ids of the links along a path, in order. Node names could not tell parallel links apart."""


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

    A host with several links, or with one to another host, hangs off a switch that is added for it
    alone: its NIC, which has the host's links in its place. Unless the host forwards, the NIC is in
    `no_transit`, and a path may only begin or end there. `stated` is the network without NICs. Its
    switches and cables come first here too, so their indices and link ids are the same in both.

    Arrays over nodes follow `nodes` (the switches, then the hosts), arrays over racks follow
    `racks`, and arrays over links follow the link ids.
    """

    mtu = DEFAULT_MTU
    """The largest IP packet that a host sends."""

    def __init__(
        self,
        name: str,
        hosts: Sequence[str],
        switches: Sequence[str],
        cables: Iterable[Cable],
        pods: Mapping[str, int] | None = None,
        forwarding: Collection[str] = (),
    ) -> None:
        """`pods` numbers the pod of each rack from 0. Without it, each rack is its own pod.

        `forwarding` names the hosts that pass on the traffic of others.
        """
        self.name = name
        self.hosts = tuple(hosts)
        self.host_index = {host: index for index, host in enumerate(self.hosts)}
        switches, cables = tuple(switches), tuple(cables)
        self._check_names(switches, cables, forwarding)
        self.stated = stated = Stated(self.hosts, switches, cables, pods, set(forwarding))
        self.host_behind = {nic: host for host, nic in stated.nic_of.items()}
        """The host of each NIC."""
        self.no_transit = frozenset(self.host_behind) - {*map(stated.nic_of.get, stated.forwarding)}
        """The switches that no path may run through: the NICs of hosts that do not forward."""
        self.switches = switches + tuple(self.host_behind)
        self.nodes = self.switches + self.hosts
        self.cables = stated.cables_with_nics()
        self.node_index = {node: index for index, node in enumerate(self.nodes)}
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
        self.pod_of = stated.pod_of
        if self.host_behind:
            homes = {rack: stated.rack_of[hosts[0]] for rack, hosts in self.hosts_of.items()}
            self.pod_of = {rack: stated.pod_of[home] for rack, home in homes.items()}

    def __repr__(self) -> str:
        switches = len(self.stated.switches)
        return f"<Topology {self.name}: {len(self.hosts)} hosts, {switches} switches>"

    def to_networkx(self) -> "networkx.MultiGraph[str]":
        """A new graph with an edge for each cable. `load_topology` takes it back."""
        import networkx  # it is slow to import

        stated = self.stated
        graph: networkx.MultiGraph[str] = networkx.MultiGraph(
            name=self.name, capacity_unit="bps", delay_unit="s", loss_unit="share"
        )
        graph.add_nodes_from(stated.switches, type="switch")
        graph.add_nodes_from(stated.hosts, type="host")
        for rack in stated.racks:
            graph.nodes[rack]["pod"] = stated.pod_of[rack]
        for host in stated.nic_of:
            graph.nodes[host]["forwarding"] = host in stated.forwarding
        for index, cable in enumerate(stated.cables):
            link, back = self.links[2 * index : 2 * index + 2]
            facts = {"capacity": link.rate_bps, "delay": link.delay_s, "loss": link.loss}
            if back.rate_bps != link.rate_bps:
                facts["reverse_capacity"] = back.rate_bps
            ports = {"a": cable.a, "a_port": link.src_port, "b_port": link.dst_port}
            graph.add_edge(cable.a, cable.b, cable=index, **facts, **ports)
        return graph

    def with_cables(self, cables: Iterable[Cable]) -> "Topology":
        """The same nodes, pods and forwarding hosts, with other cables in place of `stated`'s."""
        stated = self.stated
        return Topology(
            self.name, self.hosts, stated.switches, cables, stated.pod_of, stated.forwarding
        ).with_mtu(self.mtu)

    def with_mtu(self, mtu: int) -> "Topology":
        """The same network for packets of another size."""
        if not SMALLEST_MTU <= mtu <= LARGEST_MTU:
            raise InputError(f"the MTU must be from {SMALLEST_MTU} to {LARGEST_MTU:,} bytes")
        if mtu == self.mtu:
            return self
        changed = copy.copy(self)
        changed.mtu = mtu
        return changed

    @property
    def frame_bytes(self) -> int:
        """A full frame, with no preamble or FCS."""
        return self.mtu + ETHERNET_BYTES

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
        """Which links join two switches, NICs included: those among which a scheme chooses."""
        return (self.link_src < len(self.switches)) & (self.link_dst < len(self.switches))

    @cached_property
    def is_core_link(self) -> Bools:
        """Which links join two stated switches, and so are no host's."""
        return np.maximum(self.link_src, self.link_dst) < len(self.stated.switches)

    @cached_property
    def is_transit(self) -> Bools:
        """Which nodes a path may run through: the switches that are not in `no_transit`."""
        is_transit = np.arange(len(self.nodes)) < len(self.switches)
        is_transit[[self.node_index[nic] for nic in self.no_transit]] = False
        return is_transit

    def may_carry(self, racks: Ints, links: Ints) -> Bools:
        """Whether these links end at a switch that takes traffic for these racks, by index.

        The two arrays are broadcast against each other.
        """
        ends = self.link_dst[links]
        allowed: Bools = self.is_transit[ends] | (ends == self.rack_nodes[racks])
        return allowed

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
        described = [self.hosts, self.switches, wiring]
        described += [sorted(self.no_transit)] if self.no_transit else []
        return hashlib.sha256(json.dumps(described).encode()).hexdigest()

    def stated_name(self, node: str) -> str:
        """The name that users know a node by: for a NIC, its host's."""
        return self.host_behind.get(node, node)

    def links_between(self, src: str, dst: str) -> list[Link]:
        """The links from `src` to `dst`: several where cables run in parallel.

        A host's name also stands for its NIC.
        """
        if self.stated_name(src) != self.stated_name(dst):
            src, dst = (self.stated.nic_of.get(end, end) for end in (src, dst))
        return [link for link in self.links_from[src] if link.dst == dst]

    def cables_named(self, name: str) -> tuple[int, ...]:
        """The even link of every cable that `NODE-NODE` names. Names may hold dashes too.

        `NODE-NODE#2` is only the second of the cables that run in parallel there.
        """
        both, _, number = name.rpartition("#")
        ends_in_node = any(name.endswith(f"-{node}") for node in self.nodes) if both else True
        if number.isdecimal() and not ends_in_node:
            cables = self.cables_named(both)
            if not 1 <= float(number) <= len(cables):
                raise InputError(f"'{name}': the cables of {both} are numbered 1 to {len(cables)}")
            return (cables[int(number) - 1],)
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

    def stated_nodes_on(self, route: Sequence[int]) -> list[str]:
        """The same as users know them: a host and its NIC are one node."""
        return [name for name, _ in groupby(map(self.stated_name, self.nodes_on(route)))]

    def route_through(self, nodes: Sequence[str]) -> Route:
        """The route along these nodes, with or without NICs. Of parallel links, the first."""
        route = []
        for src, dst in pairwise(nodes):
            links = self.links_between(src, dst) if src in self.node_index else []
            if not links:
                raise InputError(f"{self.name}: no link joins {src} to {dst}")
            route.append(links[0].id)
        if route and self.links[route[0]].src != nodes[0]:
            route.insert(0, self.uplink[nodes[0]].id)
        if route and self.links[route[-1]].dst != nodes[-1]:
            route.append(self.uplink[nodes[-1]].reverse)
        return tuple(route)

    def _check_names(
        self, switches: Sequence[str], cables: Sequence[Cable], forwarding: Collection[str]
    ) -> None:
        uses = Counter((*switches, *self.hosts))
        if repeated := [node for node, count in uses.items() if count > 1]:
            raise InputError(f"{self.name}: two nodes are named '{repeated[0]}'")
        for cable in cables:
            where = f"{self.name}: link {cable.a}-{cable.b}"
            for end in (cable.a, cable.b):
                if end not in uses:
                    raise InputError(f"{where}: no node is named '{end}'")
            if cable.a == cable.b:
                raise InputError(f"{where} joins a node to itself")
        if strangers := set(forwarding).difference(self.hosts):
            raise InputError(f"{self.name}: forwarding: no host is named '{min(strangers)}'")

    def _number_ports(self) -> tuple[Link, ...]:
        taken: dict[str, set[int]] = defaultdict(set)
        for cable in self.cables:
            for node, port in ((cable.a, cable.a_port), (cable.b, cable.b_port)):
                if port in taken[node]:
                    name = self.stated_name(node)
                    raise InputError(f"{self.name}: port {port} of {name} has two links")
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
        if not self.links_from[host]:
            raise InputError(f"{self.name}: host {host} has no link")
        return self.links_from[host][0]
