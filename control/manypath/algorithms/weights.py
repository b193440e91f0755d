"""From ideal shares to the whole weights that a switch's group can hold."""

from typing import NamedTuple

import numpy as np

from manypath.arrays import Floats, Ints
from manypath.topology.model import Topology

_SAME = 1e-9


class Reduced(NamedTuple):
    """Whole weights, in the shape of the shares that they stand for."""

    weights: Ints
    error: float
    """The most by which a link's share exceeds its ideal one, as a fraction of the ideal."""


def reduce_weights(shares: Floats, group_size: int) -> Reduced:
    """Round each row of shares to weights that add up to at most `group_size`.

    Minimises WCMP's oversubscription, max (y_i / sum y) / x_i (Zhou et al., 2014), exactly. For
    one sum, the best weights come from giving each next unit to the member that it oversubscribes
    least, so one pass visits the best for every sum. Ties go to the smallest group. Unlike in
    WCMP, a very small share may get no weight. O(group_size x members) per row.
    """
    ideal = np.atleast_2d(shares)
    live = np.flatnonzero(ideal.any(axis=1))
    with np.errstate(divide="ignore", over="ignore"):
        unit_cost = ideal[live].sum(axis=1, keepdims=True) / ideal[live]
    rows = np.arange(len(live))
    growing = np.zeros(unit_cost.shape, dtype=np.int32)
    best, least = growing.copy(), np.full(len(live), np.inf)
    next_cost = unit_cost.copy()
    for total in range(1, group_size + 1 if len(live) else 0):
        member = next_cost.argmin(axis=1)
        oversubscription = next_cost[rows, member] / total
        growing[rows, member] += 1
        next_cost[rows, member] += unit_cost[rows, member]
        better = oversubscription < least - _SAME
        best[better], least[better] = growing[better], oversubscription[better]
    weights = np.zeros(ideal.shape, dtype=np.int32)
    weights[live] = best
    return Reduced(weights.reshape(np.shape(shares)), float(least.max(initial=1)) - 1)


def reduce_splits(topology: Topology, shares: Floats, group_size: int) -> Reduced:
    """Round every switch's group in `shares[destination rack, link]`."""
    weights, error = np.zeros(shares.shape, dtype=np.int32), 0.0
    for switch in topology.switches:
        links = [link.id for link in topology.links_from[switch]]
        weights[:, links], switch_error = reduce_weights(shares[:, links], group_size)
        error = max(error, switch_error)
    return Reduced(weights, error)
