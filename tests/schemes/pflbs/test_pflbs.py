"""PFLBS on `sim`: scheduling first, then failures."""

from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest

from manypath.errors import InputError
from manypath.schemes.interface import ProbeReplies
from manypath.schemes.pflbs.scheme import Pflbs
from manypath.schemes.registry import load_scheme
from manypath.sim.engine import run
from manypath.topology.fattree import fattree
from manypath.topology.load import load_topology
from manypath.topology.model import Cable, Topology
from manypath.trial import Failure, Trial
from manypath.workload.generate import Workload, make_flows
from manypath.workload.model import FlowSet

RATE_BPS = 1e7
K4 = fattree(4, RATE_BPS, 50e-6)
CABLES = (2 * np.flatnonzero(K4.is_switch_link[::2])).tolist()
STRIDE = FlowSet.of(0, np.arange(16), (np.arange(16) + 4) % 16)


def simulate(spec, flows, topology=K4, tamper=lambda network: None, **settings):
    """The outcome and the agents. The scheme may not look at what a host cannot see."""
    made = []

    class Watched(Pflbs):
        def __init__(self, network, options):
            tamper(network)
            super().__init__(HostsView(network), options)
            made.append(self)

    choice = replace(load_scheme(spec), scheme=Watched)
    return run(Trial(topology, flows, choice, **settings)), made[0].agents


class HostsView:
    def __init__(self, network):
        self._network = network

    def __getattr__(self, name):
        assert name not in ("down_links", "link_bytes", "rack_bytes", "route_of")
        return getattr(self._network, name)


def share(outcome):
    """The mean rate of the flows on the wire, as a share of a link."""
    rate_bps = 8 * outcome.delivered_bytes.mean() / outcome.measured_s
    return rate_bps * 1514 / 1448 / RATE_BPS


def last_path(outcome, row=0):
    return [link for link in outcome.routes[row].tolist() if link >= 0]


def crosses(route, cable):
    return cable in route or cable + 1 in route


def located(outcome):
    return {int(link) for _, link in outcome.series.get("located_link", [])}


def rough(loss=0.0, noise=0.0, hop_s=lambda now_s: 0.0):
    """Make probes behave as on a loaded live fabric: lost, inexact and late."""

    def tamper(network):
        probe, rng = network.probe, np.random.default_rng(7)

        def rough_probe(routes, stamps, timeout_s, handler):
            def answered(replies):
                trip_s = hop_s(network.now()) * routes.shape[1]
                back = replies.returned & (rng.random(len(routes)) >= loss) & (trip_s < timeout_s)
                read = replies.utilisation * rng.normal(1, noise, replies.utilisation.shape)
                kept = back[:, None]
                late = ProbeReplies(back, read.clip(0, 1) * kept, replies.queue_bytes * kept)
                network.call_later(trip_s if back.all() else timeout_s, lambda: handler(late))

            probe(routes, stamps, timeout_s, answered)

        network.probe = rough_probe

    return tamper


# Scheduling


@pytest.mark.parametrize(
    ("spec", "probes"),
    [
        ("pflbs", rough()),
        ("pflbs", rough(loss=0.03, noise=0.15, hop_s=lambda _: 0.05)),
    ],
    ids=["default", "random start and rough probes"],
)
def test_the_stride_gets_a_fifth_more_than_with_ecmp(spec, probes):
    seeds = range(1, 6)
    ecmp = [share(run(Trial(K4, STRIDE, load_scheme("ecmp"), seed))) for seed in seeds]
    pflbs = [share(simulate(spec, STRIDE, tamper=probes, seed=seed)[0]) for seed in seeds]
    assert np.mean(pflbs) >= 1.2 * np.mean(ecmp)


def test_flows_that_fill_their_paths_alone_stay_there():
    outcome, _ = simulate("pflbs", FlowSet.of(0, [0, 8], [4, 12]))
    assert outcome.counters["probes"] > 0
    assert "large_flow_moves" not in outcome.counters


def staged(spec, *arguments, **settings):
    """With first addresses that follow from the destination, so that a scene can be set."""
    return simulate(f"{spec}:start=destination", *arguments, **settings)


COLLIDING = FlowSet.of(0, [0, 1], [4, 8])  # the destinations' digits give both e0-a0


def test_one_of_two_colliding_flows_moves():
    outcome, _ = staged("pflbs", COLLIDING)
    assert outcome.counters["large_flow_moves"] == 1
    assert share(outcome) > 0.95


@pytest.mark.parametrize("spec", ["pflbs:large=1GB", "pflbs:margin=60", "pflbs:destination"])
def test_colliding_flows_stay_where_no_rule_moves_them(spec):
    assert share(staged(f"{spec}:escape=false", COLLIDING)[0]) == pytest.approx(0.5, abs=0.01)


def test_a_flow_under_both_thresholds_stays():
    def slow_host(cable):
        return replace(cable, rate_bps=0.2 * RATE_BPS) if cable.a in K4.hosts else cable

    topology = Topology("slow hosts", K4.hosts, K4.switches, map(slow_host, K4.cables))

    def moves(spec):
        return staged(spec, COLLIDING, topology)[0].counters.get("large_flow_moves", 0)

    assert moves("pflbs") == 0
    assert moves("pflbs:gamma=30") == moves("pflbs:delta=50") == 1


def test_a_new_flow_starts_at_once_and_then_takes_the_shortest_queue():
    def small_flow_beside_a_queue(size_bytes):
        # h2 and h3 queue on e1-a0 and a0-c0, and h0's first address crosses the second.
        flows = FlowSet.of([0, 0, 1], [2, 3, 0], [8, 12, 4], [-1, -1, size_bytes])
        outcome, _ = staged("pflbs:large=1GB", flows, duration_s=2)
        assert outcome.finish_s[2] < 1.1
        return K4.nodes_on(last_path(outcome, 2))

    assert "c0" in small_flow_beside_a_queue(100)
    assert "c0" not in small_flow_beside_a_queue(50_000)


def test_a_small_flow_stays_when_a_later_one_changes_the_table():
    flows = FlowSet.of([0, 0.5, 0.5, 1], [0, 2, 3, 0], [4, 8, 12, 4])

    def blind_neighbours(network):
        probe, own = network.probe, K4.uplink["h0"].id
        network.probe = lambda routes, *rest: routes[0, 0] == own and probe(routes, *rest)

    outcome, _ = staged("pflbs:large=1GB", flows, tamper=blind_neighbours, duration_s=2)
    assert "c0" in K4.nodes_on(last_path(outcome, 0))
    assert "c0" not in K4.nodes_on(last_path(outcome, 3))


def test_escapes_get_past_deadlocks_and_then_die_down():
    def bijection(spec, seed):
        flows = make_flows(K4, Workload(pattern="bijection"), 10, seed)
        return share(simulate(spec, flows, seed=seed)[0])

    gains = [bijection("pflbs", s) - bijection("pflbs:escape=false", s) for s in range(1, 4)]
    assert np.mean(gains) > 0.03

    overload = make_flows(K4, Workload(pattern="random"), 10, 1)
    early, late = (simulate("pflbs", overload, duration_s=end)[0] for end in (15, 30))
    moves = [outcome.counters["large_flow_moves"] for outcome in (early, late)]
    assert moves[1] - moves[0] < moves[0] / 2


def test_the_adaptive_policy_follows_the_pattern():
    def cores(flows):
        outcome, _ = simulate("pflbs:adaptive", flows, duration_s=1)
        assert outcome.counters["probes"] == 0
        return {K4.nodes_on(last_path(outcome, row))[3] for row in range(len(flows))}

    others = np.arange(4, 8)
    assert len(cores(FlowSet.of(0, 0, others))) == len(cores(FlowSet.of(0, others, 0))) == 4


@pytest.mark.parametrize("topo", ["fattree:4", "jellyfish", "vl2", "threetier", "twopath"])
@pytest.mark.parametrize("policy", ["probe", "adaptive"])
def test_every_flow_finishes_and_leaves_nothing_behind(topo, policy):
    topology, rng = load_topology(topo, RATE_BPS), np.random.default_rng(1)
    src = rng.integers(len(topology.hosts), size=60)
    dst = (src + rng.integers(1, len(topology.hosts), size=60)) % len(topology.hosts)
    flows = FlowSet.of(rng.random(60), src, dst, rng.choice([2000, 400_000], 60))
    outcome, agents = simulate(f"pflbs:{policy}", flows, topology, duration_s=30)
    assert np.isfinite(outcome.finish_s).all()
    assert not located(outcome)
    for agent in agents.values():
        assert not (agent.sending or agent.receiving or getattr(agent, "_large", None))
        assert not agent._ticking


def test_options():
    assert load_scheme("pflbs:shim=host").needs.host_shim
    assert not load_scheme("pflbs").needs.host_shim
    for spec in ("pflbs:shim=core", "pflbs:period=0", "pflbs:gamma=101", "pflbs:alternates=0"):
        with pytest.raises(InputError):
            load_scheme(spec)


@pytest.mark.parametrize(("rate_bps", "period"), [(1e9, "50 ms"), (1e7, "182 ms")])
def test_the_period_stretches_on_slow_links(rate_bps, period):
    outcome, _ = simulate("pflbs", COLLIDING, fattree(4, rate_bps), duration_s=0.1)
    assert f"pflbs: the period is {period}" in outcome.notes


# Failures


@pytest.fixture(scope="module")
def first_routes():
    agents = staged("pflbs", COLLIDING, duration_s=0.001)[1]
    pairs = permutations(range(16), 2)
    return {(src, dst): agents[f"h{src}"].route_to(f"h{dst}") for src, dst in pairs}


@pytest.mark.parametrize("policy", ["probe", "destination"])
@pytest.mark.parametrize("cable", CABLES)
def test_each_link_is_located_and_a_transfer_across_it_completes(first_routes, cable, policy):
    across = [pair for pair, route in first_routes.items() if crosses(route, cable)]
    src, dst = max(across, key=lambda pair: len(first_routes[pair]))
    flows, failure = FlowSet.of(0, src, dst, 3_000_000), Failure((cable,), 0.5)
    outcome, agents = staged(f"pflbs:{policy}", flows, failures=(failure,))
    assert located(outcome) == {cable}
    assert outcome.finish_s[0] < 5
    assert not crosses(last_path(outcome), cable)
    for host, agent in agents.items():
        assert not any(crosses(agent.route_to(dst), cable) for dst in K4.hosts if dst != host)


def lose_notices(network):
    network.send_notice = lambda route, message: None


def test_the_receiver_finds_a_failure_that_only_acknowledgements_cross(first_routes):
    cable = first_routes[5, 0][2] & ~1
    assert not crosses(first_routes[0, 5], cable)
    failures = (Failure((cable,), 1),)
    _, agents = staged("pflbs", FlowSet.of(0, 0, 5), tamper=lose_notices, failures=failures)
    assert not crosses(agents["h5"].route_to("h0"), cable)
    assert not agents["h9"].prober.failed


def test_without_probes_a_silent_flow_repeats_the_notice_to_its_receiver():
    def lose_early_notices_and_stall(network):
        send = network.send_notice
        network.send_notice = lambda *notice: network.now() > 3 and send(*notice)
        network.flow_bytes = lambda flows: dict.fromkeys(flows, 0.0)

    (cable,) = K4.cables_named("e0-a1")
    settings = {"tamper": lose_early_notices_and_stall, "failures": (Failure((cable,), 0),)}
    _, agents = simulate("pflbs:destination", FlowSet.of(0, 0, 5), **settings)
    assert agents["h5"].prober.failed == {cable}
    assert not agents["h9"].prober.failed


def test_a_repaired_link_comes_back_into_use():
    failures = (Failure(K4.cables_named("e0-a1"), 0, 4),)
    outcome, agents = simulate("pflbs", COLLIDING, failures=failures)
    assert located(outcome) == set(failures[0].cables)
    assert not agents["h0"].prober.failed
    assert {K4.nodes_on(last_path(outcome, row))[2] for row in (0, 1)} == {"a0", "a1"}


@pytest.mark.parametrize("switch", ["c0", "a0"])
def test_transfers_outlive_a_switch(switch):
    cables = tuple(link.id & ~1 for link in K4.links_from[switch])
    flows = replace(STRIDE, size_bytes=np.full(16, 2_000_000))
    outcome, _ = simulate("pflbs", flows, failures=(Failure(cables, 0.5),))
    assert np.isfinite(outcome.finish_s).all()
    assert set() < located(outcome) <= set(cables)


def test_a_detour_stands_in_for_the_only_shortest_path_until_it_returns():
    ends = [("a", "s"), ("b", "t"), ("s", "t"), ("s", "u"), ("u", "t")]
    ring = Topology("ring", "ab", "stu", [Cable(*pair, RATE_BPS) for pair in ends])

    def path_at(end_s):
        settings = {"failures": (Failure(ring.cables_named("s-t"), 1, 5),), "duration_s": end_s}
        return ring.nodes_on(last_path(simulate("pflbs", FlowSet.of(0, 0, 1), ring, **settings)[0]))

    assert path_at(4.9) == list("asutb")
    assert path_at(10) == list("astb")


def test_a_transfer_waits_out_a_partition():
    cables = K4.cables_named("e0-a0") + K4.cables_named("e0-a1")
    flows = FlowSet.of(0, 0, 4, 1_000_000)
    outcome, _ = simulate("pflbs", flows, failures=(Failure(cables, 0, 6),))
    assert located(outcome) == set(cables)
    assert 6 < outcome.finish_s[0] < 9


def test_a_host_link_that_fails_condemns_no_switch_link():
    outcome, _ = simulate("pflbs", COLLIDING, failures=(Failure(K4.cables_named("h0-e0"), 1),))
    assert not located(outcome)


@pytest.mark.parametrize(("hop_s", "may_err"), [(0.1, False), (0.3, True)])
def test_sudden_congestion_is_not_taken_for_failure_for_long(hop_s, may_err):
    probes = rough(loss=0.05, hop_s=lambda now_s: hop_s * (now_s > 1))
    outcome, agents = simulate("pflbs", STRIDE, tamper=probes, duration_s=20)
    assert may_err or not located(outcome)
    assert not any(agent.prober.failed for agent in agents.values())


@pytest.mark.parametrize(
    "message", [b"", b"\0" * 5, b"\0\0\0\x21\0", b"\xff\xff\xff\xfe\0", b"\0\0\0\x20\x09"]
)
def test_a_bad_notice_is_counted_and_ignored(first_routes, message):
    def send(network):
        network.call_later(0.1, lambda: network.send_notice(first_routes[1, 0], message))

    outcome, agents = simulate("pflbs", COLLIDING, tamper=send, duration_s=0.2)
    assert outcome.counters["bad_notices"] == 1
    assert not agents["h0"].prober.failed
