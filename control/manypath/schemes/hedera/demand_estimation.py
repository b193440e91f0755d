"""Hedera's estimate of what flows would send if only the hosts' own links held them back."""

import numpy as np

from manypath.arrays import Floats, Ints

_ROUNDING = 1e-9


def estimate_demands(senders: Ints, receivers: Ints, capacity_bps: Floats) -> Floats:
    """Hedera's demand estimator. `senders` and `receivers` are each flow's two host links.

    Senders share what their converged flows leave among the others. A receiver that is then
    overfull cuts its largest flows to an equal share, which makes them converged. This repeats
    until no receiver is overfull. A round takes O(flows + links) for each pass of the receivers.
    The paper's hosts all have one rate; here each link has its own.
    """
    links = len(capacity_bps)
    demands = np.zeros(len(senders))
    converged = np.zeros(len(senders), dtype=np.bool_)
    while True:
        left = capacity_bps - np.bincount(senders, demands * converged, links)
        sharing = np.bincount(senders[~converged], minlength=links)
        demands = np.where(converged, demands, (left / np.maximum(sharing, 1))[senders])

        overfull = np.bincount(receivers, demands, links) > capacity_bps * (1 + _ROUNDING)
        limited = overfull[receivers]
        if not limited.any():
            return demands
        while True:
            left = capacity_bps - np.bincount(receivers, demands * ~limited, links)
            sharing = np.bincount(receivers[limited], minlength=links)
            share = (left / np.maximum(sharing, 1))[receivers]
            below = limited & (demands < share)
            if not below.any():
                break
            limited &= ~below
        demands[limited] = share[limited]
        converged |= limited
