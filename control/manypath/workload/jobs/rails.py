"""Rings that cross between servers on one rail each, as collective libraries lay them."""

from collections import defaultdict

import numpy as np

from manypath.arrays import Ints
from manypath.text.files import warn
from manypath.topology.model import Topology
from manypath.workload.jobs.collectives import Job


def rings_for(job: Job, topology: Topology, hosts: Ints) -> Ints | None:
    """With `rings=rail`, a group's `rail_rings`: by default one for each rail."""
    if job.rings != "rail":
        return None
    servers = _by_server(topology, hosts)
    one_each = len(servers[0]) if servers[1:] else 1
    return rail_rings(servers, job.channels if "channels" in job.model_fields_set else one_each)


def _by_server(topology: Topology, hosts: Ints) -> list[list[int]]:
    """The places in `hosts` that each server has. A server is a rack, in the order of its hosts."""
    servers = defaultdict(list)
    for place, server in enumerate(topology.stated.host_racks[hosts].tolist()):
        servers[server].append(place)
    return [sorted(places, key=hosts.__getitem__) for places in servers.values()]


def rail_rings(servers: list[list[int]], channels: int) -> Ints:
    """`[channel, place in its ring]`: the rank. Each begins with rank 0. Raises ValueError.

    A ring leaves a server at the GPU at which it enters the next, and each channel is one further.
    """
    sizes = sorted({len(ranks) for ranks in servers})
    if sizes[1:]:
        raise ValueError(
            f"rings=rail needs as many ranks on each server, not {sizes[0]} to {sizes[-1]}"
        )
    gpus, entries = sizes[0], [-(number % 2) for number in range(len(servers))]
    if len(servers) % 2:
        entries[-1] = 1  # a third rail, so that no server is left where it was entered
    rings = []
    for channel in range(channels):
        ring = []
        for ranks, entry, leave in zip(servers, entries, np.roll(entries, -1), strict=True):
            order = [(channel + entry + step) % gpus for step in range(gpus)]
            last = int(channel + leave) % gpus
            ring += [ranks[gpu] for gpu in [order[0], *sorted(order[1:], key=last.__eq__)]]
        rings.append(np.roll(ring, -ring.index(0)))
    return np.array(rings)


def warn_of_idle_rails(spec: str, topology: Topology, hosts: Ints) -> None:
    """One ring through these hosts, a server at a time, leaves each server only once."""
    servers = _by_server(topology, hosts)
    if len(servers) < 2 or not topology.host_behind:
        return
    neighbours = defaultdict(set)
    for cable in topology.stated.cables:
        neighbours[cable.a].add(cable.b)
        neighbours[cable.b].add(cable.a)
    rails = len({frozenset(neighbours[topology.hosts[host]]) for host in hosts[servers[0]]})
    if rails > 1:
        warn(f"{spec}: its ring uses one of each server's {rails} rails. rings=rail uses them all")
