import gc
from unittest.mock import Mock

import numpy as np
import pytest

from manypath.errors import InputError
from manypath.schemes.interface import Flow
from manypath.schemes.registry import load_scheme
from manypath.schemes.traffic_matrix import FlowSampler
from manypath.topology.fattree import fattree
from manypath.topology.load import load_topology
from manypath.workload.generate import Workload, load_workload
from manypath.workload.model import FlowSet
from split_runs import fail, simulate, values

TREE = fattree(4, 1e9)


def test_the_sampler_reads_a_few_flows_in_turn_and_still_finds_the_whole_rate():
    network = Mock(topology=TREE)
    network.flow_bytes.side_effect = lambda due: {flow: 100.0 * network.now() for flow in due}
    sampler, flows = FlowSampler(network, 2, 3), [Flow(n, "h0", "h4") for n in range(6)]
    for flow in flows + flows:
        sampler.add(flow)
    for now_s in range(1, 8):
        network.now.return_value = now_s
        matrix = sampler.sample_bps()
    read = [[flow.id for flow in call.args[0]] for call in network.flow_bytes.mock_calls]
    assert read[:4] == [[0, 1], [2, 3], [4, 5], [0, 1]]
    assert matrix[0, 2] == matrix.sum() == pytest.approx(6 * 800)


def test_nothing_of_a_flow_stays_after_its_end():
    network = Mock(topology=TREE, down_links=set(), duration_s=10.0, rng=np.random.default_rng(1))
    scheme = load_scheme("mlb").create(network)
    scheme.on_start()
    for flow in (Flow(-7, "h0", "h1"), Flow(-7, "h0", "h9")):
        scheme.on_flow_start(flow)
        scheme.on_flow_end(flow)
    assert network.put_on_route.call_count == 1
    network.reset_mock()
    del flow
    gc.collect()
    assert not [each for each in gc.get_objects() if type(each) is Flow and each.id == -7]


def test_on_an_idle_network_gamma_stays_at_its_lower_limit():
    outcome = simulate(TREE, FlowSet.of(0, 0, 1), "mlb")
    limit = np.log(1000) / (0.3 * 0.1 * (2 + 6 * 4) / 7)
    assert len(values(outcome, "gamma")) == 10
    assert np.allclose(values(outcome, "gamma"), limit)
    assert outcome.notes == ["the links' costs are measured every 1 s"]


def test_flows_that_start_together_spread_over_the_shortest_paths():
    outcome = simulate(TREE, FlowSet.of(0, np.zeros(400), 15), "mlb", 1.0)
    routes, counts = np.unique(outcome.routes, axis=0, return_counts=True)
    assert ((routes >= 0).sum(axis=1) == 6).all()
    assert counts == pytest.approx([100] * 4, abs=30)


def test_new_flows_avoid_a_busy_path():
    flows = FlowSet.of([0, *[2] * 50], [0, *[1] * 50], [14, *[15] * 50])
    busy, *later = simulate(TREE, flows, "mlb", 3.0).routes
    assert not np.isin(later, busy[busy >= 0]).any()


@pytest.mark.parametrize("spec", ["mlb", "mlb:gamma=32", "mlb:gamma=1000"])
def test_every_flow_finishes_through_overload_a_partition_and_its_repair(spec):
    failures = fail(TREE, "e0-a0", 1, 3), fail(TREE, "e0-a1", 2, 4), fail(TREE, "a4-c0")
    workload = Workload(pattern="staggered", sizes="fixed:50MB", load=1.5)
    outcome = simulate(TREE, workload, spec, 5.0, failures=failures, drain_s=60)
    assert np.isfinite(outcome.finish_s).all()
    assert 13 < min(values(outcome, "gamma")) <= max(values(outcome, "gamma")) <= 1000


def test_a_gamma_that_cannot_converge_is_refused():
    with pytest.raises(InputError, match="gamma 5 cannot converge on fattree:4"):
        load_scheme("mlb:gamma=5").create(Mock(topology=TREE)).on_start()


def hypercube_throughput(spec, duration_s, seeds):
    cube, workload = load_topology("hypercube"), load_workload("mlb.toml")
    outcomes = [simulate(cube, workload, spec, duration_s, seed) for seed in seeds]
    throughput_bps = np.mean([8 * each.measured_bytes / each.measured_s for each in outcomes])
    ends = [round(gamma, 1) for each in outcomes for gamma in values(each, "gamma")[-1:]]
    print(f"{spec}: {throughput_bps / 1e9:.2f} Gb/s, last gamma {ends}", flush=True)
    return throughput_bps


def test_on_the_hypercube_it_beats_one_shortest_path():
    assert hypercube_throughput("mlb", 10.0, [1]) > 1.1 * hypercube_throughput("spf", 10.0, [1])


@pytest.mark.slow
def test_on_the_hypercube_tuning_comes_close_to_the_best_fixed_gamma():
    fixed = [f"mlb:gamma={gamma}" for gamma in (24, 32, 45, 64, 128)]
    found = {s: hypercube_throughput(s, 60.0, [1, 2, 3]) for s in ("spf", "ecmp", "mlb", *fixed)}
    assert found["mlb"] > found["spf"]
    assert found["mlb"] > 0.97 * max(found[spec] for spec in fixed)
