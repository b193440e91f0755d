"""LESSOR's PRE: polls the rack switches' flow counters, and predicts rates and link loads."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from manypath.arrays import Floats
from manypath.schemes.interface import Flow, Network
from manypath.schemes.lessor.polling import Polling, adjust_period, predict_rate

_RECHECK_AFTER = 0.25
"""The share of a period from a poll to its re-check."""
_NOTABLE_GROWTH = 2


@dataclass(slots=True)
class Observation:
    """What the counters have said of one flow."""

    read_s: float
    sent_bytes: float = 0.0
    previous_bps: float | None = None
    current_bps: float | None = None
    predicted_bps: float | None = None
    """None until the flow has been through two polls."""


class Observer:
    """Calls `on_view` once a period, when the poll and its re-check are done."""

    def __init__(
        self,
        network: Network,
        polling: Polling,
        cpu_band: tuple[float, float],
        bounds_s: tuple[float, float],
        on_view: Callable[[], None],
    ) -> None:
        self.flows: dict[Flow, Observation] = {}
        self.window_start_s = 0.0
        """When the period that the latest poll measured began."""
        self.polled_s = 0.0
        self._network = network
        self._polling, self._first_period_s = polling, polling.period_s
        self._cpu_band = cpu_band
        self._bounds_s = bounds_s
        self._on_view = on_view
        self._round_trips = 0
        self._mean_round_trip_s = 0.0

    def start(self) -> None:
        """Poll one period from now, and from then on."""
        self._network.record("period_s", self._polling.period_s)
        self._network.call_later(self._polling.period_s, self._poll)

    def link_loads(self, flows: list[Flow]) -> Floats:
        """f(e): the predicted rates of these flows, added up along their paths."""
        links: list[int] = []
        rates_bps: list[float] = []
        for flow in flows:
            rate_bps = self.flows[flow].predicted_bps
            if rate_bps and (route := self._network.route_of(flow)):
                links += route
                rates_bps += [rate_bps] * len(route)
        count = len(self._network.topology.links)
        return np.bincount(np.array(links, dtype=np.int64), rates_bps, count).astype(np.float64)

    def _poll(self) -> None:
        network, period_s = self._network, self._polling.period_s
        self.window_start_s, self.polled_s = self.polled_s, network.now()
        unstable = []
        for flow, sent_bytes in (network.flow_bytes() if self.flows else {}).items():
            seen = self.flows.get(flow)
            if seen is None or self.polled_s <= seen.read_s:
                continue
            seen.previous_bps, seen.current_bps = seen.current_bps, self._rate(seen, sent_bytes)
            seen.read_s, seen.sent_bytes = self.polled_s, sent_bytes
            if seen.previous_bps is not None:
                seen.predicted_bps = predict_rate(seen.previous_bps, seen.current_bps)
                if seen.predicted_bps is None:
                    unstable.append(flow)
        network.count("polls")
        network.call_later(period_s / 2, self._adjust_period)
        if unstable:
            network.call_later(period_s * _RECHECK_AFTER, lambda: self._recheck(unstable))
        else:
            self._on_view()

    def _recheck(self, flows: list[Flow]) -> None:
        flows = [flow for flow in flows if flow in self.flows]
        for flow, sent_bytes in (self._network.flow_bytes(flows) if flows else {}).items():
            seen = self.flows[flow]
            if seen.previous_bps is not None and seen.current_bps is not None:
                recheck_bps = self._rate(seen, sent_bytes)
                seen.predicted_bps = predict_rate(seen.previous_bps, seen.current_bps, recheck_bps)
        self._network.count("rechecks", len(flows))
        self._on_view()

    def _rate(self, seen: Observation, sent_bytes: float) -> float:
        # A switch that restarts counts from zero again.
        added_bytes = sent_bytes - seen.sent_bytes if sent_bytes >= seen.sent_bytes else sent_bytes
        return 8 * added_bytes / (self._network.now() - seen.read_s)

    def _adjust_period(self) -> None:
        network = self._network
        cpu, round_trip_s = network.control_load()
        self._polling = adjust_period(
            self._polling,
            cpu,
            round_trip_s,
            self._mean_round_trip_s,
            self._cpu_band,
            self._bounds_s,
        )
        self._round_trips += 1
        self._mean_round_trip_s += (round_trip_s - self._mean_round_trip_s) / self._round_trips
        if self._polling.period_s >= _NOTABLE_GROWTH * self._first_period_s:
            network.note(
                "the polling period at least doubled, since the controller was busy: see the "
                "series period_s. On sim and packet, its load follows from assumed costs"
            )
        network.record("cpu", cpu)
        network.record("period_s", self._polling.period_s)
        due_s = self.polled_s + self._polling.period_s
        network.call_later(max(due_s - network.now(), 0.0), self._poll)
