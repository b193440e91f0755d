"""Jobs and grey failures with real TCP."""

from dataclasses import replace

import live_support as live
import numpy as np
import pytest
from pytest import approx

from manypath.degradation import Degradation
from manypath.fabric import engine as live_engine
from manypath.topology.load import load_topology
from manypath.workload.gates import Gates
from manypath.workload.generate import Workload, make_flows
from manypath.workload.jobs.flows import job_flows
from manypath.workload.model import FlowSet
from trace_files import PIPELINE

LINE = "leafspine:leaves=2:spines=1:hosts=1"


def test_flows_wait_at_gates_and_share_connections(engine):
    flows = FlowSet.of([0, 0, 0, 0.1, 0, 0], [0, 1, 0, 0, 2, 0], [2, 3, 2, 2, 1, 2], 20_000)
    flows.size_bytes[[1, 5]] = 60_000, 1
    gates = Gates.of([0, 1, 3], [0, 0, 1], [2, 3, 4, 5], [0, 0, 1, 0], [1, 2, 1, 1])
    flows = replace(flows, gates=gates, opener=np.array([0, 1, 0, 0, 4, 0]))
    outcome = live.play(engine, "lessor", flows, duration_s=20, until_done=True)
    start, finish = outcome.start_s, outcome.finish_s
    assert np.array_equal(outcome.delivered_bytes, flows.size_bytes)
    first, second = sorted(finish[:2])
    assert start[2:] == approx([first, second + 0.1, finish[3], first])
    assert finish[0] < finish[2] < finish[3] <= finish[5]
    assert len(np.unique(outcome.routes[[0, 2, 3, 5]], axis=0)) == 1
    assert outcome.measured_s == finish.max()


def test_a_trace_computes_between_its_messages(engine, tmp_path):
    (tmp_path / "job").write_text(PIPELINE)
    workload = Workload(flows=f"{tmp_path / 'job'}:scale=0.001:speedup=10")
    flows = make_flows(load_topology("fattree:4"), workload, 20, 1)
    outcome = live.play(engine, "ecmp", flows, duration_s=20, until_done=True)
    assert outcome.start_s == approx([0.1, max(0.35, outcome.finish_s[0]) + 0.1])
    assert outcome.task_end_s.max() == approx(outcome.finish_s[1] + 0.05)


@pytest.mark.slow
def test_a_ring_is_near_the_textbook_time(embedded):
    star, rate_bps = "leafspine:leaves=1:spines=1:hosts=4", 10e6
    flows = job_flows(load_topology(star), ["allreduce:4MB"], 1)
    outcome = live.play(embedded, "ecmp", flows, topo=star, rate_bps=rate_bps, duration_s=30)
    assert 1 < outcome.finish_s.max() / (2 * 3 / 4 * 4e6 * 8 / rate_bps) < 1.15


def degraded(engine, link, flows, duration_s, *spans, **harm):
    trial = live.trial("ecmp", flows, LINE, 2e6, duration_s=duration_s, buffer_packets=20)
    degradation = Degradation(trial.topology.cables_named(link), *spans, **harm)
    outcome = live_engine.run(replace(trial, degradations=(degradation,)), engine)
    assert outcome.error is None
    return trial.topology, outcome


@pytest.mark.parametrize("link", ["e0-c0", pytest.param("h0-e0", marks=pytest.mark.slow)])
def test_a_link_is_slowed_and_restored(engine, link):
    topology, outcome = degraded(engine, link, FlowSet.of(0, 0, 1), 3, 1, 2, rate_bps=5e5)
    (last,) = topology.links_between("e1", "h1")
    edges_s = [0.3, 0.9, 1.2, 1.9, 2.3, 3]
    crossed = np.interp(edges_s, outcome.sample_times_s, outcome.link_bytes[:, last.id])
    assert (8 * np.diff(crossed) / np.diff(edges_s))[::2] == approx([2e6, 5e5, 2e6], rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("link", ["h0-e0", "e0-c0"])
def test_a_link_loses_its_share(engine, link):
    flows = FlowSet.of(0, [0] * 8, 1, 150_000)
    trial = live.trial(
        "ecmp", flows, LINE, 2e6, duration_s=60, buffer_packets=1000, until_done=True
    )
    lossy = Degradation(trial.topology.cables_named(link), 0, loss=0.1)
    outcome = live_engine.run(replace(trial, degradations=(lossy,)), engine)
    assert outcome.error is None
    assert np.array_equal(outcome.delivered_bytes, flows.size_bytes)
    # BMv2's links do not count what they lose, so on a host's link only the ACKs show it there.
    (up0, up1), crossed = trial.topology.host_uplinks, outcome.link_bytes[-1]
    data, acks = crossed[up1 ^ 1] / crossed[up0], crossed[up0 ^ 1] / crossed[up1]
    assert (acks if (engine, link) == ("bmv2", "h0-e0") else data) == approx(0.9, abs=0.045)
    assert not any("no link on the way was full" in warning for warning in outcome.warnings)
