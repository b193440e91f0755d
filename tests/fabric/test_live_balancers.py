"""The balancers that decide in the switches, with real TCP."""

import numpy as np
import pytest
from live_support import SMALL, play

from manypath.topology.load import load_topology
from manypath.trial import Failure
from manypath.workload.model import FlowSet

slow = pytest.mark.slow


@pytest.mark.parametrize(
    "scheme",
    [
        pytest.param("wcmp", marks=slow),
        pytest.param("letflow:50ms", marks=slow),
        pytest.param("spray", marks=slow),
        pytest.param("drill", marks=slow),
        pytest.param("conga:gap=50ms:tau=50ms", marks=slow),
        pytest.param("braid:hold=100ms", marks=slow),
        "hula:period=50ms:gap=50ms",
    ],
)
def test_traffic_leaves_a_link_that_fails_and_returns_to_it(engine, scheme):
    topology = load_topology(SMALL)
    rows = np.arange(180)
    flows = FlowSet.of(rows / 40, rows % 2, 2 + rows // 2 % 2, 3000)
    failure = Failure(topology.cables_named("c0-e1"), 1.5, 3)
    outcome = play(engine, scheme, flows, duration_s=4.5, drain_s=20, failures=(failure,))
    assert outcome.delivered_bytes.tolist() == [3000] * len(rows)
    up = [topology.links_between("e0", spine)[0].id for spine in ("c0", "c1")]

    def crossed(start_s, end_s):
        first, last = np.searchsorted(outcome.sample_times_s, [start_s, end_s])
        return (outcome.link_bytes[last] - outcome.link_bytes[first])[up]

    before, during, after = (crossed(start_s + 0.5, start_s + 1.35) for start_s in (0, 1.5, 3))
    assert during[0] < 0.1 * during[1]
    assert min(before) > 0.15 * before.sum() and min(after) > 0.15 * after.sum()
    assert (outcome.routes >= 0).any() == scheme.startswith(("wcmp", "braid"))
