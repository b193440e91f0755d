"""WCMP's capacities and DRILL's symmetric groups."""

from itertools import pairwise

import networkx as nx
import numpy as np
import pytest

from manypath import ShortestPaths, Topology, capacities_bps, load_topology
from manypath.balancers.drill.symmetry import symmetric_groups
from manypath.schemes.capacities import capacity_splits
from manypath.topology.model import Cable


def without(topo, *names):
    topology = load_topology(topo, 1e9)
    cables = [cable for name in names for cable in topology.cables_named(name)]
    return ShortestPaths(topology, [link for cable in cables for link in (cable, cable + 1)])


def at(paths, values, switch, rack):
    """By next hop."""
    row, links = values[paths.topology.rack_index[rack]], paths.topology.links
    return sorted((links[link].dst, row[link]) for link in paths.next_links(switch, rack))


def test_weights_by_hand():
    paths = without("leafspine:leaves=2:spines=2:parallel=2", "e1-c1#1")
    weights = capacity_splits(paths)
    assert at(paths, weights, "e0", "e1") == [("c0", 2), ("c0", 2), ("c1", 1), ("c1", 1)]
    assert at(paths, weights, "e1", "e0") == [("c0", 1), ("c0", 1), ("c1", 1)]
    paths = without("fattree:4", "a0-c0")
    weights = capacity_splits(paths)
    assert at(paths, weights, "e0", "e7") == [("a0", 1), ("a1", 2)]
    assert at(paths, weights, "e7", "e0") == [("a6", 1), ("a7", 2)]
    assert at(paths, weights, "e0", "e1") == [("a0", 1), ("a1", 1)]


@pytest.mark.parametrize("seed", range(10))
def test_capacities_are_the_sums_of_the_paths_bottlenecks(seed):
    rng = np.random.default_rng(seed)
    graph = nx.connected_watts_strogatz_graph(12, 4, 0.5, seed=seed)
    rates = {edge: rng.choice([1e6, 2e6, 5e6]) for edge in map(frozenset, graph.edges)}
    cables = [Cable(f"s{a}", f"s{b}", rates[frozenset((a, b))]) for a, b in graph.edges]
    cables += [Cable(f"h{n}", f"s{n}", 1e6) for n in range(3)]
    topology = Topology("t", ["h0", "h1", "h2"], [f"s{n}" for n in range(12)], cables)
    expected = np.zeros((3, len(topology.links)))
    for rack in range(3):
        for start in set(graph) - {rack}:
            for path in nx.all_shortest_paths(graph, start, rack):
                [first] = topology.links_between(f"s{start}", f"s{path[1]}")
                expected[rack, first.id] += min(rates[frozenset(hop)] for hop in pairwise(path))
    assert capacities_bps(ShortestPaths(topology)) == pytest.approx(expected)


def groups_at(paths, switch, rack):
    members = {}
    for hop, group in at(paths, symmetric_groups(paths), switch, rack):
        members.setdefault(group, []).append(hop)
    return sorted(members.values())


@pytest.mark.parametrize("topo", ["fattree:6", "vl2", "leafspine:parallel=3"])
def test_a_symmetric_fabric_has_one_group_everywhere(topo):
    paths = without(topo)
    groups, topology = symmetric_groups(paths), paths.topology
    for rack in topology.racks:
        for switch in topology.switches:
            assert len({group for _, group in at(paths, groups, switch, rack)}) <= 1


def test_a_failure_divides_paths_that_do_not_cross_it():
    # All that e0 sends e1 now shares c1's and c2's links to e1, so e3's paths there differ.
    paths = without("leafspine:leaves=4:spines=3", "e0-c0")
    assert groups_at(paths, "e3", "e1") == [["c0"], ["c1", "c2"]]
    assert groups_at(paths, "e0", "e1") == [["c1", "c2"]]
    paths = without("leafspine:leaves=2:spines=2:parallel=2", "e1-c1#1")
    assert groups_at(paths, "e0", "e1") == [["c0", "c0"], ["c1", "c1"]]
