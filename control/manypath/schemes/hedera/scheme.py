"""Hedera (Al-Fares et al., NSDI 2010): ECMP, with large flows placed by Global First Fit.

It departs from the paper in these. An elephant stays one while it sends, or a collision that slows
it would cost it the scheduler's help. Elephants are placed again as soon as a link changes. Hosts
may have different rates. First fit tries up to 256 shortest paths. Simulated annealing is left out,
as in LESSOR's comparison.
"""

from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from manypath.algorithms.path_dictionary import PathDictionary
from manypath.schemes.baselines import Ecmp
from manypath.schemes.hedera.demand_estimation import estimate_demands
from manypath.schemes.hedera.first_fit import NO_PATH, global_first_fit
from manypath.schemes.interface import Flow, Needs, Network, Scheme
from manypath.schemes.pace import Pace
from manypath.text.units import Seconds, format_time
from manypath.topology.model import Link, Route

_PAPER_PERIOD_S = 0.5
"""As in the PFLBS paper's comparison."""


class Hedera(Ecmp):
    """Every period, find the elephants, estimate their demands and give each a path with room."""

    class Options(Scheme.Options):
        period: Seconds | None = Field(None, ge=1e-4)
        """Between polls: 500 ms, as in the PFLBS paper, scaled to the network. Its own paper has 5
        s."""
        threshold: float = Field(0.1, gt=0, le=1)
        """The share of its host's link that makes a flow an elephant."""

    options: Options
    deeds: ClassVar = {"elephants": "elephants found", "moves": "flows moved"}

    def __init__(self, network: Network, options: Any) -> None:
        super().__init__(network, options)
        self._link_bps = {
            host: min(cable.leaving(host)[1] for cable in cables)
            for host, cables in self.topology.stated.cables_of.items()
        }
        """The rate of each host's slowest link. One flow cannot use the sum of several."""
        self._polled_s = 0.0
        self._sent_bytes: dict[Flow, float] = {}
        self._elephants: list[Flow] = []
        self._routes: dict[Flow, Route] = {}
        self._rows: dict[Flow, int] = {}

    @classmethod
    def needs(cls, options: Any) -> Needs:
        return Needs(flow_counters=True)

    @classmethod
    def relies_on(cls, options: Any) -> tuple[str, ...]:
        return ("a controller that moves large flows", *super().relies_on(options))

    def on_start(self) -> None:
        self.reroute()
        first_host = np.zeros(1, dtype=np.int64)
        self._dictionary.look_up(first_host, first_host)  # loads its compiled code before traffic
        self._period_s = self.options.period or Pace.of(self.paths).period_s(_PAPER_PERIOD_S)
        if self.options.period is None:
            self.network.note(f"hedera polls every {format_time(self._period_s)}")
        self.network.expect_periods()
        self.every(self._period_s, self._poll, watchdog=True)

    def reroute(self) -> None:
        super().reroute()
        self._dictionary = PathDictionary(self.paths)
        self._rows = {}

    def on_link_change(self, link: Link, up: bool) -> None:
        self.reroute()
        self._place()

    def _poll(self) -> None:
        """An elephant stays one while it sends, or one slowed by a collision would be dropped."""
        now_s, sent_bytes = self.network.now(), self.network.flow_bytes()
        least_s = self.options.threshold * max(now_s - self._polled_s, self._period_s)
        added = {flow: sent - self._sent_bytes.get(flow, 0) for flow, sent in sent_bytes.items()}
        elephants = dict.fromkeys(flow for flow in self._elephants if added.get(flow))
        known = len(elephants)
        if any(added.values()):  # a poll that finds no traffic is no turn
            self.network.count_period()
        for flow, added_bytes in added.items():
            if 8 * added_bytes > least_s * self._link_bps[flow.src]:
                elephants[flow] = None
        self._polled_s, self._sent_bytes, self._elephants = now_s, sent_bytes, list(elephants)
        self.network.count("elephants", len(elephants) - known)
        self._place()
        self.network.record("elephants", len(elephants))
        self.network.record("cpu", self.network.control_load().cpu)

    def _place(self) -> None:
        topology, flows = self.topology, self._elephants
        src = np.array([topology.host_index[flow.src] for flow in flows], dtype=np.int64)
        dst = np.array([topology.host_index[flow.dst] for flow in flows], dtype=np.int64)
        pairs, links, best_bps = self._dictionary.look_up(src, dst)
        joined = np.flatnonzero(best_bps)
        flows, pairs, links = [flows[row] for row in joined], pairs[joined], links[joined]
        demands_bps = estimate_demands(links[:, 0], links[:, 1], topology.rates_bps)
        # Where hosts are faster than the fabric, no path would ever have room for the estimate.
        demands_bps = np.minimum(demands_bps, best_bps[joined])
        held = np.array([self._held_row(*each) for each in zip(flows, pairs, strict=True)])
        entries = self._dictionary.entries
        rows = global_first_fit(entries, pairs, demands_bps, held, topology.rates_bps)

        routes = {}
        self._rows = {f: row for f, row in zip(flows, rows.tolist(), strict=True) if row != NO_PATH}
        for flow, row in self._rows.items():
            if middle := self._middle(row):
                routes[flow] = self.paths.host_to_host(flow.src, middle, flow.dst)
                if routes[flow] != self._routes.get(flow):
                    self.network.put_on_route(flow, routes[flow])
        for flow in self._routes:
            if flow not in routes and flow in self._sent_bytes:
                self.network.release(flow)
        self._routes = routes

    def _held_row(self, flow: Flow, pair: int) -> int:
        """The dictionary's row for the flow's path. Rows are numbered anew when a link changes."""
        if flow in self._rows or flow not in self._routes:
            return self._rows.get(flow, NO_PATH)
        entries, middle = self._dictionary.entries, self._routes[flow][1:-1]
        rows = range(entries.start[pair], entries.stop[pair])
        return next((row for row in rows if self._middle(row) == middle), NO_PATH)

    def _middle(self, row: int) -> Route:
        return tuple(link for link in self._dictionary.entries.paths[row].tolist() if link >= 0)
