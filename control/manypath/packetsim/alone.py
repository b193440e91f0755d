"""The time that flows take alone on this engine, with TCP's handshake and slow start."""

import math
from itertools import pairwise

import numpy as np

from manypath.arrays import Floats, Ints
from manypath.drivers.hop_limit import MOST_SWITCHES_ON_A_PATH
from manypath.packetsim.limits import LARGEST_BUFFER_PACKETS, LONGEST_RUN_S
from manypath.packetsim.native import PS_PER_S
from manypath.packetsim.simulation import Simulation
from manypath.packetsim.transports.table import transport_of
from manypath.schemes.registry import load_scheme
from manypath.topology.model import Cable, Topology
from manypath.trial import Trial
from manypath.workload.model import FlowSet

# A flow is followed this far, and from there on it runs at its slowest link's rate.
_LEAST_SEGMENTS, _ROUND_TRIPS = 1000, 50
# Of paths that differ only in their delay, some this far apart are run, and the rest interpolated.
_DELAY_STEP = 0.02


def idle_completion_s(trial: Trial, routes: Ints, size_bytes: Ints) -> Floats:
    """How long each flow would take alone on its row of `routes`, in which -1 is no link.

    The start of a flow does not depend on its size, so one long flow on each kind of path gives
    the times of all. NaN for a flow with no route or no size, or a path that ECMP could not take.
    """
    topology = trial.topology
    rates_bps = topology.rates_bps
    both_ways = np.c_[rates_bps, rates_bps[np.arange(len(rates_bps)) ^ 1]]
    kinds, kind_of = np.unique(both_ways, axis=0, return_inverse=True)
    paths, path_of = np.unique(
        np.where(routes < 0, -1, kind_of[routes]), axis=0, return_inverse=True
    )
    # Alone on a line, it makes no difference which link has how much of the delay.
    delays_s = np.where(routes < 0, 0, topology.delays_s[routes]).sum(axis=1).round(12)
    times_s = np.full(len(routes), np.nan)
    for number, path in enumerate(paths):
        rows = np.flatnonzero((path_of == number) & (size_bytes >= 0))
        if len(rows) and 2 <= (path >= 0).sum() <= MOST_SWITCHES_ON_A_PATH + 1:
            hops = kinds[path[path >= 0]]
            times_s[rows] = _interpolated(trial, hops, delays_s[rows], size_bytes[rows])
    return times_s


def _interpolated(trial: Trial, hops: Floats, delays_s: Floats, size_bytes: Ints) -> Floats:
    distinct = np.unique(delays_s)
    steps = np.floor(np.log(np.maximum(distinct, 1e-13)) / math.log1p(_DELAY_STEP))
    is_edge = (np.diff(steps, prepend=-np.inf) > 0) | (np.diff(steps, append=np.inf) > 1)
    run_s = distinct[is_edge]
    places = np.interp(delays_s, run_s, np.arange(len(run_s)))
    times_s = np.zeros(len(delays_s))
    for place, delay_s in enumerate(run_s.tolist()):
        weights = 1 - np.abs(places - place)
        near = weights > 0
        times_s[near] += weights[near] * _times_on(trial, hops, delay_s, size_bytes[near])
    return times_s


def _times_on(trial: Trial, hops: Floats, delay_s: float, size_bytes: Ints) -> Floats:
    frame_bytes, payload_bytes = trial.topology.frame_bytes, transport_of(trial).payload_bytes
    byte_s = 8 / hops[:, 0]
    frame_s = frame_bytes * byte_s.max()
    round_trip_s = 2 * delay_s + frame_bytes * byte_s.sum()
    segments = np.maximum(-(-size_bytes // payload_bytes), 1)
    followed = int(min(segments.max(), _LEAST_SEGMENTS + _ROUND_TRIPS * round_trip_s / frame_s))
    if transport_of(trial).is_offloaded:
        followed, arrivals_s = 1, np.r_[0.0, delay_s + frame_bytes * byte_s.sum()]
    else:
        arrivals_s = np.r_[0.0, _arrivals_s(trial, hops, delay_s, followed)]

    def arrival_s(segment: Ints) -> Floats:
        beyond = np.maximum(segment - followed, 0)
        times_s: Floats = arrivals_s[segment - beyond] + beyond * frame_s
        return times_s

    # A short last segment is faster on every link, until it catches up with the one before it.
    missing = segments * payload_bytes - size_bytes
    behind_s = arrival_s(segments - 1) + (frame_bytes - missing) * byte_s[-1]
    times_s: Floats = np.maximum(arrival_s(segments) - missing * byte_s.sum(), behind_s)
    return times_s


def _arrivals_s(trial: Trial, hops: Floats, delay_s: float, segments: int) -> Floats:
    switches = [f"s{number}" for number in range(len(hops) - 1)]
    ends = pairwise(["sender", *switches, "receiver"])
    cables = [
        Cable(a, b, rate_bps, delay_s / len(hops), back_bps)
        for (a, b), (rate_bps, back_bps) in zip(ends, hops.tolist(), strict=True)
    ]
    alone = Trial(
        Topology("a line", ["sender", "receiver"], switches, cables).with_mtu(trial.topology.mtu),
        FlowSet.of(0.0, 0, 1, segments * transport_of(trial).payload_bytes),
        load_scheme("ecmp"),
        duration_s=LONGEST_RUN_S,
        buffer_packets=LARGEST_BUFFER_PACKETS,
        congestion_control=trial.congestion_control,
        min_rto_s=trial.min_rto_s,
    )
    with Simulation(alone) as simulation:
        arrivals = simulation.world.note_arrivals(segments)
        simulation.run_until(alone.duration_s)
    return arrivals / PS_PER_S
