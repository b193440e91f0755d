"""The time that flows take alone on this engine, with their handshake and slow start."""

from itertools import pairwise

import numpy as np

from manypath.arrays import Floats, Ints
from manypath.drivers.hop_limit import MOST_SWITCHES_ON_A_PATH
from manypath.packetsim.limits import LARGEST_BUFFER_PACKETS, LONGEST_RUN_S
from manypath.packetsim.native import MSS, PS_PER_S
from manypath.packetsim.simulation import Simulation
from manypath.schemes.registry import load_scheme
from manypath.schemes.wire import FRAME_BYTES
from manypath.topology.model import Cable, Topology
from manypath.trial import Trial
from manypath.workload.model import FlowSet

# A flow is followed this far, and from there on it runs at its slowest link's rate.
_LEAST_SEGMENTS, _ROUND_TRIPS = 1000, 50


def idle_completion_s(trial: Trial, routes: Ints, size_bytes: Ints) -> Floats:
    """How long each flow would take alone on its row of `routes`, in which -1 is no link.

    The start of a flow does not depend on its size, so one long flow on each kind of path gives
    the times of all. NaN for a flow with no route or no size, or a path that ECMP could not take.
    """
    topology = trial.topology
    rates_bps = topology.rates_bps
    traits = np.c_[rates_bps, topology.delays_s, rates_bps[np.arange(len(rates_bps)) ^ 1]]
    kinds, kind_of = np.unique(traits, axis=0, return_inverse=True)
    paths, path_of = np.unique(
        np.where(routes < 0, -1, kind_of[routes]), axis=0, return_inverse=True
    )
    times_s = np.full(len(routes), np.nan)
    for number, path in enumerate(paths):
        rows = np.flatnonzero((path_of == number) & (size_bytes >= 0))
        if len(rows) and 2 <= (path >= 0).sum() <= MOST_SWITCHES_ON_A_PATH + 1:
            times_s[rows] = _times_on(trial, kinds[path[path >= 0]], size_bytes[rows])
    return times_s


def _times_on(trial: Trial, hops: Floats, size_bytes: Ints) -> Floats:
    byte_s = 8 / hops[:, 0]
    frame_s = FRAME_BYTES * byte_s.max()
    round_trip_s = 2 * hops[:, 1].sum() + FRAME_BYTES * byte_s.sum()
    segments = np.maximum(-(-size_bytes // MSS), 1)
    followed = int(min(segments.max(), _LEAST_SEGMENTS + _ROUND_TRIPS * round_trip_s / frame_s))
    arrivals_s = np.r_[0.0, _arrivals_s(trial, hops, followed)]

    def arrival_s(segment: Ints) -> Floats:
        beyond = np.maximum(segment - followed, 0)
        times_s: Floats = arrivals_s[segment - beyond] + beyond * frame_s
        return times_s

    # A short last segment is faster on every link, until it catches up with the one before it.
    missing = segments * MSS - size_bytes
    behind_s = arrival_s(segments - 1) + (FRAME_BYTES - missing) * byte_s[-1]
    times_s: Floats = np.maximum(arrival_s(segments) - missing * byte_s.sum(), behind_s)
    return times_s


def _arrivals_s(trial: Trial, hops: Floats, segments: int) -> Floats:
    switches = [f"s{number}" for number in range(len(hops) - 1)]
    ends = pairwise(["sender", *switches, "receiver"])
    cables = [Cable(a, b, *hop) for (a, b), hop in zip(ends, hops.tolist(), strict=True)]
    alone = Trial(
        Topology("a line", ["sender", "receiver"], switches, cables),
        FlowSet.of(0.0, 0, 1, segments * MSS),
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
