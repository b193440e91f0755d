import math

import numpy as np
import pytest

from manypath import load_topology
from manypath.experiment.papers.reproductions import load_reproduction
from manypath.schemes.mlb import logit
from manypath.schemes.mlb.logit import Diverges, LinkCosts, LogitRouting
from manypath.schemes.mlb.logit_tuning import (
    LogitSettings,
    check_fixed_gamma,
    lower_limit,
    meet_solow,
    predicted_path_cost,
    steady_state,
    tune_gamma,
)
from manypath.schemes.registry import load_scheme
from manypath.topology.fattree import fattree
from manypath.topology.paths import ShortestPaths
from split_networks import demands, dense_demands, network, random_network

PAPER = LogitSettings()


def costs_on(topology, costs=None, seed=1, down=()):
    if costs is None:
        costs = np.random.default_rng(seed).uniform(0.05, 0.1, len(topology.links))
    return LinkCosts(ShortestPaths(topology, down), np.broadcast_to(costs, len(topology.links)))


def every_walk(costs, gamma, src, dst, least=1e-11):
    """Each walk that ends on first meeting `dst`, with its weight, down to negligible ones."""
    topology, waiting = costs.topology, [(src, [], 1.0)]
    while waiting:
        switch, links, weight = waiting.pop()
        if switch == dst:
            yield links, weight
        elif weight > least:
            for link in topology.links_from[switch]:
                if topology.is_switch_link[link.id]:
                    term = math.exp(-gamma * costs.costs[link.id])
                    waiting.append((link.dst, [*links, link.id], weight * term))


@pytest.fixture(params=["one inverse", "rack by rack"])
def either_way(request, monkeypatch):
    if request.param == "rack by rack":
        monkeypatch.setattr(logit, "LARGEST_EXPONENT", 0)


@pytest.mark.parametrize("cables", ["a-b b-c c-a", "a-b a-b b-c c-d", "a-b b-c c-d d-a a-c"])
def test_probabilities_and_loads_match_enumerated_walks(cables, either_way):
    topology = network(cables)
    costs, matrix = costs_on(topology), dense_demands(topology, 1)
    routing = LogitRouting(costs, 32)
    table, expected, worst = routing.probabilities(), np.zeros(len(topology.links)), 0
    for src, dst in np.argwhere(matrix):
        walks = list(every_walk(costs, 32, topology.racks[src], topology.racks[dst]))
        total = sum(weight for _, weight in walks)
        for links, weight in walks:
            worst = max(worst, abs(table[dst, links].prod() - weight / total))
            np.add.at(expected, links, matrix[src, dst] * weight / total)
    print(f"largest difference in a walk's probability: {worst:.1e}")
    assert worst < 1e-5
    assert routing.loads(matrix) == pytest.approx(expected, abs=1e-4)


def test_predicted_loads_match_sampled_walks():
    topology, rng, draws = random_network(6, 3, 1), np.random.default_rng(1), 1000
    routing, matrix = LogitRouting(costs_on(topology), 20), 1 - np.eye(6)
    pairs = [(topology.racks[src], topology.racks[dst]) for src, dst in np.argwhere(matrix)]
    walks = [routing.walk(*pair, rng) for pair in pairs for _ in range(draws)]
    sampled = np.bincount([link for walk in walks for link in walk]) / draws
    looped = np.mean([len(set(topology.nodes_on(walk))) <= len(walk) for walk in walks[::10]])
    worst = np.abs(sampled / routing.loads(matrix)[:18] - 1).max()
    print(f"largest difference in a link's load: {worst:.1%}; walks with loops: {looped:.0%}")
    assert looped > 0.02
    assert worst < 4 / math.sqrt(sampled.min() * draws)  # four standard errors


def test_paths_are_walks_without_their_loops():
    topology = random_network(8, 3, 1)
    routing, rng = LogitRouting(costs_on(topology), 16), np.random.default_rng(1)
    for _ in range(300):
        route = routing.path("s0", "s5", rng)
        nodes = topology.nodes_on(route)
        assert (nodes[0], nodes[-1]) == ("s0", "s5")
        assert len(set(nodes)) == len(nodes)
        assert topology.route_through(nodes) == route


@pytest.mark.parametrize("gamma", [16, 500, 1e4, 1e6])
def test_any_gamma_gives_probabilities_even_in_a_partition(gamma):
    topology = fattree(4, 1.0)
    down = [link.id for link in topology.links[32:] if "e0" in (link.src, link.dst)]
    routing = LogitRouting(costs_on(topology, 0.1, down=down), gamma)
    for rack, row in enumerate(routing.probabilities()):
        totals = np.bincount(topology.link_src, row)[:20]
        assert totals == pytest.approx([int(rack != 0 and s not in (0, rack)) for s in range(20)])
    loads = routing.loads(demands(topology, e2_e4=1, e0_e4=5))
    assert loads[topology.link_dst == 4].sum() == pytest.approx(1)
    assert routing.path("e0", "e4", np.random.default_rng(1)) is None


def test_tiny_weights_keep_their_digits_where_solow_fails_but_the_sum_converges(monkeypatch):
    spokes = " ".join(f"a-x{n}" for n in range(6))
    topology = network(f"{spokes} a-b b-c c-d d-e c-e")
    costs = costs_on(topology, np.r_[np.full(12, 0.1), np.linspace(4, 9, 10), np.ones(22)])
    assert costs.largest_column_sum(10) > 1
    direct = LogitRouting(costs, 10).probabilities()
    monkeypatch.setattr(logit, "LARGEST_EXPONENT", 0)
    assert direct == pytest.approx(LogitRouting(costs, 10).probabilities(), abs=1e-10)


def test_a_gamma_that_cannot_converge_is_refused_with_one_that_can():
    topology = fattree(4, 1.0)  # spectral radius sqrt(12), so gamma must pass 12.425
    with pytest.raises(Diverges, match=r"gamma above 12\.43"):
        check_fixed_gamma(topology, LogitSettings(gamma=12.4))
    check_fixed_gamma(topology, LogitSettings(gamma=12.43))


@pytest.mark.parametrize("full", [False, True])
def test_the_fixed_gammas_that_we_reproduce_the_paper_with_converge(full):
    (case,) = load_reproduction("mlb", full, only="gamma").experiment.cases
    chosen = [load_scheme(spec).options for spec in case.schemes]
    assert {options.gamma for options in chosen} == {None, 32, 64}
    for options in chosen:
        check_fixed_gamma(load_topology(case.settings.topo), options)


def test_the_lower_limit_is_equation_10():
    costs = costs_on(network("a-b b-c"), 0.3)  # the mean path has 4/3 hops
    assert lower_limit(costs, PAPER) == pytest.approx(math.log(1000) / (0.3 * 0.4))


def test_the_search_ends_just_inside_the_solow_condition():
    costs = costs_on(fattree(4, 1.0), 0.1)
    assert 0.99 < 4 * math.exp(-0.1 * meet_solow(costs, 1, 0.99)) < 1
    assert meet_solow(costs, 50, 0.99) == 50


def test_the_predicted_cost_of_a_worked_case():
    topology = network("a-b a-b", 10)
    routing = LogitRouting(
        costs_on(topology, np.r_[0.1, 0.1, 0.2, 0.2, np.ones(4)]), 10 * np.log(3)
    )
    # Shares of 3/4 and 1/4 of 4 add 0.3 and 0.1 to the costs.
    assert predicted_path_cost(routing, demands(topology, a_b=4)) == pytest.approx(0.375)


@pytest.mark.parametrize(("demand", "expected"), [(0, 100), (0.01, 105), (10, 95)])
def test_gamma_rises_under_light_traffic_and_falls_under_heavy(demand, expected):
    topology = network("a-b a-b")
    costs = costs_on(topology, np.r_[0.5, 0.5, 0.52, 0.52, np.ones(4)])
    assert tune_gamma(costs, 100, demands(topology, a_b=demand), PAPER).gamma == pytest.approx(
        expected
    )
    assert tune_gamma(costs, 1, demands(topology, a_b=10), PAPER).gamma == lower_limit(costs, PAPER)


def test_the_steady_state_is_the_logit_equilibrium():
    topology = network("a-b a-b", [1, 3])
    steady = steady_state(
        ShortestPaths(topology), demands(topology, a_b=2), LogitSettings(gamma=32)
    )
    slow, fast = steady.loads_bps[[0, 2]]
    assert steady.settled
    assert slow + fast == pytest.approx(2)
    assert math.log(fast / slow) / 32 == pytest.approx(slow - fast / 3, abs=2e-3)
