import math

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.sparse import coo_array, eye_array, hstack, kron

from manypath.schemes.lessor.fptas import max_concurrent_flow
from manypath.topology.load import load_topology

TOPOLOGIES = ["fattree:4", "vl2", "leafspine", "jellyfish", "hypercube", "threetier"]
SEEDS = range(10)


def instance(spec, seed):
    """Uneven capacities, a link down, and demands whose scale varies by orders of magnitude."""
    topology, rng = load_topology(spec), np.random.default_rng(seed)
    capacity = topology.rates_bps * rng.uniform(0.1, 1, len(topology.links))
    if spec == "fattree:4":
        capacity[rng.choice(np.flatnonzero(topology.is_switch_link))] = 0
    racks, count = len(topology.racks), rng.integers(1, 25)
    src = rng.integers(racks, size=count)
    dst = (src + rng.integers(1, racks, size=count)) % racks
    return topology, capacity, src, dst, rng.lognormal(0, 1, count) * 10.0 ** rng.integers(5, 12)


def optimum(topology, capacity, src, dst, demands):
    """The arc-flow LP, with one commodity for each source."""
    links = np.flatnonzero(topology.is_switch_link)
    nodes, columns = len(topology.switches), np.arange(len(links))
    ends = np.r_[topology.link_dst[links], topology.link_src[links]]
    signs = np.repeat([1.0, -1.0], len(links))
    inflow = coo_array((signs, (ends, np.r_[columns, columns])), shape=(nodes, len(links)))
    sources, commodity = np.unique(src, return_inverse=True)
    wanted = np.zeros((len(sources), nodes))
    np.add.at(wanted, (commodity, topology.rack_nodes[dst]), demands / demands.max())
    np.add.at(wanted, (commodity, topology.rack_nodes[src]), -demands / demands.max())
    shared = kron(np.ones((1, len(sources))), eye_array(len(links)))
    result = linprog(
        np.r_[np.zeros(shared.shape[1]), -1],
        A_ub=hstack([shared, coo_array((len(links), 1))]),
        b_ub=capacity[links] / capacity.max(),
        A_eq=hstack([kron(eye_array(len(sources)), inflow), coo_array(-wanted.reshape(-1, 1))]),
        b_eq=np.zeros(wanted.size),
    )
    assert result.success
    return -result.fun * capacity.max() / demands.max()


def assert_feasible(topology, capacity, src, dst, demands, flow):
    load = np.zeros(len(capacity))
    for demand, path, rate in zip(flow.demand, flow.paths, flow.rates_bps, strict=True):
        links = path[path >= 0]
        nodes = topology.nodes_on(links)
        assert (nodes[0], nodes[-1]) == (topology.racks[src[demand]], topology.racks[dst[demand]])
        assert [topology.links[link].src for link in links] == nodes[:-1]
        assert rate > 0
        load[links] += rate
    assert (load <= capacity * (1 + 1e-9)).all()
    assert np.bincount(flow.demand, flow.rates_bps) == pytest.approx(flow.factor * demands)


@pytest.mark.parametrize("spec", TOPOLOGIES)
def test_flow_is_feasible_near_optimal_and_certified(spec):
    for seed in SEEDS:
        problem = instance(spec, seed)
        best = optimum(*problem)
        for epsilon in (0.1, 0.05):
            flow = max_concurrent_flow(*problem, epsilon)
            assert_feasible(*problem, flow)
            assert (1 - 3 * epsilon) * best <= flow.factor <= best * (1 + 1e-6)
            assert flow.dual_bound >= best * (1 - 1e-6)
            assert flow.factor >= (1 - 3 * epsilon) * flow.dual_bound


def test_the_smallest_epsilon_does_not_overflow():
    problem = instance("jellyfish", 3)
    flow = max_concurrent_flow(*problem, 0.01)
    assert_feasible(*problem, flow)
    assert flow.factor >= 0.97 * optimum(*problem)


def test_racks_that_no_path_joins_get_nothing():
    topology = load_topology("fattree:4")
    capacity = topology.rates_bps * [not link.dst.startswith("c") for link in topology.links]
    flow = max_concurrent_flow(
        topology, capacity, np.array([0, 0]), np.array([1, 2]), np.ones(2), 0.1
    )
    assert (flow.factor, flow.dual_bound, len(flow.paths)) == (0, 0, 0)


def test_no_demand_can_be_scaled_without_end():
    topology, none = load_topology("fattree:4"), np.zeros(0, dtype=int)
    assert (
        max_concurrent_flow(topology, topology.rates_bps, none, none, none, 0.1).factor == math.inf
    )
