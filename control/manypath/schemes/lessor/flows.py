"""LESSOR's record of its long flows, as columns, so that a step over thousands stays quick."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from manypath.algorithms.path_dictionary import PathDictionary, store_route
from manypath.arrays import Bools, Floats, Ints
from manypath.schemes.interface import Flow, Network
from manypath.schemes.lessor.allocation import Allocation, LongFlows
from manypath.schemes.lessor.observer import Observation
from manypath.schemes.wire import LONG_FLOW_BYTES

_OVERRUN = 1.5
"""A flow that has sent this many times its declared size is taken to have declared none."""
_LAST_PART = 0.01
"""A declared size is rough, so this share of it counts as left until the flow ends."""
_MATERIAL = 0.1
"""A smaller change of rate is not worth an order."""
_IDLE_BELOW, _HEADROOM, _BUSY_ABOVE, _LEAST_LIMIT = 0.5, 2.0, 0.75, 0.02


class FlowTable:
    """Row `i` of every column belongs to `flows[i]`. All the flows have some path."""

    def __init__(self, dictionary: PathDictionary) -> None:
        self.dictionary = dictionary
        self.flows: list[Flow] = []
        self._rows = np.zeros(0, dtype=self._row_type(dictionary.columns))
        self._row_of: dict[Flow, int] = {}
        self._advanced_s = 0.0
        self.found_silence = False
        """Whether the last poll found a flow that left its reservation unused."""

    def __contains__(self, flow: Flow) -> bool:
        return flow in self._row_of

    def reserved_bps(self, flow: Flow) -> float:
        """Zero for a flow that has no row."""
        return float(self._rows["rate_bps"][self._row_of[flow]]) if flow in self else 0.0

    def add(self, sent_bytes: Mapping[Flow, float], network: Network) -> list[Flow]:
        """Take in flows, on the paths that they are on. Returns those that have no path."""
        flows, hosts = list(sent_bytes), network.topology.host_index
        src = np.array([hosts[flow.src] for flow in flows], dtype=np.int64)
        dst = np.array([hosts[flow.dst] for flow in flows], dtype=np.int64)
        pairs, links, best_bps = self.dictionary.look_up(src, dst)
        if len(self._rows) < (needed := len(self.flows) + len(flows)):
            self._rows = np.resize(self._rows, 2 * needed)
        for flow, pair, row, best in zip(flows, pairs, links, best_bps, strict=True):
            if not best:
                continue
            route = network.route_of(flow)
            if route and len(route) <= len(row) and network.down_links.isdisjoint(route):
                store_route(row, route)
            size = math.nan if flow.declared_bytes is None else flow.declared_bytes
            self._row_of[flow] = len(self.flows)
            state = sent_bytes[flow], 0.0, network.now(), math.nan, True, False
            self._rows[len(self.flows)] = (pair, row, best, best, size, *state)
            self.flows.append(flow)
        return [flow for flow in flows if flow not in self]

    def remove(self, flow: Flow) -> None:
        """Forget a flow. The last one takes its row."""
        row, last = self._row_of.pop(flow), self.flows.pop()
        if last is not flow:
            self._rows[row] = self._rows[len(self.flows)]
            self.flows[row], self._row_of[last] = last, row

    def advance(self, now_s: float) -> None:
        """Between polls, take each flow to send at its reserved rate."""
        rows = self._used
        rows["sent_bytes"] += rows["rate_bps"] * (now_s - self._advanced_s) / 8
        self._advanced_s = now_s

    def correct(self, seen: Mapping[Flow, Observation], window_start_s: float) -> bool:
        """Take in a poll: what each flow has really sent, and whether it uses its reservation.

        Returns whether any flow's demand has changed.
        """
        rows, views = self._used, [seen[flow] for flow in self.flows]
        polled = np.array([view.current_bps is not None for view in views], dtype=np.bool_)
        since_s = self._advanced_s - np.array([view.read_s for view in views])
        counted = np.array([view.sent_bytes for view in views]) + rows["rate_bps"] * since_s / 8
        rows["sent_bytes"][polled] = counted[polled]

        rate_bps = np.array([view.predicted_bps for view in views], dtype=np.float64)  # None: NaN
        rate_bps = np.maximum(rate_bps, np.array([v.current_bps for v in views], dtype=np.float64))
        # Only a flow that was free to send more, for the whole period, says anything of its demand.
        was_free = (rows["steady_s"] <= window_start_s) & (rows["meter_bps"] == math.inf)
        idle = was_free & (rate_bps < _IDLE_BELOW * rows["rate_bps"])
        busy = rate_bps > _BUSY_ABOVE * rows["limit_bps"]
        modest_bps = np.maximum(_HEADROOM * rate_bps, _LEAST_LIMIT * rows["best_bps"])
        before_bps = rows["limit_bps"].copy()
        rows["limit_bps"][idle] = modest_bps[idle]
        rows["limit_bps"][busy] = rows["best_bps"][busy]
        rows["is_silent"][busy] = False
        self.found_silence = bool(idle.any())
        return not _alike(rows["limit_bps"], before_bps).all()

    @property
    def holds_some_back(self) -> bool:
        """Whether a flow is metered, or has lost its reservation by being silent."""
        return bool((self._used["is_silent"] | (self._used["meter_bps"] < math.inf)).any())

    def notice_silence(self, before: Mapping[Flow, float], after: Mapping[Flow, float]) -> bool:
        """Take in two readings. Returns whether a flow has fallen silent, or has spoken again."""
        rows = self._used
        first, second = (
            np.array([counts.get(flow, math.nan) for flow in self.flows])
            for counts in (before, after)
        )
        rows["sent_bytes"] = np.where(np.isnan(second), rows["sent_bytes"], second)
        fell, spoke = (second == first) & ~rows["is_silent"], (second > first) & rows["is_silent"]
        fell &= rows["rate_bps"] > _MATERIAL * rows["best_bps"]  # a starved flow has its cause
        rows["limit_bps"][fell] = _LEAST_LIMIT * rows["best_bps"][fell]
        rows["limit_bps"][spoke] = rows["best_bps"][spoke]
        rows["is_silent"] ^= fell | spoke
        return bool((fell | spoke).any())

    def long_flows(self) -> LongFlows:
        """The flows as `allocate` takes them.

        A flow of unknown size is expected to send as much again, rounded down to a power of two so
        that flows of a like age share fairly and do not keep overtaking each other.
        """
        rows = self._used
        size, sent = rows["size_bytes"], rows["sent_bytes"]
        is_declared = sent <= _OVERRUN * size
        guess = np.exp2(np.floor(np.log2(np.maximum(sent, LONG_FLOW_BYTES))))
        remaining = np.where(is_declared, np.maximum(size - sent, _LAST_PART * size), guess)
        columns = rows["pair"], rows["links"], rows["best_bps"], rows["limit_bps"]
        return LongFlows(*columns, remaining, is_declared & (size < math.inf), rows["is_new"])

    def apply(self, allocation: Allocation, metered: Bools) -> list[tuple[Flow, list[int], float]]:
        """Store an allocation. Returns the flows that need an order, with their links and meters.

        A meter of infinity is none.
        """
        rows = self._used
        meter_bps = np.where(metered, allocation.rate_bps, math.inf)
        moved = (allocation.links != rows["links"]).any(axis=1)
        changed = np.flatnonzero(moved | ~_alike(meter_bps, rows["meter_bps"]))
        rows["steady_s"][moved | ~_alike(allocation.rate_bps, rows["rate_bps"])] = self._advanced_s
        rows["meter_bps"][changed] = meter_bps[changed]
        rows["links"][changed] = allocation.links[changed]
        rows["rate_bps"], rows["is_new"] = allocation.rate_bps, False
        flows = [self.flows[row] for row in changed.tolist()]
        links, meters = allocation.links[changed].tolist(), meter_bps[changed].tolist()
        return list(zip(flows, links, meters, strict=True))

    def rebuilt(self, dictionary: PathDictionary, network: Network) -> "FlowTable":
        """The table after a link has changed, without the flows that it has cut off."""
        table, old = FlowTable(dictionary), self._used
        table._advanced_s = self._advanced_s
        table.add(dict(zip(self.flows, old["sent_bytes"].tolist(), strict=True)), network)
        rows, old = table._used, old[[self._row_of[flow] for flow in table.flows]]
        kept = _paths_alike(rows["links"], old["links"])
        for column in ("rate_bps", "steady_s", "meter_bps", "is_new"):
            rows[column][kept] = old[column][kept]
        return table

    @property
    def _used(self) -> NDArray[np.void]:
        return self._rows[: len(self.flows)]

    @staticmethod
    def _row_type(columns: int) -> np.dtype[np.void]:
        numbers = ["best_bps", "limit_bps", "size_bytes", "sent_bytes", "rate_bps"]
        numbers += ["steady_s", "meter_bps"]  # when the rate last changed; NaN before any order
        fields: list[tuple[Any, ...]] = [("pair", np.int64), ("links", np.int32, (columns,))]
        fields += [(name, np.float64) for name in numbers]
        return np.dtype([*fields, ("is_new", np.bool_), ("is_silent", np.bool_)], align=True)


def _alike(new: Floats, old: Floats) -> Bools:
    return (new <= old * (1 + _MATERIAL)) & (old <= new * (1 + _MATERIAL))


def _paths_alike(links: Ints, others: Ints) -> Bools:
    """Compare rows that may differ in their padding."""
    width = min(links.shape[1], others.shape[1])
    same: Bools = (links[:, :width] == others[:, :width]).all(axis=1)
    return same
