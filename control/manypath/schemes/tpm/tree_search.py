"""TPM's offline phase: a genetic search for small, disjoint trees (Ferraz 2015, section 4.2)."""

import bisect
import math
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from itertools import islice
from random import Random
from typing import NamedTuple

from pydantic import Field

from manypath.schemes.tpm.tree_cover import Archive
from manypath.schemes.tpm.tree_growth import (
    Individual,
    SwitchGraph,
    mutate,
    random_tree,
    recombine,
    shortest_path_trees,
)
from manypath.text.spec import Options

MAX_TREES = 4094
"""The VLAN ids that 802.1Q leaves usable."""

_EPSILON = 0.01  # of equation 4.10
_WINDOW = 5  # generations between updates of sigma
_SEED_BATCH = 64

Phenotype = tuple[int, float]


class SearchSettings(Options):
    """With `prune`, `seeding` and `archive` off, the search is the one that was published."""

    generations: int = Field(200, ge=0)
    """The most. It also stops once every link is covered and every path is a shortest one."""
    patience: int = Field(30, ge=1)
    """Stop after this many generations without a better answer."""
    population: int = Field(32, ge=2, le=MAX_TREES)
    """The size of the first generation."""
    max_population: int = Field(256, ge=2, le=MAX_TREES)
    mutation: float = Field(0.1, ge=0, le=1)
    """The chance that a descendant yields a mutant."""
    sigma: float = Field(2.0, ge=0, le=MAX_TREES)
    """The first standard deviation of the population's size."""
    sigma_factor: float = Field(0.85, ge=0.817, le=1)
    """c of the one-fifth rule (equation 4.12), applied every five generations."""
    max_trees: int = Field(MAX_TREES, ge=1, le=MAX_TREES)
    """The most VLANs to use."""
    prune: bool = True
    """Cut branches that lead to no rack."""
    seeding: bool = True
    """Add a breadth-first tree from each switch to the first population."""
    archive: bool = True
    """Answer with the best trees met so far, less those that add no link and no shorter path.
    Otherwise the answer is the last generation."""


class Generation(NamedTuple):
    """The state of a search. Generation 0 is the first population."""

    number: int
    population: int
    sigma: float
    trees: list[frozenset[int]]
    """The answer so far: each tree's cables, by their even links."""


def search_trees(
    graph: SwitchGraph,
    settings: SearchSettings,
    seed: int,
    progress: Callable[[Generation], None] | None = None,
) -> Generation:
    """Run steps (i) to (vii), and return the last generation.

    One generation takes O(population x (links + racks^2)). The thesis gives no rule for stopping:
    this stops when the archive is perfect, or when `patience` or `generations` runs out.
    """
    rng = Random(seed)
    archive = Archive(graph, settings.max_trees)
    limit = min(settings.max_population, MAX_TREES if settings.archive else settings.max_trees)
    pool = _first_pool(graph, settings, archive, rng)
    population = select_survivors(pool, min(settings.population, limit))
    sigma, number, improved_at = settings.sigma, 0, 0
    successes: list[bool] = []
    while True:
        trees = archive.trees if settings.archive else [each.cables for each in population]
        state = Generation(number, len(population), sigma, trees)
        if progress:
            progress(state)
        is_stale = number - improved_at >= settings.patience
        if archive.is_perfect or is_stale or number == settings.generations:
            return state
        number += 1
        pool = population + _breed(graph, population, settings, rng)
        size = min(max(round(rng.gauss(len(population), sigma)), 2), limit)
        survivors = select_survivors(pool, size)
        successes.append(links_covered(survivors) > links_covered(population))
        population = survivors
        if archive.offer(each.cables for each in pool) if settings.archive else successes[-1]:
            improved_at = number
        if len(successes) == _WINDOW:
            sigma = min(one_fifth_rule(sigma, successes, settings.sigma_factor), MAX_TREES)
            successes.clear()


def phenotypes(population: Sequence[Individual]) -> list[Phenotype]:
    """Equations 4.8 and 4.9: minus a tree's size, and its share of the links that it uses."""
    users = Counter(cable for each in population for cable in each.cables)
    return [
        (-len(each.cables), round(math.fsum(1 / users[cable] for cable in each.cables), 9))
        for each in population
    ]


def pareto_ranks(points: Sequence[Phenotype]) -> list[int]:
    """Rank 0 is dominated by none, rank 1 by rank 0 alone, and so on. Takes O(n log n)."""
    ranks: dict[Phenotype, int] = {}
    fronts: list[float] = []  # minus the highest f2 on each front so far, which rises with rank
    for point in sorted(set(points), reverse=True):
        rank = ranks[point] = bisect.bisect_right(fronts, -point[1])
        fronts[rank : rank + 1] = [-point[1]]
    return [ranks[point] for point in points]


def parent_probabilities(points: Sequence[Phenotype]) -> list[float]:
    """Equation 4.10: the nearer to the best individual, the likelier.

    Dominance names no single best. This takes the highest f1 + f2, which is equation 4.5 with
    alpha = 1 and is never dominated.
    """
    best = max(points, key=sum)
    distances = [math.dist(point, best) for point in points]
    reach = (1 + _EPSILON) * max(distances) or 1.0
    total = sum(reach - distance for distance in distances)
    return [(reach - distance) / total for distance in distances]


def select_survivors(pool: Iterable[Individual], size: int) -> list[Individual]:
    """Step (vii): drop duplicates, and keep the best by Pareto rank, then by f1 + f2."""
    distinct = list(dict.fromkeys(pool))
    points = phenotypes(distinct)
    ranks = pareto_ranks(points)
    order = sorted(range(len(distinct)), key=lambda index: (ranks[index], -sum(points[index])))
    return [distinct[index] for index in order[:size]]


def links_covered(population: Iterable[Individual]) -> int:
    """Equation 4.11."""
    return len(set().union(*(each.cables for each in population)))


def one_fifth_rule(sigma: float, successes: Collection[bool], factor: float) -> float:
    """Equation 4.12: widen sigma if over a fifth of generations succeeded, narrow it if under."""
    excess = 5 * sum(successes) - len(successes)
    return sigma / factor if excess > 0 else sigma * factor if excess < 0 else sigma


def _first_pool(
    graph: SwitchGraph, settings: SearchSettings, archive: Archive, rng: Random
) -> list[Individual]:
    pool: list[Individual] = []

    def add(batch: list[Individual]) -> None:
        pool.extend(batch)
        if settings.archive:
            archive.offer(each.cables for each in batch)

    if settings.seeding:
        seeds = shortest_path_trees(graph, rng, settings.prune)
        while not archive.is_perfect and (batch := list(islice(seeds, _SEED_BATCH))):
            add(batch)
    add([random_tree(graph, rng, settings.prune) for _ in range(settings.population)])
    return pool


def _breed(
    graph: SwitchGraph, population: list[Individual], settings: SearchSettings, rng: Random
) -> list[Individual]:
    """Steps (iv) to (vi): the descendants, then their mutants."""
    chances = parent_probabilities(phenotypes(population))
    parents = rng.choices(population, chances, k=2 * max(1, len(population) // 2))
    children = [
        child
        for a, b in zip(parents[::2], parents[1::2], strict=True)
        for child in recombine(graph, a, b, rng, settings.prune)
    ]
    mutating = [child for child in children if rng.random() < settings.mutation]
    return children + [mutate(graph, child, rng, settings.prune) for child in mutating]
