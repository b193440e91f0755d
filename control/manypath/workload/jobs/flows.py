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
from manypath.workload.jobs import rails
from manypath.workload.jobs.collectives import COLLECTIVES, Collective
from manypath.workload.jobs.placement import place
from manypath.workload.jobs.training import Training
from manypath.workload.limits import check_flow_count
from manypath.workload.model import FlowSet

_TRAINING = "training"
_OWN_RINGS = {"rings", "hosts", "placement"}
"""With one of these the user has chosen the ring."""


def job_flows(topology: Topology, specs: Sequence[str], seed: int) -> FlowSet:
    """The flows of jobs that run at once. Only a random placement and a skew follow the seed."""
    jobs, taken = list[FlowSet](), set[int]()
    rngs = np.random.default_rng([seed, *b"jobs"]).spawn(len(specs))
    for text, rng in zip(specs, rngs, strict=True):
        spec = parse_spec(text)
        job = spec.options(Training) if spec.name.lower() == _TRAINING else read_collective(text)
        try:
            hosts = np.array(place(job, topology, taken, rng), np.int32)
            if isinstance(job, Training):
                jobs.append(_training(job, text, topology, hosts))
            else:
                jobs.append(_collective(job, text, topology, hosts, rng, sum(map(len, jobs))))
        except ValueError as error:
            raise InputError(f"{text}: on {topology.name}: {error}") from None
        taken.update(hosts.tolist())
    flows, numbers = FlowSet.joined(jobs), np.arange(len(jobs), dtype=np.int32)
    tasks = flows.tasks._replace(job=np.repeat(numbers, [each.task_count for each in jobs]))
    return replace(flows, job=np.repeat(numbers, [len(each) for each in jobs]), tasks=tasks)


def read_collective(text: str) -> Collective:
    """Read a spec. The dashes in an operation's name may be there or not."""
    spec = parse_spec(text)
    kinds = {name.replace("-", ""): kind for name, kind in COLLECTIVES.items()}
    if not (kind := kinds.get(re.sub("[-_]", "", spec.name.lower()))):
        raise InputError(unknown("collective", spec.name, [*COLLECTIVES, _TRAINING]))
    job = spec.options(kind)
    if job.compute and job.repeat == 1:
        raise InputError(
            f"{text}: compute is the time between rounds, so it needs repeat=2 or more"
        )
    return job


def _training(job: Training, text: str, topology: Topology, hosts: Ints) -> FlowSet:
    from manypath.workload.jobs.scheduled import on_hosts  # numba is slow to import

    if len(hosts) < 2:
        raise ValueError("training needs two hosts or more")
    return on_hosts(job.schedule(text, len(hosts)), job, topology, hosts)


def _collective(
    job: Collective,
    text: str,
    topology: Topology,
    hosts: Ints,
    rng: np.random.Generator,
    earlier_flows: int,
) -> FlowSet:
    groups = _groups(job, hosts)
    ranks = groups.shape[1]
    if reason := job.why_not(ranks):
        raise ValueError(reason)
    rings = [rails.rings_for(job, topology, group) for group in groups]
    if rings[0] is not None:
        job = job.model_copy(update={"channels": len(rings[0])})
    elif job.algorithms and job.algorithm == "ring" and not job.model_fields_set & _OWN_RINGS:
        rails.warn_of_idle_rails(text, topology, groups[0])
    if job.size < ranks * job.channels:
        raise ValueError(f"the size must be at least {ranks * job.channels} B: one for each chunk")
    count = earlier_flows + job.most_messages(ranks) * len(groups) * job.repeat
    check_flow_count(count, "use smaller groups, or fewer rounds or channels")
    parts = []
    for channel, own in enumerate(job.in_channels(ranks, rng)):
        for src, dst, size_bytes, gates in own:
            _, firsts, pair = np.unique(src * ranks + dst, return_index=True, return_inverse=True)
            for group, ring in zip(groups, rings, strict=True):
                order = group if ring is None else group[ring[channel % len(ring)]]
                flows = FlowSet.of(0.0, order[src], order[dst], size_bytes)
                parts.append(replace(flows, gates=gates, opener=firsts[pair].astype(np.int32)))
    return _repeated(job, FlowSet.joined(parts))


def _groups(job: Collective, hosts: Ints) -> Ints:
    """`[group, rank]`: the host."""
    ranks = job.group or len(hosts)
    if len(hosts) < 2:
        raise ValueError("a collective needs two hosts or more")
    if len(hosts) % ranks:
        raise ValueError(f"{len(hosts)} hosts do not make whole groups of {ranks}")
    return np.reshape(hosts, (-1, ranks))


def _repeated(job: Collective, one: FlowSet) -> FlowSet:
    """Each round begins when the last message of the one before has arrived, in every group."""
    flows, leads = FlowSet.joined([one] * job.repeat), np.tile(one.leads, job.repeat)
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
