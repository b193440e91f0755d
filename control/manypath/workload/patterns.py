"""The built-in traffic patterns."""

from dataclasses import replace
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from manypath.arrays import Floats, Ints
from manypath.text.spec import Options, unknown
from manypath.text.units import Size
from manypath.topology.model import Topology
from manypath.topology.racks import outward_rates_bps
from manypath.workload.destinations import (
    SCOPES,
    Destinations,
    Pairs,
    Rings,
    Scattered,
    Scope,
    groups_of,
)

Share = Annotated[float, Field(ge=0, le=1)]


class Pattern(Options):
    """A pattern's options, and how it is laid over a topology."""

    def lay(self, topology: Topology, rng: np.random.Generator, many_flows: bool) -> Destinations:
        """`many_flows` is false where each pair carries one flow. Raises ValueError on a misfit."""
        raise NotImplementedError


class Stride(Pattern):
    """To the same place `step` pods on. With one pod it steps by racks, and with one by hosts."""

    step: Annotated[int, Field(ge=-(10**9), le=10**9)] = 1
    by: Scope | None = None
    """What to step by, in place of that. In a smaller pod the places wrap round."""

    def lay(self, topology: Topology, rng: np.random.Generator, many_flows: bool) -> Destinations:
        scope = self.by or next(s for s in reversed(SCOPES) if groups_of(topology, s).any())
        groups = groups_of(topology, scope)
        sizes = np.bincount(groups)
        if self.step % len(sizes) == 0:
            raise ValueError(f"a step of {self.step} over {len(sizes)} {scope}s goes nowhere")
        order, first = np.argsort(groups, kind="stable"), np.cumsum(sizes) - sizes
        place = np.argsort(order) - first[groups]
        target = (groups + self.step) % len(sizes)
        return _one_each(topology, order[first[target] + place % sizes[target]])


class Random(Pattern):
    """To any host outside the sender's own host, rack or pod. Receivers may be shared."""

    outside: Scope = "host"
    fresh: bool | None = None
    """Draw for each flow, or once for each host. Left out, true where a host has many flows."""

    def lay(self, topology: Topology, rng: np.random.Generator, many_flows: bool) -> Destinations:
        scattered = _uniform(topology, self.outside)
        if many_flows if self.fresh is None else self.fresh:
            return scattered
        return _one_each(topology, scattered.pairs(rng)[1])


class Bijection(Pattern):
    """A random permutation: every host sends to one other and receives from one other."""

    outside: Scope = "host"

    def lay(self, topology: Topology, rng: np.random.Generator, many_flows: bool) -> Destinations:
        groups = groups_of(topology, self.outside)
        if 2 * np.bincount(groups).max() > len(groups):
            raise ValueError(f"one {self.outside} holds over half of the hosts")
        dst = rng.permutation(len(groups))
        for host in np.flatnonzero(groups[dst] == groups):
            # A partner that neither is in this group nor sends to it exists, by the check above.
            while groups[dst[host]] == groups[host]:
                partner = rng.integers(len(groups))
                if groups[host] not in (groups[partner], groups[dst[partner]]):
                    dst[[host, partner]] = dst[[partner, host]]
        return _one_each(topology, dst)


class Staggered(Pattern):
    """Within the rack, within the pod or beyond it, with given chances (Al-Fares et al., 2008)."""

    rack: Share = 0.5
    pod: Share = 0.3
    """Where the rack or the pod holds no other host, its share goes to the next."""
    fresh: bool | None = None
    """As for `random`."""

    @model_validator(mode="after")
    def _at_most_one(self) -> Self:
        if self.rack + self.pod > 1 + 1e-9:
            raise ValueError("rack and pod add up to more than 1")
        return self

    def lay(self, topology: Topology, rng: np.random.Generator, many_flows: bool) -> Destinations:
        everywhere = _uniform(topology, "host")
        chances = [[self.rack], [self.pod], [max(0.0, 1 - self.rack - self.pod)]]
        shares = np.repeat(chances, len(topology.hosts), axis=1)
        # An empty ring's share moves outwards, and back inwards from the last ring.
        for ring, neighbour in ((0, 1), (1, 2), (2, 1), (1, 0)):
            empty = everywhere.rings.sizes[ring] == 0
            shares[neighbour, empty] += shares[ring, empty]
            shares[ring, empty] = 0
        scattered = replace(everywhere, shares=shares)
        if many_flows if self.fresh is None else self.fresh:
            return scattered
        return _one_each(topology, scattered.pairs(rng)[1])


class OneToAll(Pattern):
    """One host sends to every other."""

    src: str | None = None
    """Left out, the first host."""

    def lay(self, topology: Topology, rng: np.random.Generator, many_flows: bool) -> Destinations:
        host, others = _one_and_others(topology, self.src)
        rates = np.full(len(others), _uplinks_bps(topology)[host] / len(others))
        return Pairs(topology, np.full_like(others, host), others, rates)


class Incast(Pattern):
    """Many hosts send to one. Load is a share of the receiver's link."""

    senders: Annotated[int, Field(ge=1)] | None = None
    """How many, chosen at random. Left out, all."""
    dst: str | None = None
    """Left out, the first host."""

    def lay(self, topology: Topology, rng: np.random.Generator, many_flows: bool) -> Destinations:
        host, others = _one_and_others(topology, self.dst)
        if self.senders is not None:
            if self.senders > len(others):
                raise ValueError(f"there are only {len(others)} other hosts")
            others = np.sort(rng.choice(others, self.senders, replace=False))
        downlink_bps = outward_rates_bps(topology)[1][host]
        rates = np.full(len(others), downlink_bps / len(others))
        return Pairs(topology, others, np.full_like(others, host), rates)


class AllToAll(Pattern):
    """Every host sends to every other."""

    def lay(self, topology: Topology, rng: np.random.Generator, many_flows: bool) -> Destinations:
        return replace(_uniform(topology, "host"), every_pair=True)


class RackToRack(Pattern):
    """Every rack sends to every other, through its first host, whose link never limits."""

    def lay(self, topology: Topology, rng: np.random.Generator, many_flows: bool) -> Destinations:
        if len(topology.stated.racks) < 2:
            raise ValueError("there is only one rack")
        firsts = np.unique(topology.stated.host_racks, return_index=True)[1]
        full_load_bps = np.zeros(len(topology.hosts))
        full_load_bps[firsts] = _rack_exits_bps(topology)
        if not full_load_bps.any():
            raise ValueError("no rack has a link to another switch")
        rings = Rings(topology, firsts)
        return Scattered(rings, rings.sizes / (len(firsts) - 1), full_load_bps, every_pair=True)


class BySize(Pattern):
    """Small flows stay in the rack and large ones leave it, as in SDTE's evaluation."""

    small: Size = 1_000_000
    """The largest flow that stays."""

    def lay(self, topology: Topology, rng: np.random.Generator, many_flows: bool) -> Destinations:
        return replace(_uniform(topology, "rack"), local_up_to_bytes=self.small)


PATTERNS: dict[str, type[Pattern]] = {
    "stride": Stride,
    "random": Random,
    "bijection": Bijection,
    "staggered": Staggered,
    "one-to-all": OneToAll,
    "incast": Incast,
    "all-to-all": AllToAll,
    "rack-to-rack": RackToRack,
    "by-size": BySize,
}


def _uplinks_bps(topology: Topology) -> Floats:
    return outward_rates_bps(topology)[0]


def _rack_exits_bps(topology: Topology) -> list[float]:
    """For each rack, the rate from the switches that its first host joins to the other switches."""
    stated = topology.stated
    owner: dict[str, str] = {}
    exits_bps = []
    for rack in stated.racks:
        first = stated.hosts_of[rack][0]
        ends = {cable.leaving(first)[0] for cable in stated.cables_of[first]}
        switches = {end for end in ends if end not in topology.host_index}
        for switch in sorted(switches):
            if owner.setdefault(switch, rack) != rack:
                raise ValueError(f"racks {owner[switch]} and {rack} share {switch}: use all-to-all")
        links = [
            link
            for switch in sorted(switches)
            for link in topology.links_from[switch]
            if link.dst not in switches and topology.stated_name(link.dst) not in stated.cables_of
        ]
        exits_bps.append(sum(k.rate_bps for k in (links if switches else [topology.uplink[first]])))
    return exits_bps


def _one_each(topology: Topology, dst: Ints) -> Pairs:
    return Pairs(topology, np.arange(len(dst)), dst, _uplinks_bps(topology))


def _uniform(topology: Topology, outside: Scope) -> Scattered:
    rings = Rings(topology, np.arange(len(topology.hosts)))
    choices = rings.sizes.astype(np.float64)
    choices[: SCOPES.index(outside)] = 0
    if not choices.any():
        raise ValueError(f"there is only one {outside}")
    return Scattered(rings, choices / choices.sum(axis=0), _uplinks_bps(topology))


def _one_and_others(topology: Topology, name: str | None) -> tuple[int, Ints]:
    if name is not None and name not in topology.host_index:
        raise ValueError(unknown("host", name, topology.hosts))
    host = 0 if name is None else topology.host_index[name]
    return host, np.delete(np.arange(len(topology.hosts)), host)
