"""`sim` beside SimGrid: ECMP, web search at load 0.6, uniform destinations, exact max-min.

Both get the same flows on the same paths. Times are processor time. SimGrid's leaves out loading
and routing, while `sim`'s is all of `run` with its kernels already compiled.
"""

import argparse
import shutil
import subprocess
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from manypath.schemes.registry import load_scheme
from manypath.sim.engine import run
from manypath.topology.fattree import fattree
from manypath.trial import Trial
from manypath.workload.generate import Workload, make_flows
from manypath.workload.sizes import load_sizes

RATE_BPS, LOAD = 1e9, 0.6
FLOWS = {4: 30_000, 8: 30_000, 16: 15_000}
QUICK_FLOWS = {4: 5_000, 8: 5_000, 16: 3_000}
PEER_LIMIT_S, QUICK_PEER_LIMIT_S = 300, 60
TOLERANCES = (0.001, 0.01, 0.05)
# SimGrid's default precisions, 1e-9 s and 1e-5, would show in the shortest flows' times.
SETTINGS = (
    "network/model:CM02",
    "network/crosstraffic:0",
    "surf/precision:1e-12",
    "maxmin/precision:1e-9",
)


def websearch_trial(k: int, flows: int) -> Trial:
    """About this many flows, from an idle network until the last has finished."""
    topology = fattree(k, RATE_BPS)
    flows_per_s = len(topology.hosts) * LOAD * RATE_BPS / 8 / load_sizes("websearch").mean_bytes(1)
    workload, duration_s = (
        Workload(pattern="random", sizes="websearch", load=LOAD),
        flows / flows_per_s,
    )
    made = make_flows(topology, workload, duration_s, seed=1)
    ecmp = load_scheme("ecmp")
    return Trial(topology, made, ecmp, duration_s=duration_s, drain_s=1000, header_bytes=0)


def time_sim(trial: Trial):
    """Processor seconds, completion times and routes."""
    began = time.process_time()
    outcome = run(trial)
    return time.process_time() - began, outcome.finish_s - outcome.start_s, outcome.routes


def build_peer(folder: Path) -> Path | None:
    """Compile the driver. None without a compiler and SimGrid (Debian: g++, libsimgrid-dev)."""
    compiler = shutil.which("g++")
    check = [compiler, "-E", "-x", "c++", "-include", "simgrid/version.h", "-"]
    if not compiler or subprocess.run(check, input=b"", capture_output=True).returncode:
        return None
    source, peer = Path(__file__).with_name("simgrid_peer.cpp"), folder / "simgrid_peer"
    subprocess.run([compiler, "-O2", "-std=c++17", source, "-o", peer, "-lsimgrid"], check=True)
    return peer


def time_peer(peer: Path, trial: Trial, routes, limit_s: float):
    """Processor seconds and completion times. None if it is not done within the limit."""
    flows, rates = trial.flows, trial.topology.rates_bps / 8
    order = np.argsort(flows.start_s, kind="stable")
    numbers = [len(rates), *rates, len(flows)]
    for row in order:
        links = routes[row][routes[row] >= 0]
        numbers += [flows.start_s[row], flows.size_bytes[row], len(links), *links]
    command = [peer, "--log=root.thresh:error", *(f"--cfg={each}" for each in SETTINGS)]
    try:
        text = " ".join(map(str, numbers))
        printed = subprocess.check_output(command, input=text, text=True, timeout=limit_s)
    except subprocess.TimeoutExpired:
        return None
    spent_s, *finishes = map(float, printed.split())
    finish_s = np.empty(len(flows))
    finish_s[order] = finishes
    return spent_s, finish_s - flows.start_s


def measure(quick: bool) -> list[dict]:
    """One row for each size of fat-tree. Where SimGrid gave no figures, `note` says why."""
    run(websearch_trial(4, 100))
    limit_s, rows = QUICK_PEER_LIMIT_S if quick else PEER_LIMIT_S, []
    with tempfile.TemporaryDirectory() as folder:
        peer = build_peer(Path(folder))
        for k, flows in (QUICK_FLOWS if quick else FLOWS).items():
            trial = websearch_trial(k, flows)
            sim_s, sim_times_s, routes = time_sim(trial)
            row = {"k": k, "flows": len(trial.flows), "sim_flows_per_s": len(trial.flows) / sim_s}
            rows.append(row)
            if peer is None:
                row["note"] = "SimGrid is not installed"
            elif result := time_peer(peer, trial, routes, limit_s):
                peer_s, peer_times_s = result
                row["simgrid_flows_per_s"], row["ratio"] = len(trial.flows) / peer_s, peer_s / sim_s
                row["largest_difference"] = float(np.abs(peer_times_s / sim_times_s - 1).max())
            else:
                row["note"] = f"SimGrid was not done in {limit_s} s"
    return rows


def measure_tolerance(quick: bool) -> list[dict]:
    """The approximate mode's speed, and its error in completion times, against the exact one."""
    run(websearch_trial(4, 100))
    trial, rows = websearch_trial(*((8, 20_000) if quick else (16, 200_000))), []
    exact_s, exact_times_s, _ = time_sim(trial)
    for tolerance in TOLERANCES:
        spent_s, times_s, _ = time_sim(replace(trial, tolerance=tolerance))
        errors = np.abs(times_s / exact_times_s - 1)
        rows.append(
            {
                "tolerance": tolerance,
                "speed_up": exact_s / spent_s,
                "error_of_mean": float(times_s.mean() / exact_times_s.mean() - 1),
                "mean_error": float(errors.mean()),
                "p99_error": float(np.quantile(errors, 0.99)),
            }
        )
    return rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="fewer flows")
    parser.add_argument("--tolerance", action="store_true", help="measure the approximate mode")
    flags = parser.parse_args()
    for row in (measure_tolerance if flags.tolerance else measure)(flags.quick):
        cells = (f"{k}={v:.6g}" if isinstance(v, float) else f"{k}={v}" for k, v in row.items())
        print(*cells, sep="  ")
