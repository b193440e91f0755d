"""Maximum concurrent flow by the primal-dual scheme of Garg and Koenemann."""

import math
from typing import NamedTuple

import numpy as np

from manypath.algorithms.path_dictionary import ConcurrentFlow
from manypath.algorithms.transit import TransitGraph
from manypath.arrays import Floats, Ints
from manypath.jit import inner, kernel
from manypath.topology.model import Topology

MIN_EPSILON, MAX_EPSILON = 0.01, 0.3
_SHARPNESS = 8


class _Graph(NamedTuple):
    """The usable links, sorted by the switch that they leave."""

    first_link: Ints
    tail: Ints
    head: Ints
    capacity: Floats


class _Demands(NamedTuple):
    """Sorted by source. Those of `sources[i]` run from `first[i]` to `first[i + 1]`."""

    sources: Ints
    first: Ints
    sink: Ints
    amount: Floats


class _Search(NamedTuple):
    """Dijkstra's working memory, one item per switch."""

    distance: Floats
    parent: Ints
    heap: Ints
    place: Ints


class _Routed(NamedTuple):
    """The flow so far. Path `p` is `links[start[p] : start[p + 1]]`, from the sink backwards."""

    load: Floats
    used: Ints
    newest: Ints
    """Each demand's last path. `older` chains the others."""
    older: Ints
    demand: Ints
    amount: Floats
    start: Ints
    links: Ints

    @classmethod
    def empty(cls, links: int, demands: int) -> "_Routed":
        older, demand, start, path_links = np.zeros((4, 1024), dtype=np.int64)
        count, newest = np.zeros(1, dtype=np.int64), np.full(demands, -1)
        return cls(np.zeros(links), count, newest, older, demand, np.zeros(1024), start, path_links)

    def doubled(self) -> "_Routed":
        return _Routed._make([*self[:3], *(np.append(each, 0 * each) for each in self[3:])])


def max_concurrent_flow(
    topology: Topology,
    capacity_bps: Floats,
    src_racks: Ints,
    dst_racks: Ints,
    demands_bps: Floats,
    epsilon: float,
) -> ConcurrentFlow:
    """Solve LESSOR's problem (1)-(3) and its dual (8)-(9): the FPTAS of its algorithm 2.

    Demands are above zero and join different racks. A link with no capacity is down. The factor is
    at least (1 - 3 epsilon) of the optimum over all paths, of any length.

    Algorithm 2 as printed is one greedy pass with no guarantee, so this is the scheme that it
    cites: each of Fleischer's phases routes every demand on lightest paths, a link's length grows
    with the flow just added, and the end comes when D(l) reaches 1. It ends sooner once the dual
    bound is within (1 + epsilon) of the flow. Demands with one source share a search, so for m
    links the work is O(epsilon^-2 (m + racks) log m) searches once the step has settled.
    """
    if not MIN_EPSILON <= epsilon <= MAX_EPSILON:
        raise ValueError(f"epsilon must be from {MIN_EPSILON} to {MAX_EPSILON}, not {epsilon}")
    if not len(demands_bps):
        return _no_flow(math.inf)
    links = np.flatnonzero(topology.is_switch_link & (capacity_bps > 0))
    links = links[np.argsort(topology.link_src[links], kind="stable")]
    nodes, heads, sinks = TransitGraph.of(topology)
    tail, head = topology.link_src[links], heads[links]
    first_link = np.searchsorted(tail, np.arange(nodes + 1))
    graph = _Graph(first_link, tail, head, capacity_bps[links])

    order = np.argsort(src_racks, kind="stable")
    source, sink = topology.rack_nodes[src_racks[order]], sinks[dst_racks[order]]
    sources, first = np.unique(source, return_index=True)
    demands = _Demands(sources, np.append(first, len(order)), sink, demands_bps[order] * 1.0)

    # A length of 1 on the links out of, or into, one rack is a dual solution, and often the best.
    bound = math.inf
    for ends, link_ends in ((source, tail), (sink, head)):
        asked = np.bincount(ends, demands.amount, nodes)
        offered = np.bincount(link_ends, graph.capacity, nodes)
        bound = min(bound, float((offered[asked > 0] / asked[asked > 0]).min()))
    if bound == 0:
        return _no_flow(0.0)

    factor, bound, routed, rates = _run_phases(graph, demands, epsilon, bound)
    if factor == 0:
        return _no_flow(0.0)
    hops = np.diff(routed.start[: len(rates) + 1])
    paths = np.full((len(rates), hops.max()), -1, dtype=np.int32)
    row, hop = np.nonzero(np.arange(paths.shape[1]) < hops[:, None])
    paths[row, hop] = links[routed.links[routed.start[row + 1] - 1 - hop]]
    served = order[routed.demand[: len(rates)]]
    return ConcurrentFlow(factor, max(bound, factor), served, paths, rates)


def _no_flow(factor: float) -> ConcurrentFlow:
    none = np.zeros(0, dtype=np.int64)
    return ConcurrentFlow(factor, factor, none, np.zeros((0, 0), dtype=np.int32), np.zeros(0))


def _run_phases(
    graph: _Graph, demands: _Demands, epsilon: float, bound: float
) -> tuple[float, float, _Routed, Floats]:
    """Return the best factor and bound, the paths, and the rates of the first so many."""
    capacity, links, switches = graph.capacity, len(graph.capacity), len(graph.first_link) - 1
    search = _Search(np.zeros(switches), *np.zeros((3, switches), dtype=np.int64))
    routed, added = _Routed.empty(links, len(demands.sink)), np.zeros(links)
    length = 1 / (links * capacity)
    log_volume = math.log(links) - math.log(links / (1 - epsilon)) / epsilon  # D(l) = m delta

    def dual_bound(lengths: Floats) -> float:
        """The sum of b(e) l(e) over the sum of W_sd L_sd."""
        needed = _total_distance(graph, demands, lengths, search)
        return float((lengths * capacity).sum()) / needed if needed else math.inf

    # The analysis needs steps no larger than the optimum. Lightest paths by 1 / capacity reach
    # 1 / m of the first bound, and later on the best factor so far serves.
    first_bound = dual_bound(length)
    step, bound = first_bound / links, min(bound, first_bound)
    factor, total, rates = 0.0, 0.0, np.zeros(0)
    while log_volume < 0 and factor * (1 + epsilon) < bound:
        left = step * demands.amount
        while not _route_phase(graph, demands, left, epsilon, length, added, search, routed):
            routed = routed.doubled()
        total += step
        congestion = float((routed.load / capacity).max())
        if total / congestion > factor:
            factor, rates = total / congestion, routed.amount[: routed.used[0]] / congestion
            step = max(step, factor)
        # Only the lengths' ratios matter, and delta itself would underflow.
        growth = (length * capacity).sum()
        log_volume += math.log(growth)
        length = np.maximum(length / growth, 1e-280)
        # Any lengths give a bound. Exaggerated ones single out a tight cut in far fewer phases.
        sharp = (length * capacity) ** _SHARPNESS / capacity
        bound = min(bound, dual_bound(length), dual_bound(sharp))
    return factor, bound, routed, rates


@kernel
def _route_phase(
    graph: _Graph,
    demands: _Demands,
    left: Floats,
    epsilon: float,
    length: Floats,
    added: Floats,
    search: _Search,
    routed: _Routed,
) -> bool:
    """Route all that is `left`, at most a link's capacity for each search.

    Returns False, to be called again, if `routed` runs out of room.
    """
    parent = search.parent
    for group in range(len(demands.sources)):
        first, last = demands.first[group], demands.first[group + 1]
        while True:
            while first < last and left[first] <= 0:
                first += 1
            if first == last:
                break
            if routed.start[routed.used[0]] + (last - first) * len(parent) >= len(routed.links):
                return False
            _lightest_paths(graph, length, demands.sources[group], search)
            for demand in range(first, last):
                amount, link = left[demand], parent[demands.sink[demand]]
                while link >= 0:
                    amount = min(amount, graph.capacity[link] - added[link])
                    link = parent[graph.tail[link]]
                if amount <= 0:
                    continue
                left[demand] -= amount
                path = _find_or_add(graph, parent, demand, demands.sink[demand], routed)
                routed.amount[path] += amount
                for at in range(routed.start[path], routed.start[path + 1]):
                    added[routed.links[at]] += amount
            for switch in range(len(parent)):
                link = parent[switch]
                if link >= 0 and added[link] > 0:
                    routed.load[link] += added[link]
                    length[link] *= 1 + epsilon * added[link] / graph.capacity[link]
                    added[link] = 0.0
    return True


@kernel
def _total_distance(graph: _Graph, demands: _Demands, length: Floats, search: _Search) -> float:
    total = 0.0
    for group in range(len(demands.sources)):
        _lightest_paths(graph, length, demands.sources[group], search)
        for demand in range(demands.first[group], demands.first[group + 1]):
            total += demands.amount[demand] * search.distance[demands.sink[demand]]
    return total


@inner
def _find_or_add(graph: _Graph, parent: Ints, demand: int, sink: int, routed: _Routed) -> int:
    """The number of the demand's path that runs along the search's tree."""
    path: int = routed.newest[demand]
    while path >= 0:
        at, end = routed.start[path], routed.start[path + 1]
        while at < end and parent[graph.head[routed.links[at]]] == routed.links[at]:
            at += 1
        if at == end:
            return path
        path = routed.older[path]
    path = routed.used[0]
    routed.used[0] += 1
    routed.older[path], routed.demand[path] = routed.newest[demand], demand
    routed.newest[demand] = path
    at, link = routed.start[path], parent[sink]
    while link >= 0:
        routed.links[at] = link
        at, link = at + 1, parent[graph.tail[link]]
    routed.start[path + 1] = at
    return int(path)


@inner
def _lightest_paths(graph: _Graph, length: Floats, source: int, search: _Search) -> None:
    """Dijkstra's algorithm, with a binary heap in which `place` finds each switch."""
    distance, parent, heap, place = search
    for switch in range(len(distance)):
        distance[switch], parent[switch] = math.inf, -1
    distance[source], heap[0], size = 0.0, source, 1
    while size:
        switch, size, at = heap[0], size - 1, 0
        moved = heap[size]
        while 2 * at + 1 < size:
            child = 2 * at + 1
            if child + 1 < size and distance[heap[child + 1]] < distance[heap[child]]:
                child += 1
            if distance[heap[child]] >= distance[moved]:
                break
            below = heap[child]
            heap[at], place[below] = below, at
            at = child
        heap[at], place[moved] = moved, at

        reached = distance[switch]
        for link in range(graph.first_link[switch], graph.first_link[switch + 1]):
            head, further = graph.head[link], reached + length[link]
            if further >= distance[head]:
                continue
            at = place[head]
            if parent[head] < 0:
                at, size = size, size + 1
            distance[head], parent[head] = further, link
            while at and distance[heap[(at - 1) // 2]] > further:
                above = heap[(at - 1) // 2]
                heap[at], place[above] = above, at
                at = (at - 1) // 2
            heap[at], place[head] = head, at
