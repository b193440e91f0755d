"""Installing into a clean environment outside the checkout."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from manypath.testing import why_not

CHECKOUT = Path(__file__).parents[1]


def run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_runs(source, tmp_path):
    run(sys.executable, "-m", "venv", "env", cwd=tmp_path)
    pip, manypath = tmp_path / "env/bin/pip", tmp_path / "env/bin/manypath"
    package = f"git+{CHECKOUT.as_uri()}"
    if source == "wheel":
        run(pip, "wheel", "--no-deps", CHECKOUT, cwd=tmp_path)
        [package] = tmp_path.glob("manypath-*.whl")
    run(pip, "install", "-c", CHECKOUT / "constraints.txt", package, cwd=tmp_path)
    for engine in ["sim", "packet", *([] if why_not("embedded") else ["embedded"])]:
        flags = ["--engine", engine, "--scheme", "ecmp,tpm,pflbs", "--json", "--duration"]
        flags.append("0.05" if engine == "packet" else "1")
        runs = json.loads(run(manypath, "run", *flags, "--out", engine, cwd=tmp_path))["runs"]
        assert [each["engine"] for each in runs] == [engine] * 3
        assert all(each["throughput_bps"] > 0 for each in runs)
        assert (tmp_path / engine / "report.html").exists()
    # CONGA's program lies in its own folder, and not in p4src.
    flags = ["--engine", "packet", "--scheme", "conga,pflbs", "--topo", "leafspine", "--json"]
    runs = json.loads(run(manypath, "run", *flags, "--duration", "0.1", cwd=tmp_path))["runs"]
    assert [each["counters"]["data_packets"] > 0 for each in runs] == [True, True]
    own = shutil.copytree(CHECKOUT / "examples/keep_good_paths", tmp_path / "own")
    flags = ["--preset", "uet-100g", "--sizes", "fixed:1MB", "--arrivals", "once", "--json"]
    schemes = f"ecmp,braid,{own}/keep_good_paths.py"
    ecmp, *others = json.loads(run(manypath, "run", *flags, "--scheme", schemes, cwd=tmp_path))[
        "runs"
    ]
    assert [each["job_time_s"] < 0.8 * ecmp["job_time_s"] for each in others] == [True, True]
