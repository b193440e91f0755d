"""LESSOR's PMPT: a path and a reserved rate for every long flow.

One step runs when a long flow starts or ends, a link changes, or a poll is done:
1. Order the flows by remaining time. A flow with no size, or 1.5 times past it, is expected to send
   as much again as it has. Endless flows come last and share fairly.
2. A flow's demand, B_f, is what it would be reserved if only the hosts' links limited it.
3. Place each new flow where its demand overloads least. Ties go to the fewest bytes waiting.
4. Set every flow's floor aside. Then each in turn takes all that its path has left.
5. Move a flow that is held up inside the fabric, if that gains it a tenth of its best rate.
6. Meter only the flows that would take more. A full link's fastest flow has no meter, and takes up
   what the others leave. A changed rate is ordered only if it differs by 10%.

A full solve is added when a link changes, when most flows are new, and at a poll if the flows have
changed and one falls short. The FPTAS routes the rack pairs' demands, and the dictionary of up to
256 shortest paths takes in four of its other main ones, at most two hops longer. Whole flows take
the path with most of its share unused. A local search then removes collisions, and must raise the
sum of the rates' logarithms by 0.1 for each running flow that it moves.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from manypath.algorithms.path_dictionary import HOST_COLUMNS, ConcurrentFlow, PathDictionary
from manypath.arrays import Bools, Floats, Ints
from manypath.schemes.lessor import placement
from manypath.schemes.lessor.fptas import max_concurrent_flow
from manypath.schemes.lessor.reservation import needs_meter, reserve_rates
from manypath.topology.fattree import fattree
from manypath.topology.paths import ShortestPaths

DEFAULT_EPSILON = 0.1
DEFAULT_FLOOR, MIN_FLOOR = 0.1, 0.001
LEAST_GAIN = 0.1
"""A running flow moves only for this share of its best rate, or the like in others' rates."""


class LongFlows(NamedTuple):
    """The flows to place, one row each. All of them have some path."""

    pair: Ints
    links: Ints
    """Where the flows are now, in the path dictionary's layout."""
    best_bps: Floats
    """The rate of a flow that has the network to itself."""
    limit_bps: Floats
    """The most that it can use, up to `best_bps`."""
    remaining_bytes: Floats
    is_sized: Bools
    """Whether `remaining_bytes` is finite and known. Others with equal values share fairly."""
    is_new: Bools
    """Not placed before, so free to take any path."""

    @classmethod
    def arriving(
        cls, dictionary: PathDictionary, src_hosts: Ints, dst_hosts: Ints, size_bytes: Floats
    ) -> "LongFlows":
        """New flows with no path yet. Leave out those whose `best_bps` turns out to be 0."""
        pairs, links, best = dictionary.look_up(src_hosts, dst_hosts)
        is_new = np.ones(len(pairs), dtype=np.bool_)
        return cls(pairs, links, best, best.copy(), size_bytes, np.isfinite(size_bytes), is_new)

    def take(self, rows: Ints | Bools) -> "LongFlows":
        """A copy of some of the rows."""
        return LongFlows._make(column[rows] for column in self)


class Allocation(NamedTuple):
    """One row per flow, in the order given."""

    links: Ints
    demand_bps: Floats
    """B_f: what the flow would be given if only the hosts' links limited it."""
    rate_bps: Floats
    is_metered: Bools
    """Whether a meter must hold the flow to its rate."""
    solution: ConcurrentFlow | None
    """The FPTAS's flow for the rack pairs' demands, where it ran."""


def allocate(
    dictionary: PathDictionary,
    flows: LongFlows,
    capacity_bps: Floats,
    floor: float = DEFAULT_FLOOR,
    epsilon: float | None = DEFAULT_EPSILON,
    seed: int = 1,
) -> Allocation:
    """LESSOR's algorithm 2: place whole flows, shortest remaining time first, and reserve rates.

    `capacity_bps` is b(e), what short flows leave of each link. `floor` is the share of its best
    rate that a flow keeps while it waits. With `epsilon`, the FPTAS runs and its flow is rounded;
    the result is kept if it pays for the running flows that it moves. With None, new flows are
    placed and others move only into spare capacity, in O(flows (log flows + paths x hops)).
    """
    order, with_next = _turns(flows)
    step = _Step(dictionary, flows.take(order), with_next, capacity_bps, floor)
    plan, solution = step.adjust(), None
    if epsilon is not None:
        plan, solution = step.solve(plan, epsilon, seed)
    is_metered = needs_meter(plan.links, plan.rate_bps, step.flows.limit_bps, plan.spare_bps)
    back = np.empty_like(order)
    back[order] = np.arange(len(order))
    columns = plan.links[back], step.demand_bps[back], plan.rate_bps[back], is_metered[back]
    return Allocation(*columns, solution)


def finish_times(flows: LongFlows, capacity_bps: Floats, floor: float = DEFAULT_FLOOR) -> Floats:
    """When each flow ends if it keeps its path, and rates are reserved anew at every end.

    Infinite for a flow with no size. O(flows^2 log flows).
    """
    finish_s = np.full(len(flows.pair), np.inf)
    rows, now_s = np.arange(len(finish_s)), 0.0
    while flows.is_sized.any():
        order, with_next = _turns(flows)
        flows, rows = flows.take(order), rows[order]
        floors_bps = floor * flows.best_bps
        rates, _ = reserve_rates(flows.links, with_next, floors_bps, flows.limit_bps, capacity_bps)
        left_s = np.where(flows.is_sized, flows.remaining_bytes * 8 / rates, np.inf)
        passed_s = left_s.min()
        now_s += passed_s
        flows.remaining_bytes[flows.is_sized] -= rates[flows.is_sized] * passed_s / 8
        ended = left_s <= passed_s * (1 + 1e-9)
        finish_s[rows[ended]] = now_s
        flows, rows = flows.take(~ended), rows[~ended]
    return finish_s


@cache
def compile_kernels() -> None:
    """Run every compiled function once, so that none is compiled or loaded in a control step."""
    topology = fattree(2, 1.0)
    dictionary = PathDictionary(ShortestPaths(topology))
    flows = LongFlows.arriving(dictionary, np.array([0]), np.array([1]), np.ones(1))
    allocate(dictionary, flows, topology.rates_bps)


def _turns(flows: LongFlows) -> tuple[Ints, Bools]:
    """The flows by remaining time, and which of them share their turn with the next."""
    remaining = flows.remaining_bytes / flows.best_bps
    order = np.argsort(remaining, kind="stable")
    remaining, unsized = remaining[order], ~flows.is_sized[order]
    with_next = np.zeros(len(order), dtype=np.bool_)
    with_next[:-1] = (remaining[:-1] == remaining[1:]) & unsized[:-1] & unsized[1:]
    return order, with_next


class _Plan(NamedTuple):
    links: Ints
    rate_bps: Floats
    spare_bps: Floats


class _Step:
    """One run of `allocate`, with the flows in the order of their turns."""

    def __init__(
        self,
        dictionary: PathDictionary,
        flows: LongFlows,
        with_next: Bools,
        capacity_bps: Floats,
        floor: float,
    ) -> None:
        self.dictionary = dictionary
        self.flows = flows
        self.with_next = with_next
        self.capacity_bps = capacity_bps
        self.floors_bps = floor * flows.best_bps
        self.host_links = flows.links[:, :HOST_COLUMNS].copy()
        self.old_paths = flows.links[:, HOST_COLUMNS:].copy()
        self.demand_bps = self._reserve(self.host_links).rate_bps
        bits = np.where(flows.is_sized, 8 * flows.remaining_bytes, 0.0)
        longest_s = (bits / flows.best_bps).max(initial=0) or 1.0
        self.backlog_bps = np.where(flows.is_sized, bits / longest_s, self.demand_bps)

    def adjust(self) -> _Plan:
        """Place the new flows, and hand out spare capacity."""
        state = self._empty_placement()
        placement.place_on_lightest(state, self.dictionary.entries, self.flows.is_new)
        return self._settle(state)

    def solve(self, plan: _Plan, epsilon: float, seed: int) -> tuple[_Plan, ConcurrentFlow]:
        """Run the FPTAS, and return the better of its placement and `plan`."""
        flows, topology = self.flows, self.dictionary.topology
        pairs, pair_rows = np.unique(flows.pair, return_inverse=True)
        src, dst = np.divmod(pairs, len(topology.racks))
        apart = src != dst
        demands_bps = np.bincount(pair_rows, self.demand_bps)[apart]
        usable_bps = self.capacity_bps * self.dictionary.is_up
        solution = max_concurrent_flow(
            topology, usable_bps, src[apart], dst[apart], demands_bps, epsilon
        )
        if not len(solution.paths):
            return plan, solution
        shares_bps = self.dictionary.learn(pairs[apart], solution)

        state, entries = self._empty_placement(), self.dictionary.entries
        placement.place_by_shares(state, entries, shares_bps, ~flows.is_new)
        placement.resolve_collisions(state, entries, np.random.default_rng(seed))
        placement.undo_needless_moves(state, self.old_paths, flows.is_new)
        new = np.flatnonzero(flows.is_new)
        placement.balance_backlogs(state, entries, new[np.argsort(flows.pair[new], kind="stable")])
        rounded = self._settle(state)
        pays = self._worth(rounded) >= self._worth(plan) - 1e-9
        carries = rounded.rate_bps.sum() >= plan.rate_bps.sum() * (1 - 1e-9)
        return rounded if pays and carries else plan, solution

    def _empty_placement(self) -> placement.Placement:
        links = len(self.capacity_bps)
        flows = self.old_paths.copy(), self.flows.pair, self.demand_bps, self.backlog_bps
        loads = np.zeros(links), np.zeros(links)
        return placement.Placement(*flows, self.capacity_bps, *loads, np.ones(links))

    def _settle(self, state: placement.Placement) -> _Plan:
        plan = self._reserve(np.concatenate([self.host_links, state.paths], axis=1))
        # A flow can also use what another, held up inside the fabric, leaves of their host's link.
        room_bps = np.minimum(*plan.spare_bps[self.host_links.T])
        usable_bps = np.clip(plan.rate_bps + room_bps, self.demand_bps, self.flows.limit_bps)
        moves = placement.move_to_spare_capacity(
            state._replace(demand_bps=usable_bps),
            self.dictionary.entries,
            plan.rate_bps,
            plan.spare_bps.copy(),
            LEAST_GAIN * self.flows.best_bps,
        )
        if moves:
            return self._reserve(np.concatenate([self.host_links, state.paths], axis=1))
        return plan

    def _reserve(self, links: Ints) -> _Plan:
        bounds = self.floors_bps, self.flows.limit_bps, self.capacity_bps
        return _Plan(links, *reserve_rates(links, self.with_next, *bounds))

    def _worth(self, plan: _Plan) -> float:
        """The rates' proportional-fair utility, less a price for each running flow that moves."""
        moved = (plan.links != self.flows.links).any(axis=1) & ~self.flows.is_new
        return float(np.log(plan.rate_bps).sum() - LEAST_GAIN * moved.sum())
