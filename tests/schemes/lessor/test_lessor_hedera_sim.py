import gc
import math
from dataclasses import replace

import numpy as np
import pytest

from manypath.algorithms import path_dictionary
from manypath.errors import InputError
from manypath.schemes.interface import Flow
from manypath.schemes.lessor import allocation, fptas, placement, reservation
from manypath.schemes.registry import load_scheme
from manypath.sim.engine import run
from manypath.topology.load import load_topology
from manypath.trial import Failure, Trial
from manypath.workload.generate import Workload, make_flows
from manypath.workload.model import FlowSet

RATE = 1e7
FAT_TREE = load_topology("fattree:4", RATE)
BOTH = ["lessor", "hedera"]
WEB_SEARCH = Workload(sizes="websearch", load=0.7)


def simulate(scheme, flows, topology=FAT_TREE, seed=1, duration_s=10, **settings):
    if isinstance(flows, Workload):
        flows = make_flows(topology, flows, duration_s, seed, 1)
    trial = Trial(topology, flows, load_scheme(scheme), seed, duration_s, header_bytes=0)
    return run(replace(trial, **settings))


def stride_bytes(scheme):
    runs = [simulate(scheme, Workload(pattern="stride"), seed=seed) for seed in range(1, 6)]
    return np.mean([outcome.measured_bytes for outcome in runs])


def cables(*names, topology=FAT_TREE):
    return tuple(cable for name in names for cable in topology.cables_named(name))


@pytest.mark.parametrize(
    ("fabric", "src", "dst"), [(0.5, 0, 4), (0.1, 0, 4), (1, [0, 1, 2, 3], [4, 5, 6, 7])]
)
def test_figure_1_ends_in_one_second_against_two_on_one_path(fabric, src, dst):
    topology = load_topology(f"twopath:fabric={fabric}", RATE / fabric, 0.0)
    flows = FlowSet.of(0, src, dst, np.array([2, 4, 8, 6]) * 125_000)
    assert simulate("lessor", flows, topology).finish_s.max() == pytest.approx(1, rel=0.01)
    assert simulate("spf", flows, topology).finish_s.max() == pytest.approx(2, rel=0.01)


def test_the_stride_comes_close_to_a_nonblocking_fabric():
    assert stride_bytes("lessor") >= 0.9 * stride_bytes("nonblocking")
    assert stride_bytes("hedera") >= 1.2 * stride_bytes("ecmp")


def test_web_search_flows_end_sooner_than_with_ecmp():
    def mean_completion_s(scheme, seed):
        outcome = simulate(scheme, WEB_SEARCH, seed=seed, drain_s=500, control_delay_s=0.01)
        return np.mean(outcome.finish_s - outcome.start_s)

    for seed in (1, 2, 3):
        assert mean_completion_s("lessor", seed) < mean_completion_s("ecmp", seed)


@pytest.mark.parametrize("scheme", BOTH)
def test_short_flows_cost_no_order(scheme):
    flows = FlowSet.of(np.arange(16) / 4, np.arange(16), (np.arange(16) + 4) % 16, 50_000)
    assert simulate(scheme, flows).counters["orders"] == simulate("ecmp", flows).counters["orders"]


@pytest.mark.parametrize("scheme", BOTH)
def test_steady_flows_are_ordered_once(scheme):
    assert simulate(scheme, Workload(pattern="stride")).counters["orders"] == 1 + 16


def test_lessor_finds_flows_that_carry_no_label():
    outcome = simulate("lessor:labels=false", Workload(pattern="stride"))
    assert outcome.counters["unlabelled_long_flows"] == 16
    assert outcome.measured_bytes > 0.9 * 16 * RATE * 10 / 8


def test_hedera_waits_for_its_period():
    ecmp, slow = (simulate(each, Workload(pattern="stride")) for each in ("ecmp", "hedera:5s"))
    assert slow.measured_bytes == pytest.approx(
        (ecmp.measured_bytes + 16 * RATE * 10 / 8) / 2, 0.01
    )


@pytest.mark.parametrize("scheme", BOTH)
def test_flows_leave_a_dead_switch_and_come_back(scheme):
    failure = Failure(cables("e0-a0", "e1-a0", "a0-c0", "a0-c1"), 3, 6, "a0")
    outcome = simulate(scheme, FlowSet.of(0, [0, 1], [4, 5]), failures=(failure,))
    sent = outcome.link_bytes[:, FAT_TREE.host_uplinks[:2]]
    rates = 8 * np.diff(sent, axis=0) / 0.2
    assert rates[16:29] == pytest.approx(RATE / 2)
    assert rates[35:] == pytest.approx(RATE)
    if scheme == "lessor":
        assert {(3, 1), (6, 0)} == set(outcome.series["dead_switches"])


@pytest.mark.parametrize("scheme", BOTH)
@pytest.mark.parametrize("start_s", [0, 1])
def test_flows_outlast_a_partition(scheme, start_s):
    failures = (Failure(cables("e0-a0", "e0-a1", "h3-e1"), start_s, 4),)
    flows = FlowSet.of([0, 0, 2, 2], [0, 1, 1, 8], [4, 0, 12, 3], 2_000_000)
    finish_s = simulate(scheme, flows, failures=failures).finish_s
    assert finish_s[1] < 2
    assert (finish_s[[0, 2, 3]] > 4).all()


@pytest.mark.parametrize("scheme", BOTH)
@pytest.mark.parametrize("spec", ["jellyfish", "leafspine:parallel=2", "threetier", "vl2:hosts=3"])
def test_every_flow_ends_on_any_topology_with_failures(scheme, spec):
    topology = load_topology(spec, RATE)
    chosen = np.random.default_rng(1).permutation(np.flatnonzero(topology.is_switch_link)[::2])
    failures = tuple(Failure((int(chosen[at]),), at / 2, at / 2 + 2) for at in range(6))
    outcome = simulate(scheme, WEB_SEARCH, topology, duration_s=4, drain_s=500, failures=failures)
    assert np.isfinite(outcome.finish_s).all()


@pytest.mark.parametrize("scheme", BOTH)
def test_nothing_is_kept_of_ended_flows_and_nothing_compiles_in_a_run(scheme):
    def compiled():
        modules = fptas, path_dictionary, placement, reservation
        return sum(len(getattr(f, "signatures", ())) for m in modules for f in vars(m).values())

    def live_flows():
        gc.collect()
        return sum(isinstance(each, Flow) for each in gc.get_objects())

    kept, choice = [], load_scheme(scheme)

    class Watched(choice.scheme):
        def on_start(self):
            super().on_start()
            kept.append(self)

    allocation.compile_kernels()
    before = compiled(), live_flows()
    flows = make_flows(FAT_TREE, WEB_SEARCH, 3, 1, 1)
    run(Trial(FAT_TREE, flows, replace(choice, scheme=Watched), duration_s=200))
    assert kept
    assert (compiled(), live_flows()) == before


def test_lessor_records_its_period_cpu_and_certificate():
    series = simulate("lessor:period=0.5", Workload(pattern="stride")).series
    assert [period for _, period in series["period_s"][:3]] == [0.5, 0.25, 0.2]
    assert all(0 < cpu < 0.5 for _, cpu in series["cpu"])
    assert 0.7 <= series["lambda"][0][1] <= series["dual_bound"][0][1] < math.inf


@pytest.mark.parametrize(
    "spec", ["lessor:0.5", "lessor:min_period=2:period=1", "lessor:low_cpu=0.9", "hedera:0"]
)
def test_bad_options_are_refused(spec):
    with pytest.raises(InputError, match=spec):
        load_scheme(spec)
