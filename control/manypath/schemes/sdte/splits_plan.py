"""From a traffic matrix to weighted groups: through PEFT, or straight from the LP."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from manypath.algorithms.optimum import Optimum, TooLarge, lowest_max_utilisation, routable_demands
from manypath.algorithms.progress import show_progress
from manypath.algorithms.splits import highest_utilisation, loads_under, splits_of_flows
from manypath.algorithms.weights import reduce_splits
from manypath.arrays import Floats, Ints
from manypath.schemes.sdte.peft import Peft
from manypath.schemes.sdte.peft_search import descend_to_capacities, price_congestion
from manypath.topology.paths import ShortestPaths

TOLERANCE = 0.002
"""A search ends this close to the optimum: well within what rounding to weights then costs."""


class Method(StrEnum):
    """Where a plan's splits come from."""

    DESCENT = "descent"
    PRICES = "prices"
    EVEN = "even"
    LP = "lp"


@dataclass(frozen=True)
class Bound:
    """A highest utilisation that no routing stays below."""

    utilisation: float
    exact: bool
    """Whether it is the LP's optimum. If not, the true gap is at most the one reported."""

    def gap(self, utilisation: float) -> float:
        """How far above the bound a utilisation lies, as a fraction of the bound."""
        return max(0.0, utilisation / self.utilisation - 1) if self.utilisation else 0.0


@dataclass(frozen=True)
class SplitPlan:
    """Groups for every switch and every rack that it can reach, and what they should achieve."""

    method: Method
    link_weights: Floats | None
    """PEFT's, where the splits follow from them."""
    shares: Floats
    """`[destination rack, link]`, before rounding."""
    weights: Ints
    """The same as whole numbers, for `Network.set_splits`."""
    rounding_error: float
    loads_bps: Floats
    """Under `weights`."""
    utilisation: float
    """The highest under `weights`."""
    ideal_utilisation: float
    """The highest under `shares`."""
    bound: Bound

    @property
    def gap(self) -> float:
        """From the groups as they would be installed to the bound."""
        return self.bound.gap(self.utilisation)


def plan_peft(
    paths: ShortestPaths, demands_bps: Floats, group_size: int, *, refine: bool = True
) -> SplitPlan:
    """SDTE's computation: the LP, then link weights, then downward splits.

    Where the descent stalls and `refine` is set, or where the LP is too large, the weights come
    from `price_congestion`. With `refine`, even splits are kept if rounding leaves them better.
    """
    demands_bps, _ = routable_demands(paths, demands_bps)
    peft = Peft(paths, demands_bps)
    optimum = _optimum(paths, demands_bps)
    if optimum is None:
        method, found = Method.PRICES, price_congestion(peft, TOLERANCE)
        bound = Bound(found.bound, exact=False)
    else:
        method, found = Method.DESCENT, descend_to_capacities(peft, optimum.loads_bps, TOLERANCE)
        bound = Bound(optimum.utilisation, exact=True)
        if refine and found.utilisation > found.bound * (1 + TOLERANCE):
            priced = price_congestion(peft, TOLERANCE, optimum.utilisation)
            if priced.utilisation < found.utilisation:
                method, found = Method.PRICES, priced
    shares = peft.shares(found.link_weights)
    plan = _rounded(paths, demands_bps, group_size, method, shares, bound, found.link_weights)
    if refine and even_utilisation(paths, demands_bps) < plan.utilisation * (1 - 1e-9):
        shares = splits_of_flows(paths, np.zeros(shares.shape))
        even = _rounded(paths, demands_bps, group_size, Method.EVEN, shares, bound)
        return min(plan, even, key=lambda each: each.utilisation)
    return plan


def plan_optimal(
    paths: ShortestPaths, demands_bps: Floats, group_size: int, *, level: bool = False
) -> SplitPlan:
    """The LP's own splits. Where it is too large, those of `plan_peft`."""
    demands_bps, _ = routable_demands(paths, demands_bps)
    optimum = _optimum(paths, demands_bps, level)
    if optimum is None:
        return plan_peft(paths, demands_bps, group_size)
    shares = splits_of_flows(paths, optimum.flows_bps)
    bound = Bound(optimum.utilisation, exact=True)
    return _rounded(paths, demands_bps, group_size, Method.LP, shares, bound)


def best_bound(paths: ShortestPaths, demands_bps: Floats) -> Bound:
    """The LP's optimum or, where the LP is too large, a certified bound on it."""
    demands_bps, _ = routable_demands(paths, demands_bps)
    optimum = _optimum(paths, demands_bps)
    if optimum is None:
        return Bound(price_congestion(Peft(paths, demands_bps), TOLERANCE).bound, exact=False)
    return Bound(optimum.utilisation, exact=True)


def even_utilisation(paths: ShortestPaths, demands_bps: Floats) -> float:
    """The highest utilisation under ECMP, were flows small enough to split exactly."""
    loads_bps = loads_under(paths.topology, paths.even_splits(), demands_bps)
    return highest_utilisation(paths.topology, loads_bps)


def _optimum(paths: ShortestPaths, demands_bps: Floats, level: bool = False) -> Optimum | None:
    down = np.flatnonzero(~paths.is_up).tolist()
    show_progress(paths.topology, "the LP")
    try:
        return lowest_max_utilisation(paths.topology, demands_bps, down, level=level)
    except TooLarge:
        return None


def _rounded(
    paths: ShortestPaths,
    demands_bps: Floats,
    group_size: int,
    method: Method,
    shares: Floats,
    bound: Bound,
    link_weights: Floats | None = None,
) -> SplitPlan:
    topology = paths.topology
    weights, error = reduce_splits(topology, shares, group_size)
    loads_bps = loads_under(topology, weights, demands_bps)
    return SplitPlan(
        method=method,
        link_weights=link_weights,
        shares=shares,
        weights=weights,
        rounding_error=error,
        loads_bps=loads_bps,
        utilisation=highest_utilisation(topology, loads_bps),
        ideal_utilisation=highest_utilisation(topology, loads_under(topology, shares, demands_bps)),
        bound=bound,
    )
