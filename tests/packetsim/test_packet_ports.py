"""Frame sizes, buffers, marks, fair queues and wide switches."""

from dataclasses import replace

import numpy as np
import pytest
from packet_cases import MSS, star, trial_of

import manypath
from manypath.errors import InputError
from manypath.experiment.settings.experiments import load_experiment
from manypath.packetsim.engine import run
from manypath.packetsim.simulation import Simulation
from manypath.sim import engine as sim
from manypath.topology.load import load_topology
from manypath.topology.model import Cable, Topology
from manypath.topology.queues import Depth, Marking
from manypath.workload.model import FlowSet


@pytest.mark.parametrize("mtu", [576, 9000])
def test_one_flows_time_follows_from_the_mtu(mtu):
    frame_s, delay_s, frames = (mtu + 14) * 8e-9, 1e-6, 300
    flows = FlowSet.of(0, 0, 1, frames * (mtu - 52))
    trial = trial_of(star(2, delay_s=delay_s).with_mtu(mtu), flows)
    fluid_s = 6 * delay_s + (frames + 1) * frame_s
    assert sim.run(trial).finish_s[0] == pytest.approx(fluid_s, abs=1e-10)
    outcome = run(trial)
    assert outcome.finish_s[0] == pytest.approx(fluid_s + (4 * 74 + 66) * 8e-9, abs=1e-10)
    assert outcome.counters["data_packets"] == frames


def incast(**more):
    flows = FlowSet.of(0, [1, 2], 0)
    return trial_of(star(3, 1e10, 1e-6), flows, duration_s=0.02, min_rto_s=1e-3, **more)


@pytest.mark.parametrize(("text", "size"), [("300kB", 300_000), ("40us", 50_000), ("70", 105_980)])
def test_a_buffer_holds_what_it_was_given(text, size):
    outcome = run(incast(buffer=Depth.parse(text)))
    deepest = 1514 * max(packets for _, packets in outcome.series["deepest_queue_packets"])
    assert size - 1514 < deepest <= size + 1e-6 and outcome.counters["queue_drops"] > 0


def test_a_time_is_taken_at_each_links_own_rate():
    rates_bps = np.array([1e9, 1e11])
    assert Depth.parse("10us").bytes_at(rates_bps, 1514).tolist() == [1250, 125_000]


def test_flags_in_bytes_reach_the_run_and_are_stored(tmp_path):
    settings = {"engine": "packet", "scheme": "ecmp", "duration": "1ms", "report": False}
    results = manypath.run(
        out=tmp_path, buffer="300kB", ecn_threshold="20kB..90kB:max=0.2", mtu=4200, **settings
    )
    assert not results.failed
    again = load_experiment(tmp_path / "experiment.toml").cases[0].settings
    assert (again.buffer, again.ecn_threshold, again.mtu) == ("300kB", "20kB..90kB:max=0.2", 4200)
    assert again.depth.frames_on(star(2)) == 198


@pytest.mark.parametrize(
    ("flag", "value", "cause"),
    [
        ("buffer", "300k", "is not packets such as 150, bytes such as 300kB, or a time"),
        ("buffer", "3000000", "counts packets.*write 3000000B"),
        ("buffer", "0B", "above zero"),
        ("buffer", "9GB", "over the limit of 2 GB"),
        ("ecn_threshold", "20..1MB", "begins in packets and ends in bytes"),
        ("ecn_threshold", "9kB..1kB", "no lower than it begins"),
        ("ecn_threshold", "1kB..9kB:p=1", "is not a ramp such as"),
        ("ecn_threshold", "1kB..9kB:max=2", "is not a share"),
        ("mtu", "100", "576"),
    ],
)
def test_what_is_no_size_is_refused(flag, value, cause):
    with pytest.raises(InputError, match=f"--{flag.replace('_', '-')}: .*{cause}"):
        load_experiment(**{flag: value})


def test_a_ramp_marks_in_proportion_to_the_queue():
    """The first windows of 100 flows meet in one queue, which grows evenly from 0 to 990 frames."""
    flows = FlowSet.of(0, np.arange(1, 101), 0, 10 * MSS)

    def marks(text):
        trial = trial_of(star(101, delay_s=1e-3), flows, buffer_packets=2000)
        return run(replace(trial, marking=Marking.parse(text))).counters["ecn_marks"]

    assert marks("1211200B") == pytest.approx(190, abs=15)
    assert marks("302800B..1211200B:max=0.5") == pytest.approx(600 * 0.25 + 190, abs=35)


@pytest.mark.parametrize(("queue", "waits"), [("fifo", (60, 400)), ("fair", (0, 4))])
def test_a_small_flow_passes_its_hosts_large_ones_in_a_fair_queue(queue, waits):
    flows = FlowSet.of([0, 0, 0.02], 0, [1, 2, 3], [-1, -1, 100])
    outcome = run(trial_of(star(4), flows, duration_s=0.05, host_queue=queue))
    frames = (outcome.finish_s[2] - 0.02 - 6 * 10e-6) / (1514 * 8e-9)
    assert waits[0] < frames < waits[1]
    assert outcome.delivered_bytes[:2].sum() == pytest.approx(0.05 * 1e9 / 8 * MSS / 1514, rel=0.01)
    if queue == "fair":
        assert outcome.delivered_bytes[0] == pytest.approx(outcome.delivered_bytes[1], rel=0.005)


@pytest.mark.parametrize("scheme", ["ecmp", "tpm", "drill"])
def test_an_incast_of_255_on_one_switch(scheme):
    topology = load_topology("leafspine:leaves=1:spines=1:hosts=256", 25e9, 1e-6)
    flows = FlowSet.of(0, np.arange(1, 256), 0, 4000)
    outcome = run(trial_of(topology, flows, scheme, buffer_packets=1000))
    sending_s = 255 * (4000 + 3 * 66) * 8 / 25e9
    assert sending_s < outcome.finish_s.max() < sending_s + 20e-6
    assert outcome.counters["drops"] == 0


def two_wide_racks(hosts):
    """The spines are on the highest ports that v1model leaves free."""
    names = [f"h{number}" for number in range(2 * hosts)]
    cables = [Cable(name, f"e{number // hosts}", 1e9, 1e-6) for number, name in enumerate(names)]
    cables += [
        Cable(f"e{leaf}", f"c{spine}", 1e9, 1e-6, None, 509 - spine, 300 + leaf)
        for leaf in (0, 1)
        for spine in (0, 1)
    ]
    return Topology("wide", names, ["e0", "e1", "c0", "c1"], cables)


@pytest.mark.parametrize(
    ("scheme", "hosts"),
    [*((each, 300) for each in ("lessor", "tpm", "sdte", "conga", "hula", "drill")), ("mptcp", 40)],
)
def test_every_host_of_a_wide_rack_is_reached_over_high_ports(scheme, hosts):
    src = np.arange(2 * hosts)
    flows = FlowSet.of(src * 2e-5, src, src[::-1], 1000 if hosts > 40 else 50_000)
    with Simulation(trial_of(two_wide_racks(hosts), flows, scheme)) as simulation:
        outcome = simulation.play(lambda _: None)
        if scheme == "sdte":
            assert simulation.driver.rack_bytes()[0, 1] > 1000 * hosts
    assert outcome.error is None and np.isfinite(outcome.finish_s).all()
    assert outcome.counters["program_drops"] == outcome.counters["host_drops"] == 0
    assert outcome.link_bytes[-1, -8:].min() > 0


def test_only_port_addresses_are_too_narrow():
    with pytest.raises(InputError, match="pflbs's addresses hold port numbers up to 255"):
        run(trial_of(two_wide_racks(2), FlowSet.of(0, 0, 1, 1), "pflbs"))


def test_a_topology_object_brings_its_mtu(tmp_path):
    settings = {"engine": "packet", "scheme": "ecmp", "duration": "1ms", "report": False}
    manypath.run(out=tmp_path, topo=star(2).with_mtu(9000), pattern="random", **settings)
    assert load_experiment(tmp_path / "experiment.toml").cases[0].settings.mtu == 9000
