"""Real TCP, measured."""

from ipaddress import IPv4Address
from pathlib import Path

import live_support as live
import numpy as np
import pytest
from scapy.layers.inet import TCP
from scapy.utils import rdpcap

from manypath.fabric import engine as live_engine
from manypath.fabric.support import default_link_rate, missing_for
from manypath.schemes import wire
from manypath.schemes.interface import Needs
from manypath.sim import engine as sim
from manypath.topology.load import load_topology
from manypath.workload.model import UNBOUNDED, FlowSet

PAYLOAD_SHARE = 1448 / 1514
SCHEMES = Path(__file__).parent / "schemes"


def skip_if_cpu_bound(outcome):
    if any("CPU-bound" in warning for warning in outcome.warnings):
        pytest.skip("this machine is too busy to measure rates")


def test_one_flow_fills_its_link_and_its_path_is_the_true_one(engine):
    outcome = live.play(engine, "ecmp", FlowSet.of(0, 0, 2), rate_bps=4e6, duration_s=2)
    skip_if_cpu_bound(outcome)
    assert 0.9 <= live.throughput_bps(outcome) / (4e6 * PAYLOAD_SHARE) <= 1.0
    busy = np.flatnonzero(outcome.link_bytes[-1] > outcome.measured_bytes)
    assert sorted(busy) == sorted(outcome.routes[0][outcome.routes[0] >= 0])


def test_every_kind_of_flow_is_timed(embedded):
    flows = FlowSet.of(
        start_s=[0, 0.1, 0.2, 0.3, 0.2, 9],
        src=[0, 1, 1, 2, 3, 0],
        dst=[1, 3, 3, 0, 2, 2],
        size_bytes=[0, 100_000, 1, UNBOUNDED, 10**9, 1],
        lasts_s=[np.inf, np.inf, np.inf, 0.5, np.inf, np.inf],
        after=[-1, -1, 1, -1, -1, -1],
    )
    outcome = live.play(embedded, "ecmp", flows, duration_s=1.5)
    start, finish = outcome.start_s, outcome.finish_s
    assert list(outcome.delivered_bytes[:3]) == [0, 100_000, 1]
    assert finish[0] > 0
    assert finish[1] - 0.1 >= 0.98 * 100_000 * 8 / 2e6 / PAYLOAD_SHARE
    assert start[2] == pytest.approx(finish[1] + 0.2)
    assert finish[3] == pytest.approx(0.8)
    assert 0 < outcome.delivered_bytes[3] < 0.6 * 2e6 / 8
    assert np.isnan([finish[4], start[5]]).all()
    assert outcome.measured_bytes == pytest.approx(outcome.delivered_bytes.sum(), abs=3000)


def test_live_and_sim_take_the_same_paths_and_agree(engine):
    rate_bps = default_link_rate(engine)
    duration_s = 5 if engine == "embedded" else 25  # TCP settles slowly on BMv2's slow links.
    trial = live.trial(
        "ecmp", live.stride(), "fattree:4", rate_bps, duration_s=duration_s, buffer_packets=30
    )
    real, fluid = live_engine.run(trial, engine), sim.run(trial)
    assert np.array_equal(real.routes, fluid.routes)
    skip_if_cpu_bound(real)
    assert live.throughput_bps(real) == pytest.approx(live.throughput_bps(fluid), rel=0.1)


@pytest.mark.slow
def test_ecmp_loads_the_four_cores_evenly(engine):
    rng = np.random.default_rng(1)
    count = 8000
    src = rng.integers(16, size=count)
    dst = (src // 4 * 4 + 4 + rng.integers(12, size=count)) % 16
    spread_s = 25 if engine == "embedded" else 100  # BMv2 with logging is slow.
    flows = FlowSet.of(np.linspace(0, spread_s, count), src, dst, 1000)
    outcome = live.play(
        engine, "ecmp", flows, topo="fattree:4", duration_s=spread_s + 15, until_done=True
    )
    topology = load_topology("fattree:4")
    cores = [[link.id for link in topology.links_from[f"c{core}"]] for core in range(4)]
    loads = [outcome.link_bytes[-1][links].sum() for links in cores]
    assert not np.isnan(outcome.finish_s).any()
    assert max(loads) <= 1.1 * min(loads), loads


@pytest.mark.slow
def test_tcp_lives_with_a_reservation_and_outgrows_it_when_it_is_lifted(engine):
    scheme = f"{SCHEMES / 'reserve.py'}:rate=2Mbps:until=3"
    outcome = live.play(engine, scheme, FlowSet.of(0, 0, 2), rate_bps=6e6, duration_s=4.5)
    crossed = outcome.link_bytes[:, outcome.routes[0][1]]
    bits = 8 * np.interp([0.5, 3, 3.5, 4.5], outcome.sample_times_s, crossed)
    assert (bits[1] - bits[0]) / 2.5 == pytest.approx(2e6, rel=0.25)
    assert bits[3] - bits[2] > 5e6


@pytest.mark.slow
def test_priority_works_at_the_queue_that_fills(engine):
    # Two long flows and the short ones all end at h2, so they queue at its rack's last port.
    flows = FlowSet.of(
        [0, 0, *np.linspace(1.5, 2.5, 6)], [0, 3] + [1] * 6, 2, [-1, -1] + [30_000] * 6
    )
    times = {}
    for priority in ("", ":priority=on:long_lived=1s"):
        outcome = live.play(engine, f"tpm{priority}", flows, rate_bps=4e6, duration_s=3, drain_s=20)
        times[priority] = np.mean((outcome.finish_s - outcome.start_s)[2:])
    assert times[":priority=on:long_lived=1s"] < 0.7 * times[""]


def test_each_mptcp_subflow_takes_the_path_of_its_own_hash(engine, tmp_path):
    if lacks := missing_for(Needs(subflows=8)):
        pytest.skip(f"needs {lacks[0]}")
    trial = live.trial("mptcp", FlowSet.of(0, 0, 2), duration_s=1.5, pcap_dir=tmp_path)
    assert live_engine.run(trial, engine).error is None
    seen = set()
    for spine in (0, 1):
        packets = [p for capture in tmp_path.glob(f"c{spine}-*") for p in rdpcap(str(capture))]
        joins = [p for p in packets if TCP in p and p[TCP].flags & "SA" == "S"]
        # Now and then Linux has the receiver try subflows too, which nothing listens for.
        joins = [p for p in joins if p.payload.dst == "10.0.1.1"]
        assert all(30 in dict(p[TCP].options) for p in joins)
        for join in joins:
            ends = (int(IPv4Address(end)) for end in (join.payload.src, join.payload.dst))
            seen.add((wire.FiveTuple(*ends, 6, join.sport, join.dport), spine))
    # Linux draws the ports, so in one run of 128 all eight rightly share a spine.
    salt = int(wire.switch_salts(trial.topology, trial.seed)[trial.topology.switches.index("e0")])
    assert seen == {(key, wire.salted(wire.flow_hash(key), salt) % 2) for key, _ in seen}
    assert len(seen) == 8


def test_one_flow_that_the_machine_limits_says_so(embedded):
    flow = FlowSet.of(0, 0, 15)
    outcome = live.play(embedded, "ecmp", flow, topo="fattree:4", rate_bps=10e9, duration_s=1.5)
    is_warned = any("CPU-bound" in warning for warning in outcome.warnings)
    assert is_warned or live.throughput_bps(outcome) > 0.75 * 10e9


def test_a_run_that_the_cpu_limits_says_so(engine):
    outcome = live.play(engine, "ecmp", live.stride(4, 2), rate_bps=100e9, duration_s=1.5)
    assert any("CPU-bound" in warning for warning in outcome.warnings)
