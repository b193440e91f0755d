"""Whole runs of the data-plane balancers on `packet`."""

from dataclasses import replace

import numpy as np
import pytest

from manypath import InputError, Topology, load_topology
from manypath.packetsim.engine import run
from manypath.schemes.registry import load_scheme
from manypath.sim import engine as sim
from manypath.topology.model import Cable
from manypath.trial import Degradation, Failure, Trial
from manypath.workload.model import FlowSet

NEW = ["wcmp", "letflow", "spray", "drill", "conga", "hula"]
LEAVES = "leafspine:leaves=2:spines=2:hosts=4"


def trial(scheme, topo, flows, duration_s, rate_bps=10e9, **more):
    topology = load_topology(topo, rate_bps, 1e-6) if isinstance(topo, str) else topo
    return Trial(
        topology, flows, load_scheme(scheme), duration_s=duration_s, min_rto_s=1e-3, **more
    )


def stride(hosts, step):
    return FlowSet.of(0, np.arange(hosts), (np.arange(hosts) + step) % hosts)


def crossed(outcome, start_s, end_s):
    first, last = np.searchsorted(outcome.sample_times_s, [start_s - 1e-9, end_s - 1e-9])
    return outcome.link_bytes[last] - outcome.link_bytes[first]


def many_short_flows(seed=1, count=1500, span_s=0.03):
    """From the first leaf's four hosts to the second's, at about 6 Gb/s."""
    rng = np.random.default_rng(seed)
    starts = np.sort(rng.uniform(0, span_s, count))
    return FlowSet.of(starts, rng.integers(4, size=count), rng.integers(4, 8, count), 15_000)


@pytest.mark.parametrize("scheme", ["spray", "drill"])
def test_a_permutation_gets_nine_tenths_of_a_non_blocking_fabric(scheme):
    def carried(name):
        outcome = run(trial(name, "fattree:4", stride(16, 4), 0.002, 100e9, warmup_s=0.001))
        return outcome.measured_bytes - outcome.bytes_at_open.sum()

    assert carried(scheme) > 0.9 * carried("nonblocking") > 1.2 * carried("ecmp")


@pytest.mark.parametrize("scheme", NEW)
@pytest.mark.parametrize("link", ["e0-c0", "c0-e1"], ids=["near", "far"])
def test_traffic_leaves_a_link_that_fails_and_returns_to_it(scheme, link):
    intact = trial(scheme, LEAVES, many_short_flows(), 0.03, drain_s=1, samples=30)
    topology = intact.topology
    outcome = run(replace(intact, failures=(Failure(topology.cables_named(link), 0.01, 0.02),)))
    assert outcome.error is None
    assert np.isfinite(outcome.finish_s).all()
    up = [topology.links_between("e0", spine)[0].id for spine in ("c0", "c1")]
    before, during, after = (crossed(outcome, s + 0.002, s + 0.01)[up] for s in (0, 0.01, 0.02))
    assert during[0] < 0.01 * during[1]
    assert during.sum() > 0.8 * before.sum()
    assert min(before) > 0.25 * before.sum() and min(after) > 0.25 * after.sum()


def test_hula_finds_a_failure_with_no_word_from_the_controller():
    intact = trial("hula", LEAVES, many_short_flows(), 0.03, drain_s=1, samples=30)
    cables = intact.topology.cables_named("c0-e1")
    # A link that loses everything is reported to nobody.
    silent = replace(intact, degradations=(Degradation(cables, 0.01, loss=1.0),))
    outcome = run(silent)
    assert np.isfinite(outcome.finish_s).all()
    late = outcome.start_s > 0.011  # three periods of 200 us, and a margin
    assert (outcome.finish_s - outcome.start_s)[late].max() < 1e-3


def test_hula_s_probes_get_new_paths_when_no_shortest_one_is_left():
    cables = [Cable(f"s{n}", f"s{(n + 1) % 5}", 10e9, 1e-6) for n in range(5)]
    cables += [Cable("a", "s0", 10e9, 1e-6), Cable("b", "s1", 10e9, 1e-6)]
    ring = Topology("ring", ["a", "b"], [f"s{n}" for n in range(5)], cables)
    flows = FlowSet.of(0, 0, 1, 10e6)
    outcome = run(trial("hula", ring, flows, 0.05, failures=(Failure((0,), 0.002),)))
    assert outcome.finish_s[0] < 0.02
    assert ring.nodes_on(outcome.routes[0]) == ["a", "s0", "s4", "s3", "s2", "s1", "b"]


@pytest.mark.parametrize(("scheme", "sees"), [("conga", True), ("hula", True), ("ecmp", False)])
def test_a_bottleneck_beyond_the_first_hop_is_seen(scheme, sees):
    topology = load_topology(LEAVES, 10e9, 1e-6)
    [thin] = topology.cables_named("c0-e1")
    cables = list(topology.cables)
    cables[thin // 2] = replace(cables[thin // 2], rate_bps=2.5e9)
    outcome = run(trial(scheme, topology.with_cables(cables), many_short_flows(), 0.03))
    up = outcome.link_bytes[-1, [topology.links_between("e0", c)[0].id for c in ("c0", "c1")]]
    # Two fifths would fill the thin link.
    assert (0.15 < up[0] / up.sum() < 0.36) if sees else (up[0] / up.sum() > 0.45)


def test_drill_sees_the_queue_behind_a_link_that_has_slowed():
    intact = trial("drill", LEAVES, many_short_flows(), 0.03)
    cables = intact.topology.cables_named("e0-c0")
    outcome = run(replace(intact, degradations=(Degradation(cables, 0, rate_bps=1e9),)))
    assert outcome.counters["queue_drops"] == 0
    spray = run(
        replace(
            intact,
            scheme=load_scheme("spray"),
            degradations=(Degradation(cables, 0, rate_bps=1e9),),
        )
    )
    assert spray.counters["queue_drops"] > 100


@pytest.mark.parametrize(
    ("topo", "cause"),
    [("fattree:4", "two tiers.*a0-c0.*hula"), ("leafspine:spines=17", "16 uplinks.*hula")],
)
def test_conga_refuses_what_it_was_not_made_for(topo, cause):
    with pytest.raises(InputError, match=cause):
        run(trial("conga", topo, stride(4, 1), 0.01))


@pytest.mark.parametrize("scheme", ["wcmp", "spray"])
def test_on_sim_too_traffic_leaves_a_link_and_returns(scheme):
    intact = trial(scheme, LEAVES, many_short_flows(), 0.03, drain_s=1, samples=30)
    [cable] = intact.topology.cables_named("e0-c0")
    outcome = sim.run(replace(intact, failures=(Failure((cable,), 0.01, 0.02),)))
    assert np.isfinite(outcome.finish_s).all()
    before, during, after = (crossed(outcome, s, s + 0.01)[cable] for s in (0, 0.01, 0.02))
    assert (during, after) == (0, pytest.approx(before, rel=0.2))
