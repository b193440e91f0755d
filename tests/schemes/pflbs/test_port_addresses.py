import json
from collections import Counter
from itertools import permutations

import networkx as nx
import numpy as np
import pytest

from manypath.cli.main import main
from manypath.schemes.pflbs.address_book import AddressBook
from manypath.schemes.pflbs.port_addresses import port_address, probe_route, probe_walks
from manypath.topology.fattree import fattree
from manypath.topology.load import load_topology
from manypath.topology.model import Cable, Topology

NONE = frozenset()


def routes(book, src, dst):
    rack_of = book.topology.rack_of
    links = book.between(rack_of[src], rack_of[dst], NONE).links
    return [book.intact.host_to_host(src, tuple(row), dst) for row in links.tolist()]


def walker(topology):
    """Follow ports as the switches do, knowing nothing of link ids."""
    behind = {(link.src, link.src_port): link.dst for link in topology.links}

    def walk(node, address):
        for port in address:
            node = behind[node, port]
        return node

    return walk


def coordinates(k, number):
    return number // (k * k // 4), number // (k // 2) % (k // 2), number % (k // 2)


def papers_addresses(k, src, dst):
    """Each address with its probe, from the hosts' coordinates alone."""
    (s0, s1, s2), (d0, d1, d2), up = coordinates(k, src), coordinates(k, dst), range(k // 2, k)
    if s0 != d0:
        return {(0, x, y, d0, d1, d2): (0, x, y, d0, d1, x, y, s0, s1, s2) for x in up for y in up}
    if s1 != d1:
        return {(0, x, d1, d2): (0, x, d1, x, s1, s2) for x in up}
    return {(0, d2): (0, s2)}


@pytest.mark.parametrize("k", [4, 6, 8])
def test_every_address_ends_at_its_destination_and_every_probe_at_its_source(k):
    topology = fattree(k, 1e9)
    book, walk = AddressBook(topology), walker(topology)
    for (s, src), (d, dst) in permutations(enumerate(topology.hosts), 2):
        found = {
            port_address(topology, route): port_address(topology, probe_route(topology, route))
            for route in routes(book, src, dst)
        }
        assert found == papers_addresses(k, s, d)
        assert {walk(src, address) for address in found} == {dst}
        assert {walk(src, probe) for probe in found.values()} == {src}


@pytest.mark.parametrize(
    ("dst", "address"),
    [("h5", (0, 2, 2, 1, 0, 1)), ("h3", (0, 2, 1, 1)), ("h7", (0, 2, 3, 1, 1, 1))],
)
def test_the_papers_examples(dst, address):
    book = AddressBook(fattree(4, 1e9))
    assert address in [port_address(book.topology, route) for route in routes(book, "h0", dst)]


@pytest.mark.parametrize("spec", ["jellyfish", "vl2", "threetier", "leafspine"])
def test_other_topologies_get_the_shortest_paths_that_networkx_finds(spec):
    topology = load_topology(spec)
    book, walk = AddressBook(topology), walker(topology)
    graph = nx.Graph((cable.a, cable.b) for cable in topology.cables)
    src = topology.hosts[0]
    for dst in topology.hosts[1:]:
        found = routes(book, src, dst)
        expected = sorted(nx.all_shortest_paths(graph, src, dst))
        assert sorted(map(topology.nodes_on, found)) == expected
        assert {walk(src, port_address(topology, route)) for route in found} == {dst}


def test_parallel_cables_are_separate_addresses():
    ends = [("a", "s"), ("s", "t"), ("s", "t"), ("t", "b")]
    topology = Topology("pair", "ab", "st", [Cable(*pair, 1e9) for pair in ends])
    found = routes(AddressBook(topology), "a", "b")
    assert [port_address(topology, route) for route in found] == [(0, 1, 2), (0, 2, 2)]


@pytest.mark.parametrize("dst", ["h1", "h2", "h9"])
def test_a_batch_of_probes_equals_the_single_ones(dst):
    book = AddressBook(fattree(4, 1e9))
    found = routes(book, "h0", dst)
    walks = probe_walks(found[0][0], np.array(found)[:, 1:-1])
    assert list(map(tuple, walks.tolist())) == [probe_route(book.topology, r) for r in found]


def test_the_destination_based_policy_is_the_papers():
    topology = fattree(6, 1e9)
    book = AddressBook(topology)
    for number, dst in list(enumerate(topology.hosts))[9:]:
        path = book.by_host("e0", topology.rack_of[dst], NONE, number)
        d0, d1, d2 = coordinates(6, number)
        address = port_address(topology, book.intact.host_to_host("h0", path, dst))
        assert address == (0, d2 + 3, d1 + 3, d0, d1, d2)


def test_the_source_based_policy_spreads_all_to_one_over_every_core():
    topology = fattree(6, 1e9)
    book = AddressBook(topology)
    senders = list(enumerate(topology.hosts))[9:]
    paths = [book.by_host(topology.rack_of[src], "e0", NONE, number) for number, src in senders]
    assert Counter(topology.links[path[2]].src for path in paths) == {f"c{n}": 5 for n in range(9)}


def plan(capsys, *words):
    with pytest.raises(SystemExit) as stop:
        main(["plan", "paths", *words])
    return stop.value.code or 0, *capsys.readouterr()


def test_plan_paths_shows_the_addresses(capsys):
    status, out, _ = plan(capsys, "h0", "h5")
    assert status == 0
    assert "{0,2,2,1,0,1}  {0,2,2,1,0,2,2,0,0,0}  h0 e0 a0 c0 a2 e2 h5" in out
    document = json.loads(plan(capsys, "h0", "h53", "--topo", "fattree:6", "--json")[1])
    assert {tuple(row["address"]) for row in document["paths"]} == set(papers_addresses(6, 0, 53))


@pytest.mark.parametrize(("dst", "cause"), [("e0", "unknown host 'e0'"), ("h0", "both h0")])
def test_plan_paths_refuses_what_is_not_another_host(capsys, dst, cause):
    status, _, err = plan(capsys, "h0", dst)
    assert status == 2
    assert cause in err
