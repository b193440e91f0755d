"""A trial's links and flows, as the arrays that the C reads."""

import mmap

import numpy as np
from numpy.typing import NDArray

from manypath.arrays import Bools, Floats, Ints
from manypath.drivers.addressing import Addressing
from manypath.packetsim import native
from manypath.packetsim.native import LONGEST_RUN_S, NONE, PS_PER_S
from manypath.packetsim.transports.interface import Transport
from manypath.schemes.wire import size_label
from manypath.topology.queues import MOST_BYTES
from manypath.trial import Trial
from manypath.workload.model import UNBOUNDED


def ps_per_byte(rates_bps: Floats, is_unlimited: Bools) -> Floats:
    """How long links of these rates take to send."""
    return np.where(is_unlimited, 0.0, 8 * PS_PER_S / rates_bps)


def link_plans(transport: Transport, layout: Addressing, is_unlimited: Bools) -> NDArray[np.void]:
    """A LINK_PLAN for each link."""
    trial, topology = transport.trial, transport.trial.topology
    plans = np.zeros(len(topology.links), dtype=native.LINK_PLAN)
    plans["ps_per_byte"] = ps_per_byte(topology.rates_bps, is_unlimited)
    plans["delay"] = native.link_delays_ps(topology)
    plans["src"], plans["dst"] = topology.link_src, topology.link_dst
    plans["src_port"] = [link.src_port for link in topology.links]
    plans["dst_port"] = [link.dst_port for link in topology.links]
    plans["host"] = NONE
    plans["host"][topology.host_uplinks] = np.arange(len(topology.hosts))
    for nic, host in topology.host_behind.items():
        several = [link.id for link in topology.links_from[nic] if link.dst != host]
        plans["host"][several] = topology.host_index[host]
    plans["is_fair"] = (plans["host"] != NONE) & (trial.host_queue == "fair")
    plans["buffer_bytes"] = layout.link_buffers
    if trial.depth.is_shared or transport.headroom_bytes is not None:
        plans["buffer_bytes"][plans["host"] != NONE] = transport.host_queue_bytes
    if transport.headroom_bytes is not None:
        # Nothing bounds what is on its way over a link with no limit.
        headroom = np.where(
            is_unlimited, MOST_BYTES, np.minimum(transport.headroom_bytes, MOST_BYTES)
        )
        plans["headroom_bytes"] = headroom[np.arange(len(plans)) ^ 1]
    if marking := trial.marks:
        plans["mark_from"], plans["mark_to"] = marking.lengths_at(topology.rates_bps)
        plans["marks_by_bytes"], plans["mark_chance"] = not marking.counts_packets, marking.chance
    return plans


def flow_records(transport: Transport) -> NDArray[np.void]:
    """A FLOW for each flow, each on cache lines of its own."""
    trial, flows = transport.trial, transport.trial.flows
    memory = mmap.mmap(-1, len(flows) * native.FLOW.itemsize + 1, flags=mmap.MAP_PRIVATE)
    records = np.frombuffer(memory, native.FLOW, len(flows))
    for column, times_s in (("start", flows.start_s), ("lasts", flows.lasts_s)):
        records[column] = np.rint(np.minimum(times_s, LONGEST_RUN_S) * PS_PER_S)
    records["size"] = np.where(flows.size_bytes == UNBOUNDED, native.ENDLESS, flows.size_bytes)
    records["src"], records["dst"] = flows.src, flows.dst
    rows = flows.openers()
    records["opener"], records["next"] = rows, flows.next_on_connection().astype(np.uint32)
    records["src_port"], records["dst_port"] = transport.ports(rows)
    if trial.scheme.needs.declared_sizes:
        records["service"] = [size_label(size) << 2 for size in flows.connection_bytes().tolist()]
    records["started"] = records["finished"] = -1
    return records


def task_records(trial: Trial) -> NDArray[np.void]:
    """A TASK for each task."""
    tasks, records = trial.flows.tasks, np.zeros(trial.flows.task_count, native.TASK)
    records["takes"] = np.rint(np.minimum(tasks.takes_s, LONGEST_RUN_S) * PS_PER_S)
    records["host"], records["processor"] = tasks.host, tasks.processor.astype(np.uint32)
    records["ended"] = -1
    return records


def link_starts(trial: Trial, records: NDArray[np.void], group_of: Ints) -> tuple[int, Ints]:
    """Chain the flows that wait for no other, group by group and in the order of their starts.

    Returns how many there are, and the first of each chain.
    """
    flows = trial.flows
    rows = np.flatnonzero(flows.leads & (flows.start_s < trial.duration_s))
    groups = group_of[len(trial.topology.switches) + flows.src[rows]]
    order = np.lexsort((records["start"][rows], groups))
    rows, is_first = rows[order], np.diff(groups[order], prepend=-1) != 0
    records["later"] = NONE
    records["later"][rows[:-1]] = np.where(is_first[1:], NONE, rows[1:])
    return len(rows), rows[is_first].astype(np.int32)
