"""What a probe finds on its way."""

import numpy as np

from manypath.arrays import Bools, Floats, Ints
from manypath.drivers.address_format import FRAME, PROBE_HEADER, STAMP
from manypath.errors import SchemeError
from manypath.jit import entry_point
from manypath.schemes.interface import ProbeReplies
from manypath.schemes.wire import FRAME_BYTES
from manypath.sim.events import smoothed_load
from manypath.sim.kernel import kernel
from manypath.sim.tables import Table

_FULL = 0.999
"""The utilisation from which a link has a queue."""


class Prober:
    """Sends batches of port-address probes over the links of a run."""

    def __init__(
        self, links: Table, switches: int, buffer_packets: int, frame_bytes: int = FRAME_BYTES
    ) -> None:
        self._links, self._first_host = links, switches
        self._buffer_bytes = float(buffer_packets * frame_bytes)
        walks = np.zeros((0, 0), np.int32)
        self._check = entry_point(_are_round_trips, links, walks, 0)
        self._walk = entry_point(_walk, links, walks, 0.0, 0.0, 0.0, *_no_replies(0, 0))

    def checked(self, routes: Ints, stamps: int) -> Ints:
        """A copy of the routes for `send`, if they are what `Network.probe` takes."""
        walks = np.array(routes, dtype=np.int32, order="C")
        if walks.ndim != 2 or not 0 <= stamps < walks.shape[1]:
            raise SchemeError("probe: routes must be [probe, hop], with more hops than stamps")
        if not self._check(self._links, walks, self._first_host):
            raise SchemeError("probe: each row must be a walk from the same host back to itself")
        return walks

    def send(
        self, walks: Ints, stamps: int, now_s: float, timeout_s: float
    ) -> tuple[float, ProbeReplies]:
        """How long the sender waits, and what it then has."""
        replies = _no_replies(len(walks), stamps)
        return self._walk(
            self._links, walks, now_s, timeout_s, self._buffer_bytes, *replies
        ), replies


def probe_bytes(hops: int, stamps: int) -> int:
    """A probe's frame, with a port for each switch and all its stamps."""
    return FRAME.size + PROBE_HEADER.size + hops - 1 + int(stamps) * STAMP.size


def _no_replies(probes: int, stamps: int) -> ProbeReplies:
    shape = probes, stamps
    return ProbeReplies(np.zeros(probes, np.bool_), np.zeros(shape), np.zeros(shape))


@kernel
def _are_round_trips(links: Table, routes: Ints, first_host: int) -> bool:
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
def _walk(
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
    As in the P4, a switch goes by the rate that it was configured with, even on a degraded link.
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
            utilisation[probe, stamp] = min(load / link.nominal, 1.0)
            if link.load >= _FULL * link.nominal:
                queue_bytes[probe, stamp] = buffer_bytes * (link.paths - 1) / link.paths
    return wait_s
