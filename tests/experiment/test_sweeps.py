"""Sweeps give the same results however they are run, and whatever is killed on the way."""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import manypath

SETTINGS = {"engine": "sim", "sizes": "sizes.csv", "duration": 0.05, "repeat": 6}
SCHEMES = "ecmp,gated.py"

# While the file `gate` exists, the third seed gives its process id and waits to be killed.
GATED = """
import os, pathlib, time
import numpy as np
from manypath import Ecmp

class Gated(Ecmp):
    def on_start(self):
        super().on_start()
        third = np.random.default_rng([3, *b"scheme"]).random() == self.network.rng.random()
        gate = pathlib.Path({folder!r}, "gate")
        if third and gate.exists():
            gate.write_text(str(os.getpid()))
            gate.rename(gate.with_name("waiting"))
            time.sleep(120)
"""


def run(out, **more):
    return manypath.run(scheme=SCHEMES, out=out, report=False, **SETTINGS, **more)


def contents(folder):
    paths = [*Path(folder).rglob("*.csv"), Path(folder, "summary.json")]
    return {path.relative_to(folder): path.read_bytes() for path in paths}


def waiting_process():
    deadline = time.monotonic() + 120
    while not Path("waiting").exists():
        assert time.monotonic() < deadline, "the sweep never reached its third seed"
        time.sleep(0.02)
    return int(Path("waiting").read_text())


@pytest.fixture
def expected(tmp_path, monkeypatch):
    """The results from one process. The gate is then shut."""
    monkeypatch.chdir(tmp_path)
    Path("sizes.csv").write_text("size,cdf\n1000,0\n2000000,1\n")
    Path("gated.py").write_text(GATED.format(folder=str(tmp_path)))
    assert not run("alone", jobs=1).failed
    Path("gate").touch()
    return contents("alone")


def test_a_killed_worker_fails_only_its_own_point(expected):
    with ThreadPoolExecutor() as threads:
        sweep = threads.submit(run, "parallel", jobs=2)
        os.kill(waiting_process(), signal.SIGKILL)
        (failed,) = sweep.result().failed
    assert (failed.folder.name, "killed" in failed.error) == ("gated-3", True)
    run("parallel", resume=True)
    assert contents("parallel") == expected


@pytest.mark.parametrize(
    ("how", "jobs"), [(signal.SIGKILL, 1), pytest.param(signal.SIGTERM, 2, marks=pytest.mark.slow)]
)
def test_a_sweep_killed_half_way_resumes_with_nothing_lost(expected, how, jobs):
    flags = [f"--{key}={value}" for key, value in (SETTINGS | {"jobs": jobs}).items()]
    line = [sys.executable, "-m", "manypath", "run", *flags, "--scheme", SCHEMES, "--out", "killed"]
    with subprocess.Popen(line) as process:
        try:
            worker = waiting_process()
            with pytest.raises(manypath.InputError, match="another run is writing"):
                run("killed", resume=True)
        finally:
            process.send_signal(how)
    with pytest.raises(ProcessLookupError):
        os.kill(worker, 0)
    earlier = {path: path.stat().st_mtime_ns for path in Path("killed").glob("[a-z]*/run.json")}
    assert 4 <= len(earlier) < 12
    assert "not done" in manypath.load_results("killed").warnings[0]
    run("killed", resume=True)
    assert contents("killed") == expected
    assert earlier == {path: path.stat().st_mtime_ns for path in earlier}
    assert not list(Path("killed").rglob("*.partial"))


def test_a_dask_cluster_equals_one_process_though_a_worker_is_killed(expected, tmp_path):
    distributed = pytest.importorskip("distributed")
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    (tmp_path / "elsewhere").mkdir()
    with distributed.LocalCluster(n_workers=0, scheduler_port=0, **loopback) as cluster:
        address = cluster.scheduler_address
        line = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--nthreads=1"]
        line += ["--no-nanny", "--host=127.0.0.1", "--dashboard-address=127.0.0.1:0"]
        # The workers cannot see the inputs by their relative paths.
        workers = [subprocess.Popen(line, cwd=tmp_path / "elsewhere") for _ in range(2)]
        try:
            cluster.wait_for_workers(2, timeout=120)
            with ThreadPoolExecutor() as threads:
                sweep = threads.submit(run, "cluster", cluster=address)
                victim = waiting_process()
                next(worker for worker in workers if worker.pid == victim).kill()
                assert not sweep.result().failed
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    assert contents("cluster") == expected
