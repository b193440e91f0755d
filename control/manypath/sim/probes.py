"""What a probe finds on its way."""

import numpy as np

from manypath.arrays import Bools, Floats, Ints
from manypath.sim.events import smoothed_load
from manypath.sim.jit import kernel
from manypath.sim.tables import Table

_FULL = 0.999
"""The utilisation from which a link has a queue."""


@kernel
def are_round_trips(links: Table, routes: Ints, first_host: int) -> bool:
    """Whether every row is a walk from one and the same host back to it. -1 may pad a row."""
    for route in routes:
        if not 0 <= route[0] < len(links):
            return False
        home = node = links[routes[0, 0]].src
        for link in route:
            if link == -1:
                break
            if not 0 <= link < len(links) or links[link].src != node:
                return False
            node = links[link].dst
        if node != home or home < first_host:
            return False
    return True


@kernel
def walk_probes(
    links: Table,
    routes: Ints,
    now_s: float,
    timeout_s: float,
    buffer_bytes: float,
    returned: Bools,
    utilisation: Floats,
    queue_bytes: Floats,
) -> float:
    """Fill in the replies, which start as zeros, and return how long the sender waits.

    The stand-in for a queue: a full link that n flows share holds (n - 1) / n of its buffer.
    """
    wait_s = 0.0
    for probe in range(len(routes)):
        trip_s, hops = 0.0, 0
        while hops < routes.shape[1] and routes[probe, hops] >= 0:
            link = links[routes[probe, hops]]
            trip_s += np.inf if link.down else link.delay_s
            hops += 1
        wait_s = max(wait_s, min(trip_s, timeout_s))
        if trip_s > timeout_s:
            continue
        returned[probe] = True
        for stamp in range(min(utilisation.shape[1], hops - 1)):
            link = links[routes[probe, stamp + 1]]
            load = smoothed_load(link.smoothed, link.load, (now_s - link.since_s) / link.window_s)
            utilisation[probe, stamp] = min(load / link.capacity, 1.0)
            if link.load >= _FULL * link.capacity:
                queue_bytes[probe, stamp] = buffer_bytes * (link.paths - 1) / link.paths
    return wait_s
