"""Flows that faults have cut off for good, and when nothing but those is left to wait for."""

import math
from collections.abc import Callable, Collection
from functools import cached_property

import numpy as np

from manypath.arrays import Bools
from manypath.topology.islands import islands
from manypath.topology.paths import ShortestPaths
from manypath.trial import Trial, outages
from manypath.workload.model import UNBOUNDED, FlowSet

_HOPS_IN_FLIGHT = 8
_CHECKS_APART = 1.05


def has_path(trial: Trial, down_cables: Collection[int]) -> Bools:
    """For each flow, whether its ends are joined without these cables."""
    topology, flows = trial.topology, trial.flows
    paths = ShortestPaths(topology, {link for cable in down_cables for link in (cable, cable + 1)})
    racks, is_up = topology.host_racks, paths.is_up[topology.host_uplinks]
    hops = paths.hops[racks[flows.dst], topology.rack_nodes[racks[flows.src]]]
    joined: Bools = np.isfinite(hops) & is_up[flows.src] & is_up[flows.dst]
    return joined


class Stranding:
    """Tells an engine when to stop waiting. Where packets are lost, a mute link cuts too."""

    def __init__(self, trial: Trial, *, loses_packets: bool = True) -> None:
        self._trial = trial
        last = outages(trial.failures)[-1]
        mute = [d for d in trial.degradations if d.loss == 1 and d.end_s == math.inf]
        mute = mute if loses_packets else []
        self._cables = {*last.cables, *(cable for each in mute for cable in each.cables)}
        self._cut_s = max([last.time_s, *(each.start_s for each in mute)])
        self._next_check_s = self._cut_s if self._cables and trial.until_done else math.inf
        self.since_s: float | None = None
        """Once `is_over`: when the last fault came, or the last flow that is left began."""

    def is_over(self, now_s: float, finished: Callable[[], Bools]) -> bool:
        """Whether each flow that is left has no path, or waits for one that has none."""
        if now_s < self._next_check_s or not self._is_cut.any():
            return False
        self._next_check_s = now_s * _CHECKS_APART
        flows, done = self._trial.flows, finished()
        due = _released(flows, done) & ~done
        if not due.any() or not self._is_cut[due].all():
            return False
        since_s = float(flows.start_s[due & flows.leads].max(initial=self._cut_s))
        if now_s >= since_s + self._in_flight_s:
            self.since_s = since_s
        return self.since_s is not None

    def is_apart(self) -> Bools:
        """For each host, whether it ends up outside the part of the network with the most hosts."""
        topology = self._trial.topology
        up = np.setdiff1d(np.arange(0, len(topology.links), 2), list(self._cables))
        parts = islands(len(topology.nodes), topology.link_src[up], topology.link_dst[up])
        of_host = parts[topology.link_src[topology.host_uplinks]]
        apart: Bools = of_host != np.bincount(of_host).argmax()
        return apart

    @cached_property
    def _is_cut(self) -> Bools:
        has_size = self._trial.flows.size_bytes != UNBOUNDED
        is_cut: Bools = has_size & ~has_path(self._trial, self._cables)
        return is_cut

    @cached_property
    def _in_flight_s(self) -> float:
        """Packets that had passed the cut may yet finish a flow."""
        topology = self._trial.topology
        buffer_bits = 8 * self._trial.depth.bytes_at(topology.rates_bps, topology.frame_bytes)
        return _HOPS_IN_FLIGHT * float((topology.delays_s + buffer_bits / topology.rates_bps).max())


def _released(flows: FlowSet, done: Bools) -> Bools:
    """Which flows have started, or will without another one ending."""
    if flows.task_count:
        released_s, _ = flows.rehearsed(np.where(done, 0.0, np.inf))
        return np.isfinite(released_s[: len(flows)])
    gates, due = flows.all_gates(), flows.leads
    signals = np.bincount(gates.signalled, done[gates.signallers], gates.count)
    due[gates.waiters] = signals[gates.awaited] >= gates.needed
    return due
