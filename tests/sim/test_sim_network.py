"""Readings and orders in all three styles, on cases worked by hand. Links carry 1 MB/s."""

import math

import numpy as np
import pytest
from pytest import approx
from sim_reference import diamond, simulate, via

from manypath.errors import InputError, SchemeError
from manypath.schemes import wire
from manypath.schemes.baselines import Ecmp, Spf
from manypath.schemes.interface import Needs, Scheme, Style
from manypath.trial import Failure
from manypath.workload.model import UNBOUNDED, FlowSet

NET = diamond()
TOP, BOTTOM = (0, 2), (4, 6)
TWO_FLOWS = FlowSet.of(0, [0, 1], [2, 3])
GROUPS, TREES, ADDRESSES = Style.WEIGHTED_GROUP, Style.VLAN_TREE, Style.PORT_ADDRESS


def scripted(style, *steps):
    """A scheme that sends all by the top, and calls each (time, step(network, flows))."""

    class Scripted(Spf):
        def on_start(self):
            self.flows, network = {}, self.network
            if style is GROUPS:
                self.reroute()
            elif style is TREES:
                network.install_trees({0: TOP, 7: BOTTOM})
            else:
                for host in ("h0", "h1"):
                    network.set_addresses(host, lambda dst, src=host: via(NET, src, "top", dst))
            for time_s, step in steps:
                network.call_later(time_s, lambda step=step: step(network, self.flows))

        def on_link_change(self, link, up):
            self.network.record(f"cable {link.id}", up)

        def on_flow_start(self, flow):
            self.flows[flow.id] = flow

        def on_notice(self, host, message):
            self.network.record(f"{host} {message.decode()}", 1)

    Scripted.style = style
    return Scripted


def move_down(style):
    if style is TREES:
        return lambda net, flows: net.put_on_tree(flows[0], 7)
    return lambda net, flows: net.put_on_route(flows[0], via(NET, "h0", "bottom", "h2"))


@pytest.mark.parametrize("style", Style)
def test_a_pin_and_its_release_wait_for_the_control_delay(style):
    routes = []
    look = lambda net, flows: routes.append(net.route_of(flows[0]))  # noqa: E731
    release = lambda net, flows: net.release(flows[0])  # noqa: E731
    scheme = scripted(style, (1, move_down(style)), (1, look), (3.5, release), (3.5, look))
    outcome = simulate(NET, TWO_FLOWS, scheme, duration_s=4, control_delay_s=0.25, samples=4)
    assert routes == [via(NET, "h0", "bottom", "h2"), via(NET, "h0", "top", "h2")]
    assert outcome.link_bytes[:, 4] == approx([0, 0, 0.75e6, 1.75e6, 2.5e6])
    assert outcome.delivered_bytes.tolist() == [3.25e6, 3.25e6]
    assert outcome.counters["moves"] == 2


@pytest.mark.parametrize(("delay_s", "top_bytes"), [(0, 0), (0.1, 1e5), (2, 1e6)])
def test_a_flow_starts_on_the_state_it_finds(delay_s, top_bytes):
    class PinAtOnce(Spf):
        def on_flow_start(self, flow):
            move_down(GROUPS)(self.network, [flow])

    outcome = simulate(NET, FlowSet.of(0, 0, 2, 1e6), PinAtOnce, control_delay_s=delay_s)
    assert outcome.link_bytes[-1, [0, 4]] == approx([top_bytes, 1e6 - top_bytes])
    assert outcome.counters["moves"] == 0


def test_new_splits_move_running_flows():
    weights = np.zeros((2, len(NET.links)), int)
    weights[1, list(BOTTOM)] = 1
    scheme = scripted(GROUPS, (1, lambda net, _: net.set_splits(weights)))
    outcome = simulate(NET, TWO_FLOWS, scheme, duration_s=3)
    assert outcome.link_bytes[-1, [0, 4]] == approx([1e6, 2e6])
    assert (outcome.counters["moves"], outcome.counters["orders"]) == (0, 2)


def test_a_limit_and_priority_can_change_on_the_same_route():
    def pin(**how):
        return lambda net, flows: net.put_on_route(flows[0], via(NET, "h0", "top", "h2"), **how)

    steps = pin(rate_bps=8e5), pin(rate_bps=16e5), pin(priority=True), pin()
    outcome = simulate(NET, TWO_FLOWS, scripted(GROUPS, *enumerate(steps)), duration_s=4, samples=4)
    assert np.diff(outcome.link_bytes[:, 8]) == approx([1e5, 2e5, 1e6, 5e5])
    assert np.diff(outcome.link_bytes[:, 10]) == approx([9e5, 8e5, 0, 5e5])


def test_counters_include_headers_and_cost_controller_time():
    seen = {}

    def read(net, flows):
        seen.update(
            links=net.link_bytes(), racks=net.rack_bytes(), ended=net.flow_bytes([flows[1]])
        )
        seen.update(flows=net.flow_bytes(), load=net.control_load(), again=net.control_load())

    flows = FlowSet.of(0, [0, 1], [2, 3], [UNBOUNDED, 144_800])
    outcome = simulate(NET, flows, scripted(GROUPS, (1, read)), header_bytes=66)
    assert seen["links"][[0, 4, 10]] == approx([1e6, 0, 151_400])
    assert seen["racks"] == approx(np.array([[0, 1e6], [0, 0]]))
    assert {flow.id: sent for flow, sent in seen["flows"].items()} == approx({0: 848_600})
    assert seen["ended"] == {}
    assert outcome.counters["readings"] == 16 + 4 + 1
    cpu = 21 * 30e-6 + (4 + 2 + 1) * 500e-6 + 200e-6 + 4 * 50e-6
    assert seen["load"] == seen["again"] == approx((cpu, 500e-6 / (1 - cpu)))


def test_flows_declare_sizes_and_report_their_end():
    heard = []

    class Listener(Ecmp):
        @classmethod
        def needs(cls, options):
            return Needs(declared_sizes=True)

        def on_flow_end(self, flow):
            sent = self.network.flow_bytes([flow])[flow]
            heard.append((self.network.now(), flow.declared_bytes, sent))
            self.network.put_on_route(flow, (8, 11))

    outcome = simulate(NET, FlowSet.of([0, 1], 0, 1, [5e4, 2.1e5]), Listener)
    assert heard == [(approx(0.05), None, 5e4), (approx(1.21), approx(2e5), 2.1e5)]
    assert outcome.counters["orders"] == 1


def test_link_changes_come_once_per_cable_and_not_for_time_zero():
    down = []
    scheme = scripted(GROUPS, (0, lambda net, _: down.append(set(net.down_links))))
    failures = Failure((4,), 0, 2), Failure((0, 2), 1, 2), Failure((2,), 1.5, 3)
    outcome = simulate(NET, TWO_FLOWS, scheme, failures=failures, duration_s=4)
    assert down == [{4, 5}]
    assert outcome.series == {
        "cable 0": [(1, 0), (2, 1)],
        "cable 2": [(1, 0), (3, 1)],
        "cable 4": [(2, 1)],
    }
    assert outcome.measured_bytes == approx(2e6)


def test_entry_trees_are_hashed_with_the_racks_salt():
    listed = [7, 0, 7]
    scheme = scripted(TREES, (0, lambda net, _: net.set_entry_trees("right", listed)))
    outcome = simulate(NET, FlowSet.of(1, [3] * 40, 0, 1), scheme, seed=5)
    addresses, salt = wire.host_addresses(NET), int(wire.switch_salts(NET, 5)[3])
    for row, route in enumerate(outcome.routes):
        key = wire.FiveTuple(addresses["h3"], addresses["h0"], wire.TCP, *wire.flow_ports(row))
        middle = "bottom" if listed[wire.salted(wire.flow_hash(key), salt) % 3] else "top"
        assert NET.nodes_on(route.tolist()) == ["h3", "right", middle, "left", "h0"]


def test_entry_priority_lasts_until_a_pin_and_a_removed_tree_releases_its_flows():
    scheme = scripted(
        TREES,
        (0, lambda net, _: net.set_entry_trees("left", [7], priority=True)),
        (1, lambda net, flows: net.put_on_tree(flows[0], 7)),
        (2, lambda net, _: net.install_trees({0: TOP})),
        (3, lambda net, _: net.install_trees({0: (0, 6)})),
    )
    outcome = simulate(NET, TWO_FLOWS, scheme, duration_s=4, samples=4)
    assert np.diff(outcome.link_bytes[:, 8]) == approx([5e5, 0, 5e5, 0])
    assert np.diff(outcome.link_bytes[:, 0]) == approx([0, 0, 1e6, 0])


def test_tree_probes_take_their_time_or_are_lost():
    def send(net, _):
        for tree in (0, 7):
            net.probe_tree(tree, "left", "right", 0.5, lambda ok, t=tree: net.record(str(t), ok))

    scheme, failures = scripted(TREES, (1, send)), (Failure((6,), 0),)
    outcome = simulate(diamond(delay_s=0.125), TWO_FLOWS, scheme, failures=failures)
    assert outcome.series == {"0": [(1.25, 1)], "7": [(1.5, 0)]}


def test_new_addresses_move_flows_that_are_not_pinned():
    def readdress(net, flows):
        net.put_on_route(flows[1], via(NET, "h1", "top", "h3"))
        net.set_addresses("h0", lambda dst: via(NET, "h0", "bottom", dst))
        net.set_addresses("h1", lambda dst: None)

    scheme = scripted(ADDRESSES, (1, readdress), (2, lambda net, flows: net.release(flows[1])))
    outcome = simulate(NET, TWO_FLOWS, scheme, duration_s=3)
    assert outcome.delivered_bytes.tolist() == [2.5e6, 1.5e6]
    assert outcome.counters["moves"] == 1  # the release, which leaves the flow with no path


def test_addresses_work_for_a_scheme_that_tracks_no_flows():
    class Static(Scheme):
        style = ADDRESSES

        def on_start(self):
            self.network.set_addresses("h0", lambda dst: via(NET, "h0", "bottom", dst))

    outcome = simulate(NET, TWO_FLOWS, Static, duration_s=1)
    assert (outcome.delivered_bytes.tolist(), outcome.counters["events"]) == ([1e6, 0], 0)


def test_probes_read_smoothed_utilisation_and_the_queue():
    walks, heard = np.array([[8, 0, 2, 3, 1, 9], [8, 4, 6, 7, 5, 9]]), []

    def send(net, _):
        net.probe(walks, 2, 0.5, lambda replies: heard.append((net.now(), *replies)))

    window_s = 50 * 1514 / 1e6
    scheme = scripted(ADDRESSES, (window_s, send), (3 + window_s, send))
    flows = FlowSet.of(0, [0, 1], [2, 3], lasts_s=3)
    outcome = simulate(diamond(0.01), flows, scheme, failures=(Failure((6,), 1),))
    (first_s, returned, utilisation, queue), later = heard
    assert (first_s, returned.tolist()) == (approx(window_s + 0.06), [True, True])
    assert utilisation == approx(np.array([[1 - 1 / math.e] * 2, [0, 0]]))
    assert queue.tolist() == [[75 * 1514] * 2, [0, 0]]
    assert (later[0], later[1].tolist()) == (approx(3.5 + window_s), [True, False])
    assert later[2] == approx(np.array([[1 / math.e] * 2, [0, 0]])) and not later[3].any()
    assert outcome.counters["probes"] == 4


def test_notices_arrive_unless_a_link_is_down():
    def send(net, _):
        for middle in ("top", "bottom"):
            net.send_notice(via(NET, "h0", middle, "h3"), middle.encode())

    scheme, failures = scripted(ADDRESSES, (1, send)), (Failure((6,), 0),)
    outcome = simulate(diamond(delay_s=0.125), TWO_FLOWS, scheme, failures=failures)
    assert (outcome.series, outcome.counters["notices"]) == ({"h3 top": [(1.5, 1)]}, 2)


@pytest.mark.parametrize(
    ("style", "step", "message"),
    [
        (GROUPS, lambda net, flows: 1 / 0, r"test_sim_network.py, line \d+: ZeroDivisionError"),
        (GROUPS, lambda net, flows: net.put_on_route(flows[0], (8, 0)), "no loop-free path"),
        (GROUPS, lambda net, flows: net.put_on_tree(flows[0], 0), "needs Style.VLAN_TREE"),
        (GROUPS, lambda net, flows: net.call_later(math.nan, print), "zero or more"),
        (TREES, lambda net, flows: net.put_on_tree(flows[0], 5), "tree 5 is not installed"),
        (TREES, lambda net, flows: net.set_entry_trees("top", [0]), "no rack is named"),
        (TREES, lambda net, flows: net.rack_bytes(), "needs Style.WEIGHTED_GROUP"),
        (ADDRESSES, lambda net, flows: net.set_addresses("h0", lambda _: (99,)), "no loop-free"),
        (ADDRESSES, lambda net, flows: net.probe(np.array([[8, 99]]), 1, 1, print), "a walk"),
        (ADDRESSES, lambda net, flows: net.probe(np.array([[8, 11]]), 1, 1, print), "a walk"),
        (ADDRESSES, lambda net, flows: net.send_notice((8, 0), b""), "host to host"),
    ],
)
def test_a_schemes_mistakes_are_named(style, step, message):
    with pytest.raises(SchemeError, match=message):
        simulate(NET, TWO_FLOWS, scripted(style, (1, step)))


def test_a_scheme_may_refuse_its_input():
    def refuse(net, flows):
        raise InputError("the plan is for another topology")

    with pytest.raises(InputError, match="another topology"):
        simulate(NET, TWO_FLOWS, scripted(GROUPS, (0, refuse)))
