"""Each driver with its real P4 program, but with no network, no thread and no real time."""

import pickle

import numpy as np
import pytest
from memory_side import drive
from scapy.layers.inet import IP, TCP
from scapy.layers.l2 import Ether

from manypath import Ecmp, Needs, Scheme, Style, Topology
from manypath.errors import SchemeError
from manypath.schemes.wire import FiveTuple
from manypath.topology.model import Cable

PAIRS = ["a left", "b right", "left up", "up right", "left down", "down right"]
DIAMOND = Topology(
    "diamond", "ab", ["left", "right", "up", "down"], [Cable(*p.split(), 1e6) for p in PAIRS]
)
UPPER, LOWER = (["a", "left", middle, "right", "b"] for middle in ("up", "down"))
ROUTE = {"up": DIAMOND.route_through(UPPER), "down": DIAMOND.route_through(LOWER)}
KEY = FiveTuple(0x0A000001, 0x0A000101, 6, 1000, 80)


def segment(flags="A", port=1000, payload=b"data"):
    addresses = Ether(src="02:00:0a:00:00:01", dst="02:00:0a:00:01:01")
    return addresses / IP(src="10.0.0.1", dst="10.0.1.1") / TCP(sport=port, flags=flags) / payload


def path_of(side, packet):
    [(path, _)] = side.send("a", packet)
    side.advance()
    return path


class Following(Scheme):
    def __init__(self, network, options):
        super().__init__(network, options)
        self.began, self.ended, self.notices = [], [], []

    def on_flow_start(self, flow):
        self.began.append(flow)

    def on_flow_end(self, flow):
        self.ended.append(flow)

    def on_notice(self, host, message):
        self.notices.append((host, message))


class Groups(Following, Ecmp):
    pass


class Trees(Following):
    style = Style.VLAN_TREE

    def on_start(self):
        self.network.install_trees({0: [4, 6], 7: [8, 10]})


class Addresses(Following):
    style = Style.PORT_ADDRESS

    def on_start(self):
        self.network.set_addresses("a", {"b": ROUTE["up"]}.get)


class AddressesInHosts(Addresses):
    @classmethod
    def needs(cls, options):
        return Needs(host_shim=True)


def test_weighted_groups_send_each_flow_where_the_driver_says():
    driver, side = drive(DIAMOND, Groups)
    paths = [path_of(side, segment("S", port)) for port in range(1000, 1020)]
    assert paths == [DIAMOND.nodes_on(driver.route_of(flow)) for flow in driver.scheme.began]
    assert UPPER in paths and LOWER in paths


def test_a_pinned_path_is_written_from_its_far_end():
    driver, side = drive(DIAMOND, Groups)
    path_of(side, segment("S"))
    side.written.clear()
    driver.put_on_route(driver.scheme.began[0], ROUTE["down"], priority=True)
    side.advance()
    assert [switch for switch, _, _ in side.written] == ["right", "down", "left"]
    assert path_of(side, segment()) == LOWER


@pytest.mark.parametrize("scheme", [Groups, Trees, Addresses])
def test_a_flow_is_counted_and_its_entries_go_a_second_after_it_ends(scheme):
    driver, side = drive(DIAMOND, scheme)
    path = path_of(side, segment("S"))
    [flow] = driver.scheme.began
    path_of(side, segment(payload=bytes(946)))
    assert driver.flow_bytes() == {flow: 1000}
    assert driver.link_bytes()[DIAMOND.route_through(path)[0]] == 58 + 1000
    path_of(side, segment("FA"))
    assert driver.scheme.ended == [flow]
    side.advance(0.99)
    assert any(key[0] == "flows" for key in side.held["left"])
    side.advance(0.02)
    assert not any(key[0] == "flows" for key in side.held["left"])


def test_trees_carry_pinned_flows_and_a_lost_probe_times_out():
    driver, side = drive(DIAMOND, Trees)
    assert path_of(side, segment("S")) == UPPER
    driver.put_on_tree(driver.scheme.began[0], 7)
    side.advance()
    assert path_of(side, segment()) == LOWER
    answers = []
    side.cut = {8}
    for tree in (0, 7):
        driver.probe_tree(tree, "left", "right", 2.0, lambda ok: answers.append((ok, side.now())))
    side.advance(5)
    assert answers == [(True, 0.0), (False, 2.0)]


def test_port_addresses_carry_flows_probes_and_notices():
    driver, side = drive(DIAMOND, Addresses)
    assert path_of(side, segment("S")) == UPPER
    driver.put_on_route(driver.scheme.began[0], ROUTE["down"])
    side.advance()
    assert path_of(side, segment()) == LOWER
    walks = [DIAMOND.route_through(["a", "left", far, "left", "a"]) for far in ("up", "down")]
    answers = []
    side.cut = {8}
    driver.probe(np.array(walks), 1, 2.0, lambda got: answers.append((*got.returned, side.now())))
    driver.send_notice(ROUTE["up"], b"hello")
    side.advance(5)
    assert answers == [(True, False, 2.0)]
    assert driver.scheme.notices == [("b", b"hello")]


def test_with_the_shim_in_the_hosts_the_switches_hold_no_address():
    driver, side = drive(DIAMOND, AddressesInHosts)
    packet = bytes(segment()[IP])
    assert path_of(side, side.shim.addresses[KEY.src_ip, KEY.dst_ip] + packet) == UPPER
    side.shim.tell("began", KEY)
    [flow] = driver.scheme.began
    driver.put_on_route(flow, ROUTE["down"])
    assert path_of(side, side.shim.pins[KEY] + packet) == LOWER
    side.shim.counts[KEY] = 123
    assert driver.flow_bytes() == {flow: 123}
    side.shim.tell("idle", KEY)
    side.advance()
    assert driver.scheme.ended == [flow] and not side.shim.pins
    assert {table for _, table, _ in side.written} == {"links"}


def test_an_order_of_another_style_stops_the_scheme():
    driver, side = drive(DIAMOND, Trees)
    driver.call_later(1, driver.rack_bytes)
    side.advance(0.9)
    with pytest.raises(SchemeError, match=r"needs Style\.WEIGHTED_GROUP"):
        side.advance(0.2)


def test_a_new_style_is_a_program_and_a_driver():
    from manypath.drivers.weighted_group import WeightedGroupDriver

    class OnlyBelow(WeightedGroupDriver):
        def set_splits(self, weights):
            super().set_splits(weights * (np.arange(weights.shape[1]) >= 8))

    class Mine(Groups):
        style = Style(Style.WEIGHTED_GROUP.source, OnlyBelow)

    _, side = drive(DIAMOND, Mine)
    assert [path_of(side, segment("S", port)) for port in range(20)] == [LOWER] * 20


def test_the_built_in_styles_behave_as_members_of_an_enum():
    assert [style.name for style in Style] == ["WEIGHTED_GROUP", "VLAN_TREE", "PORT_ADDRESS"]
    assert Style("vlan_tree") is Style["VLAN_TREE"] is Style.VLAN_TREE
    assert Style.VLAN_TREE.value == "vlan_tree" and Style.VLAN_TREE in Style
    assert pickle.loads(pickle.dumps(Style.PORT_ADDRESS)) is Style.PORT_ADDRESS
    with pytest.raises(ValueError, match="no built-in style"):
        Style("nothing")
