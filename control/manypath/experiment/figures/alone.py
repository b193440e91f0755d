"""The time that a flow takes alone on the intact network: the divisor of its slowdown."""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from manypath.arrays import Floats, Ints
from manypath.sim.latency import idle_completion_s
from manypath.topology.model import Route, Topology
from manypath.topology.paths import ShortestPaths


class _Costs(NamedTuple):
    """An idle path's completion time rises with each of these, and depends on nothing else."""

    slowest_bit_s: float
    all_bits_s: float
    delay_s: float


def time_alone_s(
    topology: Topology,
    src: Ints,
    dst: Ints,
    size_bytes: Ints,
    header_bytes: int,
    on_routes: Callable[[Ints, Ints], Floats] | None = None,
) -> Floats:
    """On the shortest path that is fastest for each flow's size. NaN where there is no path.

    `on_routes` gives the times for routes and sizes, in place of the fluid model.
    """
    on_routes = on_routes or partial(idle_completion_s, topology, header_bytes=header_bytes)
    racks = len(topology.racks)
    pair = topology.host_racks[src].astype(np.int64) * racks + topology.host_racks[dst]
    pairs, pair_of = np.unique(pair, return_inverse=True)
    paths = ShortestPaths(topology)
    hops = paths.hops[pairs % racks, topology.rack_nodes[pairs // racks]]
    first, last = topology.host_uplinks[src], topology.host_uplinks[dst] ^ 1
    best_s = np.full(len(pair), np.inf)
    for middles in _candidates(paths, pairs, hops):
        routes = np.c_[first, middles[pair_of], last]
        best_s = np.minimum(best_s, on_routes(routes, size_bytes))
    return np.where(np.isfinite(hops)[pair_of], best_s, np.nan)


def warm_time_alone_s(
    topology: Topology, src: Ints, dst: Ints, size_bytes: Ints, header_bytes: int
) -> Floats:
    """The same on a connection that is open already, with no handshake and no slow start."""

    def on_routes(routes: Ints, sizes: Ints) -> Floats:
        handshake_s = 2 * np.where(routes < 0, 0, topology.delays_s[routes]).sum(axis=1)
        times_s: Floats = idle_completion_s(topology, routes, sizes, header_bytes) - handshake_s
        return times_s

    return time_alone_s(topology, src, dst, size_bytes, header_bytes, on_routes)


def _candidates(paths: ShortestPaths, pairs: Ints, hops: Floats) -> Ints:
    """`[candidate, rack pair, hop]`: the paths that no other beats in every cost."""
    topology = paths.topology
    inner = np.flatnonzero(topology.is_switch_link)
    longest = int(hops[np.isfinite(hops)].max(initial=0))
    if len(set(zip(topology.rates_bps[inner], topology.delays_s[inner], strict=True))) < 2:
        any_link = inner[0] if len(inner) else -1  # all are alike, so one stands for each hop
        return np.where(np.arange(longest) < hops[:, None], any_link, -1).astype(np.int32)[None]

    @cache
    def front(switch: str, rack: str) -> dict[_Costs, Route]:
        if switch == rack:
            return {_Costs(0.0, 0.0, 0.0): ()}
        found = {}
        for link in (topology.links[each] for each in paths.next_links(switch, rack)):
            bit_s = 1 / link.rate_bps
            for (slowest_s, all_s, delay_s), rest in front(link.dst, rack).items():
                costs = _Costs(max(slowest_s, bit_s), all_s + bit_s, delay_s + link.delay_s)
                found[costs] = (link.id, *rest)
        kept: dict[_Costs, Route] = {}
        for costs in sorted(found):
            if not any(all(a <= b for a, b in zip(k, costs, strict=True)) for k in kept):
                kept[costs] = found[costs]
        return kept

    names = topology.racks
    fronts = [list(front(*(names[r] for r in divmod(p, len(names)))).values()) for p in pairs]
    routes = np.full((max(map(len, fronts), default=1) or 1, len(pairs), longest), -1, np.int32)
    for index, options in enumerate(fronts):
        if options:
            padded = options + options[:1] * (len(routes) - len(options))
            routes[:, index, : len(options[0])] = padded
    return routes
