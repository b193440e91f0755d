"""`--transport uet` beside ultraethernet/uet-htsim: the same results, and the speed.

UET_HTSIM names the peer's program, `htsim_uec`. Without it, only our figures are given.
The peer's flow ends when its sender has the last ACK, so ours get that ACK's way back added.
"""

import os
import re
import resource
import subprocess
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from manypath.packetsim.simulation import Simulation
from manypath.packetsim.transports.table import over
from manypath.schemes.registry import load_scheme
from manypath.topology.load import load_topology
from manypath.topology.model import Topology
from manypath.topology.paths import ShortestPaths
from manypath.trial import Trial
from manypath.workload.model import FlowSet

DELAY_S, ACK_BITS = 1e-6, 8 * 64
POLICIES = {
    ("ecmp", "uet"): "-load_balancing_algo oblivious -paths 1",
    ("oblivious", "uet"): "-load_balancing_algo oblivious",
    ("oblivious:256", "uet"): "-load_balancing_algo oblivious -paths 256",
    ("bitmap", "uet"): "-load_balancing_algo bitmap",
    ("reps", "uet"): "-load_balancing_algo reps",
    ("reps", "uet:ack=1"): "-load_balancing_algo reps -sack_threshold 1",
    ("adaptive", "uet"): "-load_balancing_algo oblivious -strat ecmp_ar",
}
OBLIVIOUS, REPS = ("oblivious", "uet"), ("reps", "uet")
LEAF_SPINE = """Nodes 128\nTiers 2\nPodsize 128\n
Tier 0\nDownlink_speed_Gbps {0}\nRadix_Down 8\nRadix_Up 8\nDownlink_Latency_ns 1000\n
Tier 1\nDownlink_speed_Gbps {0}\nRadix_Down 16\nDownlink_Latency_ns 1000\n"""


@dataclass(frozen=True)
class Case:
    name: str
    flows: FlowSet
    policies: tuple[tuple[str, str], ...] = tuple(POLICIES)
    k: int | None = None
    """A fat-tree's. Otherwise there are 16 leaves of 8 hosts, and 8 spines."""
    rate_bps: float = 100e9
    slow_spine: bool = False

    def topology(self) -> Topology:
        spec = f"fattree:{self.k}" if self.k else "leafspine:leaves=16:spines=8:hosts=8"
        topology = load_topology(spec, self.rate_bps, DELAY_S)
        slow = {"c0"} if self.slow_spine else set()
        return topology.with_cables(
            replace(cable, rate_bps=self.rate_bps / 4) if slow & {cable.a, cable.b} else cable
            for cable in topology.cables
        )


def permutation(hosts: int, size_bytes: int) -> FlowSet:
    order = np.random.default_rng(1).permutation(hosts)
    return FlowSet.of(0.0, order, np.roll(order, 1), size_bytes)


def cases() -> list[Case]:
    shift = FlowSet.of(0.0, np.arange(128), (np.arange(128) + 64) % 128, 2_048_000)
    sizes = 4096, 102_400, 2_048_000
    return [
        *(Case(f"one flow of {n}", FlowSet.of(0.0, 0, 127, n), (OBLIVIOUS,)) for n in sizes),
        Case("permutation", shift),
        Case("slow spine", shift, slow_spine=True),
        Case("incast", FlowSet.of(0.0, np.arange(64, 96), 0, 1_024_000), (OBLIVIOUS, REPS)),
        Case("three tiers", permutation(128, 2_048_000), k=8),
        Case("slow spine, 400G", permutation(128, 8_192_000), rate_bps=400e9, slow_spine=True),
    ]


def run_ours(case: Case, policy: tuple[str, str], seed: int) -> tuple[float, float, int, float]:
    """The last finish, the mean, the trims, and data packets for each second of CPU."""
    topology, flows = case.topology(), case.flows
    trial = over(Trial(topology, flows, load_scheme(policy[0]), seed, 1.0, samples=1), policy[1])
    with Simulation(trial) as simulation:
        began = time.thread_time()
        outcome = simulation.play(lambda _: None)
        spent_s = time.thread_time() - began
    racks = topology.host_racks
    hops = 2 + ShortestPaths(topology).hops[racks[flows.src], topology.rack_nodes[racks[flows.dst]]]
    ends_s, counters = (
        outcome.finish_s + hops * (DELAY_S + ACK_BITS / case.rate_bps),
        outcome.counters,
    )
    return ends_s.max(), ends_s.mean(), counters["trims"], counters["data_packets"] / spent_s


def run_peer(
    case: Case, policy: tuple[str, str], seed: int, end_us: int = 100_000
) -> tuple[str, float]:
    """What it printed, and its seconds of CPU."""
    flows, hosts = case.flows, len(case.topology().hosts)
    rows = enumerate(zip(flows.src, flows.dst, flows.size_bytes, strict=True), start=1)
    lines = [f"{src}->{dst} id {n} start 0 size {size}\n" for n, (src, dst, size) in rows]
    flags = f"-tm flows -mtu 4160 -linkspeed {case.rate_bps / 1e6:.0f} -seed {seed} -end {end_us}"
    flags += f" -sender_cc_only {POLICIES[policy]}" + " -failed 1" * case.slow_spine
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "flows").write_text(
            f"Nodes {hosts}\nConnections {len(lines)}\n{''.join(lines)}"
        )
        Path(folder, "topo").write_text(LEAF_SPINE.format(round(case.rate_bps / 1e9)))
        command = [Path(os.environ["UET_HTSIM"]).resolve(), *flags.split()]
        began = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        printed = subprocess.check_output(
            command + ["-topo", "topo"] * (not case.k), cwd=folder, text=True
        )
    return printed, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - began


def peers_figures(case: Case, policy: tuple[str, str], seed: int) -> tuple[float, float, int]:
    printed, _ = run_peer(case, policy, seed)
    ends_s = np.array(re.findall(r"finished at ([\d.]+)", printed), dtype=float) / 1e6
    if len(ends_s) != len(case.flows):
        raise RuntimeError(f"{case.name}: the peer finished {len(ends_s)} flows")
    return ends_s.max(), ends_s.mean(), int(re.findall(r"NACKs: (\d+)", printed)[-1])


def agreement(seeds: range, has_peer: bool) -> Iterator[dict]:
    for case in cases():
        for policy in case.policies:
            last_s, mean_s, trims, _ = np.mean([run_ours(case, policy, s) for s in seeds], axis=0)
            row = {"case": case.name, "scheme": " ".join(policy), "last_us": last_s * 1e6}
            row |= {"mean_us": mean_s * 1e6, "trims": round(trims)}
            if has_peer:
                theirs = np.mean([peers_figures(case, policy, seed) for seed in seeds], axis=0)
                row |= {"peer_last_us": theirs[0] * 1e6, "peer_mean_us": theirs[1] * 1e6}
                row |= {"peer_trims": round(theirs[2]), "last": f"{last_s / theirs[0] - 1:+.1%}"}
                row |= {"mean": f"{mean_s / theirs[1] - 1:+.1%}"}
            yield row


def speed(has_peer: bool) -> Iterator[dict]:
    """A random permutation under REPS. The peer's set-up is a run that ends after 2 us."""
    for k, size_bytes in ((8, 4_096_000), (16, 819_200)):
        case = Case("speed", permutation(k**3 // 4, size_bytes), k=k)
        ours = run_ours(case, REPS, 1)[-1]
        row = {"hosts": len(case.flows), "packets_per_s": round(ours)}
        if has_peer:
            spent_s = run_peer(case, REPS, 1)[1] - run_peer(case, REPS, 1, end_us=2)[1]
            theirs = len(case.flows) * size_bytes / 4096 / spent_s
            row |= {"peer_packets_per_s": round(theirs), "ratio": ours / theirs}
        yield row


def measure(quick: bool) -> Iterator[dict]:
    """A row for each case and policy, as means over seeds, and then one for each size."""
    has_peer = "UET_HTSIM" in os.environ
    if not has_peer:
        yield {"note": "UET_HTSIM does not name uet-htsim's program"}
    yield from agreement(range(1, 2 if quick else 6), has_peer)
    yield from speed(has_peer)
