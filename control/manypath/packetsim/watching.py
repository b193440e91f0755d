"""One connection is watched, to show how a scheme spreads its packets over the paths."""

import numpy as np

from manypath.arrays import Bools
from manypath.packetsim import native
from manypath.packetsim.world import World
from manypath.topology.paths import ShortestPaths
from manypath.trial import PathSamples, Trial
from manypath.workload.model import UNBOUNDED

_SAMPLES = 3000
_CANDIDATES = 1024


class Watch:
    """It is the same connection under every scheme."""

    def __init__(self, trial: Trial, world: World) -> None:
        self._world = world
        self._row, size_bytes = _most_telling(trial)
        chance = _SAMPLES * world.transport.payload_bytes / max(size_bytes, 1)
        world.library.mp_watch_begin(world.pointer, self._row, chance, 2 * _SAMPLES)

    def samples(self) -> PathSamples | None:
        """None if it sent nothing."""
        found = np.zeros(2 * _SAMPLES, dtype=native.SAMPLE)
        found = found[: self._world.library.mp_watch_read(self._world.pointer, found.ctypes.data)]
        width = int(found["hops"].max(initial=0))
        is_link = np.arange(width) < found["hops"][:, None]
        routes = np.where(is_link, found["links"][:, :width], -1).astype(np.int32)
        if not len(found):
            return None
        return PathSamples(self._row, found["sent"] / native.PS_PER_S, routes, found["fate"].copy())


def _most_telling(trial: Trial) -> tuple[int, float]:
    """Among the largest, one that may meet a bad link, and then one that goes furthest."""
    flows, topology = trial.flows, trial.topology
    if not len(flows):
        return native.NONE, 0
    lasts_s = np.minimum(flows.lasts_s, np.maximum(trial.duration_s - flows.start_s, 0))
    most_bytes = lasts_s * topology.rates_bps[topology.host_uplinks[flows.src]] / 8
    sizes = np.where(flows.size_bytes == UNBOUNDED, most_bytes, flows.size_bytes)
    sizes = np.bincount(flows.openers(), sizes, len(flows))
    is_apart = topology.host_racks[flows.src] != topology.host_racks[flows.dst]
    rows = np.lexsort((-sizes, ~is_apart))[:_CANDIDATES]
    rows = rows[sizes[rows] >= sizes[rows[0]] / 2]
    rows = rows[flows.openers()[rows] == rows]
    paths = ShortestPaths(topology)
    src, dst = topology.host_racks[flows.src[rows]], topology.host_racks[flows.dst[rows]]
    hops = paths.hops[dst, topology.rack_nodes[src]]
    bad = np.flatnonzero(_is_bad(trial))[:_CANDIDATES]
    around = paths.hops[src][:, topology.link_src[bad]] + paths.hops[dst][:, topology.link_dst[bad]]
    meets = (around + 1 == hops[:, None]).any(axis=1)
    row = int(rows[np.lexsort((-np.nan_to_num(hops, posinf=0), ~meets))[0]])
    return row, float(sizes[row])


def _is_bad(trial: Trial) -> Bools:
    """The links between switches that fail, lose packets or are slower than most."""
    topology, worst = trial.topology, trial.health.worst(0, trial.duration_s + trial.drain_s)
    inner = topology.is_switch_link
    usual_bps = np.median(topology.rates_bps[inner]) if inner.any() else 0
    is_bad: Bools = (worst.loss > 0) | (worst.rates_bps < usual_bps)
    is_bad.reshape(-1, 2)[[cable // 2 for each in trial.failures for cable in each.cables]] = True
    return is_bad & inner
