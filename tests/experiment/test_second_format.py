"""format2/ is a results folder as the second release wrote it.

The first release writes the same bytes for the tree plan among its inputs.
"""

import json
import shutil
from pathlib import Path

import pytest

import manypath

STORED = Path(__file__).with_name("format2")


@pytest.fixture
def old(command):
    return shutil.copytree(STORED, Path("old"))


def summary(folder):
    return json.loads(Path(folder, "summary.json").read_text())


def test_they_open_with_the_figures_that_they_had(command, old):
    ended = command("report old")
    assert ended.status == 0
    page = (old / "report.html").read_text()
    for figure in ("53.9 ms", "27.1 ms", "9.85 ms", "58.3%"):
        assert figure in ended.out and figure in page
    assert summary(old)["runs"] == summary(STORED)["runs"]
    job, flows = manypath.load_results(old).runs
    assert job.flows().finish_s.max() == pytest.approx(job.summary["job_time_s"])
    assert (job.timeline(), job.paused(), flows.path_samples()) == (None, None, None)
    opens_s, closes_s = flows.window_s
    assert closes_s - opens_s == pytest.approx(flows.summary["measured_s"])


def test_their_experiment_topology_and_tree_plan_run_again(command, old):
    assert command("run old/experiment.toml --out new --no-report").status == 0
    (job, flows), (new_job, new_flows) = summary(STORED)["runs"], summary("new")["runs"]
    assert new_job["job_time_s"] == pytest.approx(job["job_time_s"], rel=0.05)
    assert new_flows["flows"] == flows["flows"]
    assert new_flows["fct_mean_s"] == pytest.approx(flows["fct_mean_s"], rel=0.05)


def test_they_can_be_given_more_seeds(command, old):
    assert command("run old/experiment.toml --out old --resume --repeat 2 --no-report").status == 0
    runs = summary(old)["runs"]
    assert [run["seed"] for run in runs] == [1, 2, 1, 2]
    assert runs[::2] == summary(STORED)["runs"]
