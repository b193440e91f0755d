"""How good a set of trees is, and an archive that keeps the best set that a search has met."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from manypath.arrays import Ints
from manypath.schemes.tpm.tree_growth import SwitchGraph
from manypath.schemes.tpm.tree_paths import TreePaths


class TreeQuality(NamedTuple):
    """Stretch is a path's hops over the fewest possible. Means are over pairs of racks."""

    links: int
    links_covered: int
    stretch_mean: float
    """Over every tree."""
    stretch_max: float
    stretch_best_mean: float
    """Over each pair's shortest path in any tree."""
    paths_min: int
    """The distinct paths that a pair has."""
    paths_mean: float
    paths_max: int


def measure_trees(graph: SwitchGraph, trees: Sequence[Collection[int]]) -> TreeQuality:
    """Measure trees that each join the racks. Takes O(trees x racks^2)."""
    covered = len(set().union(*trees))
    if not graph.pairs.any():
        return TreeQuality(len(graph.cables), covered, 1.0, 1.0, 1.0, 0, 0.0, 0)
    racks = graph.topology.racks
    paths = [TreePaths(graph.topology, tree) for tree in trees]
    stretch = np.array([each.hops()[graph.pairs] for each in paths]) / graph.shortest
    counts = [
        len({each.route(racks[src], racks[dst]) for each in paths})
        for src, dst in np.argwhere(graph.pairs).tolist()
    ]
    return TreeQuality(
        links=len(graph.cables),
        links_covered=covered,
        stretch_mean=float(stretch.mean()),
        stretch_max=float(stretch.max()),
        stretch_best_mean=float(stretch.min(axis=0).mean()),
        paths_min=min(counts),
        paths_mean=sum(counts) / len(counts),
        paths_max=max(counts),
    )


class _Entry(NamedTuple):
    cables: frozenset[int]
    hops: Ints
    stretch: float


class Archive:
    """The best trees so far, of which each alone covers a link or gives a pair its best path.

    Not in the thesis, whose answer is the last generation.
    """

    def __init__(self, graph: SwitchGraph, max_trees: int) -> None:
        self._graph = graph
        self._max_trees = max_trees
        self._entries: list[_Entry] = []
        self._offered: set[frozenset[int]] = set()

    @property
    def trees(self) -> list[frozenset[int]]:
        """The trees, those with the shortest paths first."""
        return [entry.cables for entry in self._entries]

    @property
    def is_perfect(self) -> bool:
        """Whether every link is covered and every path is a shortest one."""
        covered = set().union(*self.trees)
        is_direct = all(entry.stretch == 1 for entry in self._entries)
        return bool(self._entries) and is_direct and len(covered) == len(self._graph.cables)

    def offer(self, trees: Iterable[frozenset[int]]) -> bool:
        """Take in those of `trees` that make a better set, and say whether any did."""
        offered = set(trees)
        fresh = offered - self._offered - set(self.trees)
        self._offered = offered
        entries = self._entries + [self._measure(cables) for cables in fresh]
        entries.sort(key=lambda entry: (entry.stretch, len(entry.cables), sorted(entry.cables)))
        entries = self._widest(self._needed(entries))
        if self._entries and _score(entries) <= _score(self._entries):
            return False
        self._entries = entries
        return True

    def _measure(self, cables: frozenset[int]) -> _Entry:
        hops = TreePaths(self._graph.topology, cables).hops()[self._graph.pairs]
        stretch = float((hops / self._graph.shortest).mean()) if len(hops) else 1.0
        return _Entry(cables, hops, round(stretch, 12))

    def _needed(self, entries: list[_Entry]) -> list[_Entry]:
        """Drop, from the worst up, each tree that the rest can stand in for."""
        hops = np.array([entry.hops for entry in entries])
        is_best = hops == hops.min(axis=0)
        providers = is_best.sum(axis=0)
        users = Counter(cable for entry in entries for cable in entry.cables)
        kept = []
        for entry, serves in zip(entries[::-1], is_best[::-1], strict=True):
            if any(users[cable] == 1 for cable in entry.cables) or (providers[serves] == 1).any():
                kept.append(entry)
            else:
                users.subtract(entry.cables)
                providers -= serves
        return kept[::-1] or entries[:1]

    def _widest(self, entries: list[_Entry]) -> list[_Entry]:
        """Where there are too many trees, choose greedily those that add most links."""
        if len(entries) <= self._max_trees:
            return entries
        left, covered = dict(enumerate(entries)), set[int]()
        for _ in range(self._max_trees):
            widest = max(left, key=lambda index: len(left[index].cables - covered))
            covered |= left.pop(widest).cables
        return [entry for index, entry in enumerate(entries) if index not in left]


def _score(entries: list[_Entry]) -> tuple[float, ...]:
    """More links, then shorter best paths, then less stretch, then fewer links (equation 4.3)."""
    return (
        len(set().union(*(entry.cables for entry in entries))),
        -int(np.min([entry.hops for entry in entries], axis=0).sum()),
        -round(sum(entry.stretch for entry in entries) / len(entries), 9),
        -sum(len(entry.cables) for entry in entries),
    )
