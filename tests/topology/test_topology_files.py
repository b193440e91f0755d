import json

import networkx as nx
import pytest

import input_files as files
from input_files import saved
from manypath.errors import InputError
from manypath.topology.load import explain_topology, load_topology
from manypath.topology.native import topology_to_dict
from manypath.topology.paths import ShortestPaths


def rates(topology, src, dst):
    return [link.rate_bps for link in topology.links_between(src, dst)]


def test_our_format(tmp_path):
    topology = load_topology(saved(tmp_path, files.NATIVE))
    assert rates(topology, "left", "right") == [4e6, 4e6]
    assert rates(topology, "right", "left") == [2e6, 2e6]
    assert (topology.uplink["web"].rate_bps, topology.uplink["web"].delay_s) == (1e7, 50e-6)
    assert (topology.uplink["db"].rate_bps, topology.uplink["db"].delay_s) == (1e9, 2e-3)


def test_a_loss_holds_in_both_directions_and_is_stored(tmp_path):
    lossy = load_topology(saved(tmp_path, files.NATIVE.replace("count = 2", 'loss = "2%"')))
    assert lossy.loss.tolist() == [0, 0, 0, 0, 0.02, 0.02]
    assert load_topology(saved(tmp_path, json.dumps(topology_to_dict(lossy)))).links == lossy.links
    ns3 = load_topology(saved(tmp_path, files.NS3.replace("0.5ms 0", "0.5ms 0.05")))
    assert ns3.loss[::2].tolist() == [0, 0, 0, 0.05]


def test_the_tutorials_format_with_ports_past_nine(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    topology = load_topology(saved(tmp_path, files.TUTORIAL), rate_bps=7e6)
    found = [(k.src_port, k.dst_port, k.rate_bps, k.delay_s) for k in topology.links[4::2]]
    assert found == [(10, 11, 5e5, 5e-3), (11, 1, 7e6, 2e-3)]
    assert topology.hosts == ("h2", "h10")
    assert not (tmp_path / "ran").exists()


def test_p4app(tmp_path):
    loaded = explain_topology(saved(tmp_path, files.P4APP))
    assert loaded.topology.rates_bps[::2].tolist() == [1e7, 1e7, 1e8]
    assert loaded.topology.links_between("s1", "r1")[0].src_port == 14
    assert loaded.topology.uplink["h2"].delay_s == 3e-3
    assert loaded.topology.loss[::2].tolist() == [0, 0.02, 0]


@pytest.mark.parametrize("text", [files.GML, files.GRAPHML])
def test_graphs_keep_parallel_links_and_repeated_labels_and_get_hosts(tmp_path, text):
    loaded = explain_topology(saved(tmp_path, text), rate_bps=5e6)
    topology = loaded.topology
    assert topology.switches == ("Old_Town", "Hub_1", "Hub_2")
    assert rates(topology, "Old_Town", "Hub_1") == [1e6, 3e6]
    assert ShortestPaths(topology).count("Old_Town", "Hub_2") == 2
    assert topology.rates_bps[topology.host_uplinks].tolist() == [4e6, 9e6, 5e6]
    assert loaded.assumed_rates == (2,)


@pytest.mark.parametrize("write", [nx.write_gml, nx.write_graphml])
def test_graphs_that_networkx_wrote(tmp_path, write):
    graph = nx.MultiDiGraph()
    graph.add_node("pc", type="host")
    for a, b, rate in [("pc", "x", 9), ("x", "pc", 9), ("x", "Zürich", 2), ("Zürich", "x", 3)]:
        graph.add_edge(a, b, capacity=rate * 1e6, delay="1ms")
    write(graph, tmp_path / "graph")
    topology = load_topology(str(tmp_path / "graph"))
    assert topology.hosts == ("pc",)
    assert rates(topology, "x", "Zürich") + rates(topology, "Zürich", "x") == [2e6, 3e6]
    assert set(topology.delays_s) == {1e-3}


def test_ns3_follows_its_header_and_says_so(tmp_path):
    loaded = explain_topology(saved(tmp_path, files.NS3 + "0 4 1Gbps 1ms 0\n\nClosing words\n"))
    assert (loaded.topology.hosts, loaded.topology.switches) == (("h1", "h2", "h3"), ("s0", "s4"))
    assert rates(loaded.topology, "s0", "s4") == [2.5e9]
    assert loaded.topology.delays_s[::2] == pytest.approx([1e-6, 1e-6, 1e-6, 5e-4])
    assert "says 4 links and 5 are listed" in loaded.notes[0]


def test_repetita_pairs_its_one_way_edges(tmp_path):
    topology = load_topology(saved(tmp_path, files.REPETITA))
    assert rates(topology, "0_North", "1_East") + rates(topology, "1_East", "0_North") == [2e6, 1e6]
    assert rates(topology, "h1", "1_East") + rates(topology, "1_East", "h1") == [6e6, 7e6]
    assert topology.delays_s[0] == pytest.approx(1e-4)


def test_stated_rates_change_only_on_request(tmp_path):
    path = saved(tmp_path, files.GML)
    for options, expected in [
        ("", [1e6, 3e6, 5e6]),
        (":scale=0.1", [1e5, 3e5, 5e6]),
        (":rate=2M", [2e6, 2e6, 2e6]),
    ]:
        assert load_topology(path + options, rate_bps=5e6).rates_bps[:6:2].tolist() == expected
    assert "changes none" in explain_topology(saved(tmp_path, files.NS3), rate_bps=5e6).notes[0]


def test_asking_for_the_rate_that_a_file_gives_its_hosts_needs_no_warning():
    assert explain_topology("two-generations", rate_bps=100e9).notes == ()
    (note,) = explain_topology("two-generations", rate_bps=200e9).notes
    assert "changes none" in note


def test_the_pods_of_a_tiered_file_are_found(tmp_path):
    document = topology_to_dict(files.FATTREE)
    del document["pods"]
    assert load_topology(saved(tmp_path, json.dumps(document))).pod_of == files.FATTREE.pod_of


def test_names_with_spaces_can_be_joined_into_a_path(tmp_path):
    topology = load_topology(saved(tmp_path, files.NATIVE.replace("left", "far  left")))
    assert topology.switches == ("far_left", "right")


def test_a_rate_that_lacks_its_unit_is_pointed_out(tmp_path, caplog):
    load_topology(saved(tmp_path, files.NATIVE.replace('"10 Mbit/s"', "10")))
    assert "a link runs at 10 bit/s" in caplog.text


def test_ready_made_files_are_found_from_anywhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("uneven", "uneven.toml", "topo/uneven.toml"):
        assert len(load_topology(name).hosts) == 6


@pytest.mark.parametrize(
    ("text", "old", "new", "cause"),
    [
        (files.NATIVE, "format = 1", "format = 2", "has format 2"),
        (files.NATIVE, "format = 1", "", "format number is missing"),
        (files.NATIVE, '["web", "left"],', "", "host web has no link"),
        (files.NATIVE, '["web", "left"]', '["web", "lift"]', "no node is named 'lift'"),
        (files.NATIVE, "count = 2", "count = 999999999", "more than the limit"),
        (files.NATIVE, '"4M"', '"fast"', "links.2.rate"),
        (files.TUTORIAL, "s1-p11", "s1-p10", "port 10 of s1 has two links"),
        (files.TUTORIAL, '"5ms"', '"5"', "needs a unit"),
        (files.TUTORIAL, '"h10": {', '"h2": {', "'h2' is given twice"),
        (files.GML, "target 2", "target 7", "edge 3: no node has the id '7'"),
        (files.GML, "id 2", "id 1", "two nodes have the id 1"),
        (files.GML, "]\n]", "]", "ends before"),
        (files.GRAPHML, "<graphml ", '<!DOCTYPE a [<!ENTITY b "c">]><graphml ', "entity"),
        (files.NS3, "5 2 4", "5 2 6", "says 6 links, but 4 are listed"),
        (files.NS3, "5 2 4", "5 3 4", "says 3 switches"),
        (files.NS3, "5 2 4", "5000000000 2 4", "more than the limit"),
        (files.NS3, "3 4 25", "9 4 25", "line 5: there is no node 9"),
        (files.REPETITA, "EDGES 4", "EDGES 3", "says 3 edges, but 4"),
        (files.DEMANDS, "", "", "traffic matrix"),
        (files.FLOWS, "", "", "not a topology"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals_name_the_cause(tmp_path, text, old, new, cause):
    with pytest.raises(InputError, match=cause):
        load_topology(saved(tmp_path, text.replace(old, new)))
