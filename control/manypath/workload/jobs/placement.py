"""Which host each of a job's ranks runs on."""

from collections import Counter
from collections.abc import Collection

import numpy as np

from manypath.text.spec import unknown
from manypath.topology.model import Topology
from manypath.workload.jobs.collectives import Job


def place(
    job: Job, topology: Topology, taken: Collection[int], rng: np.random.Generator
) -> list[int]:
    """The host of each rank. A count of hosts passes over those `taken`. Raises ValueError."""
    hosts = list(range(len(topology.hosts)))
    if job.hosts is None:
        return _arranged(hosts, job, topology, rng)
    if not (job.hosts.isascii() and job.hosts.isdigit()):
        return _arranged(_named(job.hosts, topology), job, topology, rng)
    free = _arranged([host for host in hosts if host not in taken], job, topology, rng)
    if int(job.hosts) > len(free):
        whose = "earlier jobs leave" if taken else "there are"
        raise ValueError(f"it needs {job.hosts} hosts, and {whose} {len(free)}")
    return free[: int(job.hosts)]


def _arranged(
    hosts: list[int], job: Job, topology: Topology, rng: np.random.Generator
) -> list[int]:
    if job.placement == "random":
        return [int(host) for host in rng.permutation(hosts)]
    rack_numbers: dict[str, int] = {}
    seen: Counter[str] = Counter()
    keys = {}
    for host in hosts:
        rack = topology.stated.rack_of[topology.hosts[host]]
        number = rack_numbers.setdefault(rack, len(rack_numbers))
        keys[host] = (seen[rack], number) if job.placement == "spread" else (number, seen[rack])
        seen[rack] += 1
    is_as_listed = job.hosts and not job.hosts.isdigit() and "placement" not in job.model_fields_set
    return hosts if is_as_listed else sorted(hosts, key=keys.__getitem__)


def _named(text: str, topology: Topology) -> list[int]:
    """`h0..h3+h8` is five hosts."""
    hosts: list[int] = []
    for part in text.split("+"):
        ends = [end.strip() for end in part.split("..", 1)]
        for name in ends:
            if name not in topology.host_index:
                raise ValueError(unknown("host", name, topology.hosts))
        first, last = topology.host_index[ends[0]], topology.host_index[ends[-1]]
        if first > last:
            raise ValueError(f"{ends[0]} comes after {ends[-1]}")
        hosts += range(first, last + 1)
    host, times = Counter(hosts).most_common(1)[0]
    if times > 1:
        raise ValueError(f"{topology.hosts[host]} is named twice")
    return hosts
