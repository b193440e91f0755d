import numpy as np
import pytest

import input_files as files
from input_files import FATTREE, read_flows, read_matrix, read_sizes, saved
from manypath.errors import InputError
from manypath.topology.load import load_topology
from manypath.workload.flowfiles import read_flow_list
from manypath.workload.generate import Workload, make_flows
from manypath.workload.model import NO_FLOW, UNBOUNDED
from manypath.workload.sizes import load_sizes


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (files.SIZES, ""),
        (files.BARE_SIZES, ""),
        ("1e3\t\t0\n2e3 0.5\n1e4\t0.875\n5e4\t1\n", ""),
        ("1 KB 0%\n2 KB 50%\n10 KB 87.5%\n50 KB 100%\n", ""),
        ("1000 0\n2000 0,5\n10000 0,875\n50000 1\n", ""),
        ("CDF (%);Size (KB)\n0;1\n50;2\n87,5;10\n100;50\n", ""),
        (",size,cdf\n0,1000,0\n1,2000,.5\n2,10000,.875\n3,50000,1\n", ""),
        ("# flow sizes in KB\n1 0\n2 .5\n10 .875\n50 1\n", ""),
        ("50000 1\n10000 .875\n2000 .5\n1000 0\n", ""),
        ("1 1 0\n2 1 .5\n10 1 .875\n50 1 1\n", ":unit=packets:packet=1000"),
    ],
)
def test_one_distribution_in_many_spellings(tmp_path, text, options):
    sizes = load_sizes(saved(tmp_path, text) + options)
    assert sizes.mean_bytes() == pytest.approx(files.SIZES_MEAN)
    assert not sizes.notes


def test_a_first_probability_above_zero_sits_on_the_first_size(tmp_path):
    sizes = load_sizes(saved(tmp_path, "1000 0.5\n3000 1\n"))
    assert sizes.mean_bytes() == 1500
    assert sizes.quantiles(np.array([0.1, 0.5, 0.75])).tolist() == [1000, 1000, 2000]


def test_a_stated_mean_tells_steps_from_lines(tmp_path):
    points = "\n1000 0.5\n3000 1\n"
    stepped = load_sizes(saved(tmp_path, "2000.0" + points))
    assert set(stepped.draw(100, np.random.default_rng(1))) == {1000, 3000}
    assert load_sizes(saved(tmp_path, "2000" + points) + ":steps=false").mean_bytes() == 1500
    assert "stated mean is 2500" in load_sizes(saved(tmp_path, "2500" + points)).notes[0]


def test_sizes_that_look_like_packets_need_a_word(tmp_path):
    path = saved(tmp_path, "2 1 0\n10 1 0.9\n4000 1 1\n")
    with pytest.raises(InputError, match="look like packets"):
        load_sizes(path)
    in_bytes = load_sizes(path + ":unit=bytes").mean_bytes()
    assert load_sizes(path + ":unit=packets").mean_bytes() == pytest.approx(1460 * in_bytes)


def test_our_flow_list_keeps_its_order_and_its_empty_flows(tmp_path):
    expected = [(0.5, 0, 4, 250000), (0.125, 10, 5, 1500), (2, 2, 6, 0)]
    assert read_flows(saved(tmp_path, files.FLOWS)) == expected
    other = "id,Size (KB),To,From,start_ms\n1,250,4,0,500\n2,1.5,5,10,125\n3,0,h6,h2,2s\n"
    assert read_flows(saved(tmp_path, other)) == expected
    endless = saved(tmp_path, files.FLOWS.replace("1500", "inf"))
    assert [flow[3] for flow in read_flows(endless + ":scale=0.1")] == [25000, UNBOUNDED, 0]


def test_hpcc_ids_are_nodes_and_htsim_ids_count_hosts(tmp_path):
    ns3 = load_topology(saved(tmp_path, files.NS3))
    for text, topology, expected in [
        (files.HPCC, ns3, ["h1", "h3"]),
        (files.HPCC, FATTREE, ["h1", "h3"]),
        (files.HTSIM, ns3, ["h1", "h3", "h2"]),
        (files.HTSIM, FATTREE, ["h0", "h2", "h1"]),
    ]:
        flows = read_flow_list(saved(tmp_path, text)).on(topology)
        assert [topology.hosts[host] for host in flows.src] == expected
    with pytest.raises(InputError, match=r"line 2: .* unknown host '0'"):
        read_flow_list(saved(tmp_path, files.HPCC.replace("\n1 3", "\n0 3"))).on(ns3)


def test_htsim_times_triggers_and_endless_flows(tmp_path):
    flows = read_flow_list(saved(tmp_path, files.HTSIM)).on(FATTREE)
    assert flows.start_s == pytest.approx([5e-6, 0, 0])
    assert flows.after.tolist() == [NO_FLOW, 0, NO_FLOW]
    assert flows.size_bytes.tolist() == [4000, 9000, UNBOUNDED]
    assert read_flows(saved(tmp_path, files.HTSIM) + ":time=us")[0][0] == pytest.approx(5)


def test_flows_that_are_left_out_are_pointed_out(tmp_path, caplog):
    path = saved(tmp_path, files.HPCC + "5 6 3 100 1 3\n")
    assert len(make_flows(FATTREE, Workload(flows=path), 1.0, 1)) == 2
    assert "says 2 flows and 3 are listed" in caplog.text
    assert "1 of 2 flows would start after" in caplog.text


def test_a_flow_to_its_own_host_is_left_out(tmp_path, caplog):
    path = saved(tmp_path, files.FLOWS.replace("h10", "h5"))
    assert read_flows(path) == [(0.5, 0, 4, 250000), (2, 2, 6, 0)]
    assert "to itself were left out: 1, from line 3" in caplog.text


def test_a_chain_goes_on_past_a_flow_to_its_own_host(tmp_path):
    text = """Nodes 16
    Connections 5
    3->3 start 5000000 size 1 send_done_trigger 1
    3->4 trigger 1 size 2 send_done_trigger 2
    4->4 trigger 2 size 3 send_done_trigger 3
    4->4 trigger 3 size 4 send_done_trigger 4
    4->5 trigger 4 size 5
    """
    text += "".join(f"trigger id {number} oneshot\n" for number in range(1, 5))
    flows = read_flow_list(saved(tmp_path, text)).on(FATTREE)
    assert flows.size_bytes.tolist() == [2, 5]
    assert flows.start_s == pytest.approx([5e-6, 0])
    assert flows.after.tolist() == [NO_FLOW, 0]


def test_an_htsim_file_for_another_number_of_hosts_is_pointed_out(tmp_path, caplog):
    read_flows(saved(tmp_path, files.HTSIM))
    assert not caplog.text
    read_flows(saved(tmp_path, files.HTSIM.replace("Nodes 16", "Nodes 4")))
    assert "made for 4 nodes, and fattree:4 has 16 hosts" in caplog.text


BARE_GRID = "0 1000 8e6 0 0 0 0 0\n2500.5 0 0 0 0 0 0 0\n" + "0 0 0 0 0 0 0 0\n" * 6
BY_HOST = "src,dst,kbps\nh0,h4,5000\nh1,h4,3000\nh3,h0,2.5005\nh1,h2,1\nh0,h1,77\n"


@pytest.mark.parametrize("text", [files.MATRIX, files.GRID, files.DEMANDS, BARE_GRID, BY_HOST])
def test_one_matrix_in_every_format(tmp_path, text):
    expected = np.zeros((8, 8))
    expected[0, 2], expected[1, 0], expected[0, 1] = 8e6, 2500.5, 1000
    assert read_matrix(saved(tmp_path, text)) == expected.tolist()


def test_a_matrix_as_a_pattern(tmp_path):
    path = saved(tmp_path, "src,dst,rate\ne0,e2,30M\ne0,e1,10M\nh8,h0,5M\n")

    def offered_bps(duration_s, **more):
        flows = make_flows(
            FATTREE, Workload(pattern=path, sizes="fixed:1KB", **more), duration_s, 1
        )
        return np.bincount(flows.dst, flows.size_bytes) * 8 / duration_s

    own_bps = np.array([5e6, 0, 5e6, 5e6, 15e6, 15e6])
    assert offered_bps(20) == pytest.approx(own_bps, rel=0.03)
    assert offered_bps(1, load=0.4) == pytest.approx(own_bps * 20, rel=0.03)
    assert make_flows(FATTREE, Workload(pattern=path), 1, 1).dst.tolist() == [2, 4, 3, 5, 0]


@pytest.mark.parametrize(
    ("read", "text", "cause"),
    [
        (read_sizes, "1000 0\n2000 0.47\n", "line 2: the distribution is incomplete"),
        (read_sizes, "1000 0\n2000 97\n", "ends at 97"),
        (read_sizes, "1000 0.6\n2000 0.5\n3000 1\n", "line 2: the cumulative probability falls"),
        (read_sizes, "1000 n/a\n2000 0.5\n3000 1\n", "line 1: 'n/a' is not a number"),
        (read_sizes, "1000,\n2000,0.5\n3000,1\n", "below every size"),
        (read_sizes, "l000 0.1\n2000 0.5\n3000 1\n", "line 1: 'l000' is not a number"),
        (read_sizes, "0,1000,0\n1,2000,0.5\n2,3000,1\n", "row numbers"),
        (read_sizes, "1.000 0\n20.000 0.5\n300.000 1\n", "could be 1000 or 1"),
        (read_flows, files.FLOWS.replace("0.5", "#DIV/0!"), "line 2: '#DIV/0!'"),
        (read_flows, files.FLOWS.replace("0.5", "0,5"), "line 2: expected the columns"),
        (read_flows, files.FLOWS.replace("0.5", "-1"), "line 2: '-1' is negative"),
        (read_flows, "start,src,dst,bytes\n0,h3,3,5\n", "every flow goes from a host to itself"),
        (read_flows, files.FLOWS.replace("h4", "h44"), "unknown host 'h44'"),
        (read_flows, files.FLOWS.replace("h4", '"h4'), "line 2: a quote is not closed"),
        (read_flows, files.FLOWS.replace("1500", "1.5"), "not a whole number of bytes"),
        (read_flows, files.FLOWS.replace("start", "start (ticks)"), "not a unit of time"),
        (read_flows, "start;src;dst;bytes\n1.250;h0;h1;5\n", "could be 1250 or 1.25"),
        (read_flows, files.HPCC.replace("2", "3", 1), "says 3 flows, but 2"),
        (read_flows, files.HTSIM.replace("Connections 3", "Connections 2"), "says 2 connections"),
        (read_flows, files.HTSIM.replace("5000000", "50"), "look like microseconds"),
        (read_flows, files.HTSIM.replace("start 0", "trigger 8"), "line 6: .* never start"),
        (read_matrix, files.MATRIX.replace("e2", "c0"), "unknown rack or host 'c0'"),
        (read_matrix, files.DEMANDS.replace("d0 0 2", "d0 0 8"), "there is no rack 8"),
        (read_matrix, "0 5\n5 0\n", "the grid has 2 rows"),
        (read_matrix, files.GRID.replace("\ne2", "\ne3"), "different names"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_refusals_name_the_cause(tmp_path, read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(saved(tmp_path, text))
