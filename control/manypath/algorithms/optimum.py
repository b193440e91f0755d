"""The best that any routing can do, where traffic may be split freely: an LP, solved by HiGHS."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linprog
from scipy.sparse import block_array, csr_array, eye_array, hstack, kron

from manypath.algorithms.optimum_quotient import merge_alike
from manypath.arrays import Bools, Floats
from manypath.errors import InputError, ManypathError
from manypath.topology.model import Topology
from manypath.topology.paths import ShortestPaths

MAX_CHOICES = 16_000
"""The LP's free variables: over all destinations and switches, the next hops beyond the first.
They are counted after merging the switches that are wired alike."""

_SLACK = 1e-7  # HiGHS's own tolerance: without it, the second solve can be found infeasible
_STEPS = np.geomspace(0.25, 1, 36)  # 4% apart
_STEP_COST = 0.01  # of a hop, so that levelling pays for no detour


class TooLarge(ManypathError):
    """The LP has more than MAX_CHOICES free variables, and was not tried."""


@dataclass(frozen=True)
class Optimum:
    """A routing with the lowest highest utilisation and, among those, the least total flow."""

    utilisation: float
    """The highest among the links between switches. Above 1 where the demands do not fit."""
    flows_bps: Floats
    """`[destination rack, link]`. The links towards one rack form no cycle."""
    left_out: Bools
    """`[source rack, destination rack]`: the demands that have no path."""

    @property
    def loads_bps(self) -> Floats:
        """The traffic on each link: the necessary capacities of the SDTE paper."""
        loads: Floats = self.flows_bps.sum(axis=0)
        return loads


@dataclass(frozen=True)
class ConcurrentThroughput:
    """How much of every demand can be carried at once."""

    factor: float
    """Each demand times this fits. Infinite where no demand is left to carry."""
    total_bps: float
    """The factor times the sum of the demands that have a path."""
    left_out: Bools
    """The demands that have no path."""


def lowest_max_utilisation(
    topology: Topology, demands_bps: Floats, down: Collection[int] = (), *, level: bool = False
) -> Optimum:
    """Route `demands_bps[source rack, destination rack]`: equation 1 of the SDTE paper.

    The links from hosts to racks and the traffic within a rack do not count. `down` holds link ids,
    each direction on its own. The LP has many optima, so a second solve picks one with least flow.
    With `level` it also evens out the other links, which would otherwise be as full as the busiest
    for no reason, and leave their flows no room to grow.
    """
    paths = ShortestPaths(topology, down)
    routable_bps, left_out = routable_demands(paths, demands_bps)
    if not routable_bps.any():
        return Optimum(0.0, np.zeros(paths.leads_to.shape), left_out)
    programme = _Programme(paths, routable_bps)
    utilisation = programme.lowest_utilisation()
    return Optimum(utilisation, programme.least_flows(utilisation, level), left_out)


def lowest_utilisation(
    topology: Topology, demands_bps: Floats, down: Collection[int] = ()
) -> float:
    """The utilisation of `lowest_max_utilisation` alone, which takes one solve and not two."""
    paths = ShortestPaths(topology, down)
    routable_bps, _ = routable_demands(paths, demands_bps)
    return _Programme(paths, routable_bps).lowest_utilisation() if routable_bps.any() else 0.0


def highest_concurrent_throughput(
    topology: Topology,
    src: ArrayLike,
    dst: ArrayLike,
    demand: ArrayLike = 1.0,
    down: Collection[int] = (),
) -> ConcurrentThroughput:
    """Scale the demands between hosts (indices into `topology.hosts`) until a link is full.

    The hosts' links count. With demands in bit/s the factor is a pure number, and with demands
    of 1 it is the rate in bit/s that every pair can have.
    """
    sources, sinks, amounts = np.broadcast_arrays(
        np.array(src, dtype=np.intp, ndmin=1), np.asarray(dst, dtype=np.intp), demand
    )
    _check_demands(amounts)
    paths = ShortestPaths(topology, down)
    first, last = topology.host_uplinks[sources], topology.host_uplinks[sinks] ^ 1
    src_racks, dst_racks = topology.host_racks[sources], topology.host_racks[sinks]
    joined = np.isfinite(paths.hops[dst_racks, topology.rack_nodes[src_racks]])
    joined &= paths.is_up[first] & paths.is_up[last]
    carried = np.where(joined & (sources != sinks), amounts, 0.0)
    host_loads = np.bincount(np.r_[first, last], np.tile(carried, 2), len(topology.links))
    utilisation = float((host_loads / topology.rates_bps).max(initial=0))
    matrix = np.zeros((len(topology.racks),) * 2)
    np.add.at(matrix, (src_racks, dst_racks), carried)
    np.fill_diagonal(matrix, 0)
    if matrix.any():
        utilisation = max(utilisation, _Programme(paths, matrix).lowest_utilisation())
    left_out = ~joined & (amounts > 0)
    if not utilisation:
        return ConcurrentThroughput(math.inf, 0.0, left_out)
    return ConcurrentThroughput(1 / utilisation, float(carried.sum()) / utilisation, left_out)


def routable_demands(paths: ShortestPaths, demands_bps: Floats) -> tuple[Floats, Bools]:
    """The demands between different racks that a path joins, and where those with none stood."""
    racks = len(paths.topology.racks)
    if np.shape(demands_bps) != (racks, racks):
        raise InputError(f"the traffic matrix must be {racks} by {racks}: one row for each rack")
    _check_demands(demands_bps)
    hops = paths.hops[:, paths.topology.rack_nodes].T
    routable_bps = np.where((hops > 0) & np.isfinite(hops), demands_bps, 0.0)
    return routable_bps, np.isinf(hops) & (np.asarray(demands_bps) > 0)


def _check_demands(demands: Floats) -> None:
    if not (np.isfinite(demands).all() and np.min(demands, initial=0) >= 0):
        raise InputError("every demand must be a finite number from 0")


class _Programme:
    """One variable per destination and arc, scaled so that the optimum is not far above 1."""

    def __init__(self, paths: ShortestPaths, demands_bps: Floats) -> None:
        topology = paths.topology
        self.shape = paths.leads_to.shape
        self.sinks = np.flatnonzero(demands_bps.any(axis=0))
        busy = np.flatnonzero(demands_bps.any(axis=0) | demands_bps.any(axis=1))
        is_used = topology.is_transit.copy()
        is_used[topology.rack_nodes[busy]] = True
        self.links = np.flatnonzero(
            paths.is_up & is_used[topology.link_src] & is_used[topology.link_dst]
        )
        self.network = network = merge_alike(topology, self.links, topology.rack_nodes[busy])
        nodes, arcs = int(network.node_of.max()) + 1, len(network.tails)
        rack_nodes = network.node_of[topology.rack_nodes]
        self.unit_bps = float(demands_bps.max())
        supply = np.zeros((len(self.sinks), nodes))
        supply[:, rack_nodes[busy]] = demands_bps[np.ix_(busy, self.sinks)].T / self.unit_bps
        is_closed = np.zeros(nodes, dtype=np.bool_)  # a host that does not forward
        is_closed[rack_nodes[busy]] = ~topology.is_transit[topology.rack_nodes[busy]]
        may_send = ~is_closed | (supply > 0)
        may_send[np.arange(len(self.sinks)), rack_nodes[self.sinks]] = False
        useful = self._useful(rack_nodes[self.sinks], is_closed) & may_send[:, network.tails]
        count = int(useful.sum())
        choices = count - int(may_send[:, np.unique(network.tails)].sum())
        if choices > MAX_CHOICES:
            raise TooLarge(
                f"the LP for the optimum would have {choices:,} free variables, "
                f"and the limit is {MAX_CHOICES:,}"
            )
        self.sink, self.arc = np.nonzero(useful)
        rows = np.flatnonzero(may_send)

        def incidence(ends: ArrayLike, height: int) -> csr_array:
            return csr_array((np.ones(count), (ends, np.arange(count))), shape=(height, count))

        leaving = incidence(self.sink * nodes + network.tails[self.arc], supply.size)
        entering = incidence(self.sink * nodes + network.heads[self.arc], supply.size)
        self.conservation, self.supply = (leaving - entering)[rows], supply.ravel()[rows]
        self.load = incidence(self.arc, arcs)
        out_bps = np.bincount(network.tails, network.rates_bps, nodes)
        sent = supply.sum(axis=0)
        self.unit_utilisation = self.unit_bps * float((sent[sent > 0] / out_bps[sent > 0]).max())
        self.capacities = network.rates_bps * self.unit_utilisation / self.unit_bps

    def lowest_utilisation(self) -> float:
        """Minimise a last variable that bounds every arc's utilisation."""
        solution = _solve(
            np.r_[np.zeros(len(self.arc)), 1.0],
            A_ub=hstack([self.load, csr_array(-self.capacities[:, None])]),
            b_ub=np.zeros(len(self.capacities)),
            A_eq=hstack([self.conservation, csr_array((len(self.supply), 1))]),
            b_eq=self.supply,
        )
        return float(solution[-1]) * self.unit_utilisation

    def least_flows(self, utilisation: float, level: bool = False) -> Floats:
        """Minimise the total flow within a utilisation, and spread it over the real links."""
        room = self.capacities * utilisation / self.unit_utilisation * (1 + _SLACK)
        if level:
            solution = self._levelled(room)
        else:
            limits = {"A_ub": self.load, "b_ub": room}
            solution = _solve(
                np.ones(len(self.arc)), **limits, A_eq=self.conservation, b_eq=self.supply
            )
        arc_of = self.network.arc_of
        on_arcs = np.zeros((self.shape[0], len(self.capacities)))
        on_arcs[self.sinks[self.sink], self.arc] = np.where(solution > _SLACK / 100, solution, 0)
        flows_bps = np.zeros(self.shape)
        flows_bps[:, self.links] = (on_arcs / np.bincount(arc_of))[:, arc_of] * self.unit_bps
        return flows_bps

    def _levelled(self, room: Floats) -> Floats:
        """An arc's load fills steps of its room, each a little dearer than the one below."""
        flows, steps = len(self.arc), len(_STEPS)
        filling = kron(eye_array(len(room)), np.ones((1, steps)))
        widths = np.outer(room, np.diff(_STEPS, prepend=0)).ravel()
        solution = _solve(
            np.r_[np.ones(flows), np.tile(_STEP_COST * _STEPS, len(room))],
            A_eq=block_array([[self.conservation, None], [self.load, -filling]]),
            b_eq=np.r_[self.supply, np.zeros(len(room))],
            bounds=np.c_[np.zeros(flows + len(widths)), np.r_[np.full(flows, np.inf), widths]],
        )
        return solution[:flows]

    def _useful(self, sink_nodes: ArrayLike, is_closed: Bools) -> Bools:
        """`[sink, arc]`: leaves out what could only be part of a cycle, or pass a closed node."""
        nodes = len(is_closed)
        tails, heads = self.network.tails, self.network.heads
        sink = np.asarray(sink_nodes)[:, None]
        exits = csr_array((np.ones(len(tails)), (tails, heads)), shape=(nodes, nodes))
        goes_on = np.diff(exits.indptr)[heads] > (exits[heads, tails] > 0)
        useful: Bools = (tails != heads) & ((goes_on & ~is_closed[heads]) | (heads == sink))
        return useful


def _solve(costs: Floats, **constraints: Any) -> Floats:
    # The interior-point method is the faster by far on all but the smallest of these LPs.
    for method in ("highs-ipm", "highs-ds"):
        result = linprog(costs, method=method, **constraints)
        if result.success:
            solution: Floats = result.x
            return solution
    raise ManypathError(f"HiGHS did not solve the LP for the optimum: {result.message}")
