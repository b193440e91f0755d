from itertools import count, islice, pairwise

import networkx as nx
import numpy as np
import pytest

from manypath.algorithms import optimum
from manypath.algorithms.splits import loads_under
from manypath.schemes.orders import check_splits
from manypath.schemes.sdte.peft import Peft
from manypath.schemes.sdte.peft_search import descend_to_capacities
from manypath.schemes.sdte.splits_plan import (
    Method,
    best_bound,
    even_utilisation,
    plan_optimal,
    plan_peft,
)
from manypath.topology.fattree import fattree
from manypath.topology.paths import ShortestPaths
from split_networks import (
    ABILENE,
    demands,
    dense_demands,
    network,
    permutation_demands,
    random_network,
    some_down,
)

FAMILIES = {
    "links down": lambda seed: (tree := fattree(4, 1.0), some_down(tree, 2 + seed % 3, seed)),
    "mixed rates": lambda seed: (random_network(12, 4, seed, rates=(1, 4, 10)), ()),
    "jellyfish": lambda seed: (random_network(16, 4, seed), ()),
    "abilene": lambda seed: (network(ABILENE), ()),
}


def uneven_instances(family):
    """Every seed, in order, on which ECMP is more than 1% above the optimum."""
    for seed in count(1):
        topology, down = FAMILIES[family](seed)
        paths = ShortestPaths(topology, down)
        matrix = (dense_demands if seed % 2 else permutation_demands)(topology, seed)
        if best_bound(paths, matrix).gap(even_utilisation(paths, matrix)) > 0.01:
            yield paths, matrix


@pytest.mark.parametrize("seed", range(4))
def test_each_downward_path_gets_its_exponential_share(seed):
    topology = random_network(8, 3, seed)
    matrix = dense_demands(topology, seed)
    weights = np.random.default_rng(seed).uniform(0.1, 2, len(topology.links))
    graph = nx.DiGraph()
    for link in topology.links[:24]:
        graph.add_edge(link.src, link.dst, weight=weights[link.id])
    expected = np.zeros(len(weights))
    for src, dst in np.argwhere(matrix):
        distance = nx.shortest_path_length(graph, target=topology.racks[dst], weight="weight")
        routes = [
            list(topology.route_through(nodes))
            for nodes in nx.all_simple_paths(graph, topology.racks[src], topology.racks[dst])
            if all(distance[b] < distance[a] for a, b in pairwise(nodes))
        ]
        odds = np.exp([-weights[route].sum() for route in routes])
        for route, share in zip(routes, odds / odds.sum(), strict=True):
            expected[route] += share * matrix[src, dst]
    peft = Peft(ShortestPaths(topology), matrix)
    assert peft.flow(weights).loads_bps == pytest.approx(expected)
    assert loads_under(topology, peft.shares(weights), matrix) == pytest.approx(expected)
    nudged = weights + 1e-7 * (np.arange(len(weights)) == 3)
    slope = (peft.flow(nudged).soft_cost - peft.flow(weights).soft_cost) / 1e-7
    assert slope == pytest.approx(expected[3], abs=1e-5)


def test_the_descent_finds_the_weights_of_a_worked_case():
    topology = network("a-b a-b", [1, 3])
    peft = Peft(ShortestPaths(topology), demands(topology, a_b=4))
    found = descend_to_capacities(peft, np.array([1.0, 0, 3, 0, 0, 0, 0, 0]), 1e-6)
    assert found.link_weights[0] - found.link_weights[2] == pytest.approx(np.log(3), abs=1e-4)


def test_plans_come_close_to_the_optimum():
    """Prints the table in docs/schemes/sdte.md."""
    gaps, methods = [], []
    for family in FAMILIES:
        for paths, matrix in islice(uneven_instances(family), 6):
            plan, exact = plan_peft(paths, matrix, 64), plan_optimal(paths, matrix, 64)
            plain, even = (
                plan_peft(paths, matrix, 64, refine=False),
                even_utilisation(paths, matrix),
            )
            check_splits(paths.topology, plan.weights)
            check_splits(paths.topology, exact.weights)
            assert plan.bound.utilisation * (1 - 1e-6) <= plan.utilisation <= even
            assert exact.ideal_utilisation == pytest.approx(exact.bound.utilisation, rel=1e-5)
            assert exact.gap <= exact.rounding_error + 1e-5
            found = even, plain.utilisation, plan.ideal_utilisation, plan.utilisation
            gaps.append([*map(plan.bound.gap, found), exact.gap, exact.rounding_error])
            methods.append(str(plan.method))
    names = "ecmp", "refine=false", "sdte unrounded", "sdte", "optimal", "its rounding error"
    for name, column in zip(names, np.transpose(gaps), strict=True):
        print(f"{name}: median {np.median(column):.2%}, worst {column.max():.2%}")
    print({method: methods.count(method) for method in set(methods)})
    assert np.median(gaps, axis=0)[3] < 0.02
    assert np.max(gaps, axis=0)[2] < 0.01


@pytest.mark.parametrize("family", FAMILIES)
def test_without_the_lp_the_bound_holds_and_is_close(family, monkeypatch):
    paths, matrix = next(uneven_instances(family))
    true = best_bound(paths, matrix).utilisation
    monkeypatch.setattr(optimum, "MAX_CHOICES", -1)
    plan = plan_optimal(paths, matrix, 64)
    assert not plan.bound.exact
    assert 0.99 * true < plan.bound.utilisation <= true * (1 + 1e-7)
    assert plan.ideal_utilisation < 1.01 * true


def test_even_splits_stay_where_rounding_spoils_peft():
    topology = fattree(4, 1.0)
    plans = []
    for seed in range(6):  # groups this small round coarsely
        paths, matrix = (
            ShortestPaths(topology, some_down(topology, 1, seed)),
            dense_demands(topology, seed),
        )
        plans.append(plan_peft(paths, matrix, 2))
        assert plans[-1].utilisation <= even_utilisation(paths, matrix) * (1 + 1e-9)
    assert any(plan.method == Method.EVEN and plan.link_weights is None for plan in plans)


@pytest.mark.parametrize("planner", [plan_peft, plan_optimal])
@pytest.mark.parametrize("amount", [0, 1])
def test_pairs_with_no_traffic_are_routed_and_partitions_are_not(planner, amount):
    topology = network("a-b b-c c-a c-d d-e")
    paths = ShortestPaths(topology, {6, 7})
    plan = planner(paths, demands(topology, a_b=amount, a_e=1), 64)
    depth = check_splits(topology, plan.weights)
    assert ((depth > 0) == (np.isfinite(paths.hops) & (paths.hops > 0))).all()
    assert plan.utilisation == pytest.approx(amount / 2, rel=0.01)
    assert plan.method != Method.EVEN
