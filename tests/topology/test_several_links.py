"""Hosts with several links: the model, its paths, and the generators that make them."""

import itertools
import json
import random
from collections import Counter
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

from manypath.errors import InputError
from manypath.topology.islands import pair_without_path
from manypath.topology.load import explain_topology, load_topology
from manypath.topology.model import Cable, Topology
from manypath.topology.native import topology_from_dict, topology_to_dict
from manypath.topology.paths import ShortestPaths
from multi_link_networks import network, passable, tempting

RING = """format = 1
rate = "1Gbps"
delay = "1us"
hosts = ["w", "x", "y", "z"]
links = [["w", "x"], ["x", "y"], ["y", "z"], ["z", "w"]]
"""


def neighbours(topology, node):
    cables = topology.stated.cables
    return sorted(c.leaving(node)[0] for c in cables if node in (c.a, c.b))


def paths_between(topology, src, dst):
    routes = ShortestPaths(topology).between(src, dst)
    return sorted(" ".join(topology.stated_nodes_on(route)) for route in routes)


def test_a_host_sends_and_receives_at_the_sum_of_its_rates():
    cables = [Cable("a", "s", 4, 1.0, 1), Cable("a_nic", "a", 2, 1.0, 8), Cable("b", "s", 1)]
    topology = Topology("uneven", ["a", "b"], ["s", "a_nic"], cables)
    uplink = topology.uplink["a"]
    assert (uplink.rate_bps, topology.links[uplink.reverse].rate_bps, uplink.delay_s) == (12, 3, 0)
    assert topology.no_transit == {"a_nic_"}
    assert topology.stated.rack_of == {"a": "a_nic", "b": "s"}
    assert topology.cables_named("a-a_nic") == topology.cables_named("a_nic-a") == (2,)
    route = topology.route_through(["b", "s", "a"])
    assert topology.nodes_on(route) == ["b", "s", "a_nic_", "a"]
    assert topology.stated_nodes_on(route) == ["b", "s", "a"]


@pytest.mark.parametrize("seed", range(12))
def test_shortest_paths_are_those_of_networkx_without_the_other_hosts(seed):
    topology = tempting(seed)
    down = [2 * n for n in random.Random(seed).sample(range(len(topology.stated.cables)), seed % 4)]
    paths = ShortestPaths(topology, [*down, *(cable + 1 for cable in down)])
    for pair in itertools.permutations(topology.hosts, 2):
        graph = passable(topology, *pair, down)
        expected = nx.all_shortest_paths(graph, *pair) if nx.has_path(graph, *pair) else []
        assert sorted(map(topology.stated_nodes_on, paths.between(*pair))) == sorted(expected)


def test_hosts_without_a_path_are_found_exactly_where_there_are_any():
    verdicts = Counter()
    for seed in range(200):
        rng, hosts = random.Random(seed), list("abcd")
        links = [f"{h}-{end}" for h in hosts for end in rng.sample([*"stu", *hosts], 2) if end != h]
        topology = network("a b c d", "s t u", " ".join(links), rng.sample(hosts, seed % 2))
        whole = nx.Graph(link.split("-") for link in links)
        apart = [
            pair
            for pair in itertools.permutations(hosts, 2)
            if nx.has_path(whole, *pair) and not nx.has_path(passable(topology, *pair), *pair)
        ]
        assert pair_without_path(topology) in (apart or [None])
        verdicts[bool(apart)] += 1
    assert min(verdicts[True], verdicts[False]) > 20


def test_with_no_switch_hosts_forward_unless_told_not_to(tmp_path):
    path = tmp_path / "ring.toml"
    path.write_text(RING)
    assumed = explain_topology(str(path))
    assert paths_between(assumed.topology, "w", "y") == ["w x y", "w z y"]
    assert ["hosts forward for each other" in note for note in assumed.notes] == [True]
    forbidden = explain_topology(f"{path}:forward=false")
    assert paths_between(forbidden.topology, "w", "x") == ["w x"]
    assert paths_between(forbidden.topology, "w", "y") == []
    assert ["such as w and y, have no path" in note for note in forbidden.notes] == [True]
    path.write_text(RING + 'forwarding = ["x", "y"]')
    assert paths_between(load_topology(str(path)), "w", "y") == ["w x y"]
    path.write_text(RING + "forwarding = true")
    assert not explain_topology(str(path)).notes
    path.write_text(RING + 'forwarding = ["v"]')
    with pytest.raises(InputError, match="forwarding: no host is named 'v'"):
        load_topology(str(path))


@pytest.mark.parametrize(
    "topology",
    [
        tempting(3),
        network("a b c", "", "a-b b-c"),
        load_topology("rail:2:segments=2:forward=true"),
        load_topology("dualtor:peers=true"),
    ],
    ids=repr,
)
def test_a_saved_topology_opens_with_the_same_meaning(topology):
    text = json.dumps(topology_to_dict(topology))
    again = topology_from_dict(json.loads(text))
    assert "_nic" not in text
    for fact in ("links", "no_transit", "pod_of", "fingerprint"):
        assert getattr(again, fact) == getattr(topology, fact)


def test_dual_tor_racks_under_the_same_switches_are_a_pod(tmp_path):
    links = [[f"h{rack}", f"t{rack}{side}"] for rack in range(4) for side in "ab"]
    links += [[f"t{rack}{side}", f"up{rack // 2}"] for rack in range(4) for side in "ab"]
    switches = [*sorted({b for _, b in links})]
    document = {"format": 1, "hosts": ["h0", "h1", "h2", "h3"], "switches": switches, "rate": 1e9}
    topology = topology_from_dict(document | {"links": [*links, ["up0", "up1"]]})
    assert topology.stated.pod_of == {"t0a": 0, "t1a": 0, "t2a": 1, "t3a": 1}


def test_racks_stay_as_they_are_when_rates_change_and_pods_can_name_them():
    topology = load_topology("dualtor:2")
    slowed = [replace(c, rate_bps=1) if c.b == "e0" else c for c in topology.stated.cables]
    assert topology.with_cables(slowed).stated.rack_of == topology.stated.rack_of
    named = topology_from_dict(topology_to_dict(topology) | {"pods": [["e1"]]})
    assert named.stated.pod_of == {"e1": 0, "e2": 1}


def test_dual_tor():
    one_plane = load_topology("dualtor:3:hosts=2:spines=4")
    assert (len(one_plane.hosts), len(one_plane.stated.switches)) == (6, 10)
    assert neighbours(one_plane, "h3") == ["e2", "e3"]
    assert neighbours(one_plane, "e3") == ["c0", "c1", "c2", "c3", "h2", "h3"]
    assert one_plane.stated.hosts_of["e2"] == ("h2", "h3")
    assert len(paths_between(one_plane, "h0", "h5")) == 2 * 4 * 2
    two_planes = load_topology("dualtor:3:hosts=2:spines=4:planes=2")
    assert paths_between(two_planes, "h0", "h5") == [
        *("h0 e0 c0 e4 h5", "h0 e0 c1 e4 h5", "h0 e1 c2 e5 h5", "h0 e1 c3 e5 h5")
    ]
    assert "e3" in neighbours(load_topology("dualtor:peers=true"), "e2")


def test_rails():
    rail = load_topology("rail:2:gpus=4:segments=2", 400e9)
    assert neighbours(rail, "e5") == ["c0", "c1", "h13", "h9"]
    assert [cable.rate_bps for cable in rail.stated.cables_of["h9"]] == [2400e9, 400e9]
    assert paths_between(rail, "h0", "h3") == ["h0 n0 h3"]
    assert paths_between(rail, "h1", "h5") == ["h1 e1 h5"]
    assert paths_between(rail, "h1", "h6") == ["h1 e1 c0 e2 h6", "h1 e1 c1 e2 h6"]
    assert rail.stated.pod_of == {"n0": 0, "n1": 0, "n2": 1, "n3": 1}
    rail_only = load_topology("rail:2:spines=0")
    assert paths_between(rail_only, "h1", "h6") == ["h1 e1 h5 n1 h6", "h1 n0 h2 e2 h6"]
    two_planes = load_topology("rail:2:gpus=2:tors=2:planes=2:spines=2")
    assert paths_between(two_planes, "h0", "h3") == ["h0 e0 c0 e2 h3", "h0 e1 c1 e3 h3"]


@pytest.mark.parametrize(
    ("spec", "p", "a", "h", "groups"),
    [
        ("dragonfly", 2, 4, 2, 9),
        ("dragonfly:4", 4, 8, 4, 33),
        ("dragonfly:1:a=3:hosts=2", 2, 3, 1, 4),
        ("dragonfly:2:groups=5", 2, 4, 2, 5),
    ],
)
def test_dragonfly(spec, p, a, h, groups):
    topology = load_topology(spec)
    assert len(topology.hosts) == a * p * groups
    assert {len(topology.links_from[s]) for s in topology.switches} == {p + a - 1 + h}
    pairs = [(c.a, c.b) for c in topology.cables if c.a not in topology.host_index]
    between = Counter(tuple(sorted(map(topology.pod_of.get, pair))) for pair in pairs)
    for low, high in itertools.combinations_with_replacement(range(groups), 2):
        assert between[low, high] == (a * (a - 1) / 2 if low == high else a * h / (groups - 1))
    assert np.max(ShortestPaths(topology).hops) <= 3


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("dragonfly:groups=10", "8 global links allow 9 groups"),
        ("dragonfly:400", "more than the limit"),
        ("dualtor:spines=3:planes=2", "3 spines cannot be shared"),
        ("dualtor:400000", "more than the limit"),
        ("rail:planes=2", "needs tors=2"),
        ("rail:segments=2:spines=0", "nothing joins the segments"),
        ("rail:400000", "more than the limit"),
    ],
)
def test_generators_refuse_what_cannot_be_built(spec, cause):
    with pytest.raises(InputError, match=cause):
        load_topology(spec)
