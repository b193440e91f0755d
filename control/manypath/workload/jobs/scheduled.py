"""A schedule's job on a topology's hosts."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from manypath.arrays import Floats, Ints
from manypath.topology.model import Topology
from manypath.workload.jobs import rails
from manypath.workload.jobs.collectives import Job
from manypath.workload.jobs.graph import graph_of
from manypath.workload.jobs.matching import Idle
from manypath.workload.jobs.schedule import Schedule
from manypath.workload.model import FlowSet
from manypath.workload.tasks import ACK

_USUAL_HOPS = 4


def on_hosts(
    schedule: Schedule, job: Job, topology: Topology, hosts: Ints, eager_bytes: int | None = None
) -> FlowSet:
    """`hosts` has each rank's. A group that is spread unevenly over servers gets a plain ring."""

    def rings_of(ranks: Ints) -> Ints | None:
        with suppress(ValueError):
            return rails.rings_for(job, topology, hosts[ranks])
        return None

    rate_bps = float(np.median(topology.rates_bps[topology.host_uplinks[hosts]]))
    idle = Idle(rate_bps, _USUAL_HOPS * float(np.median(topology.delays_s)))
    flows = graph_of(schedule, job, idle, rings_of, eager_bytes)
    assert flows.labels and flows.gates
    src, dst, tasks = hosts[flows.src], hosts[flows.dst], flows.tasks
    signals, task = flows.gates.signallers, flows.gates.signalled - len(flows)
    is_ack = (task >= 0) & (tasks.kind[np.maximum(task, 0)] == ACK)
    acked = signals[is_ack]
    np.maximum.at(tasks.takes_s, task[is_ack], _least_delays_s(topology, dst[acked], src[acked]))
    rank_of = {host: rank for rank, host in enumerate(hosts.tolist())}
    return replace(
        flows,
        src=src,
        dst=dst,
        tasks=tasks._replace(host=hosts[tasks.host]),
        labels=flows.labels._replace(rank_of=rank_of),
    )


def _least_delays_s(topology: Topology, src: Ints, dst: Ints) -> Floats:
    """From host to host. It is 0 where there is no way."""
    nodes, order = len(topology.nodes), np.argsort(topology.delays_s)
    pairs = topology.link_src.astype(np.int64) * nodes + topology.link_dst
    links = order[np.unique(pairs[order], return_index=True)[1]]
    ends = topology.link_src[links], topology.link_dst[links]
    graph = csr_array((topology.delays_s[links], ends), shape=(nodes, nodes))
    up, down = topology.host_uplinks[src], topology.host_uplinks[dst] ^ 1
    racks, rack_of = np.unique(topology.link_dst[up], return_inverse=True)
    between_s = dijkstra(graph, indices=racks)[rack_of, topology.link_src[down]]
    delays_s: Floats = topology.delays_s[up] + between_s + topology.delays_s[down]
    return np.where(np.isfinite(delays_s), delays_s, 0.0)
