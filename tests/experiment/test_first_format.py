"""format1/ is a results folder as the first release wrote it."""

import json
import shutil
from pathlib import Path

import pytest

import manypath

STORED = Path(__file__).with_name("format1")


@pytest.fixture
def old(command):
    return shutil.copytree(STORED, Path("old"))


def test_old_results_open_with_the_figures_that_they_had(command, old):
    before = json.loads((STORED / "summary.json").read_text())
    ended = command("report old")
    assert ended.status == 0
    assert all(figure in ended.out for figure in ("1.68 s", "+6.0%", "14 Mb/s", "50.0%", "44.0%"))
    assert "An earlier version" in ended.out
    assert "14 Mb/s" in (old / "report.html").read_text()
    after = json.loads((old / "summary.json").read_text())
    assert (after["format"], after["runs"]) == (1, before["runs"])
    assert after["comparisons"][0]["answer"] == before["comparisons"][0]["answer"]
    run = manypath.load_results(old).runs[0]
    assert run.window_s == (0, 4)
    assert run.flows().start_s.tolist() == [2, 1, 1.5]
    assert run.flows().fct_s[:2].mean() == pytest.approx(run.summary["fct_mean_s"])


def test_old_runs_are_not_mixed_with_new_ones_and_can_be_measured_again(command, old):
    ended = command("run old/experiment.toml --out old --resume")
    assert (ended.status, "an earlier version" in ended.err) == (2, True)
    assert command("run old/experiment.toml --out new --no-report").status == 0
    names = ("summary.json", "manifest.json", "ecmp-1/run.json")
    assert [json.loads(Path("new", name).read_text())["format"] for name in names] == [1, 2, 2]
