"""What is noted at each sample: the links' counters, and the series that explain a result."""

from collections import defaultdict

import numpy as np

from manypath.arrays import Floats
from manypath.packetsim.native import PS_PER_S
from manypath.packetsim.ports.pauses import Pauses
from manypath.packetsim.world import World
from manypath.trial import PACKET_EVENTS

_DROPS = ("queue_drops", "link_drops", "program_drops", "host_drops")


def counters_of(world: World) -> dict[str, int]:
    """The totals that a run reports."""
    totals = world.totals()
    del totals["frames_made"], totals["frames_arrived"]
    return {"drops": sum(totals[cause] for cause in _DROPS), **totals}


class History:
    """Each point of a series stands at the end of the interval that it covers."""

    def __init__(self, world: World, pauses: Pauses | None = None) -> None:
        self._world, self._pauses = world, pauses
        topology = world.topology
        self._at_switch = topology.link_src < len(topology.switches)
        self._counters, self._links = counters_of(world), world.read_links()
        self.times_s = [0.0]
        self.link_bytes: list[Floats] = [np.zeros(len(topology.links))]
        self.paused_s: list[Floats] = [np.zeros(len(topology.links))] if pauses else []
        self.series: dict[str, list[tuple[float, float]]] = defaultdict(list)

    def sample(self, time_s: float) -> None:
        """Note the present state as that of `time_s`."""
        if (interval_s := time_s - self.times_s[-1]) <= 0:
            return
        status = self._world.status
        counters, links = counters_of(self._world), self._world.read_links()
        values = {
            f"{name}_per_s": (counters[name] - self._counters[name]) / interval_s
            for name in (*PACKET_EVENTS, *self._world.transport.events)
        }
        waited = (links["waited"] - self._links["waited"])[self._at_switch]
        at_first = self._links["queued_bytes"][self._at_switch]
        deepest_bytes = max(status.deepest_queue_bytes, at_first.max())
        frame_bytes = self._world.topology.frame_bytes
        values["busiest_queue_mean_packets"] = waited.max() / PS_PER_S / interval_s / frame_bytes
        values["deepest_queue_packets"] = deepest_bytes / frame_bytes
        if self._pauses:
            self.paused_s.append(self._pauses.read()["paused_for"] / PS_PER_S)
            values["paused_links"] = (self.paused_s[-1] - self.paused_s[-2]).sum() / interval_s
        for name, value in values.items():
            self.series[name].append((time_s, float(value)))
        status.deepest_queue_bytes = 0
        self._counters, self._links = counters, links
        self.times_s.append(time_s)
        self.link_bytes.append(links["sent_bytes"].copy())
