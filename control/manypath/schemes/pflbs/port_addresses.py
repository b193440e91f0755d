"""PFLBS's addresses: a path written as the port by which each node sends the packet on."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from manypath.arrays import Ints
from manypath.topology.model import Route, Topology
from manypath.topology.paths import ShortestPaths

HOST_PORT = 0

MAX_ADDRESSES = 1024
"""The most that one pair gets: all those of a fat-tree with 64 ports."""


def port_address(topology: Topology, route: Sequence[int]) -> tuple[int, ...]:
    """The ports along a route that starts at a host, the host's own 0 first."""
    return (HOST_PORT, *(topology.links[link].src_port for link in route[1:]))


def there_and_back(route: Sequence[int]) -> Route:
    """The walk along `route` that turns at its end and retraces its steps."""
    return (*route, *retraced(route))


def retraced(route: Sequence[int]) -> Route:
    """The same cables in the opposite direction."""
    return tuple(link ^ 1 for link in reversed(route))


def probe_route(topology: Topology, route: Route) -> Route:
    """The loopback walk (ProbePA) that measures a route from host to host.

    It turns at the far rack, so it stamps `len(route) - 2` links and never meets the destination.
    """
    return there_and_back(route[:-1])


class Addresses(NamedTuple):
    """The paths between two racks. They are equally long, and leave the hosts' own links out."""

    links: Ints
    """`[address, hop]`."""
    fan_outs: tuple[int, ...] = ()
    """The choices at each hop, where they are the same along every path. Otherwise empty."""

    def path(self, index: int) -> Route:
        """One row, as a route."""
        return tuple(self.links[index].tolist())

    def find(self, path: Route) -> int | None:
        """The row that holds `path`, if any does."""
        if not path or len(path) != self.links.shape[1]:
            return None
        # A search of the bytes is several times quicker than comparing arrays this small.
        rows, wanted = self.links.tobytes(), np.array(path, self.links.dtype).tobytes()
        at = rows.find(wanted)
        while at > 0 and at % len(wanted):
            at = rows.find(wanted, at + 1)
        return None if at < 0 else at // len(wanted)


def enumerate_addresses(paths: ShortestPaths, src_rack: str, dst_rack: str) -> Addresses:
    """Algorithm 1: every shortest path between two racks, in O(paths x hops).

    The paper writes down a fat-tree's 1, k/2 or k^2/4 addresses from the hosts' coordinates. This
    reads the same ones off the graph, so it serves any topology.
    """
    routes = paths.between_racks(src_rack, dst_rack, MAX_ADDRESSES)
    if not routes:
        return Addresses(np.zeros((0, 0), dtype=np.int32))
    switches = paths.topology.nodes_on(routes[0])[:-1]
    fan_outs = tuple(len(paths.next_links(switch, dst_rack)) for switch in switches)
    regular = math.prod(fan_outs) == len(routes)
    return Addresses(np.array(routes, dtype=np.int32), fan_outs if regular else ())


def address_by_host(addresses: Addresses, host_number: int) -> Route:
    """The policies that need no probes: a host's number picks the address, in O(hops).

    The number's lowest digit chooses at the first hop, the next at the second, and so on. On a
    fat-tree the destination's number gives the paper's {0, d2 + k/2, d1 + k/2, d0, d1, d2}, and
    the source's gives the source-based policy. Irregular paths are taken in turn.
    """
    if not addresses.fan_outs:
        return addresses.path(host_number % len(addresses.links))
    index = 0
    for fan_out in addresses.fan_outs:
        host_number, digit = divmod(host_number, fan_out)
        index = index * fan_out + digit
    return addresses.path(index)


def probe_walks(uplink: int, links: Ints) -> Ints:
    """`probe_route` for every row of `links`, from the host whose own link is `uplink`."""
    count, hops = links.shape
    walks = np.empty((count, 2 * hops + 2), dtype=np.int32)
    walks[:, 0], walks[:, -1] = uplink, uplink ^ 1
    walks[:, 1 : hops + 1] = links
    walks[:, -2:hops:-1] = links ^ 1
    return walks
