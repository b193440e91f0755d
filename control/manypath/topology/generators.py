"""The built-in topologies. Racks are e0..., aggregation switches a0..., and cores c0...."""

from dataclasses import dataclass, field, replace
from itertools import combinations, product
from math import comb
from typing import Annotated, Literal, Self

from pydantic import Field, ValidationError, ValidatorFunctionWrapHandler, field_validator

from manypath.errors import InputError
from manypath.text.spec import Options
from manypath.topology.dragonfly import dragonfly_pairs
from manypath.topology.fattree import fattree
from manypath.topology.jellyfish import wire_at_random
from manypath.topology.limits import MAX_NODES, check_size
from manypath.topology.model import Cable, Topology

Count = Annotated[int, Field(ge=1, le=MAX_NODES)]
EvenCount = Annotated[int, Field(ge=2, le=MAX_NODES, multiple_of=2)]
Multiple = Annotated[float, Field(ge=1e-6, le=1e6)]
"""The rate between switches, as a multiple of the hosts' rate."""
OneOrTwo = Annotated[int, Field(ge=1, le=2)]


class Generator(Options):
    """The options of one family of topologies, and how to build from them."""

    def build(self, name: str, rate_bps: float, delay_s: float) -> Topology:
        """`rate_bps` is the rate of the hosts' links."""
        raise NotImplementedError

    def for_run(self, run_seed: int) -> Self:
        """The options of the run with this seed."""
        return self


@dataclass
class _Tiers:
    """Switches by tier, which refuse at once to be more than the limits allow."""

    name: str
    racks: int
    hosts_per_rack: int
    aggregations: int
    cores: int
    switch_links: int
    racks_per_pod: int = 1
    pairs: list[tuple[str, str]] = field(default_factory=list)

    def __post_init__(self) -> None:
        hosts = self.racks * self.hosts_per_rack
        switches = self.racks + self.aggregations + self.cores
        check_size(self.name, hosts + switches, hosts + self.switch_links)

    def join(self, tier: str, members: range, upper_tier: str, upper_members: range) -> None:
        """Join every member of one tier to every member of the other."""
        self.pairs += [
            (f"{tier}{a}", f"{upper_tier}{b}") for a, b in product(members, upper_members)
        ]

    def topology(self, rate_bps: float, fabric: float, delay_s: float) -> Topology:
        hosts = [f"h{host}" for host in range(self.racks * self.hosts_per_rack)]
        tiers = (("e", self.racks), ("a", self.aggregations), ("c", self.cores))
        cables = [
            Cable(host, f"e{index // self.hosts_per_rack}", rate_bps, delay_s)
            for index, host in enumerate(hosts)
        ]
        cables += [Cable(a, b, rate_bps * fabric, delay_s) for a, b in self.pairs]
        return Topology(
            self.name,
            hosts,
            [f"{tier}{index}" for tier, count in tiers for index in range(count)],
            cables,
            {f"e{rack}": rack // self.racks_per_pod for rack in range(self.racks)},
        )


def _block(index: int, size: int) -> range:
    return range(index * size, (index + 1) * size)


class FatTree(Generator):
    """The k-port fat-tree."""

    k: EvenCount = 4
    """It has k³/4 hosts and 5k²/4 switches."""
    fabric: Multiple = 1
    """The rate between switches, as a multiple of the hosts' `--link-rate`."""

    def build(self, name: str, rate_bps: float, delay_s: float) -> Topology:
        check_size(name, (self.k**3 + 5 * self.k**2) // 4, 3 * self.k**3 // 4)
        tree = fattree(self.k, rate_bps, delay_s)
        if self.fabric == 1:
            return tree
        cables = [
            cable if cable.a in tree.host_index else replace(cable, rate_bps=rate_bps * self.fabric)
            for cable in tree.cables
        ]
        return Topology(name, tree.hosts, tree.switches, cables, tree.pod_of)


class Vl2(Generator):
    """VL2 (Greenberg et al., SIGCOMM 2009). The defaults are LESSOR's: 80 hosts, 10 switches.

    It has 8 shortest paths between pods, as its port counts imply. LESSOR's text says 4.
    """

    da: EvenCount = 4
    """Ports of an aggregation switch: half face racks, and half face cores."""
    di: EvenCount = 4
    """Ports of a core, and so the number of aggregation switches."""
    hosts: Count = 20
    fabric: Multiple = 10

    def build(self, name: str, rate_bps: float, delay_s: float) -> Topology:
        half, pods = self.da // 2, self.di // 2
        tiers = _Tiers(name, half * pods, self.hosts, self.di, half, self.da * self.di, half)
        for pod in range(pods):
            tiers.join("e", _block(pod, half), "a", _block(pod, 2))
        tiers.join("a", range(self.di), "c", range(half))
        return tiers.topology(rate_bps, self.fabric, delay_s)


class LeafSpine(Generator):
    """Every leaf joins every spine, by `parallel` cables."""

    leaves: Count = 4
    spines: Count = 4
    hosts: Count = 4
    parallel: Count = 1
    fabric: Multiple = 1

    def build(self, name: str, rate_bps: float, delay_s: float) -> Topology:
        links = self.leaves * self.spines * self.parallel
        tiers = _Tiers(name, self.leaves, self.hosts, 0, self.spines, links)
        for _ in range(self.parallel):
            tiers.join("e", range(self.leaves), "c", range(self.spines))
        return tiers.topology(rate_bps, self.fabric, delay_s)


class TwoPath(Generator):
    """Two racks joined by two paths: LESSOR's figure 1, and its testbed."""

    hosts: Count = 4
    fabric: Multiple = 1

    def build(self, name: str, rate_bps: float, delay_s: float) -> Topology:
        diamond = LeafSpine(leaves=2, spines=2, hosts=self.hosts, fabric=self.fabric)
        return diamond.build(name, rate_bps, delay_s)


class ThreeTier(Generator):
    """Cisco's design, as in the TPM thesis: modules of racks under pairs of switches, two cores."""

    modules: Count = 3
    racks: Count = 4
    hosts: Count = 2
    peers: bool = True
    """Join the two switches of each pair, and the two cores. The thesis does not say whether it
    does. No shortest path uses those links, but a spanning tree may."""
    fabric: Multiple = 1

    def build(self, name: str, rate_bps: float, delay_s: float) -> Topology:
        racks = self.modules * self.racks
        links = 2 * racks + 5 * self.modules + 1
        tiers = _Tiers(name, racks, self.hosts, 2 * self.modules, 2, links, self.racks)
        for module in range(self.modules):
            tiers.join("e", _block(module, self.racks), "a", _block(module, 2))
        tiers.join("a", range(2 * self.modules), "c", range(2))
        if self.peers:
            tiers.pairs += [(f"a{2 * m}", f"a{2 * m + 1}") for m in range(self.modules)]
            tiers.pairs.append(("c0", "c1"))
        return tiers.topology(rate_bps, self.fabric, delay_s)


class Jellyfish(Generator):
    """A random graph. `jellyfish:8` and `jellyfish:16` have the sizes of the TPM thesis's two."""

    racks: Annotated[int, Field(ge=1, le=20_000)] = 8
    switches: Annotated[int, Field(ge=1, le=20_000)] | None = None
    """Racks included. Left out, 20 or the number of racks, whichever is more."""
    ports: Annotated[int, Field(ge=2, le=1024)] = 4
    hosts: Count | None = None
    """Left out, 2 up to 8 racks and 1 beyond."""
    seed: Annotated[int, Field(ge=0)] | Literal["run"] = 1
    """It fixes the graph, which `--seed` does not. `run` draws another for each seed of a run."""
    fabric: Multiple = 1

    @field_validator("seed", mode="wrap")
    @classmethod
    def _one_complaint(cls, value: object, check: ValidatorFunctionWrapHandler) -> object:
        try:
            return check(value)
        except ValidationError:
            raise ValueError("must be a whole number from 0, or run") from None

    def for_run(self, run_seed: int) -> Self:
        return self.model_copy(update={"seed": run_seed}) if self.seed == "run" else self

    def build(self, name: str, rate_bps: float, delay_s: float) -> Topology:
        switches = self.switches or max(20, self.racks)
        hosts = self.hosts or (2 if self.racks <= 8 else 1)
        if switches < self.racks:
            raise InputError(f"{name}: {self.racks} racks are more than the {switches} switches")
        if hosts >= self.ports:
            raise InputError(f"{name}: {hosts} hosts leave none of a rack's {self.ports} ports")
        cores = switches - self.racks
        free = [self.ports - hosts] * self.racks + [self.ports] * cores
        tiers = _Tiers(name, self.racks, hosts, 0, cores, sum(free) // 2)
        pairs = wire_at_random(free, 1 if self.seed == "run" else self.seed)
        if pairs is None:
            raise InputError(f"{name}: too few free ports to connect the switches")
        names = [f"e{rack}" for rack in range(self.racks)] + [f"c{core}" for core in range(cores)]
        tiers.pairs = [(names[a], names[b]) for a, b in pairs]
        return tiers.topology(rate_bps, self.fabric, delay_s)


class Hypercube(Generator):
    """MLB's enhanced hypercube: cores one or two bits apart are joined, and a rack joins two
    opposite cores."""

    dimensions: Annotated[int, Field(ge=1, le=20)] = 4
    hosts: Count = 4
    enhanced: bool = True
    """False leaves out the links between cores two bits apart."""
    fabric: Multiple = 1

    def build(self, name: str, rate_bps: float, delay_s: float) -> Topology:
        count, bits = 2**self.dimensions, [1 << bit for bit in range(self.dimensions)]
        degree = self.dimensions + self.enhanced * comb(self.dimensions, 2)
        tiers = _Tiers(name, count, self.hosts, 0, count, 2 * count + count * degree // 2)
        flips = bits + [a | b for a, b in combinations(bits, 2) if self.enhanced]
        for rack in range(count):
            tiers.pairs += [(f"e{rack}", f"c{core}") for core in (rack, count - 1 - rack)]
        for core, flip in product(range(count), flips):
            if core < core ^ flip:
                tiers.pairs.append((f"c{core}", f"c{core ^ flip}"))
        return tiers.topology(rate_bps, self.fabric, delay_s)


class Dragonfly(Generator):
    """Groups of `a` routers, joined all to all, each router with `h` links to other groups.

    Left out, the sizes are the paper's balanced ones, a = 2h = 2p, with all ah + 1 groups.

    It is Kim, Dally, Scott and Abts's, wired as in BookSim, and a group is a pod. A shortest path
    has the fewest hops, and may cross two global links where the paper's minimal routes cross one.
    """

    h: Count = 2
    a: Count | None = None
    hosts: Count | None = None
    """The paper's p."""
    groups: Annotated[int, Field(ge=2, le=MAX_NODES)] | None = None
    """With fewer, each two are joined by as many links as fit evenly."""
    fabric: Multiple = 1

    def build(self, name: str, rate_bps: float, delay_s: float) -> Topology:
        routers = self.a or 2 * self.h
        ports = routers * self.h
        groups = self.groups or ports + 1
        if groups > ports + 1:
            raise InputError(f"{name}: a group's {ports} global links allow {ports + 1} groups")
        links = groups * comb(routers, 2) + ports // (groups - 1) * comb(groups, 2)
        tiers = _Tiers(name, groups * routers, self.hosts or self.h, 0, 0, links, routers)
        tiers.pairs = [(f"e{a}", f"e{b}") for a, b in dragonfly_pairs(groups, routers, self.h)]
        return tiers.topology(rate_bps, self.fabric, delay_s)


class DualTor(Generator):
    """A leaf-spine in which rack r has the leaves 2r and 2r + 1, and each host joins both."""

    racks: Count = 4
    spines: Count = 4
    hosts: Count = 4
    planes: OneOrTwo = 1
    """With 2, a rack's first leaf joins the first half of the spines, and its second the rest."""
    peers: bool = False
    """Join the two leaves of each rack."""
    fabric: Multiple = 1

    def build(self, name: str, rate_bps: float, delay_s: float) -> Topology:
        count, leaves = self.racks * self.hosts, 2 * self.racks
        links = 2 * count + leaves * self.spines // self.planes + self.racks * self.peers
        check_size(name, count + leaves + self.spines, links)
        pairs = _leaves_to_spines(name, leaves, self.spines, self.planes)
        pairs += [(f"e{leaf}", f"e{leaf + 1}") for leaf in range(0, leaves, 2) if self.peers]
        cables = [
            Cable(f"h{host}", f"e{leaf}", rate_bps, delay_s)
            for host in range(count)
            for leaf in _block(host // self.hosts, 2)
        ]
        cables += [Cable(a, b, rate_bps * self.fabric, delay_s) for a, b in pairs]
        switches = _names("e", leaves) + _names("c", self.spines)
        return Topology(name, _names("h", count), switches, cables)


class Rail(Generator):
    """A rail-optimised GPU cluster. Each GPU is a host, on its server's switch and on a rail.

    GPU i of every server in a segment joins the same leaf, and every leaf joins every spine.
    """

    servers: Count = 4
    gpus: Count = 4
    segments: Count = 1
    """Pods of `servers` servers, each with leaves of its own, wired as in SimAI."""
    spines: Annotated[int, Field(ge=0, le=MAX_NODES)] | None = None
    """Left out, a leaf has as many links up as down. With 0 the network is rail-only."""
    tors: OneOrTwo = 1
    """The leaves that each GPU joins."""
    planes: OneOrTwo = 1
    nvlink: Annotated[float, Field(ge=1, le=1e6)] = 6
    """The rate within a server, as a multiple of a rail's."""
    forward: bool | None = None
    """Whether GPUs relay between their server and their rail. Left out, only with no spines."""
    fabric: Multiple = 1

    def build(self, name: str, rate_bps: float, delay_s: float) -> Topology:
        if self.planes > self.tors:
            raise InputError(f"{name}: planes=2 needs tors=2, a leaf in each plane for every GPU")
        spines = self.servers * self.planes if self.spines is None else self.spines
        if self.segments > 1 and not spines:
            raise InputError(f"{name}: with no spines, nothing joins the segments")
        servers, leaves = self.segments * self.servers, self.segments * self.gpus * self.tors
        count = servers * self.gpus
        links = count * (1 + self.tors) + leaves * spines // self.planes
        check_size(name, count + servers + leaves + spines, links)
        hosts, cables = _names("h", count), []
        for index, host in enumerate(hosts):
            server, place = divmod(index, self.gpus)
            rail = server // self.servers * self.gpus + place
            cables.append(Cable(host, f"n{server}", rate_bps * self.nvlink, delay_s))
            cables += [Cable(host, f"e{e}", rate_bps, delay_s) for e in _block(rail, self.tors)]
        pairs = _leaves_to_spines(name, leaves, spines, self.planes)
        cables += [Cable(a, b, rate_bps * self.fabric, delay_s) for a, b in pairs]
        forwards = not spines if self.forward is None else self.forward
        return Topology(
            name,
            hosts,
            _names("n", servers) + _names("e", leaves) + _names("c", spines),
            cables,
            {f"n{server}": server // self.servers for server in range(servers)},
            hosts if forwards else (),
        )


def _names(tier: str, count: int) -> list[str]:
    return [f"{tier}{index}" for index in range(count)]


def _leaves_to_spines(name: str, leaves: int, spines: int, planes: int) -> list[tuple[str, str]]:
    """Leaves take turns among the planes, and each joins all the spines of its own."""
    if spines % planes:
        raise InputError(f"{name}: {spines} spines cannot be shared evenly between two planes")
    return [
        (f"e{leaf}", f"c{spine}")
        for leaf in range(leaves)
        for spine in _block(leaf % planes, spines // planes)
    ]


GENERATORS: dict[str, type[Generator]] = {
    "fattree": FatTree,
    "vl2": Vl2,
    "leafspine": LeafSpine,
    "threetier": ThreeTier,
    "jellyfish": Jellyfish,
    "hypercube": Hypercube,
    "dragonfly": Dragonfly,
    "dualtor": DualTor,
    "rail": Rail,
    "twopath": TwoPath,
    "testbed": TwoPath,
}
