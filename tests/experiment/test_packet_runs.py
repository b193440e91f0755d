"""`--engine packet` as a user meets it."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import manypath

PACKET = "run --engine packet --link-rate 10Gbps --link-delay 1us --no-report"
BUSY = "--pattern random --sizes websearch:scale=0.05 --load 0.6 --duration 3ms --drain 1"


def runs(command, line):
    ended = command(f"{line} --json")
    assert ended.status == 0, ended.err
    return json.loads(ended.out)["runs"]


def test_a_flow_alone_has_a_slowdown_of_one(command):
    rows = ["0,h0,h1,1", "0.01,h0,h2,20000", "0.02,h3,h9,3000000", "0.03,h4,h15,0"]
    Path("flows.csv").write_text("\n".join(["start,src,dst,bytes", *rows]))
    (run,) = runs(command, f"{PACKET} --scheme ecmp --flows flows.csv --out o")
    assert (run["finished"], run["warnings"]) == (4, [])
    slowdown = manypath.load_results("o").runs[0].flows().slowdown
    assert slowdown == pytest.approx(1, abs=0.005)
    assert min(run["gaps"].values()) >= 0


def test_workers_give_the_same_bytes_and_a_longer_drain_changes_nothing(command):
    line = f"{PACKET} {BUSY} --scheme ecmp,pflbs --min-rto 1ms --no-optimum"
    first = runs(command, f"{line} --jobs 1 --out a")
    runs(command, f"{line.replace('--drain 1', '--drain 7')} --jobs 2 --out b")
    for run in first:
        assert run["counters"].keys() >= {"data_packets", "drops", "retransmissions", "timeouts"}
        for name in ("flows.csv", "links.csv", "series.csv"):
            one, other = (Path(out, run["directory"], name).read_bytes() for out in "ab")
            assert one == other


def test_a_flow_list_gives_the_same_times_whatever_the_duration(command):
    rows = [f"{n * 1e-5},h{n},h15,400000" for n in range(12)]
    Path("flows.csv").write_text("\n".join(["start,src,dst,bytes", *rows]))
    line = f"{PACKET} --scheme ecmp --flows flows.csv --min-rto 1ms --no-optimum"
    (first,), (second,) = (runs(command, f"{line} {more}") for more in ("", "--duration 37ms"))
    assert first["counters"]["drops"] > 0
    for key in ("fct_mean_s", "throughput_bps", "max_link_utilisation", "counters"):
        assert first[key] == second[key]


def test_the_report_shows_what_happened_to_the_packets(command):
    line = f"{PACKET} {BUSY} --scheme ecmp --buffer 20 --out o".replace(" --no-report", "")
    (run,) = runs(command, line)
    page = Path("o/report.html").read_text()
    assert f"<td>{run['counters']['retransmissions']:,}</td>" in page
    assert all(f">{label}<" in page for label in ("Deepest queue", "Packets per second"))
    assert "ECN marks" not in page and "drops_per_s" not in page
    assert any("Linux's timeout of 200 ms" in warning for warning in run["warnings"])


@pytest.mark.parametrize(
    ("flags", "warning"),
    [
        ("--engine packet --tolerance 0.1", "--tolerance was ignored: it works on sim,"),
        ("--engine packet --congestion-control dctcp", "--ecn-threshold 50 was assumed"),
        ("--engine packet --ecn-threshold 150", "full frames are never marked"),
        ("--engine sim --min-rto 1ms", "--min-rto was ignored: it works on packet, bmv2, embedded"),
        ("--engine sim --ecn-threshold 5", "--ecn-threshold was ignored"),
        ("--engine sim --capture a0-c0", "--capture was ignored: it works on packet,"),
    ],
)
def test_what_is_assumed_or_ignored_is_said(command, flags, warning):
    (run,) = runs(command, f"run --scheme ecmp --duration 1ms --no-report --no-optimum {flags}")
    assert warning in run["warnings"][0]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--engine packet --congestion-control bbr", "no congestion control 'bbr'"),
        ("--engine packet --capture a0-c3", "--capture a0-c3: 'a0-c3' is no link"),
        ("--engine packet --min-rto 0", "--min-rto"),
        ("--engine packet --ecn-threshold 0", "--ecn-threshold"),
        ("--engine packet --topo leafspine:hosts=260 --scheme pflbs", "port numbers up to 255"),
        ("--engine sim --scheme mptcp:coupled=true", "use --engine packet"),
    ],
)
def test_what_cannot_be_done_is_refused_before_anything_runs(command, flags, cause):
    ended = command(f"run {flags}")
    assert ended.status == 2 and cause in ended.err
    assert not list(Path().iterdir())


def test_a_capture_is_of_the_named_links_and_the_stored_experiment_runs_again(command):
    runs(
        command, f"{PACKET} --scheme ecmp --duration 0.1ms --capture h0-e0 --capture a0-c0 --out o"
    )
    runs(command, "run o/experiment.toml --no-report --out again")
    for out in ("o", "again"):
        names = sorted(path.name.rsplit("-", 1)[0] for path in Path(out).glob("*/pcap/*"))
        assert names == ["a0-c0", "c0-a0", "e0-h0", "h0-e0"]


def test_ctrl_c_stops_a_run_that_would_take_hours(tmp_path):
    line = [sys.executable, "-m", "manypath", *PACKET.split(), "--scheme", "ecmp", "--out", "o"]
    with subprocess.Popen(
        [*line, "--duration", "1000", "--capture", "a0-c0"],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:
        try:
            deadline = time.monotonic() + 60
            while not any(map(os.path.getsize, tmp_path.rglob("*.pcap"))):
                assert time.monotonic() < deadline and process.poll() is None
                time.sleep(0.05)
            process.send_signal(signal.SIGINT)
            _, said = process.communicate(timeout=20)
        finally:
            process.kill()
    assert process.returncode == 1 and "Traceback" not in said
