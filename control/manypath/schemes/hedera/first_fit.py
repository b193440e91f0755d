"""Hedera's placement of large flows."""

import numpy as np

from manypath.algorithms.path_dictionary import Entries
from manypath.arrays import Floats, Ints

NO_PATH = -1
_ROUNDING = 1e-6


def global_first_fit(
    entries: Entries, pairs: Ints, demands_bps: Floats, held: Ints, capacity_bps: Floats
) -> Ints:
    """Hedera's Global First Fit: each flow reserves the first path with room for its demand.

    `held` and the result give each flow's row of `entries.paths`, or NO_PATH. Flows keep the path
    that they hold for as long as their demand fits it. O(flows x paths x hops).
    """
    spare_bps = np.append(capacity_bps * (1 + _ROUNDING), np.inf)  # the padding limits nothing
    chosen = np.full(len(pairs), NO_PATH)

    def reserve(flow: int, start: int, stop: int) -> None:
        fits = spare_bps[entries.paths[start:stop]].min(axis=1) >= demands_bps[flow]
        if fits.any():
            chosen[flow] = start + fits.argmax()
            spare_bps[entries.paths[chosen[flow]]] -= demands_bps[flow]

    for flow in np.flatnonzero(held != NO_PATH).tolist():
        reserve(flow, held[flow], held[flow] + 1)
    for flow in np.flatnonzero(chosen == NO_PATH).tolist():
        reserve(flow, entries.start[pairs[flow]], entries.stop[pairs[flow]])
    return chosen
