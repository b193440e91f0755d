"""LESSOR against scripted counters, for what a fluid flow never does: stall, or go unlabelled."""

import heapq
import math
from itertools import count

import pytest

from manypath.schemes.interface import ControlLoad, Flow, Network
from manypath.schemes.registry import load_scheme
from manypath.topology.fattree import fattree
from manypath.topology.paths import ShortestPaths

RATE = 1e7


class Scripted(Network):
    """Flows send at the rates that the test sets, whatever the orders."""

    def __init__(self, spec):
        super().__init__(fattree(4, RATE), 1, 100)
        self.time_s, self.cpu, self.timers, self.tickets = 0.0, 0.1, [], count()
        self.rates, self.sent, self.orders, self.readings = {}, {}, {}, []
        self.scheme = load_scheme(spec).create(self)
        self.scheme.on_start()

    def begin(self, dst, rate_bps, declared_bytes=None):
        flow = Flow(len(self.sent), "h0", dst, declared_bytes)
        self.rates[flow], self.sent[flow] = rate_bps, 0.0
        self.scheme.on_flow_start(flow)
        return flow

    def run_until(self, end_s):
        self.call_later(end_s - self.time_s, None)
        while True:
            time_s, _, handler = heapq.heappop(self.timers)
            for flow, rate_bps in self.rates.items():
                self.sent[flow] += rate_bps * (time_s - self.time_s) / 8
            self.time_s = time_s
            if handler is None:
                return
            handler()

    def now(self):
        return self.time_s

    def call_later(self, delay_s, handler):
        heapq.heappush(self.timers, (self.time_s + delay_s, next(self.tickets), handler))

    def flow_bytes(self, flows=None):
        self.readings.append((self.time_s, flows))
        return {flow: self.sent[flow] for flow in flows or self.sent}

    def route_of(self, flow):
        hashed = ShortestPaths(self.topology).between(flow.src, flow.dst)[0]
        return self.orders.get(flow, [hashed])[0]

    def control_load(self):
        return ControlLoad(self.cpu, 0.001)

    def set_splits(self, weights):
        pass

    def put_on_route(self, flow, route, *, priority=False, rate_bps=None):
        self.orders[flow] = route, rate_bps


# Any other reading, such as the counters of a switch that is no rack, fails the test.
Scripted.link_bytes = Scripted.rack_bytes = None
Scripted.__abstractmethods__ = frozenset()
EACH_SECOND = "lessor:min_period=1:max_period=1"


def test_the_period_follows_the_controllers_load():
    network = Scripted("lessor:period=5")
    network.run_until(9)
    network.cpu = 0.9
    network.run_until(15)
    # Polls at 5, 7.5, 8.75, 11.25: each next one is fixed half a period after the last.
    assert network.series["period_s"] == [(0, 5), (7.5, 2.5), (8.75, 1.25), (9.375, 2.5), (12.5, 5)]
    assert [cpu for _, cpu in network.series["cpu"]] == [0.1, 0.1, 0.9, 0.9]


def test_only_a_flow_whose_rate_jumps_is_checked_again():
    network = Scripted(EACH_SECOND)
    network.begin("h1", 1e6, math.inf)
    jumping = network.begin("h4", 6e6, math.inf)
    network.run_until(1)
    network.rates[jumping] = 3e6
    network.run_until(2)
    network.rates[jumping] = 4.5e6
    network.run_until(2.9)
    assert network.readings == [(1, None), (2, None), (2.25, [jumping])]
    # No core counter was read, yet its load is known: (6 + 3 + 4.5) / 3 of 10 Mb/s.
    assert network.series["predicted_utilisation"][-1] == pytest.approx((2.25, 0.45))


def test_a_long_flow_with_no_label_is_found_and_a_short_one_is_left_alone():
    network = Scripted(EACH_SECOND)
    long, _ = network.begin("h4", 5e6), network.begin("h8", 1e5)
    network.run_until(0.9)
    assert not network.orders
    network.run_until(3)
    assert list(network.orders) == [long]
    assert network.counters["unlabelled_long_flows"] == 1


def test_a_stalled_flows_reservation_is_lent_out_until_it_sends_again():
    network = Scripted(EACH_SECOND)
    stalled, waiting = network.begin("h4", 0, 5e7), network.begin("h8", 1e6, 9e8)
    network.run_until(0.05)
    assert network.orders[waiting][1] == pytest.approx(1e6)
    network.run_until(0.5)  # before the first poll
    assert network.orders[waiting][1] is network.orders[stalled][1] is None
    network.rates.update({stalled: 5e6, waiting: 5e6})
    network.run_until(3.5)
    assert network.orders[waiting][1] == pytest.approx(1e6)


def test_a_flow_far_beyond_its_declared_size_loses_its_turn():
    network = Scripted(EACH_SECOND)
    understated, honest = network.begin("h4", 9e6, 1e5), network.begin("h8", 1e6, 2e6)
    network.run_until(0.01)
    assert network.orders[honest][1] is not None
    network.run_until(2.5)
    assert network.orders[honest][1] is None
    assert network.orders[understated][1] is not None
