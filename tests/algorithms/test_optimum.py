import networkx as nx
import numpy as np
import pytest
from scipy.optimize import linprog

from manypath.algorithms.optimum import (
    TooLarge,
    highest_concurrent_throughput,
    lowest_max_utilisation,
)
from manypath.algorithms.splits import loads_under, priced_bound, rack_bound, splits_of_flows
from manypath.errors import InputError
from manypath.schemes.orders import check_splits
from manypath.topology.fattree import fattree
from manypath.topology.paths import ShortestPaths
from split_networks import demands, dense_demands, network, random_network, some_down


def optimum_over_paths(topology, matrix, down):
    """Another LP altogether: one variable per simple path, and nothing merged."""
    graph = nx.MultiDiGraph()
    for link in topology.links:
        if topology.is_switch_link[link.id] and link.id not in down:
            graph.add_edge(link.src, link.dst, key=link.id)
    pairs = np.argwhere(matrix)
    routes = [
        (row, [key for *_, key in route])
        for row, (src, dst) in enumerate(pairs)
        for route in nx.all_simple_edge_paths(graph, topology.racks[src], topology.racks[dst])
    ]
    uses = np.zeros((len(topology.links), len(routes) + 1))
    serves = np.zeros((len(pairs), len(routes) + 1))
    for column, (row, links) in enumerate(routes):
        uses[links, column] = serves[row, column] = 1
    uses[:, -1] = -topology.rates_bps
    costs = np.r_[np.zeros(len(routes)), 1]
    return linprog(costs, uses, np.zeros(len(uses)), serves, matrix[matrix > 0]).fun


def test_a_detour_is_used_only_as_far_as_it_helps():
    triangle = network("a-b a-c c-b", [2, 1, 1])
    best = lowest_max_utilisation(triangle, demands(triangle, a_b=6))
    assert best.utilisation == pytest.approx(2)
    assert best.loads_bps[:6] == pytest.approx([4, 0, 2, 0, 2, 0], abs=1e-5)


def test_of_many_optima_the_one_with_least_flow_is_taken():
    topology = network("a-b a-c c-b b-d", [10, 10, 10, 1])
    best = lowest_max_utilisation(topology, demands(topology, a_d=1))
    assert best.loads_bps[:8] == pytest.approx([1, 0, 0, 0, 0, 0, 1, 0])


def test_parallel_links_share_by_rate():
    topology = network("a-b a-b a-b", [1, 1, 3])
    best = lowest_max_utilisation(topology, demands(topology, a_b=5))
    assert best.loads_bps[:6:2] == pytest.approx([1, 1, 3], abs=1e-5)


@pytest.mark.parametrize("seed", range(8))
def test_it_agrees_with_an_lp_over_paths(seed):
    if seed % 2:
        topology = random_network(6, 3, seed, rates=(1, 4))
    else:  # spines that are alike, and so are merged
        spines = " ".join(f"{leaf}-{spine}" for leaf in "abc" for spine in "wxyz")
        topology = network(spines, np.tile([1, 1, 1, 2], 3), racks="abc")
    down, matrix = some_down(topology, seed % 3, seed), dense_demands(topology, seed)
    best, paths = lowest_max_utilisation(topology, matrix, down), ShortestPaths(topology, down)
    assert best.utilisation == pytest.approx(optimum_over_paths(topology, matrix, down))
    assert (best.loads_bps / topology.rates_bps).max() == pytest.approx(best.utilisation)
    assert not best.loads_bps[list(down)].any()
    shares = splits_of_flows(paths, best.flows_bps)
    check_splits(topology, (shares > 0).astype(int))
    assert loads_under(topology, shares, matrix) == pytest.approx(best.loads_bps, abs=1e-6)
    prices = np.random.default_rng(seed).random(len(topology.links))
    for bound in (priced_bound(paths, matrix, prices), rack_bound(paths, matrix)):
        assert 0 < bound <= best.utilisation * (1 + 1e-9)


@pytest.mark.parametrize("scale", [1e-6, 1, 1e12])
def test_the_answer_does_not_depend_on_the_size_of_the_numbers(scale):
    topology = network("a-b a-c c-b", [2e9, 1e9, 1e9])
    best = lowest_max_utilisation(topology, demands(topology, a_b=6 * scale, c_a=1e-9 * scale))
    assert best.utilisation == pytest.approx(2e-9 * scale, rel=1e-6, abs=0)


def test_demands_with_no_path_are_left_out_and_reported():
    topology = network("a-b b-c")
    best = lowest_max_utilisation(topology, demands(topology, a_b=0.5, a_c=9, c_c=9), {2, 3})
    assert best.utilisation == pytest.approx(0.5)
    assert np.argwhere(best.left_out).tolist() == [[0, 2]]
    assert lowest_max_utilisation(topology, demands(topology)).utilisation == 0


def test_a_trickle_into_a_dead_end_makes_no_cycle():
    topology = network("a-b a-c")
    flows = np.zeros((3, len(topology.links)))
    flows[1, [0, 2]] = 1, 1e-8
    assert splits_of_flows(ShortestPaths(topology), flows)[1, :4].tolist() == [1, 0, 0, 1]


@pytest.mark.parametrize("matrix", [np.ones((3, 3)), -np.ones((2, 2)), np.full((2, 2), np.nan)])
def test_a_bad_matrix_is_refused(matrix):
    with pytest.raises(InputError):
        lowest_max_utilisation(network("a-b"), matrix)


def test_a_large_instance_is_refused():
    topology = random_network(100, 6, 1)
    with pytest.raises(TooLarge, match="limit is 16,000"):
        lowest_max_utilisation(topology, dense_demands(topology, 1))


def test_concurrent_throughput_counts_the_hosts_links():
    topology, hosts = fattree(4, 10.0), np.arange(16)
    assert highest_concurrent_throughput(topology, hosts, (hosts + 4) % 16).factor == pytest.approx(
        10
    )
    incast = highest_concurrent_throughput(topology, [1, 4, 8], 0, [1, 1, 3])
    assert (incast.factor, incast.total_bps) == pytest.approx((2, 10))


def test_concurrent_throughput_around_failures():
    topology, hosts = fattree(4, 10.0), np.arange(16)
    (core,), (own,) = topology.cables_named("a0-c0"), topology.cables_named("h5-e2")
    down = {core, core + 1, own, own + 1}
    best = highest_concurrent_throughput(topology, hosts, (hosts + 4) % 16, down=down)
    assert best.factor == pytest.approx(7.5)  # four flows enter pod 0 on three links
    assert np.flatnonzero(best.left_out).tolist() == [1, 5]
