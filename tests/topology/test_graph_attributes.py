"""What the attributes of a graph mean, in a file or in networkx."""

import subprocess
import sys

import networkx as nx
import numpy as np
import pytest

import input_files as files
from input_files import saved
from manypath.errors import InputError
from manypath.topology.load import explain_topology, load_topology
from manypath.topology.native import topology_to_dict


def dumbbell(hosts=("n1", "n2"), host=None, switch=None, edge=None, **about):
    graph = nx.Graph(**about)
    graph.add_nodes_from(["left", "right"], **(switch or {}))
    graph.add_nodes_from(hosts, **({"type": "host"} if host is None else host))
    nx.add_path(graph, [hosts[0], "left", "right", hosts[1]], **(edge or {"bw": 10}))
    return graph


@pytest.fixture(params=["object", "gml", "graphml"])
def read(request, tmp_path):
    def explained(graph, **given):
        if request.param != "object":
            getattr(nx, f"write_{request.param}")(graph, tmp_path / "graph")
        loaded = explain_topology(
            graph if request.param == "object" else tmp_path / "graph", **given
        )
        return loaded.topology, "\n".join(loaded.notes)

    return explained


@pytest.mark.parametrize(
    "host", [{"type": "server"}, {"role": "End-Host"}, {"kind": "GPU"}, {"isHost": True}]
)
def test_servers_are_hosts(read, host):
    topology, said = read(dumbbell(host=host, switch={"type": "switch"}), delay_s=0)
    assert (topology.hosts, topology.switches, said) == (("n1", "n2"), ("left", "right"), "")


def test_mininets_names_are_hosts_and_that_is_said(read):
    topology, said = read(dumbbell(("h1", "h2"), host={}))
    assert topology.hosts == ("h1", "h2") and "hosts by their names: h1, h2" in said


def test_nodes_of_an_unknown_type_are_pointed_out_and_can_be_chosen(read, tmp_path):
    graph = dumbbell(host={"type": "blade"}, switch={"type": "switch"})
    topology, said = read(graph)
    assert len(topology.switches) == len(topology.hosts) == 4
    assert "taken for switches: n1 (blade), n2 (blade)" in said and "such as h0 on left" in said
    nx.write_gml(graph, path := tmp_path / "blades")
    for choice in ("blade", "n*", "n1,n2"):
        assert load_topology(f"{path}:hosts={choice}").hosts == ("n1", "n2")
    with pytest.raises(InputError, match="no node has the type or the name 'x'"):
        load_topology(f"{path}:hosts=x")


def test_one_pc_on_a_map_of_routers_is_no_reason_to_add_no_hosts(read):
    graph = dumbbell(host={"type": "router"})
    graph.nodes["n1"]["type"] = "PC"
    assert len(read(graph)[0].hosts) == 4


@pytest.mark.parametrize(
    ("edge", "about"),
    [
        ({"capacity": 10, "delay": 2}, {"capacity_unit": "Gbps", "delay_unit": "us"}),
        ({"capacity": 1.25, "delay": 2000}, {"capacity_unit": "GB", "delay_unit": "nanosec"}),
        ({"bandwidth": 10, "bandwidth_unit": "Gb/s", "latency": "2us"}, {"capacity_unit": "bps"}),
        ({"speed": "10G", "latency_ms": 0.002}, {}),
        ({"capacity_gbps": 10, "delay": 2e-6}, {}),
    ],
)
def test_stated_units_and_speeds(read, edge, about):
    topology, said = read(dumbbell(edge=edge, **about))
    assert set(topology.rates_bps) == {1e10} and not said
    assert topology.delays_s == pytest.approx([2e-6] * 6)


@pytest.mark.parametrize(
    ("edge", "about", "loss", "warning"),
    [
        ({"bw": 10, "loss": 0.5}, {}, 0.005, "in percent"),
        ({"loss": 5}, {}, 0.05, "in percent"),
        ({"loss_rate": 0.05}, {}, 0.05, "a share of 1"),
        ({"loss": "0.5%"}, {}, 0.005, None),
        ({"loss": 0.5}, {"loss_unit": "percent"}, 0.005, None),
    ],
)
def test_loss(read, edge, about, loss, warning):
    topology, said = read(dumbbell(edge=edge, **about))
    assert topology.loss == pytest.approx([loss] * 6)
    assert warning in said if warning else "loss" not in said


def test_what_is_assumed_or_left_out_is_said(read):
    _, said = read(dumbbell(edge={"speed": "auto", "jitter": 3, "label": "fibre"}))
    assert "ignored: jitter, speed\n" in said
    assert "a rate of 1 Gb/s is assumed for every link" in said and "a delay of 50 us" in said
    assert read(dumbbell(edge={"label": "fibre"}), rate_bps=1e6, delay_s=0)[1] == ""
    assert "5000 bit/s, since its rate has no unit" in read(dumbbell(edge={"capacity": 5e3}))[1]
    assert "no unit" not in read(dumbbell(edge={"capacity": "500bps"}))[1]


def test_a_graphs_nodes_are_named_by_their_keys():
    graph = nx.grid_2d_graph(2, 2)
    nx.set_node_attributes(graph, "same", "label")
    nx.set_edge_attributes(graph, np.float64(3e6), "capacity")
    graph.edges[(0, 0), (0, 1)]["capacity"] = np.nan
    topology = load_topology(graph, rate_bps=5e6)
    assert topology.switches == ("0_0", "0_1", "1_0", "1_1")
    assert sorted(topology.rates_bps[:8:2]) == [3e6, 3e6, 3e6, 5e6]


@pytest.mark.parametrize(
    ("graph", "cause"),
    [
        (nx.Graph(), "no nodes"),
        (nx.Graph([(1, "1")]), "two nodes have the id 1"),
        (dumbbell(edge={"capacity": float("inf")}), "capacity: 'inf' is not a number"),
        (dumbbell(edge={"bw": 1, "reverse_rate": 2}), "must name its first end"),
        ({"a": "b"}, "not dict"),
    ],
)
def test_refusals_name_the_cause(graph, cause):
    with pytest.raises(InputError, match=cause):
        load_topology(graph)


@pytest.mark.parametrize(
    "spec", ["fattree:4", "uneven", "two-pods", "vl2", files.SIMAI, files.TUTORIAL], ids=len
)
def test_a_topology_comes_back_from_its_graph_exactly(tmp_path, spec):
    topology = load_topology(saved(tmp_path, spec) if "\n" in spec else spec)
    loaded = explain_topology(topology.to_networkx())
    assert topology_to_dict(loaded.topology) == topology_to_dict(topology)
    assert (loaded.topology.links, loaded.notes) == (topology.links, ())


def test_networkx_can_measure_and_change_a_topology():
    graph = files.FATTREE.to_networkx()
    assert nx.maximum_flow_value(nx.Graph(graph), "e0", "e7") == 2e9
    graph.remove_node("c0")
    graph.add_edge("e0", "e7", capacity=4e9, delay=0)
    changed = load_topology(graph)
    assert len(changed.cables) == len(files.FATTREE.cables) - 4 + 1
    assert changed.links_between("e7", "e0")[0].rate_bps == 4e9


def test_reading_a_file_imports_neither_networkx_nor_yaml(tmp_path):
    program = (
        f"import sys, manypath.cli.main; manypath.load_topology({saved(tmp_path, files.GML)!r});"
        " assert not {'networkx', 'yaml'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True, capture_output=True)
