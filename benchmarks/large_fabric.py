"""PFLBS's own set-up on `sim`: k=16 with 1,024 hosts, each scheme in a process of its own."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

SCHEMES = ("ecmp", "hedera:period=500ms", "pflbs:period=50ms", "mptcp")
PAPER_DURATION_S = 60
SET_UP = [
    *("--engine", "sim", "--topo", "fattree:16", "--link-delay", "0.05us"),
    *("--pattern", "stride", "--sizes", "pflbs", "--arrivals", "closed"),
]


def run_scheme(scheme: str, duration_s: float, tolerance: float = 0) -> dict:
    """The whole command is timed, with making the flows and writing the results."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "manypath", "run", *SET_UP, "--scheme", scheme]
        command += ["--duration", str(duration_s), "--tolerance", str(tolerance), "--no-report"]
        with Path(folder, "messages").open("w") as messages:
            began = time.monotonic()
            process = subprocess.Popen(
                [*command, "--out", "out"], cwd=folder, stdout=messages, stderr=messages
            )
            _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise RuntimeError(Path(folder, "messages").read_text())
        [result] = json.loads(Path(folder, "out", "summary.json").read_text())["runs"]
    return {
        "scheme": scheme,
        "simulated_s": duration_s,
        "tolerance": tolerance,
        "flows": result["flows"],
        "gbps": result["throughput_bps"] / 1e9,
        "seconds": time.monotonic() - began,
        "cpu_s": usage.ru_utime + usage.ru_stime,
        "peak_gb": usage.ru_maxrss / 1e6,
    }


def measure(quick: bool) -> list[dict]:
    """The quick form simulates one second of the paper's sixty."""
    return [run_scheme(scheme, 1 if quick else PAPER_DURATION_S) for scheme in SCHEMES]
