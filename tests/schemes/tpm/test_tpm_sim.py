import numpy as np
import pytest

from manypath.schemes.registry import load_scheme
from manypath.sim.engine import run
from manypath.topology.load import load_topology
from manypath.trial import Failure, Trial
from manypath.workload.generate import Workload, make_flows, prepare_topology
from manypath.workload.model import UNBOUNDED, FlowSet

FATTREE = load_topology("fattree:4", 1e9, 0.0)


def simulate(spec, flows, topology=FATTREE, **settings):
    return run(Trial(topology, flows, load_scheme(spec), header_bytes=0, **settings))


def test_global_beats_ecmp_on_the_stride_by_a_fifth():
    flows = FlowSet.of(0, np.arange(16), (np.arange(16) + 4) % 16)

    def delivered(spec):
        runs = [simulate(spec, flows, seed=seed, duration_s=0.2) for seed in range(1, 6)]
        return sum(outcome.measured_bytes for outcome in runs)

    assert delivered("tpm:database=global") >= 1.2 * delivered("ecmp")


@pytest.mark.parametrize("control_delay_s", [0, 0.02])
@pytest.mark.parametrize("spec", ["tpm", "tpm:lut:migrate=single", "tpm:replan=10ms:generations=1"])
def test_a_transfer_survives_the_failure_of_its_tree(spec, control_delay_s):
    flows, settings = FlowSet.of(0, 0, 15, 125_000_000), {"control_delay_s": control_delay_s}
    cable = int(simulate(spec, flows, **settings).routes[0, 1]) & ~1
    outcome = simulate(spec, flows, failures=(Failure((cable,), 0.5),), **settings)
    assert 1.0 < outcome.finish_s[0] < 1.4
    assert cable not in outcome.routes[0] & ~1


def test_replacing_the_trees_costs_a_transfer_nothing():
    # The failed link is on half of the trees, but on no path between these racks.
    flows = FlowSet.of(0, [0, 1], [14, 15], 125_000_000)
    failure = Failure(FATTREE.cables_named("e2-a2"), 0.2)
    spec = "tpm:replan=0.2:generations=1:ties=shortest"
    outcome = simulate(spec, flows, failures=(failure,))
    assert outcome.counters["replans"] == 1 and outcome.counters["moves"] > 0
    assert outcome.finish_s == pytest.approx([1, 1])


def test_a_transfer_outlasts_a_partition():
    cut = FATTREE.cables_named("e0-a0") + FATTREE.cables_named("e0-a1")
    outcome = simulate("tpm", FlowSet.of(0, 0, 15, 125_000_000), failures=(Failure(cut, 0.5, 2.5),))
    assert outcome.finish_s[0] == pytest.approx(3.0, abs=0.1)


@pytest.mark.parametrize(("spec", "slowdown"), [("tpm", 4), ("tpm:priority=true", 1)])
def test_a_small_flow_passes_long_ones_with_priority(spec, slowdown):
    flows = FlowSet.of([0, 0, 0, 0.1], [4, 8, 1, 12], 0, [UNBOUNDED] * 3 + [50_000])
    outcome = simulate(spec, flows, duration_s=0.2)
    assert outcome.finish_s[3] - 0.1 == pytest.approx(slowdown * 0.0004)


@pytest.mark.parametrize("topo", ["leafspine:leaves=1", "leafspine:parallel=2", "threetier"])
def test_every_flow_finishes_on_other_topologies(topo):
    topology = load_topology(topo)
    flows = make_flows(topology, Workload(sizes="lognormal", load=0.1), 0.005, seed=1)
    outcome = simulate("tpm:priority=true", flows, topology, duration_s=0.005, drain_s=10)
    assert len(flows) and np.isfinite(outcome.finish_s).all()


@pytest.mark.parametrize("duration_s", [1, pytest.param(37, marks=pytest.mark.slow)])
def test_the_thesis_workload_ranks_the_schemes(duration_s):
    arrivals = "lognormal:median=1ms:sources=8"
    workload = Workload(pattern="rack-to-rack", sizes="lognormal", arrivals=arrivals)
    topology = prepare_topology(FATTREE, workload)
    flows = make_flows(topology, workload, duration_s, seed=1)
    means = []
    for spec in ("stp", "ecmp", "tpm", "tpm:database=global"):
        outcome = simulate(spec, flows, topology, duration_s=duration_s, drain_s=60)
        means.append(np.mean((outcome.finish_s - outcome.start_s) / (flows.size_bytes * 8e-9)))
    assert means[0] > means[1] > means[2] > means[3] > 1
