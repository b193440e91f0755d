"""Whole flows onto the paths of the path dictionary.

Flows come shortest remaining time first. A link costs the square of the demand beyond its capacity.
A little is added for its backlog, so that paths with equal demand also run empty together.
"""

import math
from typing import NamedTuple

import numpy as np

from manypath.algorithms.path_dictionary import Entries
from manypath.arrays import Bools, Floats, Ints
from manypath.jit import inner, kernel

_BACKLOG_WEIGHT = 0.05
_HOP_COST = 1e-3
_SHARE_WEIGHT = 1e-4
_NEGLIGIBLE = 0.02
"""A cost below this share of a flow's demand is no reason to move it."""
_ROUNDING, _PROGRESS = 1e-9, 0.01
_MAX_SWEEPS, _PATIENCE, _PLAIN_SWEEPS = 500, 60, 3
_PRICE_RISE, _PRICE_DECAY = 0.05, 0.02
_BALANCING_SWEEPS, _SWAP_REACH = 3, 8


class Placement(NamedTuple):
    """Flows and the loads that they put on the links between switches. Changed in place."""

    paths: Ints
    """`[flow, hop]`, padded with -1. All -1 for a flow that has no path yet."""
    pair: Ints
    demand_bps: Floats
    backlog_bps: Floats
    """What the flow has left to send, spread over a time that is the same for all."""
    capacity_bps: Floats
    link_demand_bps: Floats
    link_backlog_bps: Floats
    price: Floats
    """Multiplies the cost of each link's overload."""


@kernel
def place_on_lightest(state: Placement, entries: Entries, is_new: Bools) -> None:
    """Count the other flows' loads, then give each new flow its cheapest path.

    O(flows x hops + new flows x paths x hops).
    """
    for flow in range(len(is_new)):
        if not is_new[flow]:
            _load(state, flow, 1.0)
    for flow in range(len(is_new)):
        if is_new[flow]:
            _take_cheapest(state, entries, flow)


@kernel
def place_by_shares(state: Placement, entries: Entries, shares_bps: Floats, stays: Bools) -> None:
    """Round the FPTAS's flow: lines 5 to 13 of LESSOR's algorithm 2. O(flows x paths x hops).

    Each flow takes the path with the most of its share, delta b, still unused. Unlike the paper, it
    looks only among the paths that it overloads least, and a running flow that fits stays put.
    `stays` marks the running flows, and is left marking those that fit.
    """
    for flow in range(len(stays)):
        stays[flow] = stays[flow] and not _collides(state, flow)
        if stays[flow]:
            _load(state, flow, 1.0)
            for row in range(entries.start[state.pair[flow]], entries.stop[state.pair[flow]]):
                if _same(entries.paths, row, state.paths, flow):
                    shares_bps[row] -= state.demand_bps[flow]
    for flow in range(len(stays)):
        if stays[flow]:
            continue
        best, least = 0, math.inf
        for row in range(entries.start[state.pair[flow]], entries.stop[state.pair[flow]]):
            cost = _cost(state, flow, entries.paths, row, 0.0) - _SHARE_WEIGHT * shares_bps[row]
            if cost < least:
                best, least = row, cost
        shares_bps[best] -= state.demand_bps[flow]
        _copy(entries.paths, best, state.paths, flow)
        _load(state, flow, 1.0)


def resolve_collisions(state: Placement, entries: Entries, rng: np.random.Generator) -> None:
    """Move colliding flows to cheaper paths, and keep the best placement seen.

    Rounding leaves collisions that no single move removes. So a link that stays overloaded grows
    dearer, until one of its flows passes the collision on to a flow that may have a way out.
    O(sweeps x flows x paths x hops).
    """
    changing = state.paths, state.link_demand_bps, state.link_backlog_bps
    best, least, idle_sweeps = [each.copy() for each in changing], math.inf, 0
    for sweep in range(_MAX_SWEEPS):
        collided = _sweep(state, entries, int(rng.integers(1, 2**30)))
        excess = np.maximum(state.link_demand_bps / state.capacity_bps - 1, 0)
        cost = float((excess**2 * state.capacity_bps).sum())
        idle_sweeps = 0 if cost < least * (1 - _PROGRESS) else idle_sweeps + 1
        if cost < least * (1 - _ROUNDING):
            best, least = [each.copy() for each in changing], cost
        if not collided or idle_sweeps > _PATIENCE:
            break
        if sweep >= _PLAIN_SWEEPS:
            # Gentle while the search makes progress, since sharp rises unsettle large placements.
            rise = _PRICE_RISE * (1 + idle_sweeps) * np.minimum(excess, 1)
            state.price[:] += rise + _PRICE_DECAY * (1 - state.price)
    state.price[:] = 1
    for each, saved in zip(changing, best, strict=True):
        each[:] = saved


@kernel
def _sweep(state: Placement, entries: Entries, seed: int) -> bool:
    """Give each colliding flow a cheapest path, drawn among equals. Returns if any collided."""
    collided = False
    for flow in range(len(state.pair)):
        _load(state, flow, -1.0)
        if _collides(state, flow):
            collided, least, equals = True, _cost(state, flow, state.paths, flow, 0.0), 0
            margin = _ROUNDING * state.demand_bps[flow]
            for row in range(entries.start[state.pair[flow]], entries.stop[state.pair[flow]]):
                cost = _cost(state, flow, entries.paths, row, 0.0)
                if cost < least - margin:
                    least, equals = cost, 0
                if cost <= least + margin:
                    equals += 1
                    seed = seed * 48_271 % 2_147_483_647
                    if seed % equals == 0:
                        _copy(entries.paths, row, state.paths, flow)
        _load(state, flow, 1.0)
    return collided


@kernel
def undo_needless_moves(state: Placement, old_paths: Ints, is_new: Bools) -> None:
    """Return running flows to their old paths wherever that costs next to nothing."""
    for _ in range(_BALANCING_SWEEPS):
        for flow in range(len(is_new)):
            if not is_new[flow]:
                _load(state, flow, -1.0)
                saved = _cost(state, flow, old_paths, flow, 0.0)
                saved -= _cost(state, flow, state.paths, flow, 0.0)
                if saved <= _NEGLIGIBLE * state.demand_bps[flow]:
                    _copy(old_paths, flow, state.paths, flow)
                _load(state, flow, 1.0)


@kernel
def balance_backlogs(state: Placement, entries: Entries, flows: Ints) -> None:
    """Improve the paths of `flows`, sorted by pair, by moves and by swaps within a pair.

    Placing flows one by one ends LESSOR's figure 1 at 1.2 s. Its optimum is one swap away.
    """
    for _ in range(_BALANCING_SWEEPS):
        for at, flow in enumerate(flows):
            _load(state, flow, -1.0)
            _take_cheapest(state, entries, flow)
            for later in range(at + 1, min(at + 1 + _SWAP_REACH, len(flows))):
                other = flows[later]
                if state.pair[other] != state.pair[flow]:
                    break
                _load(state, flow, -1.0)
                _load(state, other, -1.0)
                before = _joint_cost(state, flow, other)
                _swap(state.paths, flow, other)
                if _joint_cost(state, flow, other) >= before * (1 - _ROUNDING):
                    _swap(state.paths, flow, other)
                _load(state, flow, 1.0)
                _load(state, other, 1.0)


@kernel
def move_to_spare_capacity(
    state: Placement, entries: Entries, rates_bps: Floats, spare_bps: Floats, least_gain_bps: Floats
) -> int:
    """Move each flow that falls short of its demand to where unreserved capacity gains it most.

    Takes nothing from any other flow between the switches, and returns the number of moves.
    """
    moves = 0
    for flow, rate in enumerate(rates_bps):
        best, widest = -1, rate + least_gain_bps[flow]
        if state.demand_bps[flow] <= widest:
            continue
        _add(spare_bps, state.paths, flow, rate)
        for row in range(entries.start[state.pair[flow]], entries.stop[state.pair[flow]]):
            free = state.demand_bps[flow]
            for hop in range(entries.paths.shape[1]):
                if entries.paths[row, hop] >= 0:
                    free = min(free, spare_bps[entries.paths[row, hop]])
            if free > widest:
                best, widest = row, free
        if best >= 0 and not _same(entries.paths, best, state.paths, flow):
            _copy(entries.paths, best, state.paths, flow)
            moves += 1
        _add(spare_bps, state.paths, flow, -widest if best >= 0 else -rate)
    return moves


@inner
def _take_cheapest(state: Placement, entries: Entries, flow: int) -> None:
    """Place a flow that is not in the loads. The path that it has, if any, wins a tie."""
    least = math.inf
    if state.paths[flow, 0] >= 0:
        least = _cost(state, flow, state.paths, flow, _BACKLOG_WEIGHT)
    for row in range(entries.start[state.pair[flow]], entries.stop[state.pair[flow]]):
        cost = _cost(state, flow, entries.paths, row, _BACKLOG_WEIGHT)
        if cost < least * (1 - _ROUNDING):
            least = cost
            _copy(entries.paths, row, state.paths, flow)
    _load(state, flow, 1.0)


@inner
def _cost(state: Placement, flow: int, paths: Ints, row: int, backlog_weight: float) -> float:
    """What it would add to the cost of the links to put `flow` on `paths[row]`."""
    demand, backlog, cost = state.demand_bps[flow], state.backlog_bps[flow], 0.0
    for hop in range(paths.shape[1]):
        link = paths[row, hop]
        if link < 0:
            break
        excess = state.link_demand_bps[link] - state.capacity_bps[link]
        after, before = max(excess + demand, 0.0), max(excess, 0.0)
        added = state.price[link] * (after * after - before * before)
        added += backlog_weight * backlog * (2 * state.link_backlog_bps[link] + backlog)
        cost += added / state.capacity_bps[link] + _HOP_COST * demand
    return cost


@inner
def _joint_cost(state: Placement, flow: int, other: int) -> float:
    cost = _cost(state, flow, state.paths, flow, _BACKLOG_WEIGHT)
    _load(state, flow, 1.0)
    cost += _cost(state, other, state.paths, other, _BACKLOG_WEIGHT)
    _load(state, flow, -1.0)
    return cost


@inner
def _collides(state: Placement, flow: int) -> bool:
    return bool(_cost(state, flow, state.paths, flow, 0.0) > _NEGLIGIBLE * state.demand_bps[flow])


@inner
def _load(state: Placement, flow: int, sign: float) -> None:
    _add(state.link_demand_bps, state.paths, flow, sign * state.demand_bps[flow])
    _add(state.link_backlog_bps, state.paths, flow, sign * state.backlog_bps[flow])


@inner
def _add(totals: Floats, paths: Ints, row: int, amount: float) -> None:
    for hop in range(paths.shape[1]):
        if paths[row, hop] < 0:
            break
        totals[paths[row, hop]] += amount


@inner
def _same(paths: Ints, row: int, others: Ints, other_row: int) -> bool:
    hop = 0
    while hop < paths.shape[1] and paths[row, hop] == others[other_row, hop]:
        hop += 1
    return bool(hop == paths.shape[1])


@inner
def _copy(paths: Ints, row: int, into: Ints, into_row: int) -> None:
    for hop in range(paths.shape[1]):
        into[into_row, hop] = paths[row, hop]


@inner
def _swap(paths: Ints, row: int, other: int) -> None:
    for hop in range(paths.shape[1]):
        paths[row, hop], paths[other, hop] = paths[other, hop], paths[row, hop]
