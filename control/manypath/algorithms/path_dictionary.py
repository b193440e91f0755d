"""LESSOR's path dictionary: the paths of each rack pair, found once and shared by its flows.

A flow's links are one row of an array: its sender's link, its receiver's link, then the links
between switches in order, padded with -1.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from manypath.arrays import Bools, Floats, Ints
from manypath.jit import inner, kernel
from manypath.topology.model import Route
from manypath.topology.paths import ShortestPaths

HOST_COLUMNS = 2
MAX_SHORTEST = 256
"""A pair with more shortest paths than this gets an evenly spaced choice of them."""
MAX_LEARNT = 4
"""How many further paths a pair takes from the FPTAS."""
MAX_DETOUR_HOPS = 2
_LEAST_LEARNT_SHARE = 0.05


class ConcurrentFlow(NamedTuple):
    """A feasible flow that carries `factor` times every demand, with one row per path."""

    factor: float
    """Lambda. Infinite where there is no demand, and zero where one has no path."""
    dual_bound: float
    """No flow has a higher factor."""
    demand: Ints
    """The demand that each path serves."""
    paths: Ints
    """`[path, hop]`: links between switches, padded with -1."""
    rates_bps: Floats


class Entries(NamedTuple):
    """Pair `p` owns `paths[start[p] : stop[p]]`: links between switches, padded with -1."""

    paths: Ints
    start: Ints
    stop: Ints


class PathDictionary:
    """Filled pair by pair, as flows need it. A pair is `source rack * racks + destination rack`."""

    def __init__(self, shortest: ShortestPaths) -> None:
        self.topology = topology = shortest.topology
        self.is_up = shortest.is_up
        self._shortest = shortest
        longest = int(shortest.hops[np.isfinite(shortest.hops)].max(initial=0))
        self.columns = HOST_COLUMNS + longest + MAX_DETOUR_HOPS
        pairs = len(topology.racks) ** 2
        paths = np.zeros((0, self.columns - HOST_COLUMNS), dtype=np.int32)
        self.entries = Entries(paths, np.full(pairs, -1), np.full(pairs, -1))
        self._rows_used = 0
        self._shortest_stop = np.full(pairs, -1)
        self._widest_bps = np.zeros(pairs)
        self._rates_bps = np.append(topology.rates_bps, np.inf)  # the padding limits nothing
        self._by_switch = np.argsort(topology.link_src, kind="stable")
        switches = np.arange(len(topology.switches) + 1)
        self._first_link = np.searchsorted(topology.link_src[self._by_switch], switches)
        self._counts: dict[int, Floats] = {}

    def look_up(self, src_hosts: Ints, dst_hosts: Ints) -> tuple[Ints, Ints, Floats]:
        """For each flow: its pair, its row with no path yet, and its best rate, or 0 if cut off."""
        topology = self.topology
        racks = topology.host_racks.astype(np.int64)
        pairs = racks[src_hosts] * len(topology.racks) + racks[dst_hosts]
        for pair in dict.fromkeys(pairs[self.entries.start[pairs] < 0].tolist()):
            self._add(pair)
        links = np.full((len(pairs), self.columns), -1, dtype=np.int32)
        links[:, 0] = topology.host_uplinks[src_hosts]
        links[:, 1] = topology.host_uplinks[dst_hosts] ^ 1
        ends = links[:, :HOST_COLUMNS]
        host_bps = (topology.rates_bps[ends] * self.is_up[ends]).min(axis=1)
        return pairs, links, np.minimum(host_bps, self._widest_bps[pairs])

    def learn(self, pairs: Ints, flow: ConcurrentFlow) -> Floats:
        """Take in the main paths of the FPTAS's flow, in which demand `i` is `pairs[i]`.

        Returns, for each row of `entries.paths`, the part of its pair's demand that it carries.
        """
        self.entries.stop[pairs] = self._shortest_stop[pairs]
        shares_bps = np.zeros(len(self.entries.paths))
        least_bps = _LEAST_LEARNT_SHARE * np.bincount(flow.demand, flow.rates_bps)[flow.demand]
        order = np.argsort(-flow.rates_bps, kind="stable")
        _learn(
            self.entries,
            self._shortest_stop,
            pairs[flow.demand[order]],
            flow.paths[order],
            flow.rates_bps[order] / flow.factor,
            (flow.rates_bps >= least_bps)[order],
            shares_bps,
        )
        return shares_bps

    def _add(self, pair: int) -> None:
        topology = self.topology
        src, dst = divmod(pair, len(topology.racks))
        graph = self._first_link, self._by_switch, topology.link_dst, self._shortest.leads_to[dst]
        if dst not in self._counts:
            self._counts[dst] = np.zeros(len(topology.switches))
            _count_paths(*graph, np.argsort(self._shortest.hops[dst]), self._counts[dst])
        switch = int(topology.rack_nodes[src])
        start = self._rows_used
        stop = start + int(min(self._counts[dst][switch], MAX_SHORTEST))
        self._rows_used = stop + MAX_LEARNT
        if self._rows_used > len(self.entries.paths):
            more = np.full((self._rows_used, self.entries.paths.shape[1]), -1, dtype=np.int32)
            self.entries = self.entries._replace(paths=np.concatenate([self.entries.paths, more]))
        paths = self.entries.paths[start:stop]
        _list_paths(*graph, self._counts[dst], switch, src + dst, paths)
        self.entries.start[pair] = start
        self.entries.stop[pair] = self._shortest_stop[pair] = stop
        self._widest_bps[pair] = self._rates_bps[paths].min(axis=1).max(initial=0)


def route_in(row: Sequence[int]) -> Route:
    """The route from host to host that a flow's row stands for."""
    return (row[0], *(link for link in row[HOST_COLUMNS:] if link >= 0), row[1])


def store_route(row: Ints, route: Route) -> None:
    """Write the links between switches of `route` into a flow's row."""
    row[HOST_COLUMNS:] = -1
    row[HOST_COLUMNS : len(route)] = route[1:-1]


@kernel
def _count_paths(
    first: Ints, links: Ints, head: Ints, leads: Bools, nearest: Ints, counts: Floats
) -> None:
    """The shortest paths from each switch to `nearest[0]`, as floats because they can be many."""
    counts[nearest[0]] = 1
    for switch in nearest:
        for at in range(first[switch], first[switch + 1]):
            if leads[links[at]]:
                counts[switch] += counts[head[links[at]]]


@kernel
def _list_paths(
    first: Ints,
    links: Ints,
    head: Ints,
    leads: Bools,
    counts: Floats,
    source: int,
    offset: int,
    paths: Ints,
) -> None:
    """Fill `paths`. Where only some fit, `offset` keeps the pairs from all choosing the same."""
    for row in range(len(paths)):
        spacing = counts[source] / len(paths)
        index = row * spacing + offset % (spacing // 1)
        switch = source
        for hop in range(paths.shape[1]):
            link = -1
            for at in range(first[switch], first[switch + 1]):
                if leads[links[at]]:
                    link = links[at]
                    if index < counts[head[link]]:
                        break
                    index -= counts[head[link]]
            if link < 0:
                break
            paths[row, hop] = link
            switch = head[link]


@kernel
def _learn(
    entries: Entries,
    shortest_stop: Ints,
    pairs: Ints,
    found: Ints,
    rates_bps: Floats,
    is_main: Bools,
    shares_bps: Floats,
) -> None:
    paths, width = entries.paths, entries.paths.shape[1]
    for path, pair in enumerate(pairs):
        hops, fewest = _hops(found, path), _hops(paths, entries.start[pair])
        if hops > fewest + MAX_DETOUR_HOPS:
            continue
        row = entries.start[pair]
        while row < entries.stop[pair]:
            same = 0
            while same < hops and paths[row, same] == found[path, same]:
                same += 1
            if same == hops:
                break
            row += 1
        if row == entries.stop[pair]:
            if not is_main[path] or row == shortest_stop[pair] + MAX_LEARNT:
                continue
            entries.stop[pair] += 1
            for hop in range(width):
                paths[row, hop] = found[path, hop] if hop < hops else -1
        shares_bps[row] = rates_bps[path]


@inner
def _hops(paths: Ints, row: int) -> int:
    hops = 0
    while hops < paths.shape[1] and paths[row, hops] >= 0:
        hops += 1
    return hops
