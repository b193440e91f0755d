"""The measured window, on cases worked by hand, and what must not change its figures."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import manypath
from manypath.experiment.report import charts, drawing
from manypath.experiment.report.style import looks_for
from manypath.schemes.registry import BUILT_IN, load_scheme

SIM = {"engine": "sim", "report": False, "jobs": 1}
FLUID = SIM | {"header_bytes": 0, "link_delay": 0, "link_rate": 8e6, "scheme": "ecmp"}
FAST = SIM | {"link_rate": "100Gbps", "link_delay": "1us"}
OF_THE_WINDOW = (
    *("measured_s", "throughput_bps", "flow_rate_mean_bps", "flow_rate_min_bps", "fairness"),
    *("max_link_utilisation", "optimum_bound", "optimum_gap"),
)
OF_COMPLETION = ("fct_mean_s", "fct_p99_s", "slowdown_mean", "unfinished", "gaps", "notes")


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def listed(*rows, **settings):
    Path("flows.csv").write_text("\n".join(["start,src,dst,bytes", *rows]))
    return manypath.run(flows="flows.csv", **settings)


def figures(results, keys):
    return {row["scheme"]: {key: row[key] for key in keys} for row in results.rows()}


def test_a_warm_up_is_left_out_of_every_figure():
    # At 1 MB/s the first flow is alone until 13 s, shares until 15 s, and ends at 16 s.
    rows = "10,h0,h4,5000000", "13,h0,h8,1000000"
    (run,) = listed(*rows, warmup=2, **FLUID).runs
    summary = run.summary
    assert (summary["window_start_s"], summary["window_end_s"]) == approx((12, 16))
    assert (summary["measured_s"], summary["throughput_bps"]) == approx((4, 8e6))
    assert (summary["flows"], summary["sized_flows"], summary["fct_mean_s"]) == approx((2, 1, 2))
    assert run.flows().rate_bps == approx([6e6, 4e6])
    assert run.flows().finish_s == approx([16, 15])
    with (run.folder / "links.csv").open() as file:
        links = {(link["src"], link["dst"]): link for link in csv.DictReader(file)}
    assert (links["h0", "e0"]["bytes"], links["e2", "h4"]["utilisation"]) == ("4000000", "0.75")


def test_a_warm_up_that_leaves_nothing_is_named(command):
    (row,) = listed("0,h0,h4,1000000", warmup=2, **FLUID).rows()
    assert (row["throughput_bps"], row["max_link_utilisation"], row["fct_mean_s"]) == (None,) * 3
    assert "within the warm-up" in row["warnings"][0]
    ended = command("run --engine sim --warmup 3 --duration 3")
    assert (ended.status, "--warmup" in ended.err) == (2, True)


def test_a_short_duration_puts_a_file_s_warm_up_aside(command):
    ended = command("run default --engine sim --scheme ecmp --duration 1 --no-report --json")
    assert json.loads(ended.out)["runs"][0]["measured_s"] == 1


def test_a_drain_leaves_an_endless_flow_its_rate():
    results = listed("0,h0,h4,inf", "0,h8,h12,1000000", scheme="ecmp", duration=1, drain=9, **SIM)
    assert results.runs[0].flows().rate_bps[0] == approx(1e9 * 1448 / 1514)
    assert results.rows()[0]["fairness"] == approx(0.997, abs=5e-4)


def test_a_drain_leaves_the_gap_of_the_busiest_link():
    settings = {"scheme": "ecmp", "pattern": "random", "sizes": "websearch", "load": 0.6}
    results = manypath.run(**settings, duration=0.5, drain=[0, 10], repeat=3, **SIM)
    gaps = [each.baseline.estimate("optimum_gap").mean for each in manypath.compare(results)]
    assert gaps == approx([0.475, 0.475], abs=5e-4)


def test_a_late_lone_flow_has_its_full_rate_and_no_gap():
    results = listed("2,h0,h5,100000000", scheme="ecmp", **FAST)
    (row,) = results.rows()
    assert (row["throughput_bps"], row["max_link_utilisation"]) == approx((95.4e9, 1), rel=3e-3)
    assert (row["gaps"]["fct_mean_s"], row["gaps"]["throughput_bps"]) == (0, 0)


def test_unix_times_run_at_once_and_keep_their_digits():
    rows = "1700000000.5,h1,h9,1000000", "1700000000.0,h0,h5,1000000"
    results = listed(*rows, scheme="ecmp,pflbs,hedera", **SIM)
    assert [row["fct_mean_s"] for row in results.rows()] == approx([9.33e-3] * 3, rel=1e-3)
    with (results.runs[2].folder / "flows.csv").open() as file:
        first, _ = csv.DictReader(file)
    assert (first["id"], first["start"], first["path"][:2]) == ("0", "1700000000.5", "h1")
    assert float(first["finish"]) - 1700000000.5 == approx(9.33e-3, rel=1e-3)


def test_two_clocks_in_one_list_are_refused_where_polls_would_never_end():
    results = listed("0,h0,h5,1000", "1700000000,h1,h9,1000", scheme="ecmp,hedera", **SIM)
    assert results.runs[0].error is None
    assert "start times" in results.runs[1].error


def test_failures_are_on_the_flow_list_s_clock():
    (row,) = listed("5,h0,h4,2000000", fail=["h0-e0@6..8", "e0@1..2"], **FLUID).rows()
    assert row["fct_mean_s"] == approx(4)
    assert row["warnings"] == ["--fail e0@1..2 has no effect: the first flow starts at 5 s"]


def test_chains_of_flows_survive_the_sorting():
    lines = "0->4 start 3000000000000 size 1000000 send_done_trigger 1", "1->5 start 0 size 500000"
    text = ["Nodes 16", "Connections 3", *lines, "2->6 trigger 1 size 2000000"]
    Path("flows.cm").write_text("\n".join(text))
    (run,) = manypath.run(flows="flows.cm", **FLUID).runs
    assert run.flows().finish_s == approx([4, 0.5, 6])


def test_the_winner_does_not_depend_on_the_duration():
    rows = [f"0,h{n},h{(n + 4) % 16},100000000" for n in range(16)]
    settings = FAST | {"scheme": "ecmp,pflbs,hedera,sdte,mlb,lessor", "optimum": False}
    keys = ("fct_mean_s", "notes", "warnings")
    until_done = figures(listed(*rows, **settings), keys)
    assert until_done == figures(listed(*rows, duration="25ms", drain=1, **settings), keys)
    assert until_done["hedera"]["notes"] == ["hedera polls every 5 ms"]
    assert until_done["hedera"]["fct_mean_s"] < 0.8 * until_done["ecmp"]["fct_mean_s"]
    assert [name for name, each in until_done.items() if each["warnings"]] == ["mlb"]


def test_the_report_shows_no_link_above_its_rate():
    results = manypath.run(scheme="nonblocking,spf", duration=1, **SIM)
    (comparison,) = manypath.compare(results)
    figure = charts.link_load(comparison, looks_for(["nonblocking", "spf"], "spf"))
    assert max(max(line.get_ydata()) for line in figure.axes[0].lines) == 1
    assert drawing.link_utilisation(results.runs[0].topology, results.runs[0]).max() == 1
    assert results.rows()[0]["max_link_utilisation"] is None


@pytest.mark.parametrize("seed", [1, *(pytest.param(n, marks=pytest.mark.slow) for n in (2, 3, 4))])
def test_what_must_change_no_figure_for_any_scheme(seed):
    fluid = [name for name in BUILT_IN if not load_scheme(name).why_not_fluid]
    rng = np.random.default_rng(seed)
    starts_ms, src = rng.choice(1200, 24, replace=False), rng.integers(16, size=24)
    dst, sizes = (src + rng.integers(1, 16, 24)) % 16, rng.lognormal(12, 1, 24).astype(int)

    def run(shift_s=0, order=range(24), schemes=fluid, **settings):
        rows = [f"{shift_s + starts_ms[n] / 1e3:.3f},h{src[n]},h{dst[n]},{sizes[n]}" for n in order]
        settings |= {"link_rate": "10Mbps", "seed": seed, "warmup": 0.2}
        results = listed(*rows, scheme=list(schemes), **settings, **SIM)
        for row in results.rows():
            assert (row["max_link_utilisation"] or 0) <= 1
            assert row["throughput_bps"] <= row["bounds"].get("throughput_bps", np.inf) * (1 + 1e-9)
            assert min(row["gaps"].values(), default=0) >= 0
        # A utilisation is capped at 1, so the counters behind it are checked too.
        for each in results.runs:
            times_s, crossed = each.link_bytes()
            most = each.topology.rates_bps / 8 * np.diff(times_s)[:, None] * (1 + 1e-6)
            assert each.scheme == "nonblocking" or (np.diff(crossed, axis=0) <= most).all()
        return results

    every = (*OF_THE_WINDOW, *OF_COMPLETION)
    plain = figures(run(), every)
    assert len(plain) == len(fluid)
    assert len({each["fct_mean_s"] for each in plain.values()}) > 5
    mixed = run(1_700_000_000, rng.permutation(24), reversed(fluid))
    assert figures(mixed, every) == plain
    assert figures(run(2.5, duration=500, drain=7), every) == plain
    cut_short = run(duration=1.1)
    assert all(row["unfinished"] for row in cut_short.rows())
    assert figures(run(duration=1.1, drain=20), OF_THE_WINDOW) == figures(cut_short, OF_THE_WINDOW)
