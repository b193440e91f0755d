"""The bounds and the slowdown's divisor, against brute force and cases worked by hand."""

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import linprog

import manypath
from manypath.experiment.figures.alone import time_alone_s
from manypath.experiment.figures.bounds import highest_total_bps
from manypath.sim.latency import idle_completion_s
from manypath.topology.model import Cable, Topology
from manypath.topology.paths import ShortestPaths

FLUID = {"engine": "sim", "header_bytes": 0, "link_delay": 0, "link_rate": 1e6, "report": False}


def uneven_network(seed):
    rng = np.random.default_rng(seed)
    edges = [*nx.gnm_random_graph(6, 8, seed=seed).edges, (0, 1), (0, 1)]
    ends = [(f"s{a}", f"s{b}") for a, b in edges] + [(f"h{n}", f"s{n % 4}") for n in range(6)]
    cables = [
        Cable(a, b, rng.choice([1e6, 3e6, 8e6]), rng.choice([0, 0.02]), rng.choice([2e6, 9e6]))
        for a, b in ends
    ]
    return Topology("uneven", [f"h{n}" for n in range(6)], [f"s{n}" for n in range(6)], cables)


@pytest.mark.parametrize("seed", range(8))
def test_the_highest_total_equals_an_lp_over_every_path(seed):
    topology = uneven_network(seed)
    src = np.arange(6)
    dst = (src + np.random.default_rng(seed).integers(1, 6, 6)) % 6
    graph = nx.MultiDiGraph([(link.src, link.dst, link.id, {}) for link in topology.links])
    paths = [
        p
        for a, b in zip(src, dst, strict=True)
        for p in nx.all_simple_edge_paths(graph, f"h{a}", f"h{b}")
    ]
    uses = np.zeros((len(topology.links), len(paths)))
    for column, path in enumerate(paths):
        uses[[link for _, _, link in path], column] = 1
    best = -linprog(-np.ones(len(paths)), A_ub=uses, b_ub=topology.rates_bps).fun
    assert highest_total_bps(topology, topology.rates_bps, src, dst) == pytest.approx(best)


@pytest.mark.parametrize(
    "topology", [*map(uneven_network, range(8)), manypath.load_topology("fattree:4")]
)
def test_the_time_alone_is_the_least_over_all_shortest_paths(topology):
    hosts, paths = topology.hosts, ShortestPaths(topology)
    flows = [(a, b, size) for a in range(6) for b in range(6) if a != b for size in (100, 10**6)]
    expected = [
        min(
            (
                idle_completion_s(topology, [r], [size], 66)[0]
                for r in paths.between(hosts[a], hosts[b])
            ),
            default=np.nan,
        )
        for a, b, size in flows
    ]
    assert time_alone_s(topology, *np.array(flows).T, 66) == pytest.approx(expected, nan_ok=True)


def test_one_path_of_two_is_half_the_optimum(tmp_path):
    results = manypath.run(topo="twopath", scheme="spf,nonblocking", out=tmp_path, **FLUID)
    spf, unlimited = results.rows()
    assert spf["optimum_bound"] == pytest.approx(4e6)  # two paths, both ways
    assert spf["slowest_flow_bound_bps"] == pytest.approx(0.5e6)
    assert (spf["optimum_gap"], spf["slowest_flow_gap"]) == (0.5, 0.5)
    assert unlimited["optimum_gap"] is None


def test_a_failure_that_ends_counts_for_as_long_as_it_lasts(tmp_path):
    core = manypath.load_topology("twopath").switches[-1]
    fail = [f"{core}@2..7"]
    (run,) = manypath.run(topo="twopath", scheme="spf", fail=fail, out=tmp_path, **FLUID).rows()
    assert (run["optimum_bound"], run["slowest_flow_bound_bps"]) == pytest.approx((3e6, 3e6 / 8))


def test_one_flow_on_one_path_doubles_the_lowest_utilisation(tmp_path):
    (tmp_path / "f.csv").write_text("start,src,dst,bytes\n0,h0,h4,500000\n")
    settings = {"topo": "twopath", "scheme": "spf", "flows": tmp_path / "f.csv", "duration": 10}
    (run,) = manypath.run(out=tmp_path / "o", **settings, **FLUID).rows()
    assert (run["max_link_utilisation"], run["optimum_bound"]) == pytest.approx((1, 0.5))
    assert run["optimum_gap"] == 1


def test_no_run_beats_its_bound(tmp_path):
    (tmp_path / "e.toml").write_text("""
        engine = "sim"
        topo = ["fattree:4", "twopath"]
        scheme = "spf,mptcp"
        pattern = "random"
        duration = 0.2
        fail = [[], ["c0@0"], ["c0@0.05..0.1", "c1@0.08..0.15"]]
        [[case]]
        name = "endless"
        [[case]]
        sizes = "websearch"
        drain = [0, 0.01]
        [[case]]
        sizes = "websearch"
        arrivals = "closed"
        warmup = 0.07
        [[case]]
        arrivals = "closed:shortest=10ms:longest=50ms"
    """)
    rows = manypath.run(tmp_path / "e.toml", out=tmp_path / "o", report=False, jobs=1).rows()
    assert len(rows) == 60
    assert min(row["optimum_gap"] for row in rows) >= 0
    assert min(gap for row in rows for gap in row["gaps"].values()) >= 0
    assert min(row["slowest_flow_gap"] or 0 for row in rows) >= 0


def test_a_large_instance_says_so(tmp_path):
    (run,) = manypath.run(topo="fattree:10", scheme="ecmp", out=tmp_path, **FLUID).rows()
    assert run["optimum_gap"] is None
    assert "too large" in run["optimum_note"]


def test_the_mean_s_bound_is_that_of_serving_the_shortest_flow_first(tmp_path):
    # Sharing ends these at 3 s and 5 s. Interrupting the long flow would end them at 2 s and 5 s.
    (tmp_path / "f.csv").write_text("start,src,dst,bytes\n0,h0,h4,500000\n1,h0,h8,125000\n")
    (run,) = manypath.run(
        scheme="ecmp", flows=tmp_path / "f.csv", out=tmp_path / "o", **FLUID
    ).rows()
    assert (run["fct_mean_s"], run["bounds"]["fct_mean_s"]) == pytest.approx((3.5, 3))
    assert (run["bounds"]["slowdown_mean"], run["gaps"]["throughput_bps"]) == (1, 0)


def test_a_job_s_throughput_is_bounded_by_its_shortest_possible_time(tmp_path):
    rows = "".join(f"0,h{n},h{n + 4},125000\n" for n in range(4))
    (tmp_path / "f.csv").write_text(f"start,src,dst,bytes\n{rows}")
    settings = {"topo": "twopath", "scheme": "spf", "flows": tmp_path / "f.csv"}
    (run,) = manypath.run(out=tmp_path / "o", **settings, **FLUID).rows()
    assert (run["throughput_bps"], run["bounds"]["throughput_bps"]) == pytest.approx((1e6, 2e6))
