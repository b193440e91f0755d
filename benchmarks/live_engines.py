"""The live engines side by side: the best total goodput on a k=4 fat-tree, and start-up times."""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from manypath.fabric import engine as live
from manypath.fabric.support import missing
from manypath.schemes.registry import load_scheme
from manypath.topology.fattree import fattree
from manypath.trial import Trial
from manypath.workload.model import FlowSet

# Past its limit an engine gets slower, so each is tried at link rates on both sides of it.
LINK_RATES_MBPS = {"bmv2": (2, 4, 10), "embedded": (50, 100, 200, 1000)}
MANYPATH = [sys.executable, "-m", "manypath"]


def goodput_bps(engine: str, rate_bps: float, duration_s: float, k: int = 4) -> float:
    """Every host sends one TCP flow to the next pod, under ECMP."""
    topology = fattree(k, rate_bps, 50e-6)
    hosts = np.arange(len(topology.hosts))
    flows = FlowSet.of(0, hosts, (hosts + k * k // 4) % len(hosts))
    outcome = live.run(Trial(topology, flows, load_scheme("ecmp"), duration_s=duration_s), engine)
    if outcome.error:
        raise RuntimeError(outcome.error)
    return 8 * outcome.measured_bytes / outcome.measured_s


def start_up_s(engine: str, k: int) -> float:
    """From typing `manypath run` until its traffic starts, which is when its socket appears."""
    with tempfile.TemporaryDirectory() as folder:
        flags = ["--engine", engine, "--topo", f"fattree:{k}", "--scheme", "ecmp", "--no-report"]
        command = ["env", f"TMPDIR={folder}", *MANYPATH, "run", *flags, "--duration", "0.5"]
        began = time.monotonic()
        with subprocess.Popen(
            command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
        ) as process:
            while not list(Path(folder).glob("manypath-*/*.socket")):
                if process.poll() is not None:
                    raise RuntimeError(process.communicate()[1].decode())
                time.sleep(0.01)
            elapsed_s = time.monotonic() - began
            process.communicate()
    return elapsed_s


def help_s() -> float:
    began = time.monotonic()
    subprocess.run([*MANYPATH, "--help"], stdout=subprocess.DEVNULL, check=True)
    return time.monotonic() - began


def measure(quick: bool) -> list[dict]:
    """An engine that cannot run here gets a note in place of figures."""
    repeats = 1 if quick else 3
    rows = [{"work": "manypath --help", "seconds": statistics.median(help_s() for _ in range(9))}]
    best = {}
    for engine, rates in LINK_RATES_MBPS.items():
        if lacks := missing(engine):
            rows.append({"engine": engine, "note": f"skipped: needs {'; '.join(lacks)}"})
            continue
        totals = {rate: goodput_bps(engine, rate * 1e6, 2 if quick else 5) for rate in rates}
        rate = max(totals, key=totals.get)
        best[engine] = totals[rate]
        rows.append(
            {"work": "goodput", "engine": engine, "link_mbps": rate, "mbps": best[engine] / 1e6}
        )
        seconds = statistics.median(start_up_s(engine, 4) for _ in range(repeats))
        rows.append({"work": "start-up, k=4", "engine": engine, "seconds": seconds})
    if "embedded" in best:
        mbps = goodput_bps("embedded", 2e6, 5, k=8) / 1e6
        rows.append({"work": "k=8 at 2 Mb/s", "seconds": start_up_s("embedded", 8), "mbps": mbps})
    if len(best) == 2:
        rows.append({"work": "goodput, embedded / bmv2", "ratio": best["embedded"] / best["bmv2"]})
    return rows
