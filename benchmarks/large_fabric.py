"""PFLBS's own set-up on `sim`: k=16 with 1,024 hosts, each scheme in a process of its own."""

import json
import tempfile
from pathlib import Path

from command_costs import command_costs

SCHEMES = ("ecmp", "hedera:period=500ms", "pflbs:period=50ms", "mptcp")
PAPER_DURATION_S = 60
SET_UP = [
    *("--engine", "sim", "--topo", "fattree:16", "--link-delay", "0.05us"),
    *("--pattern", "stride", "--sizes", "pflbs", "--arrivals", "closed"),
]


def run_scheme(scheme: str, duration_s: float, tolerance: float = 0) -> dict:
    """The whole command is timed, with making the flows and writing the results."""
    with tempfile.TemporaryDirectory() as folder:
        arguments = ["run", *SET_UP, "--scheme", scheme, "--duration", str(duration_s)]
        arguments += ["--tolerance", str(tolerance), "--no-report", "--out", "out"]
        costs = command_costs(arguments, Path(folder))
        [result] = json.loads(Path(folder, "out", "summary.json").read_text())["runs"]
    return {
        "scheme": scheme,
        "simulated_s": duration_s,
        "tolerance": tolerance,
        "flows": result["flows"],
        "gbps": result["throughput_bps"] / 1e9,
    } | costs


def measure(quick: bool) -> list[dict]:
    """The quick form simulates one second of the paper's sixty."""
    return [run_scheme(scheme, 1 if quick else PAPER_DURATION_S) for scheme in SCHEMES]
