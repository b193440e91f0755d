"""Downward PEFT (Xu, Chiang and Rexford): from one weight per link to splits and loads."""

import math
from typing import NamedTuple

import numpy as np

from manypath.algorithms.splits import usable_links
from manypath.algorithms.transit import TransitGraph
from manypath.arrays import Floats, Ints
from manypath.jit import inner, kernel
from manypath.topology.paths import ShortestPaths


class PeftFlow(NamedTuple):
    """What some link weights make of the demands."""

    loads_bps: Floats
    soft_cost: float
    """The sum of each demand times -ln(sum of exp(-length) over its paths). The loads are its
    gradient in the weights."""


class _Graph(NamedTuple):
    """Links sorted by tail. A switch's lie between its own `first` and the next switch's."""

    tails: Ints
    heads: Ints
    first_out: Ints
    by_head: Ints
    first_in: Ints


class _Work(NamedTuple):
    """Room for one destination: per switch, then per link, then a binary heap."""

    distance: Floats
    y: Floats
    order: Ints
    terms: Floats
    heap_keys: Floats
    heap_switches: Ints


class Peft:
    """Routes fixed demands, which must all have a path, under any positive link weights.

    With distances d to the destination, link (u, v) has the gap h = w + d(v) - d(u). Y is 1 at
    the destination, Y(u) is the sum of exp(-h) Y(v) over the links with d(v) < d(u), and u splits
    in proportion to those terms. A path's share then falls exponentially with its length, which is
    equation 2 of the SDTE paper. Each call takes O(racks x links x log switches).
    """

    def __init__(self, paths: ShortestPaths, demands_bps: Floats) -> None:
        self.paths = paths
        self.topology = topology = paths.topology
        self.demands_bps = demands_bps
        self.links = usable_links(paths)
        self._nodes, heads, self._sinks = TransitGraph.of(topology)
        tails, heads = topology.link_src[self.links], heads[self.links]
        by_head, bounds = np.argsort(heads, kind="stable"), np.arange(self._nodes + 1)
        first_out, first_in = tails.searchsorted(bounds), heads[by_head].searchsorted(bounds)
        self._graph = _Graph(tails, heads, first_out, by_head, first_in)
        self._entering_bps = np.zeros((len(topology.racks), self._nodes))
        self._entering_bps[:, topology.rack_nodes] = demands_bps.T

    def flow(self, link_weights: Floats) -> PeftFlow:
        """The loads under these weights."""
        wanted = np.flatnonzero(self.demands_bps.any(axis=0))
        return self._route(link_weights, wanted, np.zeros((0, 0)))

    def shares(self, link_weights: Floats) -> Floats:
        """`[destination rack, link]`, for every rack whether it has traffic or not."""
        racks = len(self.topology.racks)
        usable = np.zeros((racks, len(self.links)))
        self._route(link_weights, np.arange(racks), usable)
        shares = np.zeros((racks, len(self.topology.links)))
        shares[:, self.links] = usable
        # A NIC that is two nodes has a way from the one to the other, which nothing takes.
        shares[self.topology.rack_nodes[:, None] == self.topology.link_src] = 0
        return shares

    def _route(self, link_weights: Floats, racks: Ints, shares: Floats) -> PeftFlow:
        switches, room = self._nodes, len(self.links) + 1
        work = _Work(
            *(np.empty(switches), np.empty(switches), np.empty(switches, dtype=np.int64)),
            *(np.empty(room), np.empty(room), np.empty(room, dtype=np.int64)),
        )
        weights, carried_bps = link_weights[self.links], np.zeros(len(self.links))
        sinks, entering_bps = self._sinks[racks], self._entering_bps[racks]
        soft_cost = _split(self._graph, work, weights, sinks, entering_bps, carried_bps, shares)
        loads_bps = np.zeros(len(self.topology.links))
        loads_bps[self.links] = carried_bps
        return PeftFlow(loads_bps, soft_cost)


@kernel
def _split(
    graph: _Graph,
    work: _Work,
    weights: Floats,
    sinks: Ints,
    entering: Floats,
    loads: Floats,
    shares: Floats,
) -> float:
    """Uses `entering` up, adds to `loads`, and fills `shares` unless it is empty."""
    soft_cost = 0.0
    for row in range(len(sinks)):
        settled = _settle(graph, work, weights, sinks[row])
        for place in range(1, settled):
            node = work.order[place]
            work.y[node] = 0.0
            for link in range(graph.first_out[node], graph.first_out[node + 1]):
                drop = work.distance[node] - work.distance[graph.heads[link]]
                work.terms[link] = 0.0
                if drop > 0:
                    work.terms[link] = math.exp(drop - weights[link]) * work.y[graph.heads[link]]
                    work.y[node] += work.terms[link]
            soft_cost += entering[row, node] * (work.distance[node] - math.log(work.y[node]))
        for place in range(settled - 1, 0, -1):
            node = work.order[place]
            for link in range(graph.first_out[node], graph.first_out[node + 1]):
                share = work.terms[link] / work.y[node]
                loads[link] += entering[row, node] * share
                entering[row, graph.heads[link]] += entering[row, node] * share
                if len(shares):
                    shares[row, link] = share
    return soft_cost


@inner
def _settle(graph: _Graph, work: _Work, weights: Floats, sink: int) -> int:
    """Dijkstra's algorithm towards `sink`. Returns how many switches it put in `work.order`."""
    keys, switches, distance = work.heap_keys, work.heap_switches, work.distance
    for node in range(len(distance)):
        distance[node] = math.inf
    distance[sink], work.y[sink], keys[0], switches[0] = 0.0, 1.0, 0.0, sink
    size, settled = 1, 0
    while size > 0:
        reached, node = keys[0], switches[0]
        size -= 1
        hole = 0
        while 2 * hole + 1 < size:
            child = 2 * hole + 1
            if child + 1 < size and keys[child + 1] < keys[child]:
                child += 1
            if keys[child] >= keys[size]:
                break
            keys[hole], switches[hole], hole = keys[child], switches[child], child
        keys[hole], switches[hole] = keys[size], switches[size]
        if reached > distance[node]:
            continue
        work.order[settled] = node
        settled += 1
        for place in range(graph.first_in[node], graph.first_in[node + 1]):
            link = graph.by_head[place]
            tail, further = graph.tails[link], reached + weights[link]
            if further < distance[tail]:
                distance[tail], hole = further, size
                size += 1
                while hole > 0 and keys[(hole - 1) // 2] > further:
                    parent = (hole - 1) // 2
                    keys[hole], switches[hole], hole = keys[parent], switches[parent], parent
                keys[hole], switches[hole] = further, tail
    return settled
