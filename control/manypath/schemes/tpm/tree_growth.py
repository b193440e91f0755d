"""The individuals of TPM's genetic algorithm, and how they are made (Ferraz 2015, section 4.2).

A genotype is an order of switches. The tree follows from it, as in figure 4.1.
"""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain
from random import Random

import numpy as np

from manypath.algorithms.spanning_tree import elect_spanning_tree, rack_groups
from manypath.schemes.tpm.planes import find_planes
from manypath.topology.model import Topology
from manypath.topology.paths import ShortestPaths


@dataclass(frozen=True)
class Individual:
    """A tree that joins all racks. Two with the same cables are equal."""

    cables: frozenset[int]
    order: tuple[int, ...] = field(compare=False)
    """The genotype: indices into `Topology.switches`."""
    lane: int = field(compare=False)
    """Which plane, and which of several parallel cables, the tree takes. An order could not say."""


class SwitchGraph:
    """The switches, and the cables between them that are up and that a tree can use."""

    def __init__(self, topology: Topology, down: Collection[int] = ()) -> None:
        self.topology = topology
        self.racks = frozenset(topology.rack_nodes.tolist())
        self.leaves = frozenset(topology.node_index[nic] for nic in topology.no_transit)
        """The switches that have one link on a tree."""
        planes = find_planes(topology, down)
        self.cables = sorted(set().union(*planes))
        self.neighbours = _neighbours(topology, self.cables)
        """`neighbours[switch][other]`: the cables between the two."""
        self.planes = [_neighbours(topology, plane) for plane in planes]
        """The same within each plane."""
        parallel = max((len(c) for each in self.neighbours for c in each.values()), default=1)
        self.lanes = parallel * len(planes)
        unused = set(range(0, len(topology.links), 2)).difference(self.cables)
        self.hops = ShortestPaths(topology, [*unused, *(cable + 1 for cable in unused)]).hops
        """`hops[rack, switch]` along shortest paths."""
        groups = rack_groups(topology, elect_spanning_tree(topology, down))
        joined = groups[:, None] == groups
        self.pairs = np.triu(joined, 1)
        """`pairs[rack, rack]`: each pair that the graph joins, once."""
        self.shortest = self.hops[:, topology.rack_nodes][self.pairs]
        self.parts = int((~self.pairs.any(axis=0)).sum())
        """How many groups the racks fall into: 1, unless the network is split."""


def _neighbours(topology: Topology, cables: Iterable[int]) -> list[dict[int, list[int]]]:
    neighbours: list[dict[int, list[int]]] = [{} for _ in topology.switches]
    for cable in cables:
        a, b = int(topology.link_src[cable]), int(topology.link_dst[cable])
        neighbours[a].setdefault(b, []).append(cable)
        neighbours[b].setdefault(a, []).append(cable)
    return neighbours


def grow_tree(
    graph: SwitchGraph, switches: Iterable[int], lane: int, prune: bool = True
) -> Individual:
    """Add `switches` one by one until the racks are joined (figure 4.1). Takes O(links).

    A new switch links to every subtree that it touches, at the member that came first. A switch
    that is there already is skipped. Subtrees left without a rack are dropped, and `prune`, which
    the thesis lacks, drops branches that lead to no rack. Neither changes how the rest regrows.
    A host that does not forward takes only its first link.
    """
    strand, plane = divmod(lane, len(graph.planes))
    position: dict[int, int] = {}
    leader: dict[int, int] = {}
    has_rack: set[int] = set()
    joins: dict[int, dict[int, int]] = {}
    racks_missing = len(graph.racks)

    def find(switch: int) -> int:
        while leader[switch] != switch:
            leader[switch] = leader[leader[switch]]
            switch = leader[switch]
        return switch

    for switch in switches:
        if switch in position:
            continue
        position[switch], leader[switch], joins[switch] = len(position), switch, {}
        if switch in graph.racks:
            has_rack.add(switch)
            racks_missing -= 1
        neighbours = graph.planes[plane][switch]
        for other in sorted(neighbours.keys() & position.keys(), key=position.__getitem__):
            if graph.leaves and any(joins[end] for end in graph.leaves & {switch, other}):
                continue
            if (subtree := find(other)) != switch:
                leader[subtree] = switch
                if subtree in has_rack:
                    has_rack.remove(subtree)
                    has_rack.add(switch)
                parallel = neighbours[other]
                joins[switch][other] = joins[other][switch] = parallel[strand % len(parallel)]
        if not racks_missing and len(has_rack) == graph.parts:
            break
    joins = {switch: links for switch, links in joins.items() if find(switch) in has_rack}
    if prune:
        _prune(joins, graph.racks)
    cables = frozenset(cable for links in joins.values() for cable in links.values())
    return Individual(cables, tuple(joins), lane)


def random_tree(graph: SwitchGraph, rng: Random, prune: bool = True) -> Individual:
    """Step (ii): grow a tree from switches in random order."""
    order = _shuffled(range(len(graph.neighbours)), rng)
    return grow_tree(graph, order, rng.randrange(graph.lanes), prune)


def recombine(
    graph: SwitchGraph, a: Individual, b: Individual, rng: Random, prune: bool = True
) -> list[Individual]:
    """Step (v), figure 4.2: cut both genotypes at one place, and swap the suffixes."""
    cut = rng.randint(1, max(1, min(len(a.cables), len(b.cables))))
    return [
        _regrow(graph, head.order[:cut] + tail.order[cut:], head.lane, rng, prune)
        for head, tail in ((a, b), (b, a))
    ]


def mutate(graph: SwitchGraph, tree: Individual, rng: Random, prune: bool = True) -> Individual:
    """Step (vi), figure 4.3: take one switch out of the genotype. The lane is drawn anew."""
    gone = rng.randrange(len(tree.order))
    order = tree.order[:gone] + tree.order[gone + 1 :]
    return _regrow(graph, order, rng.randrange(graph.lanes), rng, prune)


def shortest_path_trees(
    graph: SwitchGraph, rng: Random, prune: bool = True
) -> Iterator[Individual]:
    """A breadth-first genotype from each switch, the most central first. Not in the thesis."""
    farthest = np.where(np.isfinite(graph.hops), graph.hops, len(graph.neighbours)).max(axis=0)
    for root in np.argsort(farthest, kind="stable").tolist():
        for lane in range(graph.lanes):
            order, seen = [root], {root}
            for switch in order:
                if switch in graph.leaves and switch != root:
                    continue
                fresh = [other for other in graph.neighbours[switch] if other not in seen]
                rng.shuffle(fresh)
                seen.update(fresh)
                order += fresh
            yield _regrow(graph, order, lane, rng, prune)


def _regrow(
    graph: SwitchGraph, order: Iterable[int], lane: int, rng: Random, prune: bool
) -> Individual:
    """The thesis adds the missing racks. Where they are still apart, other switches follow."""
    spare = chain(_shuffled(graph.racks, rng), _shuffled(range(len(graph.neighbours)), rng))
    return grow_tree(graph, chain(order, spare), lane, prune)


def _shuffled(switches: Iterable[int], rng: Random) -> Iterator[int]:
    """Shuffles only once the first switch is asked for, which often it never is."""
    order = sorted(switches)
    rng.shuffle(order)
    yield from order


def _prune(joins: dict[int, dict[int, int]], racks: Collection[int]) -> None:
    waiting = list(joins)
    while waiting:
        switch = waiting.pop()
        if switch not in racks and len(joins.get(switch, ())) == 1:
            (other,) = joins.pop(switch)
            del joins[other][switch]
            waiting.append(other)
