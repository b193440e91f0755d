"""`--transport`: its defaults, its refusals, and what a run says and shows of it."""

import csv
import json
from pathlib import Path

import pytest

import manypath
from manypath.experiment.planning.plan import make_plan
from manypath.experiment.settings.experiments import load_experiment
from manypath.packetsim.limits import LONGEST_RUN_S
from manypath.packetsim.transports.table import transport_of

SMALL = "--preset uet-100g --topo leafspine --sizes fixed:400kB --arrivals once --jobs 1 --out out"


def trials(**flags):
    return [point.trial() for point in make_plan(load_experiment(**flags)).points]


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--transport uet --engine embedded", "embedded's hosts are Linux's, with only TCP"),
        ("--transport uet --engine bmv2", "--transport uet needs --engine packet"),
        ("--transport uet --engine sim", "sim has no packets"),
        ("--transport uet", "auto never picks that one"),
        ("--transport uec --engine packet", "Did you mean 'uet'?"),
        ("--transport uet:cc=reno --engine packet", "cc: Input should be 'nscc' or 'fixed'"),
        ("--transport uet:ack=0 --engine packet", "ack: "),
        ("--receive-window 14 --engine packet", "is 14 bytes, and TCP needs from two segments"),
        ("--receive-window 2GB --engine packet", "(2896 bytes) to 1 GiB"),
        ("--transport tcp:trim=false", "tcp takes no options"),
        ("--preset uet-100g --mtu 16000", "--mtu is the payload of uet: at most 15,950"),
        ("--transport roce --engine embedded", "--transport roce needs --engine packet"),
        (
            "--preset roce-100g --transport roce:recovery=irn",
            "'go-back-n', 'selective' or 'any-order'",
        ),
        ("--preset roce-100g --buffer 200kB:shared", "aside for its ports' headroom"),
        ("--preset roce-100g --mtu 1001", "words of 4 bytes"),
        ("--preset roce-100g --transport roce:qps=2 --scheme pflbs:shim=host", "one queue pair"),
        ("--engine packet --buffer 150:shared", "is not a switch's bytes"),
        ("--engine packet --buffer 1MB:pooled", "is not a switch's bytes"),
        ("--engine packet --buffer 1MB:shared:alpha=1/0", "needs an alpha"),
        ("--engine packet --ecn-threshold 1MB:shared", "is not a ramp"),
        ("--engine packet --scheme reps", "reps cannot run over tcp"),
        ("--preset uet-100g --scheme plb", "use --transport tcp"),
        ("--preset uet-100g --scheme mptcp", "mptcp opens subflows of TCP"),
        ("--preset uet-100g --scheme bitmap:paths=48", "must be a power of two"),
        ("--engine sim --scheme plb", "sim has no packets: use --engine packet"),
    ],
)
def test_what_has_no_meaning_is_refused_with_the_reason(command, flags, said):
    ended = command(f"run {flags}")
    assert ended.status == 2 and said in " ".join(ended.err.split())


def test_each_transport_of_a_sweep_has_its_own_defaults():
    tcp, uet = trials(preset="dctcp-100g", transport=["tcp", "uet"], scheme="sdte")
    assert (tcp.topology.frame_bytes, tcp.buffer_packets, tcp.min_rto_s) == (1514, 660, 1e-3)
    # Six links each way take 14.03 us, in which 42.2 frames are sent.
    assert (uet.topology.frame_bytes, uet.buffer_packets) == (4160, 43)
    assert uet.min_rto_s == pytest.approx(15e-6 + 6 * 43 * 332.8e-9)
    assert (tcp.scheme.per, uet.scheme.per) == ("flow", "packet")


def test_what_is_stated_holds_even_where_it_is_tcp_s_default():
    stated = {"buffer": 150, "mtu": 1024, "min_rto": "200ms", "ecn_threshold": 20}
    [trial] = trials(preset="uet-100g", scheme="sdte:per=flow", **stated)
    assert (trial.topology.frame_bytes, trial.buffer_packets, trial.min_rto_s) == (1088, 150, 0.2)
    assert (trial.ecn_threshold, trial.scheme.per) == (20, "flow")


def test_a_run_waits_for_a_flow_that_its_receive_window_holds_back(tmp_path):
    (listed := tmp_path / "flows.csv").write_text("start,src,dst,size\n0,0,15,1448000\n")
    far = {"engine": "packet", "link_rate": "1Gbps", "link_delay": "5ms", "scheme": "ecmp"}
    [row] = manypath.run(flows=str(listed), receive_window="5792B", **far).rows()
    # The handshake and 250 windows of four segments, over six links each way.
    assert row["fct_mean_s"] == pytest.approx(250.5 * 0.06, rel=0.005)


def test_the_wait_for_a_small_window_stays_within_the_engines_clock(tmp_path):
    rows = "".join(f"0,{host},{15 - host},10000000000\n" for host in range(16))
    (listed := tmp_path / "flows.csv").write_text(f"start,src,dst,size\n{rows}")
    far = {"engine": "packet", "link_rate": "1Gbps", "link_delay": "5ms", "scheme": "ecmp"}
    [trial] = trials(flows=str(listed), receive_window="5792B", **far)
    assert 1e10 / 5792 * 0.06 < trial.duration_s < LONGEST_RUN_S


@pytest.mark.parametrize(
    ("flags", "why"), [("--engine sim --out out", "it works on packet"), (SMALL, "it is TCP's")]
)
def test_a_receive_window_is_put_aside_where_it_has_no_effect(command, flags, why):
    ended = command(f"run {flags} --scheme ecmp --no-report --receive-window 14KiB")
    assert ended.status == 0 and f"--receive-window was ignored: {why}" in ended.err


def test_show_schemes_names_the_transports(command):
    found = {
        s["name"]: s["transports"]
        for s in json.loads(command("show schemes --json").out)["schemes"]
    }
    assert (found["reps"], found["plb"], found["mptcp"]) == (["uet"], ["tcp"], ["tcp"])
    assert all(
        "uet" in found[name] for name in ("tpm", "pflbs", "lessor", "sdte", "mlb", "adaptive")
    )


def test_a_run_prints_the_settings_and_its_report_shows_the_paths(command):
    ended = command(
        f"run {SMALL} --scheme ecmp,reps --degrade c0@0:rate=10% --congestion-control cubic"
    )
    said = " ".join(ended.out.split())
    assert "not of the standard. Round trip 9.35 us, window 175 kB, buffer 121 kB" in said
    assert "timeout 72.9 us" in said and "--congestion-control was ignored" in ended.err
    page = Path("out/report.html").read_text()
    assert all(words in page for words in ("Trimmed", "ECN marks", "Reordered", "over its paths"))
    with Path("out/figures/paths.csv").open() as file:
        rows = list(csv.DictReader(file))
    paths = {name: {r["path"] for r in rows if r["scheme"] == name} for name in ("ecmp", "reps")}
    assert (len(paths["ecmp"]), len(paths["reps"])) == (1, 4)
    whole = [row for row in rows if row["scheme"] == "reps" and row["fate"] != "trimmed"]
    duplicates = manypath.load_results("out").rows()[1]["counters"]["duplicates"]
    assert 98 <= len(whole) <= 98 + duplicates
    assert all(
        " c0 " in row["path"] for row in rows if (row["scheme"], row["fate"]) == ("reps", "trimmed")
    )
    results = manypath.load_results("out")
    assert all(min(row["gaps"].values()) > -1e-9 for row in results.rows())
    assert command("run out/experiment.toml --out out --resume --no-report").status == 0


def test_a_flow_alone_has_a_slowdown_of_one_and_meets_its_bound(command):
    Path("one.csv").write_text("start,src,dst,bytes\n0,h0,h15,409600\n")
    [run] = json.loads(
        command("run --preset uet-100g --flows one.csv --scheme ecmp --no-report --json").out
    )["runs"]
    assert run["slowdown_mean"] == pytest.approx(1, abs=1e-6)
    assert run["gaps"]["fct_mean_s"] == pytest.approx(0, abs=1e-6)


def test_the_lp_s_weights_for_each_packet_come_within_a_tenth_of_the_lp(tmp_path):
    settings = {"preset": "uet-100g", "topo": "leafspine:leaves=2:spines=4:hosts=4"}
    settings |= {"degrade": "e0-c0@0:rate=25%:known=true", "duration": "2ms", "warmup": "1ms"}
    results = manypath.run(
        scheme="optimal:200us:per=packet,spray", out=tmp_path, report=False, jobs=1, **settings
    )
    optimal, spray = (row["optimum_gap"] for row in results.rows())
    assert 0 <= optimal < 0.1 < spray


def test_slow_links_get_a_window_and_queues_that_can_keep_them_busy(tmp_path):
    settings = {"engine": "packet", "transport": "uet", "topo": "uneven.toml", "report": False}
    results = manypath.run(scheme="optimal:1s", duration=60, warmup=10, out=tmp_path, **settings)
    [row] = results.rows()
    assert (row["transport"]["window_bytes"], row["transport"]["buffer_bytes"]) == (66_560, 133_120)
    assert row["optimum_gap"] < 0.1 and "NSCC's gains" in row["warnings"][0]


def test_a_user_s_options_are_added_to_those_of_a_preset_s_transport():
    [trial] = trials(preset="roce-simai", transport="roce:qps=4:ai=1Gbps", scheme="ecmp")
    options = transport_of(trial).options
    assert (options.qps, options.ai, options.timer, options.window) == (4, 1e9, 900e-6, True)
    assert (trial.topology.frame_bytes, trial.depth.alpha) == (9058, 1 / 8)


def test_hpcc_s_files_run_over_roce_and_the_report_shows_the_pauses(command):
    links = [(host, 9 + (host > 0)) for host in range(9)] + [(9, 10)]
    rows = "".join(f"{a} {b} {400 if a == 9 else 100}Gbps 0.001ms 0\n" for a, b in links)
    Path("topology.txt").write_text(f"11 2 10\n9 10\n{rows}")
    rows = "".join(f"{src} 0 {3 + src // 8} 100 2000000 2\n" for src in range(1, 9))
    Path("flow.txt").write_text(f"8\n{rows}")
    ended = command(
        "run --engine packet --transport roce:cc=none --topo topology.txt --flows flow.txt",
        *("--scheme", "ecmp", "--out", "out"),
    )
    assert "the flows have 2 priorities" in ended.err
    assert "PFC with headroom" in " ".join(ended.out.split())
    [run] = manypath.load_results("out").runs
    assert run.flows().finish_s.max() == pytest.approx(2 + 16e6 * 4154 / 4096 * 0.08e-9, abs=2e-5)
    assert "Pauses by link" in Path("out/report.html").read_text()
    with Path("out/figures/pauses.csv").open() as file:
        depths = {(row["src"], row["dst"]): int(row["depth"]) for row in csv.DictReader(file)}
    assert depths == {("s10", "s9"): 1} | {(f"h{host}", "s10"): 2 for host in range(1, 9)}
