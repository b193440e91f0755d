"""`manypath run`, against cases worked by hand."""

import csv
import errno
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import manypath
from manypath.experiment.planning import engines
from manypath.experiment.results import tables
from manypath.fabric import support

SIM = "run --engine sim --no-report"
FLUID = f"{SIM} --header-bytes 0 --link-delay 0 --link-rate 8Mbps"
BREAKS = """
from manypath import Ecmp

class Breaks(Ecmp):
    def on_start(self):
        super().on_start()
        print("chatter")
        self.network.call_later(2, lambda: 1 / 0)
"""


def rows(path):
    with Path(path).open(newline="") as file:
        return list(csv.DictReader(file))


def flow_list(*lines):
    Path("flows.csv").write_text("\n".join(["start,src,dst,bytes", *lines]))


def test_two_flows_that_share_a_link(command):
    # 1 MB/s: both get half until the small one ends at 2 s, and the large one ends at 4 s.
    flow_list("0,h0,h4,1000000", "0,h0,h8,3000000")
    ended = command(f"{FLUID} --scheme ecmp --flows flows.csv --out o --json")
    assert ended.status == 0
    assert ended.out == Path("o/summary.json").read_text()
    assert "engine: sim" in ended.err
    (run,) = json.loads(ended.out)["runs"]
    expected = {
        **{"scheme": "ecmp", "engine": "sim", "seed": 1, "directory": "ecmp-1", "warnings": []},
        **{"flows": 2, "finished": 2, "throughput_bps": pytest.approx(8e6)},
        **{"fct_mean_s": pytest.approx(3), "fct_p99_s": pytest.approx(3.98)},
        "slowdown_mean": pytest.approx((2 / 1 + 4 / 3) / 2),
        "fairness": pytest.approx(10**2 / (2 * (4**2 + 6**2))),
    }
    assert {key: run[key] for key in expected} == expected
    first, second = rows("o/ecmp-1/flows.csv")
    assert list(first) == ["id", "src", "dst", "bytes", "start", "finish", "delivered", "path"]
    assert (float(first["finish"]), float(second["finish"])) == pytest.approx((2, 4))
    path = second["path"].split()
    assert (path[:2], path[-2:], len(path)) == (["h0", "e0"], ["e4", "h8"], 7)
    links = {(link["src"], link["dst"]): link for link in rows("o/ecmp-1/links.csv")}
    assert links["h0", "e0"]["bytes"] == "4000000"
    assert float(links["e4", "h8"]["utilisation"]) == pytest.approx(0.75)


def test_endless_flows_have_no_size_and_need_no_warning(command):
    (run,) = json.loads(command(f"{SIM} --scheme spf --json").out)["runs"]
    assert (run["flows"], run["finished"], run["fct_mean_s"], run["warnings"]) == (16, 0, None, [])
    (folder,) = Path("results").iterdir()
    assert {(row["bytes"], row["finish"]) for row in rows(folder / "spf-1/flows.csv")} == {("", "")}


def test_timed_flows_have_no_completion_time(command):
    ended = command(f"{SIM} --scheme ecmp --arrivals closed:shortest=1:longest=2 --json")
    (run,) = json.loads(ended.out)["runs"]
    assert run["finished"] > 16
    assert (run["fct_mean_s"], run["slowdown_mean"], run["unfinished"]) == (None, None, 0)


def test_unfinished_flows_are_counted_beside_the_times(command):
    flow_list("0,h0,h4,1000000", "0,h2,h8,9000000", "0,h3,h2,0", "7,h1,h5,1")
    ended = command(f"{FLUID} --scheme spf,ecmp --flows flows.csv --duration 3 --out o")
    assert "Unfinished 1/3" in ended.out
    assert "could change the ranking" in ended.err
    assert "1 of 4 flows would start after" in ended.err
    assert [row["finish"] == "" for row in rows("o/ecmp-1/flows.csv")] == [False, True, False]


def test_a_flow_list_with_no_path_ends_at_once_and_names_the_host(command):
    flow_list("0,h0,h4,1000000")
    ended = command(f"{FLUID} --scheme ecmp --flows flows.csv --fail e0@0 --json")
    (run,) = json.loads(ended.out)["runs"]
    assert (run["unfinished"], run["measured_s"]) == (1, 0)
    assert "h0 was cut off for good" in ended.err


@pytest.mark.parametrize("failure", ["h0-e0@1..3", "e0@1s..3000ms"])
def test_a_failure_holds_a_flow_up_and_the_slowdown_shows_it(command, failure):
    flow_list("0,h0,h4,2000000")
    ended = command(f"{FLUID} --scheme ecmp --flows flows.csv --fail {failure} --json")
    (run,) = json.loads(ended.out)["runs"]
    assert (run["fct_mean_s"], run["slowdown_mean"]) == pytest.approx((4, 2))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--scheme ecpm", "Did you mean 'ecmp'"),
        ("--scheme ecmp,ecmp", "listed twice"),
        ("--fail a0-c3@1", "is no link"),
        ("--fail a0-c0", "NODE-NODE@START"),
        ("--fail c9@1", "unknown switch"),
        ("--fail a0-c0@2..1", "after the start"),
        ("--duration 0", "--duration"),
        ("--link-rate fast", "--link-rate"),
        ("--load nan --sizes websearch", "--load"),
        ("--load 0.5", "needs sizes"),
        ("--repeat 0", "--repeat"),
        ("--baseline tpm", "--baseline"),
        ("--jobs 0", "--jobs"),
        ("--resume", "needs --out"),
        ("absent.toml", "absent.toml"),
    ],
)
def test_bad_input_is_named_before_anything_is_written(command, flags, cause):
    ended = command(f"{SIM} {flags}")
    assert (ended.status, ended.out) == (2, "")
    assert cause in ended.err
    assert not list(Path().iterdir())


def test_a_flag_that_the_engine_cannot_honour_is_reported(command):
    (run,) = json.loads(command(f"{SIM} --scheme ecmp --pcap --json").out)["runs"]
    assert run["warnings"][0].startswith("--pcap was ignored")


def test_auto_takes_the_first_engine_that_runs_and_a_named_one_never_falls_back(
    command, monkeypatch
):
    for absent, chosen in (([], "bmv2"), (["bmv2"], "embedded"), (["bmv2", "embedded"], "sim")):
        monkeypatch.setattr(support, "missing", lambda e, absent=absent: ["a part"] * (e in absent))
        assert engines.choose_engine("auto") == chosen
    ended = command("run --engine embedded")
    assert ended.status == 1
    assert "a part" in ended.err


def test_a_live_engine_refuses_an_unlimited_core(command, monkeypatch):
    monkeypatch.setattr(support, "missing", lambda engine: [])
    ended = command("run --engine embedded --scheme ecmp,nonblocking")
    assert (ended.status, list(Path().iterdir())) == (2, [])


def test_a_failed_run_is_marked_and_the_rest_go_on(command):
    Path("breaks.py").write_text(BREAKS)
    ended = command(f"{SIM} --scheme breaks.py,ecmp --out o --json")
    summary = json.loads(ended.out)
    broken, sound = summary["runs"]
    assert ended.status == 1
    assert "breaks.py, line 8" in broken["error"]
    assert (broken["scheme"], sound["error"]) == ("breaks.py", None)
    assert [each["scheme"] for each in summary["comparisons"][0]["ranking"]] == ["ecmp"]
    Path("breaks.py").write_text(BREAKS.replace("1 / 0", "None"))
    assert command(f"{SIM} --scheme breaks.py,ecmp --out o --resume").status == 0
    assert Path("o/breaks-1.failed-1/run.json").exists()


def test_earlier_results_are_never_overwritten(command):
    command(f"{SIM} --scheme ecmp --out o")
    before = {path: path.read_bytes() for path in Path("o").rglob("*.*")}
    for flags in ("--scheme ecmp", "--scheme ecmp --duration 3 --resume", "--scheme spf --resume"):
        assert command(f"{SIM} --out o {flags}").status == 2
    assert before == {path: path.read_bytes() for path in Path("o").rglob("*.*")}
    assert "3 to run, 1 done earlier" in command(f"{SIM} --repeat 2 --out o --resume").err
    Path("experiment.toml").write_text("mine")
    assert "would be overwritten" in command(f"{SIM} --out .").err


def test_stored_results_run_again_without_the_original_files(command):
    Path("in").mkdir()
    Path("in/sizes.csv").write_text("size,cdf\n1000,0\n9000000,1\n")
    Path("in/mine.py").write_text(BREAKS.replace("1 / 0", "None"))
    Path("in/e.toml").write_text('sizes = "sizes.csv"\nscheme = "mine.py"\nduration = 0.2\n')
    assert (
        json.loads(command(f"{SIM} in/e.toml --out a --json").out)["runs"][0]["scheme"] == "mine.py"
    )
    shutil.rmtree("in")
    Path("a").rename("moved")
    assert command("run moved/experiment.toml --no-report --out b").status == 0
    assert Path("b/mine-1/flows.csv").read_text() == Path("moved/mine-1/flows.csv").read_text()
    assert "nothing to run" in command(f"{SIM} moved/experiment.toml --out moved --resume").err


@pytest.mark.parametrize("trouble", [OSError(errno.ENOSPC, "No space left"), KeyboardInterrupt()])
@pytest.mark.parametrize("kept", [0, 1])
def test_a_full_disk_or_ctrl_c_keeps_whole_runs_and_no_part(command, monkeypatch, trouble, kept):
    write, calls = tables.write_links, []

    def failing(*arguments):
        calls.append(arguments)
        if len(calls) == kept + 1:
            raise trouble
        write(*arguments)

    monkeypatch.setattr(tables, "write_links", failing)
    ended = command(f"{SIM} --out o")
    assert ended.status == 1
    assert ("No space left" if isinstance(trouble, OSError) else "interrupted") in ended.err
    assert not list(Path().rglob("*.partial"))
    assert Path("o").exists() == bool(kept) == ("--resume" in ended.err)
    assert len(json.loads(command(f"{SIM} --out o --resume --json").out)["runs"]) == 2
    assert len(calls) == 3


def test_a_folder_that_cannot_be_made_is_reported(command):
    Path("file").touch()
    assert command(f"{SIM} --out file").status == 2
    ended = command(f"{SIM} --out file/below")
    assert ended.status == 1
    assert "cannot write file/below" in ended.err


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give files away")
def test_files_written_under_sudo_belong_to_the_user(command, monkeypatch):
    monkeypatch.setenv("SUDO_UID", "1234")
    monkeypatch.setenv("SUDO_GID", "4321")
    command(f"{SIM} --topo fattree:2 --topo fattree:4")
    assert {(p.stat().st_uid, p.stat().st_gid) for p in Path().rglob("*")} == {(1234, 4321)}


def test_names_stay_text_in_spreadsheets(command):
    a, b = "=SUM(1,2)", '@b"'
    links = [[a, "-s"], [b, "t"], ["-s", "t"]]
    network = {"format": 1, "hosts": [a, b], "switches": ["-s", "t"], "links": links}
    Path("net.json").write_text(json.dumps(network))
    assert command(f"{SIM} --topo net.json --scheme ecmp --out o").status == 0
    flow = rows("o/ecmp-1/flows.csv")[0]
    assert (flow["src"], flow["dst"], flow["path"]) == (f"'{a}", f"'{b}", f"'{a} -s t {b}")
    assert "'-s" in {link["src"] for link in rows("o/ecmp-1/links.csv")}


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, manypath; print({'numpy', 'pydantic', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
    assert all(getattr(manypath, name) is not None for name in manypath.__all__)
