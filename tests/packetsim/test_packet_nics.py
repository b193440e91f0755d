"""TCP holds back for each of a host's several links, as it does for a single one."""

import numpy as np
import pytest
from packet_cases import rough_run

from manypath.packetsim.engine import run
from manypath.schemes.registry import load_scheme
from manypath.trial import Trial
from manypath.workload.model import FlowSet
from multi_link_networks import network


def play(topology, flows):
    trial = Trial(topology, flows, load_scheme("ecmp"), duration_s=60, buffer_packets=40)
    return run(trial)


@pytest.mark.parametrize("count", [1, 30])
def test_a_link_that_leads_nowhere_changes_next_to_nothing(count):
    flows = FlowSet.of(np.zeros(count), 0, 1, 3_000_000 // count)
    one, two = (
        play(network("a b", "s x", f"a-s s-b:2 {more}", delay_s=1e-4), flows)
        for more in ("", "a-x:6")
    )
    assert one.counters["drops"] == two.counters["drops"] == 0
    assert two.finish_s.max() == pytest.approx(one.finish_s.max(), rel=0.005)
    assert two.finish_s.mean() == pytest.approx(one.finish_s.mean(), rel=0.15)


def test_a_full_link_does_not_hold_up_a_hosts_other_link():
    topology = network("a b c", "s t", "a-s s-b a-t:4 t-c:4", delay_s=1e-4)
    outcome = play(topology, FlowSet.of(np.zeros(21), 0, [1] * 20 + [2], [200_000] * 20 + [5e6]))
    assert outcome.finish_s[-1] == pytest.approx(8 * 5e6 / 4e7 * 1514 / 1448, rel=0.05)


def test_what_a_host_forwards_can_be_dropped():
    topology = network("a m b", "", "a-m:4 m-b", forwarding=["m"], delay_s=1e-4)
    outcome = play(topology, FlowSet.of(0, 0, 2, 1_000_000))
    assert outcome.counters["queue_drops"] > 0 and outcome.delivered_bytes[0] == 1_000_000


@pytest.mark.parametrize("scheme", ["ecmp", "spray", "mptcp", "tpm:priority=true", "lessor"])
@pytest.mark.parametrize("topo", ["dualtor", "rail:forward=true"])
def test_every_byte_arrives_and_every_frame_is_accounted_for(scheme, topo):
    for seed in range(3 if scheme in ("ecmp", "mptcp") else 1):
        flows, outcome, missing = rough_run(scheme, seed, topo)
        assert outcome.error is None and not any(missing)
        assert outcome.delivered_bytes.tolist() == flows.size_bytes.tolist(), seed
