"""Grey failures, worked by hand."""

import csv
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import manypath
from manypath.degradation import Degradation, Health
from manypath.experiment.report import drawing
from manypath.topology.load import load_topology

LINE = "leafspine:leaves=2:spines=1:hosts=1"
"""h0 e0 c0 e1 h1"""
QUIET = {"report": False, "jobs": 1, "scheme": "ecmp", "topo": LINE}
FLUID = QUIET | {"engine": "sim", "header_bytes": 0, "link_delay": 0, "link_rate": 8e6}
PACKET = QUIET | {"engine": "packet", "link_rate": 1e9, "link_delay": "5us", "min_rto": "2ms"}


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def one_flow(size, start_s=0):
    Path("flows.csv").write_text(f"start,src,dst,bytes\n{start_s},h0,h1,{size}\n")
    return "flows.csv"


def test_overlapping_degradations_all_apply():
    topology = load_topology(LINE, 100.0)
    health = Health(
        topology, [Degradation((0,), 1, 3, 20, 0.5), Degradation((0, 2), 2, 4, 50, 0.5)]
    )
    assert [health.at(t).rates_bps[1] for t in range(5)] == [100, 20, 20, 50, 100]
    assert [health.at(t).loss[1] for t in range(5)] == [0, 0.5, 0.75, 0.5, 0]
    assert health.mean_rates_bps(0.5, 4.5)[[0, 2, 4]] == approx([47.5, 75, 100])


def test_throughput_utilisation_and_their_bounds_go_by_the_real_rate():
    (run,) = manypath.run(degrade="e0-c0@1..3:rate=2Mbps", duration=4, **FLUID).runs
    assert run.summary["throughput_bps"] == approx(2 * 5e6)
    assert run.summary["gaps"] == {"throughput_bps": 0, "max_link_utilisation": 0}
    assert not run.summary["warnings"]
    with (run.folder / "links.csv").open() as file:
        shares = {
            (row["src"], row["dst"]): float(row["utilisation"]) for row in csv.DictReader(file)
        }
    assert (shares["e0", "c0"], shares["c0", "e0"], shares["c0", "e1"]) == approx((1, 1, 5 / 8))
    assert drawing.link_utilisation(run.topology, run) == approx(list(shares.values()))


def test_a_flow_list_s_own_clock_and_the_completion_bounds():
    flows = one_flow(4_000_000, start_s=100)
    (later,) = manypath.run(flows=flows, degrade="h1-e1@101..103:50%", **FLUID).rows()
    assert (later["fct_mean_s"], later["bounds"]["fct_mean_s"]) == approx((5, 4))
    (always,) = manypath.run(flows=flows, degrade="c0@0:rate=1%", **FLUID).rows()
    assert (always["fct_mean_s"], always["slowdown_mean"]) == approx((400, 100))
    assert always["gaps"]["fct_mean_s"] == always["gaps"]["throughput_bps"] == 0


@pytest.mark.parametrize("settings", [FLUID, PACKET], ids=["sim", "packet"])
def test_the_scheme_is_not_told(settings):
    Path("deaf.py").write_text(
        "import manypath\n"
        "class Deaf(manypath.Ecmp):\n"
        "    def on_link_change(self, link, up):\n"
        "        raise RuntimeError('told')\n"
        "    def on_start(self):\n"
        "        super().on_start()\n"
        "        self.every(0.004, self.look)\n"
        "    def look(self):\n"
        "        assert len(set(self.topology.rates_bps)) == 1 and not self.network.down_links\n"
    )
    degrade = ["e0-c0@0:rate=50%", "c0-e1@5ms:rate=10%:loss=0.001"]
    assert not manypath.run(
        **settings | {"scheme": "deaf.py"}, degrade=degrade, duration=0.01
    ).failed


@pytest.mark.parametrize("link", ["h0-e0", "e0-c0"])
def test_packet_slows_a_link_and_restores_it(link):
    degrade = f"{link}@20ms..60ms:rate=200Mbps"
    (run,) = manypath.run(flows=one_flow("inf"), degrade=degrade, duration=0.1, **PACKET).runs
    times_s, crossed = run.link_bytes()
    (slowed,) = run.topology.links_between(*link.split("-"))
    edges_s = [0.002, 0.02, 0.06, 0.1]
    rates_bps = 8 * np.diff(np.interp(edges_s, times_s, crossed[:, slowed.id])) / np.diff(edges_s)
    assert rates_bps == approx([1e9, 2e8, 1e9], rel=0.01)
    assert 0 <= run.summary["gaps"]["throughput_bps"] < 0.05


def test_loss_from_a_flag_or_a_file_is_honoured_and_sim_says_that_it_has_none():
    links = ["0 2 1Gbps 5us 0", "2 3 1Gbps 5us 0.02", "3 1 1Gbps 5us 0"]
    Path("lossy.txt").write_text("\n".join(["4 2 3", "2 3", *links]))
    flows = one_flow(20_000_000)
    for lossy in (
        {"topo": "lossy.txt", "link_rate": None, "link_delay": None},
        {"degrade": "e0-c0@0:loss=2%"},
    ):
        (run,) = manypath.run(flows=flows, **PACKET | lossy).runs
        counters = run.summary["counters"]
        assert counters["retransmissions"] / counters["data_packets"] == approx(0.02, rel=0.25)
        assert run.summary["finished"] == 1 and not run.summary["warnings"]
        (fluid,) = manypath.run(flows=flows, **FLUID | lossy).rows()
        assert "sim has no packets to lose" in fluid["warnings"][0]


def test_the_report_marks_a_degraded_link():
    results = manypath.run(degrade="e0-c0@1:rate=10%", duration=2, **FLUID | {"report": True})
    assert "e0-c0 degraded" in (results.folder / "report.html").read_text()


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("a0-c0@1", "write NODE-NODE@START[..END]:rate=RATE"),
        ("a0-c0:rate=1Mbps", "write NODE-NODE@START[..END]:rate=RATE"),
        ("a0-c3@1:rate=1Mbps", "is no link"),
        ("a0-c0@2..1:rate=1Mbps", "the end must come after the start"),
        ("a0-c0@1:rate=2Gbps", "can only be slowed, and this one has 1 Gb/s"),
        ("a0-c0@1:rate=0.5", "give a unit"),
        ("a0-c0@1:loss=5", "not a share from 0 to 1"),
        ("a0-c0@1:los=0.1", "Did you mean 'loss'"),
    ],
)
def test_refusals_name_the_cause(command, spec, cause):
    ended = command("run --engine sim --degrade", spec)
    assert ended.status == 2 and f"--degrade {spec}" in ended.err
    assert cause in " ".join(ended.err.split())


def test_a_degradation_outside_the_run_is_pointed_out():
    (row,) = manypath.run(degrade="e0-c0@5:rate=10%", duration=2, **FLUID).rows()
    assert row["warnings"] == ["--degrade e0-c0@5:rate=10% has no effect: the run ends at 2 s"]
    (row,) = manypath.run(degrade="e0-c0@5:rate=10%", flows=one_flow(1000), **FLUID).rows()
    assert row["warnings"] == [
        "--degrade e0-c0@5:rate=10% had no effect: the last flow ended before it"
    ]


def test_an_ideal_network_loses_frames_only_on_the_hosts_links():
    def ideal(**fault):
        (row,) = manypath.run(
            flows=one_flow(300_000), **PACKET | {"scheme": "nonblocking"}, **fault
        ).rows()
        return row["fct_mean_s"], row["counters"]["link_drops"]

    assert ideal(degrade="e0-c0@0:loss=0.1") == (ideal()[0], 0)
    assert ideal(degrade="h0-e0@0:loss=0.1")[1] > 0
