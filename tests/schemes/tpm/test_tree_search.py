from itertools import combinations
from random import Random

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from manypath.schemes.tpm import tree_search
from manypath.schemes.tpm.tree_cover import measure_trees
from manypath.schemes.tpm.tree_growth import (
    Individual,
    SwitchGraph,
    grow_tree,
    mutate,
    random_tree,
    recombine,
    shortest_path_trees,
)
from manypath.schemes.tpm.tree_paths import TreePaths
from manypath.schemes.tpm.tree_search import (
    SearchSettings,
    one_fifth_rule,
    parent_probabilities,
    pareto_ranks,
    phenotypes,
    search_trees,
    select_survivors,
)
from manypath.topology.fattree import fattree
from manypath.topology.load import load_topology
from manypath.topology.model import Cable, Topology

seeded = settings(derandomize=True, deadline=None, max_examples=40)
PUBLISHED = {"prune": False, "seeding": False, "archive": False}


def wired(count, pairs, racks):
    """Cable n joins the switches of pairs[n]."""
    cables = [Cable(f"s{a}", f"s{b}", 1e9) for a, b in pairs]
    cables += [Cable(f"h{rack}", f"s{rack}", 1e9) for rack in racks]
    return Topology("wired", [f"h{r}" for r in racks], [f"s{n}" for n in range(count)], cables)


@st.composite
def topologies(draw):
    """Any graph at all: with parallel cables, dead ends and separate parts."""
    count = draw(st.integers(2, 10))
    pair = st.sampled_from(list(combinations(range(count), 2)))
    pairs = draw(st.lists(pair, min_size=count - 1, max_size=25))
    return wired(count, pairs, sorted(draw(st.sets(st.integers(0, count - 1), min_size=1))))


def as_graph(topology, cables):
    graph = nx.MultiGraph((topology.links[c].src, topology.links[c].dst) for c in cables)
    graph.add_nodes_from(topology.racks)
    return graph


def rack_groups(topology, graph):
    return {frozenset(part & set(topology.racks)) for part in nx.connected_components(graph)}


def assert_joins_racks(graph, cables):
    tree = as_graph(graph.topology, cables)
    whole = as_graph(graph.topology, graph.cables)
    assert nx.is_forest(tree)
    assert rack_groups(graph.topology, tree) == rack_groups(graph.topology, whole) - {frozenset()}


def individual(*cables):
    return Individual(frozenset(cables), (), 0)


def test_growth_joins_each_subtree_at_its_earliest_switch():
    # s3 touches s1 and s0 of one subtree, and s2 of another. s4 is never needed.
    pairs = [(0, 1), (3, 1), (3, 0), (3, 2), (2, 4)]
    graph = SwitchGraph(wired(5, pairs, racks=[1, 2]))
    tree = grow_tree(graph, [0, 1, 2, 3, 4], lane=0)
    assert (tree.cables, tree.order) == ({0, 4, 6}, (0, 1, 2, 3))
    assert grow_tree(graph, [1, 0, 2, 3], lane=0, prune=False).cables == {0, 2, 6}
    assert grow_tree(graph, [1, 0, 2, 3], lane=0).cables == {2, 6}


class Cuts(Random):
    def randint(self, a, b):
        return 1

    def randrange(self, stop):
        return min(1, stop - 1)


def test_recombination_swaps_suffixes_and_mutation_removes_a_switch():
    graph = SwitchGraph(wired(4, [(0, 2), (2, 1), (0, 3), (3, 1)], racks=[0, 1]))
    upper, lower = grow_tree(graph, [0, 2, 1], 0), grow_tree(graph, [1, 3, 0], 0)
    children = recombine(graph, upper, lower, Cuts())
    assert [child.order for child in children] == [(0, 3, 1), (1, 2, 0)]
    mutants = {mutate(graph, upper, Cuts(seed)).order for seed in range(20)}
    assert mutants == {(0, 1, 2), (0, 1, 3)}


@seeded
@given(topologies(), st.integers(0, 99), st.booleans())
def test_every_operator_makes_a_tree_that_its_genotype_regrows(topology, seed, prune):
    graph, rng = SwitchGraph(topology), Random(seed)
    a, b = random_tree(graph, rng, prune), random_tree(graph, rng, prune)
    made = [a, b, *recombine(graph, a, b, rng, prune), mutate(graph, a, rng, prune)]
    for tree in [*made, *shortest_path_trees(graph, rng, prune)]:
        assert_joins_racks(graph, tree.cables)
        assert grow_tree(graph, tree.order, tree.lane, prune) == tree
        leaves = {node for node, degree in as_graph(topology, tree.cables).degree if degree == 1}
        assert not prune or leaves <= set(topology.racks)


@settings(seeded, max_examples=30)
@given(topologies(), st.booleans())
def test_every_individual_of_a_search_is_a_tree(topology, published):
    graph, seen = SwitchGraph(topology), set()

    def watched(pool, size):
        seen.update(pool)
        return select_survivors(pool, size)

    chosen = SearchSettings(generations=4, population=8, **(PUBLISHED if published else {}))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tree_search, "select_survivors", watched)
        answer = search_trees(graph, chosen, seed=1).trees
    assert seen and answer and len(set(answer)) == len(answer)
    for cables in [*(each.cables for each in seen), *answer]:
        assert_joins_racks(graph, cables)


@seeded
@given(topologies())
def test_tree_paths_agree_with_networkx(topology):
    cables = random_tree(SwitchGraph(topology), Random(1)).cables
    paths, tree = TreePaths(topology, cables), as_graph(topology, cables)
    for (i, src), (j, dst) in combinations(enumerate(topology.racks), 2):
        if nx.has_path(tree, src, dst):
            assert topology.nodes_on(paths.route(dst, src)) == nx.shortest_path(tree, dst, src)
            assert paths.hops()[i, j] == nx.shortest_path_length(tree, src, dst)
        else:
            assert paths.route(src, dst) is None


def test_phenotypes_by_hand():
    population = [individual(0, 2), individual(0, 4, 6), individual(0, 2, 8)]
    sizes, shares = zip(*phenotypes(population), strict=True)
    assert sizes == (-2, -3, -3)
    assert shares == pytest.approx([1 / 3 + 1 / 2, 1 / 3 + 2, 1 / 3 + 1 / 2 + 1])


def test_survivors_are_distinct_and_go_by_dominance():
    small, rare, dominated = individual(0, 2), individual(0, 4, 6), individual(0, 2, 8)
    assert select_survivors([dominated, small, small, rare], 2) == [rare, small]


@seeded
@given(st.lists(st.tuples(st.integers(-4, 0), st.integers(0, 4)), min_size=1, max_size=20))
def test_pareto_ranks_agree_with_peeling_fronts(points):
    left, expected, rank = set(points), {}, 0
    while left:
        front = {p for p in left if not any(q != p and q[0] >= p[0] and q[1] >= p[1] for q in left)}
        expected |= dict.fromkeys(front, rank)
        left, rank = left - front, rank + 1
    assert pareto_ranks(points) == [expected[point] for point in points]


def test_parents_are_likelier_near_the_best():
    weights = [10.1, 5.1, 0.1]  # distances 0, 5 and 10
    expected = [weight / sum(weights) for weight in weights]
    assert parent_probabilities([(-2, 9.0), (-5, 5.0), (-8, 1.0)]) == pytest.approx(expected)
    assert parent_probabilities([(-2, 1.0)] * 2) == [0.5, 0.5]


@pytest.mark.parametrize(("successes", "expected"), [(0, 1.8), (1, 2.0), (2, 2 / 0.9)])
def test_one_fifth_rule(successes, expected):
    outcomes = [turn < successes for turn in range(5)]
    assert one_fifth_rule(2.0, outcomes, 0.9) == pytest.approx(expected)


def test_the_population_size_varies_with_sigma_and_the_search_is_seeded():
    def history(seed, **changes):
        states, chosen = [], SearchSettings(generations=12, **PUBLISHED, **changes)
        search_trees(SwitchGraph(fattree(4, 1e9)), chosen, seed, states.append)
        return states

    assert history(1) == history(1) != history(2)
    assert len({state.population for state in history(1)}) > 1
    assert history(1)[-1].sigma == pytest.approx(2 * 0.85**2)  # all is covered, so none succeeds
    assert {state.population for state in history(1, sigma=0)} == {32}


@pytest.mark.parametrize("seed", range(1, 11))
def test_k4_gives_the_four_smallest_trees(seed):
    topology = fattree(4, 1e9)

    def under(core):
        pods = [f"a{2 * pod + core // 2}" for pod in range(4)]
        names = [f"{a}-c{core}" for a in pods] + [f"e{e}-{pods[e // 2]}" for e in range(8)]
        return frozenset(topology.cables_named(name)[0] for name in names)

    found = search_trees(SwitchGraph(topology), SearchSettings(), seed).trees
    assert len(found) == 4
    assert set(found) == {under(core) for core in range(4)}


def test_evolution_improves_on_a_random_first_population():
    graph, states = SwitchGraph(fattree(6, 1e9)), []
    search_trees(graph, SearchSettings(seeding=False, generations=20), 1, states.append)
    first, last = (measure_trees(graph, states[n].trees) for n in (0, -1))
    assert last.links_covered >= first.links_covered
    assert last.stretch_mean < first.stretch_mean - 0.1


@pytest.mark.parametrize("k", [6, 8])
def test_larger_fat_trees_are_covered_by_shortest_paths(k):
    graph = SwitchGraph(fattree(k, 1e9))
    quality = measure_trees(graph, search_trees(graph, SearchSettings(), seed=1).trees)
    assert quality.links_covered == quality.links == k**3 // 2
    assert (quality.stretch_mean, quality.paths_min, quality.paths_max) == (1, k / 2, k * k / 4)


def test_parallel_cables_are_all_used():
    graph = SwitchGraph(load_topology("leafspine:leaves=3:spines=2:parallel=3"))
    trees = search_trees(graph, SearchSettings(), seed=1).trees
    assert len(trees) == 6
    assert set().union(*trees) == set(graph.cables)


@pytest.mark.parametrize("changes", [{}, PUBLISHED])
def test_the_number_of_trees_can_be_limited(changes):
    chosen = SearchSettings(max_trees=2, generations=3, **changes)
    trees = search_trees(SwitchGraph(fattree(4, 1e9)), chosen, seed=1).trees
    assert len(trees) == 2
    assert changes or len(trees[0] | trees[1]) >= 24


def test_quality_by_hand():
    # On a triangle, each tree stretches one pair of three from one hop to two.
    graph = SwitchGraph(wired(3, [(0, 1), (1, 2), (0, 2)], racks=[0, 1, 2]))
    assert measure_trees(graph, [{0, 2}]) == pytest.approx((3, 2, 4 / 3, 2, 4 / 3, 1, 1, 1))
    assert measure_trees(graph, [{0, 2}, {0, 4}]) == pytest.approx((3, 3, 4 / 3, 2, 1, 1, 5 / 3, 2))
