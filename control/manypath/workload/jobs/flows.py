"""From the specs of jobs to their flows."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from manypath.arrays import Ints
from manypath.errors import InputError
from manypath.text.spec import parse_spec, unknown
from manypath.topology.model import Topology
from manypath.workload.gates import Gates
from manypath.workload.jobs.collectives import COLLECTIVES, Collective
from manypath.workload.jobs.placement import place
from manypath.workload.limits import check_flow_count
from manypath.workload.model import FlowSet


def job_flows(topology: Topology, specs: Sequence[str], seed: int) -> FlowSet:
    """The flows of jobs that run at once. Only a random placement depends on the seed."""
    jobs, taken, count = [], set[int](), 0
    rngs = np.random.default_rng([seed, *b"jobs"]).spawn(len(specs))
    for text, rng in zip(specs, rngs, strict=True):
        job = read_collective(text)
        try:
            hosts = place(job, topology, taken, rng)
            groups = _groups(job, hosts)
        except ValueError as error:
            raise InputError(f"{text}: on {topology.name}: {error}") from None
        count += job.messages(groups.shape[1]) * len(groups) * job.channels * job.repeat
        check_flow_count(count, "use smaller groups, or fewer rounds or channels")
        taken.update(hosts)
        jobs.append(_repeated(job, _one_round(job, groups)))
    numbers = np.repeat(np.arange(len(jobs), dtype=np.int32), [len(each) for each in jobs])
    return replace(_joined(jobs), job=numbers)


def read_collective(text: str) -> Collective:
    """Read a spec. The dashes in an operation's name may be there or not."""
    spec = parse_spec(text)
    kinds = {name.replace("-", ""): kind for name, kind in COLLECTIVES.items()}
    if not (kind := kinds.get(re.sub("[-_]", "", spec.name.lower()))):
        raise InputError(unknown("collective", spec.name, COLLECTIVES))
    job = spec.options(kind)
    if job.compute and job.repeat == 1:
        raise InputError(
            f"{text}: compute is the time between rounds, so it needs repeat=2 or more"
        )
    return job


def _groups(job: Collective, hosts: list[int]) -> Ints:
    """`[group, rank]`: the host."""
    ranks = job.group or len(hosts)
    if len(hosts) < 2:
        raise ValueError("a collective needs two hosts or more")
    if len(hosts) % ranks:
        raise ValueError(f"{len(hosts)} hosts do not make whole groups of {ranks}")
    if job.size < ranks * job.channels:
        raise ValueError(f"the size must be at least {ranks * job.channels} B: one for each chunk")
    return np.reshape(hosts, (-1, ranks))


def _one_round(job: Collective, groups: Ints) -> FlowSet:
    ranks = groups.shape[1]
    least, longer = divmod(job.size, ranks * job.channels)
    chunks = least + (np.arange(ranks * job.channels) < longer)
    parts = []
    for chunk_bytes in chunks.reshape(job.channels, ranks):
        src, dst, size_bytes, gates = job.round(chunk_bytes)
        _, firsts, pair = np.unique(src * ranks + dst, return_index=True, return_inverse=True)
        for hosts in groups:
            flows = FlowSet.of(0.0, hosts[src], hosts[dst], size_bytes)
            parts.append(replace(flows, gates=gates, opener=firsts[pair].astype(np.int32)))
    return _joined(parts)


def _repeated(job: Collective, one: FlowSet) -> FlowSet:
    """Each round begins when the last message of the one before has arrived, in every group."""
    flows, leads = _joined([one] * job.repeat), np.tile(one.leads, job.repeat)
    rows = np.arange(len(flows))
    turn = rows // len(one)
    ends, waits = turn < job.repeat - 1, leads & (turn > 0)
    barriers = Gates.of(rows[ends], turn[ends], rows[waits], turn[waits] - 1, len(one))
    return replace(
        flows,
        start_s=np.where(turn > 0, job.compute, job.start) * leads.astype(np.float64),
        gates=Gates.joined([flows.all_gates(), barriers]),
        opener=np.tile(one.openers(), job.repeat) if job.reuse else None,
    )


def _joined(parts: Sequence[FlowSet]) -> FlowSet:
    """One after another, each with its own gates and connections."""
    gates, openers, first = [], [], 0
    for part in parts:
        gates.append(part.all_gates().renumbered(first + np.arange(len(part))))
        openers.append(first + part.openers())
        first += len(part)
    columns = (
        [getattr(part, name) for part in parts] for name in ("start_s", "src", "dst", "size_bytes")
    )
    flows = FlowSet.of(*map(np.concatenate, columns))
    return replace(flows, gates=Gates.joined(gates), opener=np.concatenate(openers))
