"""The part of a completion time that the fluid leaves out."""

import numpy as np

from manypath.arrays import Floats, Ints
from manypath.jit import inner
from manypath.schemes.wire import FRAME_BYTES
from manypath.sim.kernel import kernel
from manypath.topology.model import Topology


def idle_completion_s(
    topology: Topology, routes: Ints, size_bytes: Ints, header_bytes: int
) -> Floats:
    """How long each flow would take alone on its row of `routes`, which is padded with -1.

    NaN for a flow with no route or no size.
    """
    sizes = np.array(size_bytes, dtype=np.float64, ndmin=1)
    links = np.ascontiguousarray(routes, dtype=np.int32)
    if links.ndim != 2 or len(links) != len(sizes) or links.max(initial=0) >= len(topology.links):
        raise ValueError("routes must hold one row of link ids for each size")
    times_s = np.full(len(sizes), np.nan)
    frame = int(header_bytes), topology.frame_bytes
    _time_alone(topology.rates_bps, topology.delays_s, links, sizes, *frame, times_s)
    return times_s


@inner
def latency_s(
    rates_bps: Floats,
    delays_s: Floats,
    route: Ints,
    wire_bytes: float,
    header_bytes: int,
    opens: bool = True,
    frame_bytes: int = FRAME_BYTES,
) -> float:
    """Any handshake, the last byte's journey and, where there are frames, store-and-forward."""
    frame_bits = 8.0 * min(wire_bytes, frame_bytes) if header_bytes else 0.0
    total_s = slowest_s = 0.0
    for link in route:
        if link >= 0:
            total_s += (3 if opens else 1) * delays_s[link] + frame_bits / rates_bps[link]
            slowest_s = max(slowest_s, frame_bits / rates_bps[link])
    return total_s - slowest_s


@inner
def handshake_s(delays_s: Floats, route: Ints) -> float:
    """The part of `latency_s` that passes before the first byte leaves."""
    total_s = 0.0
    for link in route:
        if link >= 0:
            total_s += 2 * delays_s[link]
    return total_s


@kernel
def _time_alone(
    rates_bps: Floats,
    delays_s: Floats,
    routes: Ints,
    sizes: Floats,
    header_bytes: int,
    frame_bytes: int,
    out: Floats,
) -> None:
    for flow in range(len(sizes)):
        slowest_bps = np.inf
        for link in routes[flow]:
            if link >= 0:
                slowest_bps = min(slowest_bps, rates_bps[link])
        if slowest_bps < np.inf and sizes[flow] >= 0:
            wire_bytes = sizes[flow] * (frame_bytes / (frame_bytes - header_bytes))
            added_s = latency_s(
                rates_bps, delays_s, routes[flow], wire_bytes, header_bytes, True, frame_bytes
            )
            out[flow] = 8 * wire_bytes / slowest_bps + added_s
