"""Other tools' flows and matrices, and which hosts their numbers mean."""

import networkx as nx
import numpy as np
import pytest

import input_files as files
from input_files import read_flows, read_matrix, read_three_racks, saved
from manypath.errors import InputError
from manypath.topology.load import load_topology
from manypath.workload.flowfiles import read_flow_list
from manypath.workload.matrixfiles import read_demands

MIB = 2**20


def test_a_floodns_schedule(tmp_path):
    flows = read_flows(saved(tmp_path, files.SCHEDULE))
    assert np.array(flows) == pytest.approx(
        np.array([(0, 3, 1, 2500), (1.5e-3, 1, 12, 40), (2, 12, 3, 7e6)])
    )
    assert not read_flow_list(saved(tmp_path, files.SCHEDULE)).notes
    assert "no header" in read_flow_list(saved(tmp_path, "0,3,1,2500,0\n")).notes[0]


def test_a_schedule_runs_between_the_tors_that_it_numbers(tmp_path):
    topology = load_topology(saved(tmp_path, files.NETBENCH))
    flows = read_flow_list(saved(tmp_path, "0,3,1,2500,0,,\n")).on(topology)
    assert [topology.racks[end] for end in (*flows.src, *flows.dst)] == ["s3", "s1"]


def test_a_coflow_is_a_flow_from_each_mapper_to_each_reducer(tmp_path, caplog):
    assert read_flows(saved(tmp_path, files.COFLOW)) == [
        *((0, 0, 3, MIB / 4), (0, 1, 3, MIB / 4)),
        *((1.5, 4, 5, 2 * MIB), (1.5, 4, 7, 0.625 * MIB), (1.5, 5, 7, 0.625 * MIB)),
    ]
    assert "to itself were left out: 1" in caplog.text


@pytest.mark.parametrize("text", [files.SNDLIB, files.SNDLIB_XML], ids=["native", "xml"])
def test_sndlibs_demands(tmp_path, text):
    assert read_matrix(saved(tmp_path, text)) == read_matrix(saved(tmp_path, files.MATRIX))


@pytest.mark.parametrize(
    ("options", "first_row", "back"),
    [
        ("", [0, 1000, 8e6], 2500.5),
        (":matrix=2", [0, 3000, 0], 0.5),
        (":matrix=mean", [0, 2000, 4e6], 1250.5),
        (":matrix=peak:scale=2", [0, 6000, 16e6], 5001),
    ],
)
def test_one_matrix_to_a_line(tmp_path, caplog, options, first_row, back):
    matrix = read_three_racks(saved(tmp_path, files.LINES) + options)
    assert matrix == [first_row, [back, 0, 0], [0, 0, 0]]
    assert ("the first of 2 is used" in caplog.text) == (not options)


def test_a_file_of_hosts_names_the_rows_of_a_line(tmp_path):
    order = saved(tmp_path, "h8\nh0\nh4\n", "order")
    matrix = read_three_racks(f"{saved(tmp_path, files.LINES)}:hosts={order}")
    assert matrix == [[0, 0, 2500.5], [0, 0, 0], [1000, 8e6, 0]]


def test_a_square_file_is_a_grid_unless_the_user_says_not(tmp_path):
    path = saved(tmp_path, files.LINES.splitlines(True)[0] * 9)
    with pytest.raises(InputError, match="If each line is a matrix, put :matrix=1"):
        read_three_racks(path)
    assert read_three_racks(path + ":matrix=9")[0] == [0, 1000, 8e6]


def ends(tmp_path, topology, text):
    """The racks between which the first flow or demand runs."""
    is_matrix = "rate" in text or text.startswith("0 ")
    laid = (read_demands if is_matrix else read_flow_list)(saved(tmp_path, text)).on(topology)
    return [topology.rack_of[topology.hosts[end[0]]] for end in (laid.src, laid.dst)]


@pytest.mark.parametrize("nodes", [[1, 2, 3, 4], [2, 0, 3, 1]])
@pytest.mark.parametrize(
    "text",
    [
        "start,src,dst,bytes\n0,1,2,5\n",
        "1\n1 2 3 100 5 0\n",
        "0,1,2,5,0,,",
        "src,dst,rate\n1,2,5\n",
    ],
)
def test_a_number_that_names_a_switch_means_its_host(tmp_path, nodes, text):
    assert ends(tmp_path, load_topology(nx.cycle_graph(nodes)), text) == ["1", "2"]


@pytest.mark.parametrize(
    "text",
    [
        "0 0 0 0\n0 0 5 0\n0 0 0 0\n0 0 0 0\n",
        "0 0 0 0 0 0 5 0 0 0 0 0 0 0 0 0\n",
        "Nodes 4\nConnections 1\n1->2 start 0 size 5\n",
        "4 1\n1 0 1 1 1 2:5\n",
    ],
)
def test_files_that_count_nodes_follow_the_nodes_numbers(tmp_path, caplog, text):
    assert ends(tmp_path, load_topology(nx.cycle_graph([2, 0, 3, 1])), text) == ["1", "2"]
    assert "counted by their numbers: 0, 1, 2, 3" in caplog.text


def test_a_number_that_could_mean_two_hosts_is_refused(tmp_path):
    graph = nx.Graph([("h2", 1), ("h3", 1), (1, 2), ("h1", 2)])
    with pytest.raises(
        InputError, match=r"1 is a switch of graph, and could also mean the host h1"
    ):
        ends(tmp_path, load_topology(graph), "start,src,dst,bytes\n0,1,2,5\n")
    with pytest.raises(InputError, match="unknown host '0'"):
        ends(tmp_path, load_topology(nx.cycle_graph([1, 2, 3])), "start,src,dst,bytes\n0,0,2,5\n")


@pytest.mark.parametrize("text", ["start,src,dst,bytes\n0,1,2,5\n", "src,dst,rate\n1,2,5\n"])
def test_a_number_that_is_no_name_is_counted_and_that_is_said(tmp_path, caplog, text):
    assert ends(tmp_path, load_topology(nx.cycle_graph(["s1", "s2", "s3"])), text) == ["s2", "s3"]
    assert "no node named 1, which is taken to be s2" in caplog.text


def test_a_switch_with_one_host_stands_for_it(tmp_path):
    topology = load_topology(saved(tmp_path, files.GML))
    text = "start,src,dst,bytes\n0,Old Town,Hub_2,5\n"
    assert ends(tmp_path, topology, text) == ["Old_Town", "Hub_2"]


@pytest.mark.parametrize(
    ("read", "text", "cause"),
    [
        (read_flows, files.COFLOW.replace("16 2", "16 3"), "says 3 coflows, but 2"),
        (read_flows, files.COFLOW.replace("2 4 5", "3 4 5"), "line 3: expected an id, a time"),
        (read_flows, files.COFLOW.replace("16 2", "7 2"), "line 3: there is no port 7"),
        (read_flows, "99 1\n1 0 1 0 1 20:1\n", "there is no host 20: the 16 count from 0"),
        (read_flows, f"2 1\n1 0 20000 {'0 ' * 20000} 9000 {'1:1 ' * 9000}", "over the limit"),
        (read_flows, files.SCHEDULE.replace(",1500000,,second", ""), "line 2: expected id,from"),
        (read_flows, "n/a" + files.SCHEDULE[1:], "line 1: 'n/a' is not"),
        (read_three_racks, "nan" + files.LINES[1:], "line 1: 'nan' is not a number"),
        (read_flows, files.HTSIM_TOPO, r"this is a topology \(htsim's .topo\), for --topo"),
        (read_matrix, files.SNDLIB_XML.replace("t>e0<", "t>x<"), "demand 2: .* unknown rack"),
        (read_matrix, files.LINES, "each matrix has 3 rows, but fattree:4 has 8 racks"),
        (read_three_racks, files.LINES.replace(" 64", ""), "line 2: expected 3 x 3 numbers"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_refusals_name_the_cause(tmp_path, read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(saved(tmp_path, text))
