"""Who sends to whom: a list of pairs, or destinations drawn by how far away they are."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Protocol

import numpy as np

from manypath.arrays import Floats, Ints
from manypath.topology.model import Topology

Scope = Literal["host", "rack", "pod"]
SCOPES: tuple[Scope, ...] = ("host", "rack", "pod")


class Destinations(Protocol):
    """A pattern laid over one topology. Hosts are indices into `Topology.hosts`."""

    @property
    def full_load_bps(self) -> Floats:
        """What each host offers at load 1. Zero for a host that does not send."""

    def pairs(self, rng: np.random.Generator) -> tuple[Ints, Ints]:
        """The sources and destinations where each pair carries one flow."""

    def draw(self, src: Ints, size_bytes: Ints, rng: np.random.Generator) -> Ints:
        """A destination for each of these flows."""

    def rack_matrix(self) -> Floats:
        """The bit/s that are expected between `Topology.racks`, NICs among them, at load 1."""


def groups_of(topology: Topology, scope: Scope) -> Ints:
    """For each host, its own number or that of its rack or its pod, counted from 0."""
    if scope == "host":
        return np.arange(len(topology.hosts))
    stated = topology.stated
    if scope == "rack":
        return stated.host_racks
    pods = [stated.pod_of[rack] for rack in stated.racks]
    return np.unique(pods, return_inverse=True)[1][stated.host_racks]


def stated_racks(topology: Topology) -> Ints:
    """For each of `Topology.racks`, the stated rack that it is or, as a NIC, lies in."""
    homes = np.zeros(len(topology.racks), dtype=np.int32)
    homes[topology.host_racks] = topology.stated.host_racks
    return homes


@dataclass(frozen=True)
class Pairs:
    """Fixed pairs. A sender with several shares its flows among them by their rates."""

    topology: Topology
    src: Ints
    dst: Ints
    rates_bps: Floats

    @cached_property
    def full_load_bps(self) -> Floats:
        totals = np.bincount(self.src, self.rates_bps, minlength=len(self.topology.hosts))
        return totals.astype(np.float64)

    def pairs(self, rng: np.random.Generator) -> tuple[Ints, Ints]:
        return self.src, self.dst

    def draw(self, src: Ints, size_bytes: Ints, rng: np.random.Generator) -> Ints:
        order = np.argsort(self.src, kind="stable")
        senders, dst = self.src[order], self.dst[order].astype(np.int32)
        counts = np.bincount(senders, minlength=len(self.topology.hosts))
        ends = np.cumsum(counts)
        if counts.max() == 1:
            return dst[ends[src] - 1]
        # Each sender's shares sum to 1, so the nth sender owns the stretch from n to n + 1.
        edges = np.cumsum(self.rates_bps[order] / self.full_load_bps[senders])
        stretch = np.cumsum(counts > 0) - 1
        chosen = np.searchsorted(edges, stretch[src] + rng.random(len(src)))
        return dst[np.clip(chosen, (ends - counts)[src], ends[src] - 1)]

    def rack_matrix(self) -> Floats:
        racks = self.topology.host_racks
        matrix = np.zeros((len(self.topology.racks),) * 2)
        np.add.at(matrix, (racks[self.src], racks[self.dst]), self.rates_bps)
        return matrix


class Rings:
    """Around each member lie three rings: the rest of its rack, of its pod, and of the network.

    With the members sorted by pod and rack, a ring is one range of them less a smaller range.
    """

    def __init__(self, topology: Topology, members: Ints) -> None:
        self.topology = topology
        racks, pods = (groups_of(topology, scope)[members] for scope in SCOPES[1:])
        order = np.lexsort((racks, pods))
        self.members = members[order].astype(np.int32)
        keys = np.arange(len(members)), racks[order], pods[order], np.zeros_like(members)
        self._first = np.zeros((len(keys), len(topology.hosts)), dtype=np.int32)
        self._size = np.zeros_like(self._first)
        for level, key in enumerate(keys):
            _, first, group, size = np.unique(
                key, return_index=True, return_inverse=True, return_counts=True
            )
            self._first[level, self.members] = first[group]
            self._size[level, self.members] = size[group]
        self.sizes: Ints = np.diff(self._size, axis=0)
        """`[ring, host]`: how many members the ring holds."""

    def draw(self, src: Ints, ring: Ints, rng: np.random.Generator) -> Ints:
        """A member of each source's given ring, each as likely as the next."""
        place = self._first[ring + 1, src] + rng.integers(self.sizes[ring, src], dtype=np.int32)
        place += np.where(place >= self._first[ring, src], self._size[ring, src], 0)
        return np.asarray(self.members[place])


@dataclass(frozen=True)
class Scattered:
    """A fresh destination for each flow."""

    rings: Rings
    shares: Floats
    """`[ring, host]`: the chance of each ring."""
    full_load_bps: Floats
    every_pair: bool = False
    """Where each pair carries one flow, a sender has all others as partners instead of one."""
    local_up_to_bytes: int | None = None
    """Flows up to this size stay in the rack, where it has another host."""

    def pairs(self, rng: np.random.Generator) -> tuple[Ints, Ints]:
        members = np.sort(self.rings.members)
        if not self.every_pair:
            return members, self.draw(members, np.full(len(members), -1), rng)
        src, dst = np.repeat(members, len(members)), np.tile(members, len(members))
        return src[src != dst], dst[src != dst]

    def draw(self, src: Ints, size_bytes: Ints, rng: np.random.Generator) -> Ints:
        edges = np.cumsum(self.shares, axis=0)
        chance = rng.random(len(src)) * edges[2, src]
        ring = (chance >= edges[0, src]).astype(np.int8) + (chance >= edges[1, src])
        if self.local_up_to_bytes is not None:
            small = (size_bytes >= 0) & (size_bytes <= self.local_up_to_bytes)
            ring[small & (self.rings.sizes[0, src] > 0)] = 0
        return self.rings.draw(src, ring, rng)

    def rack_matrix(self) -> Floats:
        topology = self.rings.topology
        racks, count = topology.host_racks, len(topology.racks)
        to_each = self.full_load_bps * self.shares / np.maximum(self.rings.sizes, 1)
        own, near, far = (np.bincount(racks, ring, minlength=count) for ring in to_each)
        pods = np.array([topology.pod_of[rack] for rack in topology.racks])
        members = np.bincount(racks[self.rings.members], minlength=count)
        homes = stated_racks(topology)
        rates = np.where(pods[:, None] == pods, near[:, None], far[:, None])
        matrix: Floats = np.where(homes[:, None] == homes, own[:, None], rates) * members
        np.fill_diagonal(matrix, own * (members - 1))
        return matrix
