"""Multinomial logit routing (MLB, section II): a walk's share falls exponentially with its cost."""

import math
from bisect import bisect_right
from functools import cached_property

import numpy as np
from scipy.sparse import csc_array, eye_array
from scipy.sparse.linalg import spsolve

from manypath.algorithms.splits import distances, usable_links
from manypath.algorithms.transit import TransitGraph
from manypath.arrays import Floats
from manypath.errors import InputError
from manypath.topology.model import Route
from manypath.topology.paths import ShortestPaths

LARGEST_EXPONENT = 600.0
"""Past this gamma times a path's cost, exp(-x) comes too close to underflow."""


class Diverges(InputError):
    """At this gamma, ever longer walks outweigh the short ones, and the weights are infinite."""


class LinkCosts:
    """A cost above zero for each link, and what follows from it whatever gamma is."""

    def __init__(self, paths: ShortestPaths, costs: Floats) -> None:
        self.paths, self.topology, self.costs = paths, paths.topology, costs
        self.links = usable_links(paths)
        self.tails = self.topology.link_src[self.links]
        self.nodes, heads, self.sinks = TransitGraph.of(self.topology)
        self.heads = heads[self.links]

    @cached_property
    def cheapest(self) -> Floats:
        """`[rack, switch]`: the cost of the cheapest path from a switch to a rack."""
        return distances(self.paths, self.costs)

    @cached_property
    def farthest(self) -> float:
        """The highest finite entry of `cheapest`."""
        return float(self.cheapest[np.isfinite(self.cheapest)].max(initial=0))

    def link_terms(self, gamma: float) -> Floats:
        """exp(-gamma c) for each of `links`."""
        return np.exp(-gamma * self.costs[self.links])

    def matrix(self, gamma: float) -> Floats:
        """Equation 7's A. Parallel links add up."""
        matrix = np.zeros((self.nodes, self.nodes))
        np.add.at(matrix, (self.tails, self.heads), self.link_terms(gamma))
        return matrix

    def largest_column_sum(self, gamma: float) -> float:
        """The left side of equation 12. Below 1, it is the Solow condition.

        The links of a host that does not forward are on no cycle, and so do not count.
        """
        is_transit, ends = self.topology.is_transit, self.topology.link_dst[self.links]
        terms = self.link_terms(gamma) * (is_transit[self.tails] & is_transit[ends])
        return float(np.bincount(self.heads, terms).max(initial=0))


def weight_matrix(a: Floats) -> Floats:
    """Equation 8, as V = (I - A)^-1: the sum over all walks. One inverse, O(switches^3).

    The paper subtracts I, which drops the empty walk, and with it the last hop of every path.
    Rows are scaled so that every column is diagonally dominant. Elimination then swaps no rows
    and cancels nothing off the diagonal, so even the tiniest entries keep their digits.
    """
    leontief, scale = np.eye(len(a)) - a, np.ones(len(a))
    if a.sum(axis=0).max(initial=0) >= 1:
        try:
            scale = np.linalg.solve(leontief.T, scale).astype(np.float64)
        except np.linalg.LinAlgError:
            scale = -scale
        if not ((scale > 0) & (scale < 1e12)).all():  # the Hawkins-Simon condition
            raise Diverges("the sum over all walks does not converge")
    inverse: Floats = np.linalg.inv(scale[:, None] * leontief) * scale
    return inverse


class LogitRouting:
    """The next-hop probabilities for one gamma. A walk ends when it first meets its rack."""

    def __init__(self, costs: LinkCosts, gamma: float) -> None:
        self.costs, self.gamma, self.topology = costs, gamma, costs.topology
        self._v = weight_matrix(costs.matrix(gamma))
        self._underflows = gamma * costs.farthest > LARGEST_EXPONENT
        self._choices: dict[tuple[int, int], tuple[list[int], list[float]]] = {}
        self._first_out = costs.tails.searchsorted(np.arange(len(self.topology.switches) + 1))

    def probabilities(self) -> Floats:
        """Equation 4, `[destination rack, link]`: p(j|i) = a_ij V_jd / V_id."""
        table = np.zeros((len(self.topology.racks), len(self.topology.links)))
        for rack in range(len(table)):
            table[rack, self.costs.links] = self._towards(rack)
        return table

    def loads(self, demands_bps: Floats) -> Floats:
        """Equations 14 and 15, as two matrix products. Demands with no path are left out.

        Equation 14 also counts walks that pass d and come back. Without them, a walk from o to d
        crosses (i, j) this often: a_ij (V_oi - V_od V_di / V_dd) V_jd / V_od.
        """
        costs, racks = self.costs, self.topology.rack_nodes
        cheapest = costs.cheapest[:, racks].T
        wanted = (demands_bps > 0) & (cheapest > 0) & np.isfinite(cheapest)
        demands_bps = np.where(wanted, demands_bps, 0.0)
        loads_bps = np.zeros(len(self.topology.links))
        if self._underflows:
            loads_bps[costs.links] = self._loads_rack_by_rack(demands_bps)
            return loads_bps
        from_racks = self._v[racks]
        between = from_racks[:, costs.sinks]
        scaled = np.divide(demands_bps, between, out=np.zeros(between.shape), where=wanted)
        returning = demands_bps.sum(axis=0) / self._v.diagonal()[costs.sinks]
        visits = scaled.T @ from_racks - returning[:, None] * self._v[costs.sinks]
        crossings = (self._v[:, costs.sinks] @ visits)[costs.heads, costs.tails]
        loads_bps[costs.links] = np.maximum(costs.link_terms(self.gamma) * crossings, 0)
        return loads_bps

    def walk(self, src: str, dst: str, rng: np.random.Generator) -> Route | None:
        """Draw a walk from a switch to a rack, hop by hop. It may visit a switch twice."""
        topology = self.topology
        rack = topology.rack_index[dst]
        if math.isinf(self.costs.cheapest[rack, topology.node_index[src]]):
            return None
        links: list[int] = []
        while src != dst:
            onward, cumulative = self._choices_at(topology.node_index[src], rack)
            links.append(onward[bisect_right(cumulative, rng.random() * cumulative[-1])])
            src = topology.links[links[-1]].dst
        return tuple(links)

    def path(self, src: str, dst: str, rng: np.random.Generator) -> Route | None:
        """A walk with its loops erased, as section II.D needs for pinning a flow."""
        walk = self.walk(src, dst, rng)
        if walk is None:
            return None
        visited: list[str] = [src]
        links: list[int] = []
        for link in walk:
            switch = self.topology.links[link].dst
            if switch in visited:
                place = visited.index(switch)
                del visited[place + 1 :], links[place:]
            else:
                visited.append(switch)
                links.append(link)
        return tuple(links)

    @cached_property
    def _log_weights(self) -> Floats:
        """`[rack, node]`: ln V_id, up to a constant per rack. Minus infinity with no path."""
        costs, sinks = self.costs, self.costs.sinks
        cheapest = np.full((len(sinks), costs.nodes), np.inf)
        cheapest[:, : len(self.topology.switches)] = costs.cheapest
        cheapest[np.arange(len(sinks)), sinks] = 0
        if not self._underflows:
            with np.errstate(divide="ignore"):
                return np.log(np.where(np.isfinite(cheapest), self._v[:, sinks].T, 0))
        # Measured against each rack's cheapest paths, every sum over walks is at least 1.
        logs: Floats = -self.gamma * cheapest
        for rack, node in enumerate(sinks):
            arrival = (np.arange(logs.shape[1]) == node).astype(np.float64)
            sums = spsolve(self._leontief(self._relative_terms(rack, logs[rack])), arrival)
            logs[rack] += np.log(np.maximum(sums, 1))
        return logs

    def _towards(self, rack: int, part: slice = slice(None)) -> Floats:
        return self._relative_terms(rack, self._log_weights[rack], part)

    def _relative_terms(self, rack: int, logs: Floats, part: slice = slice(None)) -> Floats:
        """a_ij exp(logs_j - logs_i) for a part of the links, and 0 on those out of the rack."""
        tails, heads = self.costs.tails[part], self.costs.heads[part]
        moves = np.isfinite(logs[tails]) & (tails != self.topology.rack_nodes[rack])
        costs = self.costs.costs[self.costs.links[part][moves]]
        terms = np.zeros(len(tails))
        terms[moves] = np.exp(logs[heads[moves]] - logs[tails[moves]] - self.gamma * costs)
        return terms

    def _leontief(self, terms: Floats) -> csc_array:
        count = self.costs.nodes
        steps = csc_array((terms, (self.costs.tails, self.costs.heads)), shape=(count, count))
        return eye_array(count, format="csc") - steps

    def _loads_rack_by_rack(self, demands_bps: Floats) -> Floats:
        loads_bps = np.zeros(len(self.costs.links))
        for rack in np.flatnonzero(demands_bps.any(axis=0)).tolist():
            entering_bps = np.zeros(self.costs.nodes)
            entering_bps[self.topology.rack_nodes] = demands_bps[:, rack]
            onward = self._towards(rack)
            passing_bps = spsolve(self._leontief(onward).T, entering_bps)
            loads_bps += np.maximum(passing_bps, 0)[self.costs.tails] * onward
        return loads_bps

    def _choices_at(self, switch: int, rack: int) -> tuple[list[int], list[float]]:
        if (switch, rack) not in self._choices:
            part = slice(self._first_out[switch], self._first_out[switch + 1])
            cumulative = self._towards(rack, part).cumsum()
            self._choices[switch, rack] = self.costs.links[part].tolist(), cumulative.tolist()
        return self._choices[switch, rack]
