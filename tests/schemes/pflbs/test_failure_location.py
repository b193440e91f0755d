from collections import Counter
from itertools import permutations

import networkx as nx
import numpy as np
import pytest

from manypath.schemes.pflbs.address_book import AddressBook, crosses
from manypath.schemes.pflbs.failure_location import (
    Reach,
    locate_failure,
    locating_routes,
    notice_targets,
    unavailable_prefixes,
)
from manypath.schemes.pflbs.port_addresses import port_address
from manypath.topology.fattree import fattree
from manypath.topology.load import load_topology
from manypath.topology.paths import ShortestPaths

K4 = fattree(4, 1e9)
PATH = K4.route_through(["e0", "a0", "c1", "a2", "e3"])


def test_the_locating_probes_are_the_papers():
    addresses = [port_address(K4, walk) for walk in locating_routes(K4.uplink["h1"].id, PATH)]
    x, y, d0, s0, s1, s2 = 2, 3, 1, 0, 0, 1
    assert addresses[1:4] == [(0, x, s1, s2), (0, x, y, s0, s1, s2), (0, x, y, d0, y, s0, s1, s2)]


@pytest.mark.parametrize("link", PATH)
def test_each_link_of_a_path_is_located(link):
    returned = [link not in walk for walk in locating_routes(0, PATH)]
    assert locate_failure(PATH, returned) == link & ~1


def test_congestion_and_a_dead_host_link_condemn_no_cable():
    assert locate_failure(PATH, [True, False, False, True, True]) is None
    assert locate_failure(PATH, [False] * 5) is None


@pytest.mark.parametrize(
    ("rack", "cable", "prefixes"),
    [
        ("e0", "e0-a0", {(0, 2)}),
        ("e0", "a0-c1", {(0, 2, 3)}),
        ("e0", "c1-a2", {(0, 2, 3, 1)}),
        ("e0", "a2-e3", {(0, 2, 2, 1, 1), (0, 2, 3, 1, 1)}),
        ("e2", "a2-e3", {(0, 2, 1)}),
        ("e4", "a0-c1", {(0, 2, 3, 0)}),
    ],
)
def test_each_rack_derives_its_own_prefixes(rack, cable, prefixes):
    assert unavailable_prefixes(ShortestPaths(K4), rack, *K4.cables_named(cable)) == prefixes


@pytest.mark.parametrize("spec", ["fattree:4", "jellyfish"])
def test_the_addresses_left_are_the_shortest_paths_without_the_failed_cables(spec):
    topology, rng = load_topology(spec), np.random.default_rng(1)
    book, cables = AddressBook(topology), 2 * np.flatnonzero(topology.is_switch_link[::2])
    for count in (1, 1, 2, 3, 5, 8):
        failed = frozenset(rng.choice(cables, count, replace=False).tolist())
        links = [topology.links[cable] for cable in cables if cable not in failed]
        graph = nx.Graph((link.src, link.dst) for link in links)
        graph.add_nodes_from(topology.switches)
        for src, dst in permutations(topology.racks[:8], 2):
            if not nx.has_path(graph, src, dst):
                continue
            found = map(topology.nodes_on, book.between(src, dst, failed).links.tolist())
            assert sorted(found) == sorted(nx.all_shortest_paths(graph, src, dst))
        for cable in failed:
            for route in book.across(topology.racks[0], cable, failed):
                assert route[-1] & ~1 == cable
                assert not crosses(route[:-1], failed)


@pytest.mark.parametrize(("spec", "most"), [("fattree:8", 7 + 3 + 3), ("leafspine", None)])
def test_a_notice_reaches_every_other_host_once(spec, most):
    topology, rng = load_topology(spec), np.random.default_rng(1)
    holders, sent = [("h5", Reach.NETWORK)], Counter()
    for host, reach in holders:
        targets = notice_targets(topology, host, reach, rng)
        holders.extend(targets)
        sent[host] = len(targets)
    assert sorted(host for host, _ in holders) == sorted(topology.hosts)
    assert most in (None, max(sent.values()))
