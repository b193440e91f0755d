"""Runs on hosts with several links, as their users see them."""

import csv
import itertools
import json
from pathlib import Path

import numpy as np
import pytest

from manypath.experiment.figures.bounds import highest_total_bps
from manypath.experiment.report.drawing import tiered_places
from manypath.experiment.results.stored import load_results
from manypath.topology.load import load_topology
from manypath.workload.generate import Workload, make_flows
from manypath.workload.matrix import between_stated_racks, load_matrix
from multi_link_networks import RATE_BPS, network

PAIR = """format = 1
rate = "1Gbps"
delay = 0
hosts = ["web", "db"]
switches = ["left", "right"]
links = [["web", "left"], ["web", "right"], ["left", "db"], ["right", "db"]]
"""
FLUID = "run --engine sim --header-bytes 0 --link-delay 0 --out out --json --no-report"


def rows(name):
    (path,) = Path("out").glob(f"*/{name}")
    return list(csv.DictReader(path.read_text().splitlines()))


def runs(command, flags):
    ended = command(f"{FLUID} {flags}")
    assert ended.status == 0, ended.err
    return json.loads(ended.out)["runs"]


def test_results_speak_of_the_users_nodes_and_open_again(command):
    Path("pair.toml").write_text(PAIR)
    Path("flows.csv").write_text("start,src,dst,bytes\n" + "0,web,db,25000000\n" * 10)
    (run,) = runs(
        command, "--topo pair.toml --flows flows.csv --scheme ecmp:per=packet --fail web-left@0.5"
    )
    # One gigabit crosses on both links, and then the other on one.
    assert run["fct_mean_s"] == pytest.approx(1.5)
    assert run["max_link_utilisation"] == pytest.approx(1)
    assert {row["path"] for row in rows("flows.csv")} == {"web right db"}
    links = {(row["src"], row["dst"]): float(row["bytes"]) for row in rows("links.csv")}
    assert len(links) == 8
    assert (links["web", "left"], links["right", "db"]) == pytest.approx((62.5e6, 187.5e6))
    assert command("report out").status == 0
    for path in Path("out").rglob("*"):
        assert path.suffix not in (".csv", ".json", ".html") or "_nic" not in path.read_text()
    stored = load_results("out").runs[0].topology
    assert stored.links == load_topology("pair.toml").links
    assert stored.no_transit == {"web_nic", "db_nic"}


def test_forwarding_is_stored_and_a_host_can_fail_whole(command):
    Path("flows.csv").write_text("start,src,dst,bytes\n0,h0,h3,125000000\n")
    (run,) = runs(
        command, "--topo rail:2:gpus=2:spines=0 --flows flows.csv --scheme spf --fail h1@0"
    )
    assert run["fct_mean_s"] == pytest.approx(1)
    assert rows("flows.csv")[0]["path"] == "h0 e0 h2 n1 h3"
    assert load_results("out").runs[0].topology.stated.forwarding == ("h0", "h1", "h2", "h3")


def test_the_throughput_bound_keeps_out_of_hosts_that_do_not_forward():
    for forwarding, expected in ([], 1), (["m"], 3):
        topology = network("a b m", "s t", "a-s:8 s-t s-m:2 m-t:2 t-b:8", forwarding)
        most_bps = highest_total_bps(topology, topology.rates_bps, np.array([0]), np.array([1]))
        assert most_bps == pytest.approx(expected * RATE_BPS)


@pytest.mark.parametrize(
    ("topo", "bound_bps", "least_s"),
    [
        ("dualtor:2:hosts=2:spines=4", 8e9, 0.5),  # each host's two links
        ("dualtor:2:hosts=4:spines=1", 4e9, 1.25),  # each rack's two, for four flows in turn
        ("rail:2:gpus=2", 4e9, 1),  # each GPU's rail, and not its link within the server
    ],
)
def test_bounds_by_hand(command, topo, bound_bps, least_s):
    for run in runs(command, f"--topo {topo} --scheme ecmp,ecmp:per=packet --duration 1"):
        assert run["bounds"]["throughput_bps"] == pytest.approx(bound_bps)
    assert run["throughput_bps"] == pytest.approx(bound_bps)
    hosts = len(load_topology(topo).hosts)
    lines = [f"0,h{host},h{(host + hosts // 2) % hosts},125000000\n" for host in range(hosts)]
    Path("flows.csv").write_text("start,src,dst,bytes\n" + "".join(lines))
    (run,) = runs(command, f"--topo {topo} --scheme ecmp --flows flows.csv --out sized")
    assert run["bounds"]["fct_mean_s"] == pytest.approx(least_s)


def test_no_scheme_beats_a_bound(command):
    flags = "--scheme ecmp,ecmp:per=packet,lessor,mptcp --pattern random --sizes fixed:2MB"
    flags += " --duration 0.2 --drain 9"
    for number, topo in enumerate(["dualtor:3:hosts=2:spines=1", "rail:2:forward=true", "rail:2"]):
        for run in runs(command, f"--topo {topo} {flags} --out out{number}"):
            assert len(run["gaps"]) >= 4 and min(run["gaps"].values()) > -1e-5


def test_patterns_speak_of_the_stated_racks():
    dual, rail = load_topology("dualtor:3:hosts=2"), load_topology("rail:3:gpus=2")
    for topology, host_bps in (dual, 2e9), (rail, 1e9):
        stride = make_flows(topology, Workload(pattern="stride"), 1, 1)
        assert stride.dst.tolist() == [2, 3, 4, 5, 0, 1]
        local = make_flows(topology, Workload(pattern="staggered:rack=1:pod=0"), 1, 1)
        assert local.dst.tolist() == [1, 0, 3, 2, 5, 4]
        matrix = load_matrix("all-to-all", topology)
        assert matrix == pytest.approx((1 - np.eye(6)) * host_bps / 5)
        assert between_stated_racks(topology, matrix)[0] == pytest.approx(
            np.array([0, 4, 4]) * host_bps / 5
        )
        outside = load_matrix("random:outside=rack:fresh=true", topology)
        assert outside[0] == pytest.approx(np.array([0, 0, 1, 1, 1, 1]) * host_bps / 4)


def test_rack_to_rack_fills_both_switches_of_a_rack(command):
    (run,) = runs(
        command, "--topo dualtor:3:spines=2 --pattern rack-to-rack --scheme ecmp:per=packet"
    )
    pairs = {(row["src"], row["dst"]) for row in rows("flows.csv")}
    assert pairs == set(itertools.permutations(["h0", "h4", "h8"], 2))
    assert run["throughput_bps"] == pytest.approx(3 * 4e9)
    refused = command(f"{FLUID} --topo rail --pattern rack-to-rack --out other")
    assert refused.status == 2 and "racks n0 and n1 share e0" in refused.err


def test_the_drawing_has_hosts_under_their_switches():
    topology = load_topology("dualtor:2:hosts=1:spines=1")
    places = dict(zip(topology.nodes, tiered_places(topology).tolist(), strict=True))
    assert [places[node][1] for node in ("h0", "e0", "e1", "c0")] == [-1, 0, 0, 1]
    assert places["h0_nic"] == places["h0"] != places["h1"]
