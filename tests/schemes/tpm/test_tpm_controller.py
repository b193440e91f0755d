"""The controllers against a scripted network, in which flows can pause and probes be lost."""

import heapq
import json
from itertools import count

import pytest

from manypath.errors import InputError
from manypath.schemes.interface import DEFAULT_TREE, Flow, Network
from manypath.schemes.orders import check_trees
from manypath.schemes.registry import load_scheme
from manypath.schemes.tpm.tree_paths import TreePaths
from manypath.schemes.tpm.tree_plan import plan_document
from manypath.topology.load import load_topology
from manypath.topology.model import Cable, Topology


class Scripted(Network):
    """Records orders. Flows send at a steady rate unless they are paused or cut off."""

    def __init__(self, spec, topology="twopath", down=(), seed=1):
        if isinstance(topology, str):
            topology = load_topology(topology, 1e9)
        super().__init__(topology, seed, 10.0)
        self.time_s, self.timers, self.tickets = 0.0, [], count()
        self.installs, self.entries, self.pins = [], {}, {}
        self.sent, self.paused, self.probes, self.probes_to_lose = {}, set(), 0, 0
        for name in down:
            self.down_links |= self.links_named(name)
        self.scheme = load_scheme(spec).create(self)
        self.scheme.on_start()

    def links_named(self, name):
        (cable,) = self.topology.cables_named(name)
        return {cable, cable + 1}

    def set_link(self, name, up):
        links = self.links_named(name)
        self.down_links = self.down_links - links if up else self.down_links | links
        self.scheme.on_link_change(self.topology.links[min(links)], up)

    def start(self, src="h0", dst="h4"):
        flow = Flow(next(self.tickets), src, dst)
        self.sent[flow] = 0.0
        self.scheme.on_flow_start(flow)
        return flow

    def end(self, flow):
        del self.sent[flow]
        self.scheme.on_flow_end(flow)

    def wait(self, span_s):
        end_s = self.time_s + span_s
        while self.timers[0][0] <= end_s:
            time_s, _, handler = heapq.heappop(self.timers)
            self.send_until(time_s)
            handler()
        self.send_until(end_s)

    def send_until(self, time_s):
        for flow in self.sent.keys() - self.paused:
            if self.down_links.isdisjoint(self.route_of(flow)):
                self.sent[flow] += 1e8 * (time_s - self.time_s)
        self.time_s = time_s

    def route_on(self, tree, src, dst):
        return TreePaths(self.topology, self.installs[-1][tree]).route(src, dst)

    def route_of(self, flow):
        racks = self.topology.rack_of
        return self.route_on(self.tree_of(flow), racks[flow.src], racks[flow.dst]) or ()

    def tree_of(self, flow):
        return self.pins.get(flow, (DEFAULT_TREE,))[0]

    def via(self, flow):
        return self.topology.nodes_on(self.route_of(flow))[1]

    def now(self):
        return self.time_s

    def flow_bytes(self, flows=None):
        return {flow: sent for flow, sent in self.sent.items() if flows is None or flow in flows}

    def call_later(self, delay_s, handler):
        heapq.heappush(self.timers, (self.time_s + delay_s, next(self.tickets), handler))

    def install_trees(self, trees):
        check_trees(self.topology, trees)
        in_use = {self.tree_of(flow) for flow in self.sent}
        assert in_use.union(*(entry for entry, _ in self.entries.values())) <= trees.keys()
        self.installs.append(dict(trees))

    def set_entry_trees(self, rack, trees, *, priority=False):
        assert trees and set(trees) <= self.installs[-1].keys()
        self.entries[rack] = list(trees), priority

    def put_on_tree(self, flow, tree, *, priority=False):
        assert tree in self.installs[-1]
        self.pins[flow] = tree, priority

    def probe_tree(self, tree, src, dst, timeout_s, handler):
        self.probes, self.probes_to_lose = self.probes + 1, self.probes_to_lose - 1
        arrives = self.probes_to_lose < 0 and self.down_links.isdisjoint(
            self.route_on(tree, src, dst)
        )
        self.call_later(1e-3 if arrives else timeout_s, lambda: handler(arrives))


Scripted.__abstractmethods__ = frozenset()  # TPM needs none of the rest


def second_avoids_first(
    spec, first, second, topology="twopath", between=lambda network, flow: None
):
    """Whether a second flow always shuns the first one's way, or only by chance."""
    outcomes = []
    for seed in range(12):
        network = Scripted(f"{spec}:generations=0:population=2", topology, seed=seed)
        flow = network.start(*first)
        between(network, flow)
        outcomes.append(network.via(flow) != network.via(network.start(*second)))
    return all(outcomes)


@pytest.mark.parametrize(
    ("spec", "same_pair", "same_source", "same_destination", "opposite"),
    [
        ("lul:database=global", True, True, True, False),
        ("lul:database=local", True, True, False, False),
        ("lut:database=global", True, True, True, True),
        ("lut:database=local", True, True, False, False),
        ("lup:database=global", True, False, False, False),
    ],
)
def test_what_each_database_sees(spec, same_pair, same_source, same_destination, opposite):
    topology = "leafspine:leaves=3:spines=2:hosts=1"
    seconds = [("h0", "h1"), ("h0", "h2"), ("h2", "h1"), ("h1", "h0")]
    seen = [second_avoids_first(f"tpm:{spec}", ("h0", "h1"), each, topology) for each in seconds]
    assert seen == [same_pair, same_source, same_destination, opposite]


def diamond(fast_bps):
    ends = [("e0", "c0", fast_bps), ("c0", "e1", fast_bps), ("e0", "e1", 1e9)]
    cables = [Cable(*each) for each in [*ends, ("h0", "e0", 1e9), ("h4", "e1", 1e9)]]
    return Topology("diamond", ["h0", "h4"], ["e0", "e1", "c0"], cables)


def diamond_plan(tmp_path):
    path = tmp_path / "plan.json"
    path.write_text(json.dumps(plan_document(diamond(1e9), {10: {0, 2}, 20: {4}})))
    return path


def test_links_share_flows_by_their_rates(tmp_path):
    network = Scripted(f"tpm:trees={diamond_plan(tmp_path)}", diamond(3e9))
    assert [network.tree_of(network.start()) for _ in range(16)].count(10) == 12


@pytest.mark.parametrize(("ties", "trees"), [("uniform", {10, 20}), ("shortest", {20})])
def test_ties(tmp_path, ties, trees):
    network = Scripted(f"tpm:trees={diamond_plan(tmp_path)}:ties={ties}", diamond(1e9))
    for _ in range(20):
        network.end(network.start())
    assert {tree for tree, _ in network.pins.values()} == trees


@pytest.mark.parametrize(
    ("tracking", "ends", "wait_s", "is_counted"),
    [
        ("end", True, 0, False),
        ("end", False, 0.2, True),
        ("never", True, 0.2, True),
        ("timer:tracking_time=0.1", True, 0.05, True),
        ("timer:tracking_time=0.1", False, 0.15, False),
        ("periodic:tracking_time=0.1", True, 0.05, True),
        ("periodic:tracking_time=0.1", True, 0.15, False),
        ("periodic:tracking_time=0.1", False, 0.15, True),
    ],
)
def test_how_long_a_flow_counts(tracking, ends, wait_s, is_counted):
    def between(network, flow):
        if ends:
            network.end(flow)
        network.wait(wait_s)

    pair = "h0", "h4"
    assert (
        second_avoids_first(f"tpm:tracking={tracking}", pair, pair, between=between) == is_counted
    )


@pytest.mark.parametrize(("migrate", "entry"), [("single", [1]), ("random", [1, 2])])
def test_only_long_lived_flows_migrate(migrate, entry):
    network = Scripted(f"tpm:migrate={migrate}:long_lived=10ms")
    short, *long = (network.start() for _ in range(3))
    network.wait(0.009)
    assert network.entries["e0"] == (entry, False)
    assert not network.pins
    network.end(short)
    network.wait(0.002)
    assert network.pins.keys() == set(long)
    assert {network.via(flow) for flow in long} == {"c0", "c1"}


@pytest.mark.parametrize("dst", ["h1", "h4"])
def test_priority_goes_with_age_and_the_tree_stays(dst):
    network = Scripted("tpm:priority=true")
    flow = network.start("h0", dst)
    tree = network.tree_of(flow)
    network.wait(0.0009)
    assert network.entries["e0"][1] and network.pins[flow] == (tree, True)
    network.wait(0.0002)
    assert network.pins[flow] == (tree, False)


def test_a_flowlet_moves_only_in_a_pause():
    network = Scripted("tpm:flowlet=10ms")
    flows = [network.start() for _ in range(4)]
    stay = [flow for flow in flows if network.via(flow) == "c0"]
    for flow in set(flows) - set(stay):
        network.end(flow)
    network.wait(0.1)
    assert [network.via(flow) for flow in stay] == ["c0", "c0"]
    network.paused.add(stay[0])
    network.wait(0.1)
    assert [network.via(flow) for flow in stay] == ["c1", "c0"]
    assert network.counters["flowlet_pauses"] == 1


def test_a_dead_path_is_blacklisted_until_a_probe_returns():
    network = Scripted("tpm")
    flows = [network.start() for _ in range(2)]
    network.set_link("e1-c0", up=False)
    assert network.entries["e0"][0] == [2]
    assert network.down_links.isdisjoint(network.installs[-1][DEFAULT_TREE])
    network.wait(0.2)
    assert {network.via(flow) for flow in [*flows, network.start()]} == {"c1"}
    network.wait(1)
    network.set_link("e1-c0", up=True)
    assert network.via(network.start()) == "c1"
    network.wait(0.2)
    assert network.via(network.start()) == "c0"
    assert network.counters["paths_blacklisted"] == network.counters["paths_restored"] == 1


def test_an_idle_flow_and_two_lost_probes_blacklist_nothing():
    network = Scripted("tpm")
    flow = network.start()
    network.paused.add(flow)
    network.probes_to_lose = 2
    network.wait(5)
    assert 3 < network.probes < 20
    assert not network.counters["paths_blacklisted"]
    way = network.via(flow)
    network.set_link(f"e0-{way}", up=False)
    network.wait(1)
    assert network.via(flow) != way


def test_with_no_path_left_a_flow_waits_on_the_default_tree():
    network = Scripted("tpm:max_trees=1")
    flow = network.start()
    link = f"e0-{network.via(flow)}"
    network.set_link(link, up=False)
    network.wait(0.2)
    assert network.tree_of(flow) == DEFAULT_TREE
    assert network.entries["e0"][0] == [DEFAULT_TREE]
    network.set_link(link, up=True)
    network.wait(0.2)
    assert network.tree_of(flow) == 1


def test_a_link_that_is_down_from_the_start_is_avoided_until_it_returns():
    network = Scripted("tpm", down=["e0-c0"])
    assert {network.via(network.start()) for _ in range(4)} == {"c1"}
    network.set_link("e0-c0", up=True)
    network.wait(0.2)
    assert network.via(network.start()) == "c0"


def test_new_trees_come_before_old_ones_go():
    network = Scripted("tpm:replan=1:generations=2", "fattree:4")
    flows = [network.start("h0", f"h{dst}") for dst in range(2, 16)]
    old = network.installs[0]
    network.set_link("a0-c0", up=False)
    network.wait(2)  # the network refuses to lose a tree that is in use
    both, new = network.installs[-2:]
    assert both == old | new and new.keys() - old.keys() and old.keys() - new.keys()
    assert all(network.down_links.isdisjoint(tree) for tree in new.values())
    assert all(new[vlan] == old[vlan] for vlan in new.keys() & old.keys() - {DEFAULT_TREE})
    assert DEFAULT_TREE not in {network.tree_of(flow) for flow in flows}


def test_hosts_that_do_not_take_part_stay_untagged():
    network = Scripted("tpm:untagged=h0+h5")
    *_, tagged = network.start("h0", "h4"), network.start("h1", "h5"), network.start("h1", "h4")
    assert list(network.pins) == [tagged]
    assert not network.entries


@pytest.mark.parametrize("tracking", ["end", "never", "timer", "periodic"])
def test_nothing_is_kept_of_a_flow_that_ended(tracking):
    network = Scripted(f"tpm:tracking={tracking}:priority=true:flowlet=5ms")
    flow = network.start()
    network.scheme.on_flow_start(flow)
    network.end(flow)
    network.wait(0.01)
    assert not any(flow in held for held in vars(network.scheme).values() if isinstance(held, dict))


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("tpm:selection=lux", "lul"),
        ("tpm:long_lived=1ms", "needs migrate or priority"),
        ("tpm:tracking_time=1ms", "needs tracking"),
        ("tpm:flowlet=0", "flowlet"),
        ("tpm:untagged=h99", "unknown host 'h99'"),
        ("tpm:untagged=h0:migrate=random", "cannot go with"),
        ("tpm:trees=absent.json", "absent.json"),
        ("tpm:trees=absent.json:population=9", "there is none"),
    ],
)
def test_bad_options_are_refused(spec, message):
    with pytest.raises(InputError, match=message):
        Scripted(spec)


def test_a_plan_for_another_topology_is_refused(tmp_path):
    with pytest.raises(InputError, match="another topology"):
        Scripted(f"tpm:trees={diamond_plan(tmp_path)}", "fattree:4")
