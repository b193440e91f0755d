"""A time in which no routing or scheduling could finish a set of flows.

It plays the flows with nothing in their way but what cannot be avoided: each starts when it is
released, follows those before it on its connection, and runs at the rate of its narrowest cut. A
gate that needs all its signals also waits until their flows could have shared the cuts.
A task is played as a flow whose cut is its processor. A background is left out.
"""

import heapq
from typing import NamedTuple

import numpy as np

from manypath.arrays import Floats, Ints
from manypath.experiment.figures.cut_bounds import cuts_of, least_latency_s
from manypath.experiment.figures.steps import job_of_nodes
from manypath.jit import allocating_kernel
from manypath.trial import Trial, outages
from manypath.workload.gates import Gates, GateTable
from manypath.workload.model import NO_FLOW
from manypath.workload.tasks import START


class _Flows(NamedTuple):
    start_s: Floats
    size_bytes: Floats
    latency_s: Floats
    following: Ints
    cuts: Ints
    """`[flow, kind]`"""
    handshake_s: Floats
    """The part of the latency by which it holds up the next on its connection."""


class _Capacity(NamedTuple):
    from_s: Floats
    bytes_per_s: Floats
    """`[period, cut]`. The last period has no end."""


def least_job_time_s(trial: Trial) -> float:
    """From the first start to the last finish. Every flow must have a size."""
    flows, health, tasks = trial.flows, trial.health, trial.flows.tasks
    rows, size_bytes = np.arange(len(flows)), flows.size_bytes * flows.is_foreground.astype(float)
    moments_s = sorted({*health.moments_s, *(each.time_s for each in outages(trial.failures))})
    # A processor is a cut that carries a second in a second. A last cut has no limit.
    capacities, processors = [], np.r_[np.ones(tasks.processors), np.inf]
    for moment_s in moments_s:
        rates_bps = health.at(moment_s).rates_bps
        for failure in trial.failures:
            if failure.start_s <= moment_s < failure.end_s:
                rates_bps.reshape(-1, 2)[[cable // 2 for cable in failure.cables]] = 0
        kinds = cuts_of(trial, flows.src, flows.dst, rates_bps)
        capacities.append(np.concatenate([*(kind.bytes_per_s for kind in kinds), processors]))
    firsts = np.cumsum([0, *(len(kind.bytes_per_s) for kind in kinds)])
    cuts = np.column_stack([kind.of_flow for kind in kinds]) + firsts[:-1]
    latency_s = least_latency_s(trial, flows.src, flows.dst, size_bytes, flows.openers() == rows)
    warm_s = least_latency_s(trial, flows.src, flows.dst, size_bytes, rows < 0)
    holds = tasks.processor >= 0
    task_cuts = np.full((flows.task_count, len(kinds)), firsts[-1] + tasks.processors)
    task_cuts[holds, 0] = firsts[-1] + tasks.processor[holds]
    nodes = _Flows(
        np.r_[flows.start_s, tasks.takes_s * (tasks.kind == START)],
        np.r_[size_bytes, tasks.takes_s * holds],
        np.r_[latency_s, tasks.takes_s * (~holds & (tasks.kind != START))],
        np.r_[flows.next_on_connection(), np.full_like(tasks.host, NO_FLOW)],
        np.concatenate([cuts, task_cuts], dtype=np.int32),
        np.r_[latency_s - warm_s, np.zeros(flows.task_count)],
    )
    # The job's end is one more gate, which all its nodes signal.
    counts = job_of_nodes(flows) >= 0
    gates = Gates.joined([flows.all_gates(), Gates.of(np.flatnonzero(counts), 0)])
    leads = flows.lead_nodes()[counts[flows.lead_nodes()]]
    end_s = _play(
        nodes,
        _Capacity(np.array(moments_s), np.array(capacities)),
        gates.table(flows.node_count),
        np.r_[0, np.cumsum(np.bincount(gates.signalled))],
        leads,
    )
    return float(end_s - nodes.start_s[leads].min())


@allocating_kernel
def _play(
    flows: _Flows, capacity: _Capacity, gates: GateTable, first_member: Ints, leads: Ints
) -> float:
    """When the last gate has had all its signals."""
    count = len(flows.start_s)
    start_s, free_s = flows.start_s.copy(), np.zeros(count)
    members, joined = np.zeros(first_member[-1], np.int64), first_member.copy()
    signals, next_waiter = np.zeros(len(first_member), np.int64), gates.first_waiter.copy()
    busy_s = np.zeros(capacity.bytes_per_s.shape[1])
    best = np.array([capacity.bytes_per_s[:, cut].max() for cut in range(len(busy_s))])
    # An event is a time and a row, which has `count` added for a finish.
    events, end_s = [(start_s[row], row) for row in leads], 0.0
    heapq.heapify(events)
    while events:
        now_s, event = heapq.heappop(events)
        row = event % count
        signalled = gates.signalled[gates.first_signal[row] : gates.first_signal[row + 1]]
        if event < count:
            size, sent_s, crossed_s = flows.size_bytes[row], 0.0, 0.0
            for cut in flows.cuts[row]:
                sent_s = max(sent_s, max(now_s, free_s[row]) + (size / best[cut] if size else 0))
                crossed_s = max(crossed_s, _crossed_s(capacity, cut, now_s, size))
            if flows.following[row] != NO_FLOW:
                free_s[flows.following[row]] = sent_s + flows.handshake_s[row]
            heapq.heappush(events, (max(sent_s + flows.latency_s[row], crossed_s), event + count))
            for gate in signalled:
                members[joined[gate]] = row
                joined[gate] += 1
            continue
        for gate in signalled:
            signals[gate] += 1
            opens_s = now_s
            if signals[gate] == first_member[gate + 1] - first_member[gate]:
                # In the order of their starts, which no other order of service ends before.
                sharing = members[first_member[gate] : first_member[gate + 1]]
                for place, member in enumerate(sharing):
                    if place and member == sharing[place - 1]:  # it signals twice
                        continue
                    for cut in flows.cuts[member]:
                        from_s = max(busy_s[cut], start_s[member])
                        busy_s[cut] = _crossed_s(capacity, cut, from_s, flows.size_bytes[member])
                        opens_s = max(opens_s, busy_s[cut])
                for member in sharing:
                    for cut in flows.cuts[member]:
                        busy_s[cut] = 0.0
            place = next_waiter[gate]
            while place < gates.first_waiter[gate + 1] and gates.needed[place] <= signals[gate]:
                waiter = np.int64(gates.waiters[place])
                start_s[waiter] += opens_s
                heapq.heappush(events, (start_s[waiter], waiter))
                place += 1
            next_waiter[gate] = place
            if gate == len(first_member) - 2:
                end_s = opens_s
    return end_s


@allocating_kernel
def _crossed_s(capacity: _Capacity, cut: int, from_s: float, left_bytes: float) -> float:
    """When a cut that does nothing else has carried these bytes."""
    periods = len(capacity.from_s)
    for period in range(periods):
        until_s = capacity.from_s[period + 1] if period + 1 < periods else np.inf
        rate = capacity.bytes_per_s[period, cut]
        if left_bytes <= 0:
            return from_s
        if until_s <= from_s:
            continue
        if rate > 0 and from_s + left_bytes / rate <= until_s:
            return float(from_s + left_bytes / rate)
        left_bytes -= rate * (until_s - from_s) if rate > 0 else 0.0
        from_s = until_s
    return np.inf
