"""The addresses that are left to a PFLBS host which knows of some failed cables."""

from functools import lru_cache

import numpy as np

from manypath.schemes.pflbs.failure_location import Prefix, routes_across, unavailable_prefixes
from manypath.schemes.pflbs.port_addresses import (
    Addresses,
    address_by_host,
    enumerate_addresses,
    port_address,
)
from manypath.topology.model import Route, Topology
from manypath.topology.paths import ShortestPaths

Cables = frozenset[int]
"""Cables between switches, each by its even link."""

_CACHED_PAIRS = 2**15
_APPROACHES = 16


def crosses(path: Route, failed: Cables) -> bool:
    """Whether a path uses one of these cables."""
    return bool(failed) and any(link & ~1 in failed for link in path)


class AddressBook:
    """Answers that follow from the wiring and from what the asking host knows.

    Hosts share one book only to share its caches. None learns from another through it.
    """

    def __init__(self, topology: Topology) -> None:
        self.topology = topology
        self.intact = ShortestPaths(topology)
        self.between = lru_cache(_CACHED_PAIRS)(self._between)
        self.by_host = lru_cache(_CACHED_PAIRS)(self._by_host)
        self.prefixes = lru_cache(1024)(self._prefixes)
        self.across = lru_cache(1024)(self._across)
        self._around = lru_cache(16)(self._paths_around)

    def _by_host(self, src: str, dst: str, failed: Cables, host_number: int) -> Route | None:
        """`address_by_host`, where only the hosts whose address has failed get another."""
        addresses = self.between(src, dst, frozenset())
        if not len(addresses.links):
            return None
        path = address_by_host(addresses, host_number)
        if crosses(path, failed):
            return address_by_host(self.between(src, dst, failed), host_number)
        return path

    def _between(self, src: str, dst: str, failed: Cables) -> Addresses:
        """The addresses between two racks that match no unavailable prefix.

        Where none is left, the shortest detours stand in. Where there is no detour either, the
        failed addresses do, which costs nothing and helps if the failure was only congestion.
        """
        if not failed:
            return enumerate_addresses(self.intact, src, dst)
        every = self.between(src, dst, frozenset())
        prefixes = self.prefixes(src, failed)
        lengths = {len(prefix) for prefix in prefixes}
        uplink = self.topology.uplink[self.topology.hosts_of[src][0]].id
        addresses = (port_address(self.topology, (uplink, *row)) for row in every.links.tolist())
        usable = [all(address[:n] not in prefixes for n in lengths) for address in addresses]
        if all(usable):
            return every
        if any(usable):
            return Addresses(every.links[np.array(usable)])
        detours = enumerate_addresses(self._around(failed), src, dst)
        return detours if len(detours.links) else every

    def _prefixes(self, rack: str, failed: Cables) -> set[Prefix]:
        """The table of unavailable prefixes of a host in `rack`."""
        return {p for cable in failed for p in unavailable_prefixes(self.intact, rack, cable)}

    def _across(self, rack: str, cable: int, failed: Cables) -> list[Route]:
        """Paths from `rack` that end by crossing `cable`, and meet no failure before that."""

        def clear(paths: ShortestPaths) -> list[Route]:
            return [
                route
                for link in (cable, cable + 1)
                for route in routes_across(paths, rack, link, _APPROACHES)
                if not crosses(route[:-1], failed)
            ]

        routes = clear(self.intact) or clear(self._around(failed))
        shortest = min(map(len, routes), default=0)
        return [route for route in routes if len(route) == shortest]

    def _paths_around(self, failed: Cables) -> ShortestPaths:
        return ShortestPaths(self.topology, [link for c in failed for link in (c, c + 1)])
