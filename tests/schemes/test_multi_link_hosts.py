"""Every scheme uses hosts with several links rightly, or says that it cannot."""

import itertools
import random

import networkx as nx
import numpy as np
import pytest

from manypath.errors import InputError, SchemeError
from manypath.packetsim import engine as packet
from manypath.packetsim.transports.table import over
from manypath.schemes.interface import Flow
from manypath.schemes.orders import check_route, check_splits, check_trees
from manypath.schemes.registry import BUILT_IN, load_scheme
from manypath.sim import engine as sim
from manypath.topology.load import load_topology
from manypath.topology.paths import ShortestPaths
from manypath.trial import Failure, Trial
from manypath.workload.model import FlowSet
from multi_link_networks import RATE_BPS, network, passable, tempting

ENGINES = {"sim": sim, "packet": packet}
QUICK = {
    "hedera": "hedera:period=0.2",
    "sdte": "sdte:period=1.2:refine=false",
    "optimal": "optimal:period=1.2",
    "nonblocking": "nonblocking:per=packet",
    "mlb": "mlb:period=0.2",
    "tpm": "tpm:generations=3:replan=0.2",
}
"""So that each acts within a short run."""
SCHEMES = [QUICK.get(name, name) for name in BUILT_IN]
CASES = [
    (engine, spec)
    for engine, spec in itertools.product(ENGINES, [*SCHEMES, "optimal:period=1.2:per=packet"])
    if engine == "packet" or not load_scheme(spec).why_not_fluid
]
MAY_REFUSE = ("nonblocking", "conga")
GENERATED = [
    "dualtor:3:hosts=2:spines=2",
    "dualtor:3:hosts=2:spines=2:planes=2",
    "rail:2:gpus=2:segments=2:tors=2:planes=2",
    "rail:3:gpus=2:spines=0",
]


def run(engine, topology, flows, spec, **settings):
    trial = Trial(topology, flows, load_scheme(spec), **settings)
    outcome = ENGINES[engine].run(over(trial, "uet") if trial.scheme.why_not_over("tcp") else trial)
    assert outcome.error is None
    return outcome


def check_one_run(engine, spec, topology, seed, fails):
    """Some hosts are idle, so any traffic that passed one of them shows on its links."""
    rng, stated = random.Random(seed), topology.stated
    if load_scheme(spec).why_not_on(topology):
        assert spec.startswith(MAY_REFUSE)
        return
    closed = [host for host in stated.nic_of if host not in stated.forwarding]
    idle = rng.sample(closed, min(2, len(closed)))
    busy = [host for host in topology.hosts if host not in idle]
    down = []
    if fails:
        victim = rng.choice([host for host in busy if host in stated.nic_of])
        down = [2 * stated.cables.index(rng.choice(stated.cables_of[victim]))]
        down += [2 * rng.randrange(len(stated.cables))] * (seed % 2)
    pairs = [
        pair
        for pair in itertools.permutations(busy, 2)
        if nx.has_path(passable(topology, *pair, down), *pair)
    ]
    pairs = rng.sample(pairs, min(8, len(pairs))) * 2
    src, dst = ([topology.host_index[host] for host in ends] for ends in zip(*pairs, strict=True))
    flows = FlowSet.of(np.linspace(0, 1.5, len(pairs)), src, dst, 400_000)
    failures = tuple(Failure((cable,), 0.7) for cable in down)
    outcome = run(
        engine, topology, flows, spec, seed=seed, duration_s=90, failures=failures, until_done=True
    )

    for (a, b), route in zip(pairs, outcome.routes, strict=True):
        names = topology.stated_nodes_on(route[route >= 0])
        assert not names or (names[0], names[-1]) == (a, b)
        assert set(closed).isdisjoint(names[1:-1])
    chatter_bytes = outcome.counters.get("probe_bytes", 0) + 100 * outcome.counters.get(
        "notices", 0
    )
    for host in idle:
        leaving = [link.id for link in topology.links_from[stated.nic_of[host]]]
        assert outcome.link_bytes[-1, leaving].sum() <= 2 * chatter_bytes, host
    if not any("could not join" in note for note in outcome.notes):
        assert outcome.delivered_bytes.tolist() == flows.size_bytes.tolist()


@pytest.mark.parametrize(("engine", "spec"), CASES)
@pytest.mark.parametrize(
    "seeds", [[1], pytest.param([0, *range(2, 12)], marks=pytest.mark.slow)], ids=["quick", "more"]
)
def test_no_scheme_routes_through_a_host_that_does_not_forward(engine, spec, seeds):
    for seed in seeds:
        generated = load_topology(GENERATED[seed % len(GENERATED)], RATE_BPS)
        for topology, fails in itertools.product([tempting(seed), generated], [False, True]):
            check_one_run(engine, spec, topology, seed, fails)


@pytest.mark.slow
@pytest.mark.parametrize(("engine", "spec"), CASES)
def test_a_flow_survives_the_loss_of_any_link_of_its_hosts(engine, spec):
    topology, flows = load_topology("dualtor:2:hosts=1:spines=2", RATE_BPS), FlowSet.of(0, 0, 1)
    names = ["h0-e0", "h0-e1", "h1-e2", "h1-e3"]
    if spec == "conga":
        assert "hosts with several links make one more" in load_scheme(spec).why_not_on(topology)
        names = ["h0-e0", "h0-e1", "h1-e0", "h1-e1"]
        topology = network("h0 h1", "e0 e1", " ".join(names), delay_s=5e-5)
    for name in names:
        failures = (Failure(topology.cables_named(name), 0.5),)
        outcome = run(engine, topology, flows, spec, duration_s=7, samples=7, failures=failures)
        arrived = np.diff(outcome.link_bytes[:, topology.uplink["h1"].reverse])
        assert 8 * arrived[-1] > 0.8 * RATE_BPS, name


@pytest.mark.parametrize("spec", ["random", "hedera:period=0.2", "lessor", "tpm", "pflbs", "mptcp"])
def test_schemes_that_choose_paths_use_both_links_of_a_host(spec):
    topology = network("a b", "t1 t2", "a-t1 a-t2 b-t1 b-t2", delay_s=1e-5)
    outcome = run("sim", topology, FlowSet.of(np.zeros(6), 0, 1), spec, header_bytes=0)
    assert 8 * outcome.measured_bytes / 10 == pytest.approx(2 * RATE_BPS, rel=0.05)


@pytest.mark.parametrize("engine", ENGINES)
def test_nonblocking_is_limited_by_each_of_a_hosts_links(engine):
    def rate(topology, **settings):
        flows = FlowSet.of(np.zeros(4), 0, len(topology.hosts) - 1)
        outcome = run(engine, topology, flows, "nonblocking:per=packet", duration_s=4, **settings)
        return 8 * outcome.link_bytes[-1, topology.host_uplinks[-1] ^ 1] / 4 / RATE_BPS

    uneven = network("a b", "s t u v c", "a-s:3 a-t b-u:3 b-v s-c:.1 t-c:.1 u-c:.1 v-c:.1")
    if engine == "sim":  # TCP loses some of the sum to reordering
        assert rate(uneven) == pytest.approx(4)
    lost = Failure(uneven.cables_named("b-u"), 0)
    assert rate(uneven, failures=(lost,)) == pytest.approx(1, rel=0.06)
    assert rate(load_topology("rail:2:fabric=0.1", RATE_BPS)) == pytest.approx(1, rel=0.06)
    assert "Use nonblocking:per=packet" in load_scheme("nonblocking").why_not_on(uneven)


def test_stp_keeps_one_link_of_a_host_active():
    topology = network("a b", "t1 t2", "a-t1 a-t2 b-t1 b-t2")
    outcome = run("sim", topology, FlowSet.of(np.zeros(6), 0, 1), "stp", header_bytes=0)
    assert 8 * outcome.measured_bytes / 10 == pytest.approx(RATE_BPS)


@pytest.mark.parametrize("spec", ["stp", "tpm"])
def test_trees_say_when_none_can_join_the_hosts(spec):
    triangle = network("a b c", "x y z", "a-x b-x b-y c-y c-z a-z")
    with pytest.raises(InputError, match=f"{spec} cannot run on by hand.*such as a and c"):
        run("sim", triangle, FlowSet.of(0, 0, 1), spec)
    rail = load_topology("rail:2:gpus=2")
    failures = (Failure(rail.cables_named("h0-e0"), 1),)
    outcome = run("sim", rail, FlowSet.of(0, 0, 1), spec, failures=failures)
    assert any("could not join h0 and h1" in note for note in outcome.notes)


def test_an_order_through_a_host_that_does_not_forward_is_refused():
    links = "a-s s-m m-t t-b s-u u-v v-t"
    closed, opened = (network("a m b", "s t u v", links, hosts) for hosts in ([], ["m"]))
    route = closed.route_through(["a", "s", "m", "t", "b"])
    orders = [
        lambda topology: check_route(topology, Flow(0, "a", "b"), route, None),
        lambda topology: check_splits(topology, ShortestPaths(opened).even_splits()),
        lambda topology: check_trees(topology, {0: [link & ~1 for link in route[1:-1]]}),
    ]
    for order in orders:
        order(opened)
        with pytest.raises(SchemeError, match="through m, a host that does not forward"):
            order(closed)
