"""`--transport roce` beside conweave-project/conweave-ns3, on the same topology and flow files.

CONWEAVE names the peer's program, `network-load-balance`. Without it, only our figures are given.
The peer's flow ends when its sender has the last ACK, so ours get that ACK's way back added.
"""

import os
import resource
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from manypath.experiment.planning.plan import make_plan
from manypath.experiment.settings.experiments import load_experiment
from manypath.packetsim.simulation import Simulation
from manypath.topology.load import load_topology
from manypath.workload.generate import Workload, make_flows
from manypath.workload.model import FlowSet

RATE_BPS, DELAY_S, PAYLOAD_BYTES, ORIGIN_S = 100e9, 1e-6, 1000, 2.0
LEAVES, SPINES, HOSTS = 8, 8, 128
# The peer knows its network's size from this name.
TOPOLOGY = "leaf_spine_128_100G_OS2.txt"
SCHEMES = {"ecmp": 0, "letflow:gap=100us": 6, "conga:gap=100us:tau=250us:fade=500us": 3}
TRANSPORTS = {"roce": (1, 0), "roce:recovery=selective:pfc=false": (0, 1)}
OUTPUTS = (
    "FLOW_INPUT",
    *(f"{name}_OUTPUT" for name in ("CNP", "FCT", "PFC")),
    "UPLINK_MON",
    "CONN_MON",
)
# By default the peer's pauses run out after 5 us. Its lossless network then leaks, and drops.
SETTINGS = """
TOPOLOGY_FILE {topology} FLOW_FILE flows.txt LB_MODE {scheme} ENABLE_PFC {pfc} ENABLE_IRN {irn}
FLOWGEN_START_TIME 2.0 FLOWGEN_STOP_TIME {stop_s} SW_MONITORING_INTERVAL 1000000 RANDOM_SEED {seed}
BUFFER_SIZE 9 USE_DYNAMIC_PFC_THRESHOLD 1 PACKET_PAYLOAD_SIZE 1000 L2_CHUNK_SIZE 4000
L2_ACK_INTERVAL 1 CC_MODE 1 ENABLE_QCN 1 HAS_WIN 0 VAR_WIN 0 RATE_BOUND 1 EWMA_GAIN 0.00390625
ALPHA_RESUME_INTERVAL 1 RATE_DECREASE_INTERVAL 4 RP_TIMER 300 FAST_RECOVERY_TIMES 1
RATE_AI 40Mb/s RATE_HAI 100Mb/s MIN_RATE 100Mb/s PAUSE_TIME 10000
KMIN_MAP 1 100000000000 100 KMAX_MAP 1 100000000000 400 PMAX_MAP 1 100000000000 0.2
"""


class Ends(NamedTuple):
    """Each flow, as an engine saw it."""

    is_far: np.ndarray
    size_bytes: np.ndarray
    took_s: np.ndarray
    cpu_s: float

    def figures(self) -> np.ndarray:
        """The longest time in us, and the mean and 99th percentile slowdown, against one ideal."""
        ideal_s = np.where(self.is_far, 8, 4) * DELAY_S + 8 * self.size_bytes / RATE_BPS
        slowdown = self.took_s / ideal_s
        return np.array([1e6 * self.took_s.max(), slowdown.mean(), np.quantile(slowdown, 0.99)])


def write_files(folder: Path, flows: FlowSet) -> None:
    leaves, spines = HOSTS + np.arange(LEAVES), HOSTS + LEAVES + np.arange(SPINES)
    links = [(host, leaves[host * LEAVES // HOSTS]) for host in range(HOSTS)]
    links += [(leaf, spine) for leaf in leaves for spine in spines]
    lines = [
        f"{spines[-1] + 1} {LEAVES + SPINES} {len(links)}",
        " ".join(map(str, [*leaves, *spines])),
    ]
    lines += [f"{a} {b} 100Gbps 1000ns 0" for a, b in links]
    (folder / TOPOLOGY).write_text("\n".join(lines) + "\n")
    rows = zip(flows.src, flows.dst, flows.size_bytes, ORIGIN_S + flows.start_s, strict=True)
    lines = [f"{src} {dst} 3 {size} {start_s:.9f}\n" for src, dst, size, start_s in rows]
    (folder / "flows.txt").write_text(f"{len(lines)}\n{''.join(lines)}")


def is_far(src: np.ndarray, dst: np.ndarray) -> np.ndarray:
    return src * LEAVES // HOSTS != dst * LEAVES // HOSTS


def run_ours(folder: Path, scheme: str, transport: str, seed: int) -> Ends:
    files = {"topo": folder / TOPOLOGY, "flows": folder / "flows.txt"}
    experiment = load_experiment(
        preset="roce-conweave", transport=transport, scheme=scheme, seed=seed, **files
    )
    trial = make_plan(experiment).points[0].trial()
    with Simulation(trial) as simulation:
        began = time.thread_time()
        outcome = simulation.play(lambda _: None)
        cpu_s = time.thread_time() - began
    far = is_far(trial.flows.src, trial.flows.dst)
    took_s = (
        outcome.finish_s - outcome.start_s + np.where(far, 4, 2) * (DELAY_S + 8 * 62 / RATE_BPS)
    )
    return Ends(far, trial.flows.size_bytes, took_s, cpu_s)


def run_peer(folder: Path, scheme: str, transport: str, seed: int) -> Ends:
    (pfc, irn), count = TRANSPORTS[transport], int((folder / "flows.txt").read_text().split()[0])
    settings = SETTINGS.format(
        topology=TOPOLOGY, scheme=SCHEMES[scheme], pfc=pfc, irn=irn, stop_s=3, seed=seed
    )
    (folder / "config").write_text(settings + "".join(f"{name}_FILE {name}\n" for name in OUTPUTS))
    began = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    command = [Path(os.environ["CONWEAVE"]).resolve(), "config"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    cpu_s = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - began
    src, dst, _, _, sizes, _, took_ns, _ = np.loadtxt(folder / "FCT_OUTPUT", ndmin=2).T
    if len(src) != count:
        raise RuntimeError(f"the peer finished {len(src)} of {count} flows")
    return Ends(is_far(src, dst), sizes, took_ns / 1e9, cpu_s)


def incast(seed: int) -> FlowSet:
    """32 senders. The peer's hash has no seed, so the receiver changes with ours.

    So does the size, since the last finish moves in steps of DCQCN's timer.
    """
    return FlowSet.of(0.0, np.arange(64, 96), seed, 700_000 + 50_000 * seed)


def web_search(duration_s: float, seed: int) -> FlowSet:
    """A quarter of the hosts' rate, which is nearly half of the uplinks'."""
    topology = load_topology(f"leafspine:leaves={LEAVES}:spines={SPINES}:hosts=16", RATE_BPS)
    flows = make_flows(
        topology, Workload(pattern="random", sizes="websearch", load=0.25), duration_s, seed
    )
    return flows.reordered(np.argsort(flows.start_s))


def measure(quick: bool) -> Iterator[dict]:
    """A row for each case, scheme and recovery, with means over seeds. Set-up is in no speed."""
    has_peer = "CONWEAVE" in os.environ
    if not has_peer:
        yield {"note": "CONWEAVE does not name conweave-ns3's program"}
    cases = {
        "one packet": (1, lambda _: FlowSet.of(0.0, 0, 127, 1000)),
        "one flow": (1, lambda _: FlowSet.of(0.0, 0, 127, 2_000_000)),
        "incast": (12, incast),
        "web search": (4, lambda seed: web_search(0.001 if quick else 0.004, seed)),
    }
    start_s = {}
    with tempfile.TemporaryDirectory() as name:
        for case, (seeds, flows_of) in cases.items():
            for transport in TRANSPORTS:
                for scheme in SCHEMES:
                    ours, theirs = [], []
                    for seed in range(1, 2 if quick else seeds + 1):
                        write_files(Path(name), flows_of(seed))
                        ours.append(run_ours(Path(name), scheme, transport, seed))
                        theirs += (
                            [run_peer(Path(name), scheme, transport, seed)] if has_peer else []
                        )
                    row = {"case": case, "scheme": scheme.partition(":")[0], "transport": transport}
                    if theirs:
                        start_s.setdefault(scheme, theirs[0].cpu_s)
                    yield row | compared(ours, theirs, start_s.get(scheme, 0), case == "web search")


def compared(ours: list[Ends], theirs: list[Ends], start_s: float, with_speed: bool) -> dict:
    names, row = ("last_us", "slowdown", "p99"), {}
    own = np.mean([each.figures() for each in ours], axis=0)
    peers = np.mean([each.figures() for each in theirs], axis=0) if theirs else [None] * 3
    for name, value, other in zip(names, own, peers, strict=True):
        row[name] = f"{value:.5g}" + (
            f" against {other:.5g} ({value / other - 1:+.1%})" if other else ""
        )
    if with_speed:
        packets = sum(np.ceil(each.size_bytes / PAYLOAD_BYTES).sum() for each in ours)
        cpu_s = sum(each.cpu_s for each in ours)
        row["packets_per_s"] = round(packets / cpu_s)
        if theirs:
            row["ratio"] = sum(each.cpu_s - start_s for each in theirs) / cpu_s
    return row
