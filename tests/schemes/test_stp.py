import networkx as nx
import pytest

from manypath.algorithms.spanning_tree import elect_spanning_tree, port_cost
from manypath.errors import InputError
from manypath.schemes.registry import load_scheme
from manypath.sim.engine import run
from manypath.topology.load import load_topology
from manypath.topology.model import Cable, Topology
from manypath.trial import Failure, Trial
from manypath.workload.model import FlowSet


def square(ab_bps=1e9):
    cables = [Cable("a", "b", ab_bps), *(Cable(*ends, 1e9) for ends in ("ac", "cd", "bd"))]
    return Topology("square", ["h"], "abcd", [*cables, Cable("h", "a", 1e9)])


def test_port_costs_are_the_recommended_ones():
    assert [port_cost(rate) for rate in (1e4, 1e7, 1e9, 1e14)] == [2e8, 2e6, 2e4, 1]


def test_a_tie_goes_to_the_lower_bridge_and_cost_comes_first():
    ab, ac, cd, bd = 0, 2, 4, 6
    assert elect_spanning_tree(square()) == {ab, ac, bd}
    assert elect_spanning_tree(square(ab_bps=1e8)) == {ac, cd, bd}
    assert elect_spanning_tree(square(), root="c") == {ac, cd, ab}


def test_of_parallel_cables_the_senders_lower_port_forwards():
    cables = [Cable("a", "b", 1e9, a_port=5, b_port=1), Cable("a", "b", 1e9, a_port=4, b_port=2)]
    assert elect_spanning_tree(Topology("pair", [], "ab", cables)) == {2}


def test_each_part_of_a_split_network_has_its_own_tree():
    assert elect_spanning_tree(square(), down={0, 1, 4, 5}) == {2, 6}


def test_every_switch_has_a_shortest_path_to_the_root():
    topology = load_topology("jellyfish:16")
    whole = nx.Graph((c.a, c.b) for c in topology.cables if c.a not in topology.hosts)
    tree = nx.Graph(topology.nodes_on([cable]) for cable in elect_spanning_tree(topology))
    assert nx.is_tree(tree)
    assert nx.shortest_path_length(tree, "e0") == nx.shortest_path_length(whole, "e0")


@pytest.mark.parametrize(("spec", "finish_s"), [("stp", 1.0), ("stp:convergence=2", 3.0)])
def test_a_transfer_resumes_on_the_next_tree(spec, finish_s):
    topology = load_topology("twopath", 8e6, 0.0)
    failure = Failure(topology.cables_named("e0-c0"), 0.5)
    flows = FlowSet.of(0, 0, 4, 1_000_000)
    outcome = run(Trial(topology, flows, load_scheme(spec), failures=(failure,), header_bytes=0))
    assert outcome.finish_s[0] == pytest.approx(finish_s)
    assert "c1" in topology.nodes_on(outcome.routes[0])


def test_an_unknown_root_is_refused():
    with pytest.raises(InputError, match="unknown switch 'c9'"):
        run(Trial(load_topology("twopath"), FlowSet.of(0, 0, 4), load_scheme("stp:root=c9")))
