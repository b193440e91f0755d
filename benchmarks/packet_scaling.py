"""How `packet` scales: with new flows, with hosts and with simulated time.

Each row is measured in a process of its own, so that its peak memory is its own too.
"""

import multiprocessing
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from packet_peers import permutation_trial

from manypath.packetsim.simulation import Simulation
from manypath.schemes.registry import BUILT_IN, load_scheme
from manypath.topology.load import load_topology
from manypath.trial import Trial
from manypath.workload.generate import Workload, make_flows


def costs(trial: Trial) -> dict:
    began = time.thread_time()
    with Simulation(trial) as simulation:
        started = time.thread_time()
        simulation.play(lambda _: None)
        run_s = time.thread_time() - started
    # getrusage would give the parent's peak, where that is higher.
    peak_mb = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024
    return {"start_s": started - began, "run_s": run_s, "peak_mb": round(peak_mb)}


def new_flows(scheme: str, duration_s: float) -> dict:
    """Flows of 10 kB, so that the cost is that of following them and not of their packets."""
    topology = load_topology("fattree:4", 10e9, 1e-6)
    flows = make_flows(
        topology, Workload(pattern="random", sizes="fixed:10kB", load=0.1), duration_s, 1
    )
    costs(Trial(topology, flows, load_scheme(scheme), duration_s=1e-3))  # loads the kernels
    row = costs(Trial(topology, flows, load_scheme(scheme), duration_s=duration_s))
    return {"scheme": scheme, "flows": len(flows), "flows_per_s": round(len(flows) / row["run_s"])}


def long_flows(k: int, duration_s: float) -> dict:
    trial = permutation_trial(k, duration_s)
    return {"hosts": len(trial.topology.hosts), "simulated_s": duration_s} | costs(trial)


def first_orders(scheme: str) -> dict:
    trial = replace(permutation_trial(16, 1e-6), scheme=load_scheme(scheme))
    return {"scheme": scheme, "hosts": len(trial.topology.hosts)} | costs(trial)


def sparse_flows(k: int) -> dict:
    """At the papers' 10 Mb/s, where most windows are empty."""
    topology = load_topology(f"fattree:{k}", 10e6, 50e-6)
    workload, duration_s = Workload(pattern="random", sizes="fixed:100kB", load=0.05), 16_000 / k**3
    flows = make_flows(topology, workload, duration_s, 1)
    trial = Trial(topology, flows, load_scheme("ecmp"), duration_s=duration_s)
    return {"hosts": len(topology.hosts), "sparse_flows": len(flows)} | costs(trial)


def measure(quick: bool) -> Iterator[dict]:
    share = 0.2 if quick else 1
    cases = [(new_flows, scheme, 0.15 * share) for scheme in ("lessor", "tpm", "pflbs")]
    cases += [(long_flows, k, s * share) for k, s in ((16, 0.001), (4, 0.06), (4, 0.6))]
    cases += [(sparse_flows, k) for k in (4, 16)]
    if not quick:
        over_tcp = [name for name in BUILT_IN if not load_scheme(name).why_not_over("tcp")]
        cases += [(first_orders, scheme) for scheme in over_tcp if scheme != "conga"]
    for case, *arguments in cases:
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            yield pool.apply(case, arguments)
