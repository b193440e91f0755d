"""Defaults follow from the papers and the network, and from nothing else."""

import pytest

from manypath.packetsim import engine as packet
from manypath.packetsim.transports.table import over
from manypath.schemes.registry import BUILT_IN, load_scheme
from manypath.sim import engine as sim
from manypath.topology.load import load_topology
from manypath.trial import Trial
from manypath.workload.model import FlowSet


def notes(spec, rate_bps=1e9, delay_s=1e-6, flows=1, **settings):
    topology = load_topology("leafspine" if spec == "conga" else "fattree:4", rate_bps, delay_s)
    tiny, choice = FlowSet.of(0, [0] * flows, 5, 100), load_scheme(spec)
    engine = packet if choice.why_not_fluid else sim
    trial = Trial(topology, tiny, choice, until_done=True, **settings)
    return " ".join(engine.run(over(trial, "uet") if choice.why_not_over("tcp") else trial).notes)


@pytest.mark.parametrize("spec", BUILT_IN)
def test_no_default_follows_the_run(spec):
    assert notes(spec, duration_s=0.01) == notes(spec, flows=9, duration_s=5000, drain_s=70)


@pytest.mark.parametrize(
    ("spec", "at_1_mbps", "at_1_gbps", "at_100_gbps"),
    [
        ("hedera", "500 ms", "500 ms", "5 ms"),
        ("mlb", "1 s", "1 s", "10 ms"),
        ("sdte", "50 s", "50 s", "500 ms"),
        ("lessor", "242 ms", "200 ms", "2 ms"),
        ("pflbs", "1.82 s", "50 ms", "500 us"),
        ("tpm", "400 ms", "50 ms", "500 us"),
        ("letflow", "5 s", "5 ms", "50 us"),
        ("conga", "1.6 s", "1.6 ms", "16 us"),
        ("hula", "2 s", "2 ms", "20 us"),
    ],
)
def test_defaults_follow_the_rate(spec, at_1_mbps, at_1_gbps, at_100_gbps):
    for rate_bps, expected in ((1e6, at_1_mbps), (1e9, at_1_gbps), (100e9, at_100_gbps)):
        assert f" {expected}" in notes(spec, rate_bps)


@pytest.mark.parametrize("spec", ["hedera", "mlb", "sdte", "lessor", "pflbs", "tpm"])
def test_a_period_is_at_least_four_round_trips(spec):
    assert " 48 ms" in notes(spec, 100e9, delay_s=1e-3)  # six links each way


@pytest.mark.parametrize("spec", ["pflbs", "tpm"])
def test_timers_follow_the_buffer(spec):
    assert " 363 ms" in notes(spec, 10e6, buffer_packets=300)
