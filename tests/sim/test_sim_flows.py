"""Kinds of flow, and the shape of a run, on cases worked by hand. Links carry 1 MB/s."""

import math

import numpy as np
import pytest
from pytest import approx
from sim_reference import diamond, simulate, via

from manypath.errors import InputError
from manypath.schemes.registry import load_scheme
from manypath.sim.engine import run
from manypath.sim.latency import idle_completion_s
from manypath.topology.fattree import fattree
from manypath.trial import Failure, Trial
from manypath.workload.model import UNBOUNDED, FlowSet

NAN = math.nan


def test_two_flows_share_a_link():
    outcome = simulate(diamond(), FlowSet.of([0, 1], 0, 1, [2e6, 0.5e6]), duration_s=4, samples=4)
    assert outcome.finish_s == approx([2.5, 2.0])
    assert outcome.sample_times_s == approx([0, 1, 2, 3, 4])
    assert outcome.link_bytes[:, 8] == approx([0, 1e6, 2e6, 2.5e6, 2.5e6])
    assert outcome.routes.tolist() == [[8, 11], [8, 11]]


def test_headers_and_delays_add_to_a_lone_flow():
    topology = diamond(delay_s=1e-3, host_bps=16e6)
    flows = FlowSet.of([0, 1, 2], 0, 2, [144_800, 724, 0])
    outcome = simulate(topology, flows, header_bytes=66)
    # A frame waits on one link of 1 MB/s and two of 2 MB/s, besides the slowest.
    expected_s = [0.1514 + 0.012 + 2 * 1514e-6, 757e-6 + 0.012 + 2 * 757e-6, 0.012]
    assert outcome.finish_s - outcome.start_s == approx(expected_s)
    assert idle_completion_s(topology, outcome.routes, flows.size_bytes, 66) == approx(expected_s)
    assert outcome.link_bytes[-1, 8] == approx(151_400 + 757)
    assert outcome.measured_bytes == approx(144_800 + 724)


def test_idle_completion_needs_a_route_and_a_size():
    topology = diamond()
    routes = np.array([via(topology, "h0", "top", "h2"), [-1] * 4, [8, 11, -1, -1]])
    times_s = idle_completion_s(topology, routes, np.array([UNBOUNDED, 5, 500]), 0)
    assert times_s == approx([NAN, NAN, 5e-4], nan_ok=True)


def test_a_closed_loop_waits_for_the_last_byte_and_the_pause():
    flows = FlowSet.of([0.5, 0.25, 0, 9, 0], 0, 1, 1e6, after=[-1, 0, 1, 2, 3])
    outcome = simulate(diamond(delay_s=0.01), flows)
    assert outcome.start_s == approx([0.5, 1.81, 2.87, NAN, NAN], nan_ok=True)
    assert outcome.finish_s == approx([1.56, 2.87, 3.93, NAN, NAN], nan_ok=True)


def test_timed_flows_stop_and_endless_ones_stay_unfinished():
    flows = FlowSet.of([0, 0, 3, 4], 0, 1, lasts_s=[2, math.inf, 5, 1])
    outcome = simulate(diamond(), flows, duration_s=4, drain_s=10)
    assert outcome.start_s == approx([0, 0, 3, NAN], nan_ok=True)
    assert outcome.finish_s == approx([2, NAN, NAN, NAN], nan_ok=True)
    assert outcome.delivered_bytes.tolist() == [1_000_000, 2_500_000, 500_000, 0]


@pytest.mark.parametrize(
    ("drain_s", "finish_s", "got"), [(0, NAN, 1e6), (1, NAN, 2e6), (5, 4, 3e6)]
)
def test_draining_serves_only_flows_with_a_size(drain_s, finish_s, got):
    flows = FlowSet.of(0, [0, 0], 1, [3e6, UNBOUNDED])
    outcome = simulate(diamond(), flows, duration_s=2, drain_s=drain_s)
    assert outcome.finish_s == approx([finish_s, NAN], nan_ok=True)
    assert outcome.delivered_bytes.tolist() == [got, 1e6]
    assert (outcome.measured_s, outcome.measured_bytes) == approx((2, 2e6))


def test_until_done_measures_to_the_last_finish():
    flows = FlowSet.of([0, 2], 0, 1, 0.5e6)
    outcome = simulate(diamond(delay_s=0.01), flows, until_done=True, samples=10)
    assert outcome.sample_times_s == approx([0, 1, 2, 2.56])
    assert (outcome.measured_s, outcome.measured_bytes) == approx((2.56, 1e6))


def test_a_last_finish_on_a_sample_is_noted_once():
    outcome = simulate(diamond(), FlowSet.of(0, 0, 1, 2e6), until_done=True, samples=10)
    assert outcome.sample_times_s.tolist() == [0, 1, 2]


@pytest.mark.parametrize("until_done", [False, True])
def test_no_flows(until_done):
    outcome = simulate(diamond(), FlowSet.of(0, [], []), until_done=until_done, drain_s=1)
    assert (outcome.measured_s, outcome.measured_bytes, len(outcome.routes)) == (10, 0, 0)


def test_a_partition_stalls_flows_until_it_ends():
    flows = FlowSet.of([0, 1.5, 0], [0, 1, 2], [2, 3, 3], [2e6, 0, 2e6])
    outcome = simulate(diamond(), flows, failures=(Failure((0, 4), 1, 3),))
    assert outcome.finish_s == approx([4, 3, 2])


def test_a_flow_with_no_path_is_unfinished():
    outcome = simulate(diamond(), FlowSet.of(0, 0, 2, 0), failures=(Failure((0, 4), 0),))
    assert np.isnan(outcome.finish_s[0]) and (outcome.routes == -1).all()


def test_nonblocking_is_limited_by_hosts_alone():
    flows = FlowSet.of(0, [0, 1, 1], [2, 3, 3])
    outcome = simulate(diamond(host_bps=80e6), flows, "nonblocking", duration_s=1)
    assert outcome.delivered_bytes.tolist() == [10e6, 5e6, 5e6]


def test_mptcp_pools_both_paths():
    topology, flow = diamond(host_bps=80e6), FlowSet.of(0, 0, 2, 4e6)
    assert simulate(topology, flow, "mptcp").finish_s == approx([2])
    assert simulate(topology, flow, "ecmp").finish_s == approx([4])


def test_the_seed_fixes_the_outcome():
    rng = np.random.default_rng(0)
    flows = FlowSet.of(rng.random(300), rng.integers(8, size=300), rng.integers(8, 16, 300), 1e5)
    runs = [simulate(fattree(4, 8e6), flows, "random", seed=seed) for seed in (1, 1, 2)]
    assert runs[0].finish_s.tobytes() == runs[1].finish_s.tobytes() != runs[2].finish_s.tobytes()


def test_a_long_run_returns_to_python_so_that_it_can_be_interrupted():
    flows, times_s = FlowSet.of(np.arange(400_000) / 1e5, 0, 1, 1), []

    def interrupt(time_s):
        times_s.append(time_s)
        if time_s > 0:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(Trial(diamond(), flows, load_scheme("ecmp"), samples=1), interrupt)
    assert 0 < times_s[-1] < 3


@pytest.mark.parametrize(
    ("flows", "settings", "message"),
    [
        (FlowSet.of(0, 0, 4), {}, "flow 0 names a host"),
        (FlowSet.of(0, [0, 1], 1), {}, "flow 1 goes from a host to itself"),
        (FlowSet.of(NAN, 0, 1), {}, "no number"),
        (FlowSet.of(0, 0, 1, after=0), {}, "not an earlier one"),
        (FlowSet.of(0, 0, 1), {"duration_s": math.inf}, "finite duration"),
        (FlowSet.of(0, 0, 1), {"header_bytes": 1514}, "header"),
        (FlowSet.of(0, 0, 1), {"tolerance": -1}, "tolerance"),
    ],
)
def test_bad_trials_are_refused(flows, settings, message):
    with pytest.raises(InputError, match=message):
        simulate(diamond(), flows, **settings)
