"""How a PFLBS host finds a failed cable, which addresses that rules out, and whom it tells."""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from manypath.schemes.pflbs.port_addresses import port_address, retraced, there_and_back
from manypath.topology.model import Route, Topology
from manypath.topology.paths import ShortestPaths

Prefix = tuple[int, ...]


def locating_routes(uplink: int, path: Route) -> list[Route]:
    """Algorithm 4's loopback probes: walk `n` turns after `n` links of a path between racks.

    Departure: the paper has neither the first, which shows that the host's own link works, nor the
    last, which shows that the path is still broken and was not merely congested.
    """
    return [there_and_back((uplink, *path[:hops])) for hops in range(len(path) + 1)]


def locate_failure(path: Route, returned: Sequence[bool]) -> int | None:
    """Algorithm 4: the cable just past the furthest locating probe that came back. O(hops).

    None where the whole path answered, or nothing did.
    """
    furthest = max((hops for hops, back in enumerate(returned) if back), default=len(path))
    return path[furthest] & ~1 if furthest < len(path) else None


def routes_across(
    paths: ShortestPaths, rack: str, link: int, limit: int | None = None
) -> list[Route]:
    """The shortest paths from a rack to the start of a link, each with the link added."""
    start = paths.topology.links[link].src
    if start != rack and start in paths.topology.no_transit:
        return []
    approaches = paths.between_racks(start, rack, limit)
    return [(*retraced(approach), link) for approach in approaches]


def unavailable_prefixes(paths: ShortestPaths, rack: str, cable: int) -> set[Prefix]:
    """Algorithm 4's table entries: how every address from `rack` that crosses `cable` begins.

    The paper lists them as the finder sees them. This derives them for any rack, in
    O(prefixes x hops).
    """
    topology = paths.topology
    hops = paths.hops[topology.rack_index[rack]]
    uplink = topology.uplink[topology.hosts_of[rack][0]].id
    return {
        port_address(topology, (uplink, *route))
        for link in (cable, cable + 1)
        if hops[topology.link_src[link]] < hops[topology.link_dst[link]]
        for route in routes_across(paths, rack, link)
    }


class Reach(IntEnum):
    """The hosts among which the holder of a notice must spread it."""

    ITSELF = 0
    RACK = 1
    POD = 2
    NETWORK = 3


def notice_targets(
    topology: Topology, host: str, reach: Reach, rng: np.random.Generator
) -> list[tuple[str, Reach]]:
    """Whom `host` tells of a failure, and how far each must pass it on. O(racks).

    It tells one host in each other pod, one in each other rack of its own pod, and the rest of its
    own rack, so every host hears once.
    """
    rack = topology.rack_of[host]
    targets = []
    if reach >= Reach.RACK:
        targets += [(other, Reach.ITSELF) for other in topology.hosts_of[rack] if other != host]
    if reach >= Reach.POD:
        pods: dict[int, list[str]] = {}
        for each in topology.racks:
            pods.setdefault(topology.pod_of[each], []).append(each)
        neighbours = pods.pop(topology.pod_of[rack])
        groups = [([other], Reach.RACK) for other in neighbours if other != rack]
        if reach == Reach.NETWORK:
            groups += [(racks, Reach.POD) for racks in pods.values()]
        for racks, onward in groups:
            hosts = topology.hosts_of[racks[rng.integers(len(racks))]]
            targets.append((hosts[rng.integers(len(hosts))], onward))
    return targets
