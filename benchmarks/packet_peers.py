"""`packet` beside htsim and ns-3: data packets delivered per second of processor time.

A fat-tree at 10 Gb/s with 1 us links and 100-packet queues, and an endless Reno flow from each host
in a random permutation. The peers get the paths that ECMP gave ours, and the same simulated time.
Setting up is left out for all three. HTSIM names a folder with htsim's headers and `libhtsim.a`.
"""

import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from manypath.packetsim.simulation import Simulation
from manypath.schemes.registry import load_scheme
from manypath.schemes.wire import TCP, FiveTuple, flow_ports
from manypath.topology.load import load_topology
from manypath.trial import Trial
from manypath.workload.model import FlowSet

RATE_BPS, DELAY_S, BUFFER_PACKETS = 10e9, 1e-6, 100
DURATIONS_S = {
    "htsim": {4: 0.3, 8: 0.04, 16: 0.005},
    "ns-3": {4: 0.02, 8: 0.003, 16: 0.0004},
}
NS3_LIBRARIES = [f"-lns3-{part}" for part in ("core", "network", "internet", "point-to-point")]


def permutation_trial(k: int, duration_s: float) -> Trial:
    topology = load_topology(f"fattree:{k}", RATE_BPS, DELAY_S)
    order = np.random.default_rng(1).permutation(len(topology.hosts))
    flows = FlowSet.of(0.0, order, np.roll(order, 1))
    return Trial(
        topology,
        flows,
        load_scheme("ecmp"),
        duration_s=duration_s,
        buffer_packets=BUFFER_PACKETS,
        min_rto_s=0.01,
    )


def time_ours(trial: Trial) -> tuple[float, str]:
    """Data packets per second, and the scenario as `peer_input.h` reads it."""
    topology, flows = trial.topology, trial.flows
    numbers = [trial.duration_s, RATE_BPS, DELAY_S, BUFFER_PACKETS, len(topology.switches)]
    numbers += [len(topology.hosts), len(topology.links), len(flows)]
    numbers += np.c_[topology.link_src, topology.link_dst].ravel().tolist()
    with Simulation(trial) as simulation:
        began = time.thread_time()
        outcome = simulation.play(lambda _: None)
        spent_s = time.thread_time() - began
        driver = simulation.driver
        for row, (src, dst) in enumerate(zip(flows.src, flows.dst, strict=True)):
            ips = (driver.layout.ip[topology.hosts[host]] for host in (src, dst))
            key = FiveTuple(*ips, TCP, *flow_ports(row))
            for route in (driver.route_taken(each, 0.0) or () for each in (key, key.reversed())):
                numbers += [len(route), *route]
    return outcome.counters["data_packets"] / spent_s, " ".join(map(str, numbers))


def two_threads_over_one(trial: Trial) -> float:
    """By the clock, since a thread that waits spends processor time too."""

    def wall_s(threads: int) -> float:
        with Simulation(replace(trial, threads=threads)) as simulation:
            began = time.perf_counter()
            simulation.play(lambda _: None)
            return time.perf_counter() - began

    return wall_s(1) / wall_s(2)


def build_peer(name: str, folder: Path) -> Path | None:
    """Compile our driver against a peer that is installed. None where it is not."""
    compiler, htsim = shutil.which("g++"), Path(os.environ.get("HTSIM", folder))
    if not compiler:
        return None
    if name == "htsim":
        present, flags = (htsim / "libhtsim.a").is_file(), ["-isystem", htsim, htsim / "libhtsim.a"]
    else:
        check = [compiler, "-E", "-x", "c++", "-include", "ns3/simulator.h", "-"]
        present = not subprocess.run(check, input=b"", capture_output=True).returncode
        flags = NS3_LIBRARIES
    if not present:
        return None
    source = Path(__file__).with_name(f"{name.replace('-', '')}_peer.cpp")
    subprocess.run([compiler, "-O3", "-std=c++17", source, "-o", folder / name, *flags], check=True)
    return folder / name


def time_peer(peer: Path, scenario: str) -> float:
    spent_s, packets = subprocess.check_output([peer], input=scenario, text=True).split()[-2:]
    return int(packets) / float(spent_s)


def measure(quick: bool) -> Iterator[dict]:
    """One row for each peer and size."""
    with tempfile.TemporaryDirectory() as folder:
        for name, durations_s in DURATIONS_S.items():
            peer = build_peer(name, Path(folder))
            for k, duration_s in durations_s.items():
                trial = permutation_trial(k, duration_s / (4 if quick else 1))
                ours, scenario = time_ours(trial)
                row = {
                    "peer": name,
                    "hosts": len(trial.topology.hosts),
                    "packets_per_s": round(ours),
                }
                if name == "htsim":
                    row["two_threads"] = two_threads_over_one(trial)
                if peer is None:
                    yield row | {"note": f"{name} is not installed"}
                else:
                    theirs = time_peer(peer, scenario)
                    yield row | {"peer_packets_per_s": round(theirs), "ratio": ours / theirs}
