"""The algorithms that search all paths leave out those through a host that does not forward."""

import itertools

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import linprog

from manypath.algorithms.optimum import highest_concurrent_throughput, lowest_max_utilisation
from manypath.algorithms.splits import distances, loads_under
from manypath.schemes.lessor.fptas import max_concurrent_flow
from manypath.schemes.mlb.logit import LinkCosts, LogitRouting
from manypath.schemes.orders import check_splits
from manypath.schemes.sdte.splits_plan import plan_optimal, plan_peft
from manypath.topology.paths import ShortestPaths
from multi_link_networks import RATE_BPS, network, passable, tempting


def every_route(topology, src, dst):
    """The links that schemes choose among, on each allowed path between two hosts."""
    for nodes in nx.all_simple_paths(passable(topology, src, dst), src, dst):
        yield list(topology.route_through(nodes)[1:-1])


def problem(seed):
    """A topology, some pairs of hosts in different racks, and their matrix."""
    topology, rng = tempting(seed), np.random.default_rng(seed)
    rack_of = topology.rack_of
    pairs = [
        (a, b) for a, b in itertools.permutations(topology.hosts, 2) if rack_of[a] != rack_of[b]
    ]
    pairs = [pairs[index] for index in rng.choice(len(pairs), 6, replace=False)]
    demands_bps = rng.uniform(0.5, 3, len(pairs)) * RATE_BPS
    racks = np.array([[topology.rack_index[rack_of[host]] for host in pair] for pair in pairs]).T
    matrix = np.zeros((len(topology.racks),) * 2)
    np.add.at(matrix, tuple(racks), demands_bps)
    return topology, pairs, demands_bps, racks, matrix


def test_by_hand():
    """From a to b there is s-t, of rate 1, and the way through m, of rate 2."""
    links = "a-s:8 s-t s-m:2 m-t:2 t-b:8"
    for forwarding, alone, with_m in ([], 1, 1), (["m"], 3, 1.5):
        topology = network("a b m", "s t", links, forwarding)
        assert highest_concurrent_throughput(topology, 0, 1).factor == pytest.approx(
            alone * RATE_BPS
        )
        # Only s-t and m-t enter t. If m does not forward, a has the first and m the second.
        both = highest_concurrent_throughput(topology, [0, 2], [1, 1])
        assert both.factor == pytest.approx(with_m * RATE_BPS)


def test_both_links_of_a_host_count_until_one_fails():
    topology = network("a b", "t1 t2", "a-t1 a-t2:3 b-t1:2 b-t2:2")
    assert highest_concurrent_throughput(topology, 0, 1).factor == pytest.approx(3 * RATE_BPS)
    (cable,) = topology.cables_named("b-t2")
    after = highest_concurrent_throughput(topology, 0, 1, down=[cable, cable + 1])
    assert after.factor == pytest.approx(RATE_BPS)


@pytest.mark.parametrize("seed", range(8))
def test_the_optimum_is_that_of_an_lp_over_the_allowed_paths(seed):
    topology, pairs, demands_bps, racks, matrix = problem(seed)
    columns = [(n, route) for n, pair in enumerate(pairs) for route in every_route(topology, *pair)]
    load = np.zeros((len(topology.links), len(columns) + 1))
    served = np.zeros((len(pairs), len(columns) + 1))
    for column, (number, route) in enumerate(columns):
        load[route, column], served[number, column] = RATE_BPS / topology.rates_bps[route], 1
    load[:, -1] = -1
    costs = np.r_[np.zeros(len(columns)), 1]
    expected = linprog(costs, load, np.zeros(len(load)), served, demands_bps / RATE_BPS).fun

    assert lowest_max_utilisation(topology, matrix).utilisation == pytest.approx(expected)
    found = max_concurrent_flow(topology, topology.rates_bps, *racks, demands_bps, 0.05)
    assert 0.85 / expected <= found.factor <= 1.000001 / expected <= 1.00001 * found.dual_bound
    for plan in (plan_optimal, plan_peft):
        planned = plan(ShortestPaths(topology), matrix, 64)
        check_splits(topology, planned.weights)
        assert 0.999999 * expected <= planned.ideal_utilisation <= 1.05 * expected


@pytest.mark.parametrize("seed", range(4))
def test_distances_and_the_logit_model(seed):
    topology, pairs, _, racks, matrix = problem(seed)
    paths = ShortestPaths(topology)
    lengths = np.random.default_rng(seed).uniform(1, 2, len(topology.links))
    least = distances(paths, lengths)[racks[1], topology.rack_nodes[racks[0]]]
    expected = [min(lengths[r].sum() for r in every_route(topology, *pair)) for pair in pairs]
    assert least == pytest.approx(expected)
    for gamma in (4, 1000):  # the second underflows, and takes another way
        routing = LogitRouting(LinkCosts(paths, lengths), gamma)
        shares = routing.probabilities()
        assert topology.may_carry(*np.nonzero(shares)).all()
        followed_bps = loads_under(topology, shares, matrix)
        assert routing.loads(matrix) == pytest.approx(followed_bps, abs=0.01 * RATE_BPS)
