"""Each tool's format, against values worked out from that tool's definition."""

import json
from pathlib import Path

import pytest

import input_files as files
from input_files import saved
from manypath.errors import InputError
from manypath.topology.load import explain_topology, load_topology
from manypath.topology.native import topology_to_dict


def cables(topology):
    """Each cable's ends, with its rates there and back in Mb/s."""
    stated = topology.stated.cables
    return [(c.a, c.b, *(rate / 1e6 for rate in c.leaving(c.a)[1:])) for c in stated]


def said(loaded):
    return "\n".join(loaded.notes)


def test_node_link(tmp_path):
    for key in ("edges", "links"):
        loaded = explain_topology(saved(tmp_path, files.NODE_LINK.replace("edges", key)))
        assert cables(loaded.topology) == [("pc", "hub", 2.5, 40), ("0_1", "hub", 1000, 1000)]
        assert loaded.topology.delays_s[::2] == pytest.approx([1.5e-3, 2e-6])
        assert (loaded.topology.hosts, loaded.notes) == (("pc", "0_1"), ())


def test_node_link_with_ends_by_their_places(tmp_path):
    text = '{"nodes": [{"id": "a"}, {"id": "b"}], "links": [{"source": 1, "target": 0, "bw": 5}]}'
    assert cables(load_topology(saved(tmp_path, text)))[0] == ("b", "a", 5, 5)


def test_dot(tmp_path):
    topology = load_topology(saved(tmp_path, files.DOT))
    assert (topology.hosts, topology.switches) == (("h2", "h1"), ("s1", "s_2"))
    assert sorted(cables(topology)) == [
        ("h1", "s1", 2500, 2500),
        ("h2", "s_2", 2500, 2500),
        ("s1", "s_2", 40_000, 10_000),
    ]
    assert topology.delays_s == pytest.approx([3e-6] * 6)


def test_a_strict_dot_graph_has_no_parallel_links(tmp_path):
    text = "graph { a -- b [bw=1]; b -- a [bw=2]; {a b} -- c [bw=3] }"
    assert len(cables(load_topology(saved(tmp_path, text)))) == 4 + 3
    assert cables(load_topology(saved(tmp_path, "strict " + text)))[:3] == [
        ("a", "b", 2, 2),
        ("a", "c", 3, 3),
        ("b", "c", 3, 3),
    ]


def test_htsim_with_three_tiers(tmp_path):
    loaded = explain_topology(saved(tmp_path, files.HTSIM_TOPO))
    topology = loaded.topology

    def beside(node):
        return [link.dst for link in topology.links_from[node]]

    assert (len(topology.hosts), len(topology.switches)) == (8, 4 + 4 + 4)
    assert beside("e2") == ["h4", "h5", "a2", "a3"]
    assert beside("a3") == ["e2", "e3", "c1", "c1", "c3", "c3"]
    assert beside("c2") == ["a0", "a0", "a2", "a2"]
    assert topology.pod_of == {"e0": 0, "e1": 0, "e2": 1, "e3": 1}
    route = list(topology.route_through(["h0", "e0", "a0", "c0", "a2", "e2", "h4"]))
    assert topology.rates_bps[route].tolist() == [1e11, 1e11, 12.5e9, 12.5e9, 1e11, 1e11]
    assert topology.delays_s[route].sum() == pytest.approx(2e-9 * (500 + 1000 + 2000 + 200))
    assert len(loaded.notes) == 1 and "switch's latency" in said(loaded)


def test_htsim_with_two_tiers(tmp_path):
    text = """nodes 12\ntiers 2\npodsize 12
    tier 0\nradix_down 4\nradix_up 2\ndownlink_speed_gbps 10\ndownlink_latency_ns 50\nqueue_up 9
    tier 1\nradix_down 3\ndownlink_speed_gbps 10\ndownlink_latency_ns 50
    """
    loaded = explain_topology(saved(tmp_path, text))
    assert loaded.topology.links == load_topology("leafspine:3:spines=2", 1e10, 50e-9).links
    assert "oversubscribed 1 to 1" in said(loaded) and "ignored: queue_up" in said(loaded)


@pytest.mark.parametrize(
    "header",
    ["5 2 1 4", "5 2 1 4 25000000000 2500000000", "5 2 1 4 25Gbps 1Gbps", "5 8 1 1 4 A100"],
)
def test_the_longer_ns3_headers(tmp_path, header):
    longer = files.read_topology(saved(tmp_path, files.NS3.replace("5 2 4", header)))
    assert longer == files.read_topology(saved(tmp_path, files.NS3))


def test_simai_has_gpus_with_two_links(tmp_path):
    stated = load_topology(saved(tmp_path, files.SIMAI)).stated
    assert [len(stated.cables_of[host]) for host in stated.hosts] == [2, 2, 1, 1]
    assert (stated.switches, stated.forwarding) == (("s4", "s5", "s6"), ())


def test_netbench_gives_hosts_to_its_tors_only(tmp_path):
    topology = load_topology(saved(tmp_path, files.NETBENCH), rate_bps=7e6)
    assert topology.rack_of == {"h1": "s1", "h3": "s3"}
    assert cables(topology)[:3] == [("s0", "s1", 7, 7), ("s0", "s2", 7, 7), ("s2", "s3", 7, 7)]
    with_servers = files.NETBENCH.replace("(3, 1)", "(0,2)").replace("hes=set(0,2)", "hes=set()")
    assert load_topology(saved(tmp_path, with_servers)).rack_of == {"h1": "s0", "h3": "s2"}


def test_floodns(tmp_path):
    expected = [("s0", "s1", 500, 2000), ("s0", "h2", 1e4, 1e4), ("s1", "h3", 1e4, 1e4)]
    for text in (files.FLOODNS, "! mine\n" + files.FLOODNS.replace(", ", ",\\\n  ")):
        assert cables(load_topology(saved(tmp_path, text))) == expected
    one_rate = files.FLOODNS.partition("map")[0] + "0.25"
    assert set(load_topology(saved(tmp_path, one_rate)).rates_bps) == {2.5e8}


@pytest.mark.parametrize("text", [files.SNDLIB, files.SNDLIB_XML], ids=["native", "xml"])
def test_sndlib(tmp_path, text):
    loaded = explain_topology(saved(tmp_path, text))
    assert cables(loaded.topology)[:2] == [("e0", "e1", 2.5, 2.5), ("e1", "e2", 0.155, 0.155)]
    assert "smallest module: 1" in said(loaded)


def test_sndlib_with_one_way_links_and_no_unit(tmp_path):
    text = files.SNDLIB.replace("( e1 e2 )", "( e1 e0 )").replace("unit = KBITPERSEC", "")
    loaded = explain_topology(saved(tmp_path, text))
    assert cables(loaded.topology)[0] == ("e0", "e1", 2500, 155)
    assert "taken to be Mb/s" in said(loaded) and "has an opposite" in said(loaded)


def test_containerlab(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    loaded = explain_topology(saved(tmp_path, files.CONTAINERLAB))
    assert loaded.topology.rack_of == {"no": "leaf", "web10": "r1"}
    assert loaded.topology.switches == ("leaf", "r1", "spine")
    assert "out of the lab were left out: 2" in said(loaded) and "out: grafana" in said(loaded)
    assert not (tmp_path / "ran").exists()


def test_yaml_that_doubles_at_each_step_stays_small(tmp_path):
    steps = "".join(f"x{n + 1}: &x{n + 1} {{<<: [*x{n}, *x{n}]}}\n" for n in range(80))
    text = "x0: &x0 {kind: srl}\n" + steps + files.CONTAINERLAB.replace("*nos", "*x80")
    assert "spine" in load_topology(saved(tmp_path, text)).switches


@pytest.mark.parametrize(
    ("text", "old", "new", "cause"),
    [
        (files.NODE_LINK, '"target": "pc"', '"target": "mac"', "edge 2: no node has the id 'mac'"),
        (files.NODE_LINK, "2.5", '"wide"', "edge 1: capacity: 'wide' is not a number"),
        (files.NODE_LINK, '"Mbps"', '"furlongs"', "'furlongs' is not a unit of rate"),
        (files.DOT, "{s1}", "{s1", "line 10: expected a name or a value, found the end"),
        (files.HTSIM_TOPO, "Radix_Down 4", "Radix_Down 8", "tier 2 has a Radix_Down of 8, but 2"),
        (files.HTSIM_TOPO, "Podsize 4", "Podsize 3", r"Nodes \(8\) is not a multiple of Podsize"),
        (files.HTSIM_TOPO, "Radix_Up 4\n", "", "tier 1 has no Radix_Up"),
        (
            files.HTSIM_TOPO,
            "Tiers 3",
            "Tiers 2",
            "Tiers is 2, and the tiers described are: 0, 1, 2",
        ),
        (files.HTSIM_TOPO.replace("n 4", "n 4000000"), "es 8", "es 8000000", "than the limit"),
        (files.HTSIM_TOPO, "ns 1000", "ns 1.000", "could be 1000 or 1"),
        (files.NETBENCH, "|E|=6", "|E|=8", "says 8 one-way links, but 6"),
        (files.NETBENCH, "2 3\n", "2 4\n", "line 11: there is no node 4"),
        (files.NETBENCH, "set(0,2)", "set(0)", "node 2 is neither"),
        (files.NETBENCH, "|V|=4", "|V|=4000000000", "than the limit"),
        (files.FLOODNS, "(0,1)\nswitches_", "(0,99999999999)\nswitches_", "no node 99999999999"),
        (files.FLOODNS, ", 3->1: 10", "", "line 7: link_data_rate_bit_per_ns: 3->1 has no rate"),
        (files.FLOODNS, "edges=3", "edges=4", "3 are listed, not 4"),
        (files.SNDLIB, "type: network", "type: model", "an SNDlib model"),
        (files.SNDLIB, "2500.00 0.00 ", "", "line 11: expected 'id"),
        (files.SNDLIB, "( e1 e2 )", "( e1 e9 )", "no node is named 'e9'"),
        (files.SNDLIB, "  L", "#", "only demands, for --pattern"),
        (files.CONTAINERLAB, "web10:eth1", "web1:eth1", "link 4: no node is named 'web1'"),
        (files.CONTAINERLAB, "grafana:", "leaf:", "a key is given twice"),
        (files.CONTAINERLAB, "  links:", " links:", "line 15: not valid YAML"),
        (files.CONTAINERLAB, "    no:", "{{- range $i := seq 1 4 }}", "template"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals_name_the_cause(tmp_path, text, old, new, cause):
    with pytest.raises(InputError, match=cause):
        load_topology(saved(tmp_path, text.replace(old, new)))


def test_a_small_dot_file_cannot_ask_for_too_many_links(tmp_path):
    nodes = "{" + " ".join(map(str, range(2000))) + "}"
    with pytest.raises(InputError, match="than the limit"):
        load_topology(saved(tmp_path, f"graph {{ {nodes} -- {nodes} }}"))


def test_a_topology_that_the_first_release_wrote_opens_unchanged():
    path = Path(__file__).with_name("first_release.json")
    loaded = explain_topology(path)
    assert topology_to_dict(loaded.topology) == json.loads(path.read_text()) | {"name": str(path)}
    assert not loaded.notes
