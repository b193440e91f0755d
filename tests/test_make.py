import json
import subprocess
from pathlib import Path

import pytest

import manypath

CHECKOUT = Path(__file__).parents[1]


@pytest.mark.slow
def test_make_run_ends_with_every_scheme_and_the_reports_path(tmp_path):
    out = tmp_path / "out"
    done = subprocess.run(
        ["make", "--silent", "run", f"ARGS=--out {out} --duration 1"],
        cwd=CHECKOUT,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stdout
    assert done.stdout.rstrip().endswith(str(out / "report.html"))
    runs = json.loads((out / "summary.json").read_text())["runs"]
    assert {run["scheme"] for run in runs} >= {"ecmp", "tpm", "pflbs", "lessor", "sdte", "mlb"}
    assert all(run["throughput_bps"] > 0 for run in runs)


@pytest.mark.slow
def test_the_first_comparison_has_intervals_and_no_warning(tmp_path):
    results = manypath.run("first-comparison", out=tmp_path, report=False)
    assert results.warnings == []
    assert [run.summary["warnings"] for run in results.runs] == [[]] * len(results.runs)
    for comparison in manypath.compare(results):
        assert comparison.change(comparison.ranking[0]).excludes_zero
        means = [standing.estimate(comparison.metric).mean for standing in comparison.ranking]
        assert len(set(means)) == len(means)
    stream = [run for run in results.runs if "web search" in run.case]
    assert all(all(run.summary["deeds"].values()) for run in stream)
