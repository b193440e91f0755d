"""Small networks and trials for the packet engine's tests."""

from functools import partial

import numpy as np
from scapy.utils import rdpcap

from manypath.packetsim.simulation import Simulation
from manypath.packetsim.transports.interface import Stated
from manypath.packetsim.transports.table import over
from manypath.schemes.registry import SchemeChoice, load_scheme
from manypath.topology.load import load_topology
from manypath.topology.model import Cable, Topology
from manypath.trial import Failure, Trial
from manypath.workload.jobs.flows import job_flows
from manypath.workload.model import FlowSet

MSS = 1448


def star(hosts, rate_bps=1e9, delay_s=10e-6):
    """Host `n` sends on link `2n`, and receives on link `2n + 1`."""
    names = [f"h{number}" for number in range(hosts)]
    return Topology("star", names, ["s"], [Cable(name, "s", rate_bps, delay_s) for name in names])


def diamond(upper_delay_s=10e-6, lower_delay_s=10e-6, middle_bps=1e9):
    """From `h0` to `h1`, links 0 and 2 lead over `up`, and links 4 and 6 over `down`."""
    hosts = ["h0", "h1"]
    cables = [
        Cable(a, b, middle_bps, delay_s)
        for middle, delay_s in (("up", upper_delay_s), ("down", lower_delay_s))
        for a, b in (("left", middle), (middle, "right"))
    ]
    cables += [Cable("h0", "left", 1e9, 10e-6), Cable("h1", "right", 1e9, 10e-6)]
    return Topology("diamond", hosts, ["left", "right", "up", "down"], cables)


def trial_of(topology, flows, scheme="ecmp", duration_s=1.0, **more):
    """`scheme` is a spec or a class."""
    if isinstance(scheme, str):
        return Trial(topology, flows, load_scheme(scheme), duration_s=duration_s, **more)
    choice = SchemeChoice(scheme.__name__, scheme, scheme.Options())
    return Trial(topology, flows, choice, duration_s=duration_s, **more)


def rough_run(scheme, seed, topo="fattree:4", job=None, transport="tcp", **more):
    """Random flows, or a job, under random loss and failures, which end in time for all to finish.

    Returns the flows, the outcome, and the frames unaccounted for at several moments.
    """
    rng = np.random.default_rng(seed)
    topology = load_topology(topo, 1e9, 5e-6) if isinstance(topo, str) else topo
    src = rng.integers(16, size=40)
    sizes = np.rint(10 ** rng.uniform(0, 5.7, 40))
    sizes[0] = 0
    flows = FlowSet.of(rng.uniform(0, 0.005, 40), src, (src + rng.integers(1, 16, 40)) % 16, sizes)
    flows = job_flows(topology, [job], seed) if job else flows
    switch = topology.switches[rng.integers(20) % len(topology.switches)]
    failures = [
        Failure((2 * int(rng.integers(48)),), *sorted(rng.uniform(0, 0.01, 2))) for _ in "abc"
    ]
    cables = tuple(link.id & ~1 for link in topology.links_from[switch])
    failures.append(Failure(cables, *sorted(rng.uniform(0, 0.01, 2)), switch))
    trial = trial_of(
        topology,
        flows,
        scheme,
        duration_s=60.0,
        seed=seed,
        failures=tuple(failures),
        buffer_packets=int(rng.integers(4, 60)),
        min_rto_s=0.002,
        congestion_control=("reno", "cubic", "dctcp")[seed % 3],
        ecn_threshold=(None, 3)[seed % 2],
        control_delay_s=rng.choice([0, 2e-4]),
        **more,
    )
    if transport != "tcp":
        trial = over(trial, transport, Stated(1024, trial.depth, timeout_s=0.002))
    missing = []
    with Simulation(trial) as simulation:
        world = simulation.world
        for moment_s in (0.001, 0.003, 0.006, 0.02, 0.05):
            for link in topology.links:
                world.set_loss(link, rng.choice([0, 0, 0.01, 0.1]))
            simulation.run_until(moment_s)
            totals = world.totals()
            ended = sum(n for name, n in totals.items() if name.endswith(("_drops", "_arrived")))
            missing.append(totals["frames_made"] - ended - world.read_links()["frames"].sum())
        for link in topology.links:
            world.set_loss(link, 0)
        return flows, simulation.play(lambda _: None), missing


def with_losses(trial, *losses):
    """Each loss is a link, and from when to when it loses all that arrives."""
    with Simulation(trial) as simulation:
        world = simulation.world
        for link, start_s, end_s in losses:
            for time_s, chance in ((start_s, 1), (end_s, 0)):
                change = partial(world.set_loss, trial.topology.links[link], chance)
                simulation.side.call_later(time_s, change)
        return simulation.play(lambda _: None)


def captured(folder, name):
    """The frames of one direction of a link, such as `h0-s`."""
    [path] = folder.glob(f"{name}-*.pcap")
    return rdpcap(str(path))


def until_closed(flows):
    """With one more flow, long after, so that the run does not end with the others' last byte."""
    ends = (np.r_[column, last] for column, last in ((flows.src, 1), (flows.dst, 0)))
    return FlowSet.of(np.r_[flows.start_s, 0.01], *ends, np.r_[flows.size_bytes, 1])
