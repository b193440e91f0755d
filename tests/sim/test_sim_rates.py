"""Whole runs on random graphs, held against a simulator that water-fills anew at every event."""

import math
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sim_reference import random_topology, simulate, water_fill

from manypath.schemes import wire
from manypath.schemes.baselines import Ecmp
from manypath.schemes.interface import Needs
from manypath.schemes.registry import load_scheme
from manypath.sim import events
from manypath.sim.fluid import Fluid
from manypath.topology.fattree import fattree
from manypath.topology.paths import ShortestPaths
from manypath.trial import Failure, Trial, outages
from manypath.workload.model import FlowSet

seeds = given(st.integers(0, 2**32))
quick = settings(max_examples=25, derandomize=True, deadline=None)
DURATION_S = 6.0


def random_flows(rng, topology, count, last_start_s=2.0):
    hosts = len(topology.hosts)
    src = rng.integers(hosts, size=count)
    dst = (src + rng.integers(1, hosts, size=count)) % hosts
    # Rounded starts and sizes make ties, which are the hard case.
    starts = rng.uniform(0, last_start_s, count).round(rng.choice([1, 9]))
    return FlowSet.of(starts, src, dst, rng.integers(1, 40, count) * 10_000)


def timed_flows(rng, topology, start_s, lasts_s):
    ends = random_flows(rng, topology, len(start_s))
    return FlowSet.of(start_s, ends.src, ends.dst, lasts_s=lasts_s)


def random_failures(rng, topology):
    cables = 2 * rng.integers(len(topology.cables), size=rng.integers(4))
    starts = rng.uniform(0, 2, len(cables)) * rng.integers(2, size=len(cables))
    return tuple(
        Failure((int(cable),), start, start + rng.choice([0.4321, math.inf]))
        for cable, start in zip(cables, starts, strict=True)
    )


def hashed_route(topology, weights, seed, row, src, dst):
    """The path that the P4 program would give."""
    addresses, salts = wire.host_addresses(topology), wire.switch_salts(topology, seed)
    key = wire.FiveTuple(addresses[src], addresses[dst], wire.TCP, *wire.flow_ports(row))
    route, rack = [topology.uplink[src]], topology.rack_of[dst]
    while (switch := route[-1].dst) != rack:
        row_weights = weights[topology.rack_index[rack]]
        group = [link for link in topology.links_from[switch] for _ in range(row_weights[link.id])]
        if not group:
            return ()
        salt = int(salts[topology.node_index[switch]])
        route.append(group[wire.salted(wire.flow_hash(key), salt) % len(group)])
    return (*(link.id for link in route), topology.uplink[dst].reverse)


def reference_run(topology, flows, failures, routes_given, limits=None, priorities=None):
    """Finish times, bytes sent and link totals. A flow may have several routes."""
    timeline = outages(failures)
    finish_s, sent = np.full(len(flows), np.nan), np.zeros(len(flows))
    carried, now_s, routes_in = np.zeros(len(topology.links)), 0.0, {}
    while now_s < DURATION_S:
        cables = [outage.cables for outage in timeline if outage.time_s <= now_s][-1]
        down = {link for cable in cables for link in (cable, cable ^ 1)}
        if cables not in routes_in:
            routes_in[cables] = routes_given(down)
        running = np.flatnonzero((flows.start_s <= now_s) & np.isnan(finish_s))
        live = [(f, r) for f in running for r in routes_in[cables][f] if down.isdisjoint(r)]
        shares = water_fill(
            topology.rates_bps / 8,
            [route for _, route in live],
            limits=limits and [limits[flow] for flow, _ in live],
            priorities=priorities and [priorities[flow] for flow, _ in live],
        )
        rates = np.bincount([flow for flow, _ in live], shares, len(flows))
        ends = [now_s + (flows.size_bytes[f] - sent[f]) / rates[f] for f in running if rates[f]]
        changes = [*flows.start_s, *(outage.time_s for outage in timeline), DURATION_S]
        next_s = min([*ends, *(moment for moment in changes if moment > now_s)])
        sent += rates * (next_s - now_s)
        for (_, route), share in zip(live, shares, strict=True):
            carried[list(route)] += share * (next_s - now_s)
        now_s = next_s
        finish_s[np.isnan(finish_s) & (sent > flows.size_bytes - 1e-6)] = now_s
    return finish_s, sent, carried


def assert_matches(outcome, topology, reference):
    finish_s, sent, carried = reference
    np.testing.assert_allclose(outcome.finish_s, finish_s, rtol=1e-7)
    np.testing.assert_allclose(outcome.delivered_bytes, sent, atol=0.51)
    np.testing.assert_allclose(outcome.link_bytes[-1], carried, atol=0.01)
    rates_bps = 8 * np.diff(outcome.link_bytes, axis=0) / np.diff(outcome.sample_times_s)[:, None]
    assert (rates_bps <= topology.rates_bps * (1 + 1e-9)).all()
    into = np.bincount(topology.link_dst, outcome.link_bytes[-1])[: len(topology.switches)]
    out_of = np.bincount(topology.link_src, outcome.link_bytes[-1])[: len(topology.switches)]
    np.testing.assert_allclose(into, out_of, atol=0.01)
    assert outcome.measured_bytes == pytest.approx(sent.sum(), abs=0.01)


def ends_of(topology, flows):
    return [
        (topology.hosts[s], topology.hosts[d]) for s, d in zip(flows.src, flows.dst, strict=True)
    ]


@quick
@seeds
def test_weighted_groups_with_failures(seed):
    rng = np.random.default_rng(seed)
    topology = random_topology(rng)
    flows, failures = random_flows(rng, topology, 30), random_failures(rng, topology)
    factors = rng.integers(1, 4, len(topology.links))

    class Uneven(Ecmp):
        def reroute(self):
            paths = ShortestPaths(topology, self.network.down_links)
            self.network.set_splits(paths.even_splits() * factors)

    def routes_given(down):
        weights = ShortestPaths(topology, down).even_splits() * factors
        pairs = enumerate(ends_of(topology, flows))
        return [[hashed_route(topology, weights, seed, row, *ends)] for row, ends in pairs]

    outcome = simulate(topology, flows, Uneven, seed=seed, duration_s=DURATION_S, failures=failures)
    assert_matches(outcome, topology, reference_run(topology, flows, failures, routes_given))


@quick
@seeds
def test_pins_with_limits_priority_and_failures(seed):
    rng = np.random.default_rng(seed)
    topology = random_topology(rng)
    flows, failures = random_flows(rng, topology, 30), random_failures(rng, topology)
    paths = ShortestPaths(topology)
    routes = [paths.draw(*ends, rng) for ends in ends_of(topology, flows)]
    limits = rng.choice([math.inf, math.inf, 1e5, 2.5e5, 5e5], len(flows)).tolist()
    priorities = (rng.random(len(flows)) < 0.3).tolist()

    class Pins(Ecmp):
        def on_flow_start(self, flow):
            rate_bps = 8 * limits[flow.id] if limits[flow.id] < math.inf else None
            priority = priorities[flow.id]
            self.network.put_on_route(flow, routes[flow.id], priority=priority, rate_bps=rate_bps)

    outcome = simulate(topology, flows, Pins, duration_s=DURATION_S, failures=failures)
    given_routes = [[route] for route in routes]
    reference = reference_run(topology, flows, failures, lambda _: given_routes, limits, priorities)
    assert_matches(outcome, topology, reference)


@pytest.mark.parametrize("subflows", [1, 3])
def test_a_busy_fat_tree(subflows, monkeypatch):
    topology = fattree(4, 8e6)
    flows = random_flows(np.random.default_rng(1), topology, 100)
    weights, routes = ShortestPaths(topology).even_splits(), []
    first_ports = wire.flow_ports
    for row, ends in enumerate(ends_of(topology, flows)):
        src_port, dst_port = first_ports(row)
        routes.append([])
        for port in [src_port, *(32_768 + 8 * row + n for n in range(1, subflows))]:
            with monkeypatch.context() as patch:
                patch.setattr(wire, "flow_ports", lambda _, ports=(port, dst_port): ports)
                routes[-1].append(hashed_route(topology, weights, 1, row, *ends))
    scheme = "ecmp" if subflows == 1 else f"mptcp:subflows={subflows}"
    outcome = simulate(topology, flows, scheme, duration_s=DURATION_S)
    assert_matches(outcome, topology, reference_run(topology, flows, (), lambda _: routes))
    assert [tuple(row[row >= 0]) for row in outcome.routes] == [each[0] for each in routes]


@quick
@seeds
def test_every_flow_has_a_bottleneck(seed):
    """Seen from outside: rates come from the counters of two close readings."""
    rng = np.random.default_rng(seed)
    topology = random_topology(rng)
    flows = timed_flows(rng, topology, rng.uniform(0, 2, 40), rng.uniform(0.1, 4, 40))
    failures, readings = random_failures(rng, topology), []

    class Watcher(Ecmp):
        @classmethod
        def needs(cls, options):
            return Needs(flow_counters=True)

        def on_start(self):
            super().on_start()
            for delay_s in (1.87654, 1.87655):
                self.network.call_later(delay_s, self.read)

        def read(self):
            sent = self.network.flow_bytes()
            routes = {flow: self.network.route_of(flow) for flow in sent}
            readings.append((sent, routes, set(self.network.down_links)))

    simulate(topology, flows, Watcher, duration_s=2, failures=failures)
    for (before, _, _), (after, routes, down) in pairwise(readings):
        rates = {flow: (after[flow] - before[flow]) / 1e-5 for flow in after}
        on_link = [[rates[f] for f in rates if n in (routes[f] or ())] for n in range(100)]
        for flow, route in routes.items():
            if route is None or down.intersection(route):
                assert rates[flow] == 0
                continue
            loads = [8 * sum(on_link[link]) / topology.rates_bps[link] for link in route]
            assert max(loads) < 1 + 1e-6
            assert any(
                load > 1 - 1e-6 and rates[flow] > max(on_link[link]) - 1
                for link, load in zip(route, loads, strict=True)
            )
    assert len(readings) == 2


@quick
@seeds
def test_unequal_weights(seed):
    """No order sets a weight, so each is written into the allocation before it is first settled."""
    rng = np.random.default_rng(seed)
    topology = random_topology(rng)
    flows = timed_flows(rng, topology, range(20), rng.integers(1, 20, 20))
    paths, weights = ShortestPaths(topology), rng.choice([0.125, 1, 3], 20)
    routes = [paths.draw(*ends, rng) for ends in ends_of(topology, flows)]
    fluid, rows = Fluid(Trial(topology, flows, load_scheme("random"), duration_s=99)), {}
    for second in range(20):
        while (event := fluid.advance(second))[0] != events.STARTED:
            if event[0] == events.ENDED:
                del rows[event[1]]
        rows[slot := event[1]] = second
        fluid.steer(slot, routes[second])
        fluid.advance(second)
        path = fluid._allocation.paths[slot]
        fluid._allocation.lanes["held_weight"][path["holder"]] += weights[second] - path["weight"]
        path["weight"] = weights[second]
        fluid.advance(second + 0.5)
        running = list(rows.values())
        rates = water_fill(topology.rates_bps / 8, [routes[r] for r in running], weights[running])
        np.testing.assert_allclose(fluid.state.slots["rate"][list(rows)], rates, rtol=1e-9)


def test_tolerance_stays_close_and_within_capacity():
    topology = fattree(4, 8e6)
    flows = random_flows(np.random.default_rng(2), topology, 2000, last_start_s=40)
    exact, rough = (
        simulate(topology, flows, duration_s=60, samples=600, tolerance=share)
        for share in (0, 0.02)
    )
    slower = (rough.finish_s - flows.start_s) / (exact.finish_s - flows.start_s) - 1
    assert 0 < np.abs(slower).mean() < 0.02
    assert np.diff(rough.link_bytes, axis=0).max() <= 1e5 * (1 + 1e-9)


def test_ecmp_on_the_stride_averages_062():
    """Two racks' flows meet at two stages of coin tosses, which leaves about 0.62 of full rate."""
    topology, hosts = fattree(4, 8e6), np.arange(16)
    flows = FlowSet.of(0, hosts, (hosts + 4) % 16)
    runs = [simulate(topology, flows, seed=seed, duration_s=1, samples=1) for seed in range(200)]
    assert np.mean([run.measured_bytes for run in runs]) / 16e6 == pytest.approx(0.62, abs=0.015)
