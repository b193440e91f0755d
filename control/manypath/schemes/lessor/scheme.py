"""LESSOR (Liu et al., FITEE 2016): long flows get a path and a rate, shortest first.

Its observer, PRE, reads only the racks' counters for each flow:
- A rate within 10% of the last is averaged with it. Any other flow is read again a quarter of a
  period later, and the three rates are averaged (equation 4).
- Short flows that last through two polls are taken off what may be reserved, up to half a link.
- A flow with no meter that sends under half its reservation for a period has its demand cut to
  twice its rate, until it speeds up.
- While some flow is metered, long flows are also read as often as 100 kB takes, to find silent
  connections. That slows by a quarter each time that it finds nothing.
- Flows' events are gathered over a tenth of the time that 100 kB takes on the fastest host link.
"""

import math
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from manypath.algorithms.path_dictionary import PathDictionary, route_in
from manypath.schemes.baselines import Ecmp
from manypath.schemes.interface import Flow, Needs, Network, Scheme
from manypath.schemes.lessor.allocation import (
    DEFAULT_EPSILON,
    DEFAULT_FLOOR,
    LEAST_GAIN,
    MIN_FLOOR,
    allocate,
    compile_kernels,
)
from manypath.schemes.lessor.flows import FlowTable
from manypath.schemes.lessor.fptas import MAX_EPSILON, MIN_EPSILON
from manypath.schemes.lessor.observer import Observation, Observer
from manypath.schemes.lessor.polling import Polling
from manypath.schemes.lessor.silence import SilenceWatch
from manypath.schemes.pace import Pace
from manypath.schemes.wire import LONG_FLOW_BYTES
from manypath.text.units import Seconds, format_rate, format_time
from manypath.topology.model import Link
from manypath.topology.paths import ShortestPaths

_MIN_PERIOD_S, _MAX_PERIOD_S = 0.2, 10.0
_STEPS_PER_LONG_FLOW = 10
"""Events are gathered, so that at most this many steps fall within the quickest long flow."""
_MOST_BACKGROUND = 0.5
"""Short flows are never taken to fill more of a link than this."""


class Lessor(Ecmp):
    """Short flows follow ECMP's groups. PRE observes, and PMPT allocates for the long ones."""

    class Options(Scheme.Options):
        epsilon: float = Field(DEFAULT_EPSILON, ge=MIN_EPSILON, le=MAX_EPSILON)
        """The FPTAS's accuracy, from 0.01 to 0.3."""
        floor: float = Field(DEFAULT_FLOOR, ge=MIN_FLOOR, le=1)
        """The share of its best rate that a waiting flow keeps. A very low one risks TCP's
        timeouts."""
        meters: bool = True
        """False chooses paths only, and leaves the rates to the transport, as over uet and roce."""
        labels: bool = True
        """False has hosts declare no sizes, so long flows are found from counters."""
        period: Seconds | None = Field(None, ge=1e-4)
        """The first polling period, T: `min_period`. The paper's is 5 s."""
        min_period: Seconds | None = Field(None, ge=1e-4)
        """0.2 s, scaled to the network."""
        max_period: Seconds | None = Field(None, ge=1e-4)
        """10 s, likewise."""
        low_cpu: float = Field(0.5, ge=0, le=1)
        """The paper's LT."""
        high_cpu: float = Field(0.7, ge=0, le=1)
        """Its UT."""
        alpha: float = Field(0.05, ge=0.01, le=0.5)
        """The first fine step of the period."""

        @model_validator(mode="after")
        def _check_order(self) -> Self:
            periods = [each for each in (self.min_period, self.period, self.max_period) if each]
            if periods != sorted(periods):
                raise ValueError("min_period, period and max_period must not decrease")
            if self.low_cpu > self.high_cpu:
                raise ValueError("low_cpu must not be above high_cpu")
            return self

    options: Options
    deeds: ClassVar = {
        "long_flows": "long flows allocated",
        "moves": "flows moved",
        "polls": "polls",
    }

    @classmethod
    def defaults_over(cls, options: Any, transport: str, any_order: bool) -> Mapping[str, Any]:
        # NSCC ignores a mark with no delay, and DCQCN starts far above a reservation. So a meter
        # would drop packets, which these transports recover slowly.
        return {} if transport == "tcp" else {"meters": False}

    def __init__(self, network: Network, options: Any) -> None:
        super().__init__(network, options)
        period_s, bounds_s = self._choose_periods()
        cpu_band = options.low_cpu, options.high_cpu
        polling = Polling(period_s, options.alpha)
        self._observer = Observer(network, polling, cpu_band, bounds_s, self._on_view)
        self._capacity_bps = self.topology.rates_bps
        self._arrivals: dict[Flow, None] = {}
        self._cut_off: dict[Flow, None] = {}
        fastest_bps = self.topology.rates_bps[self.topology.host_uplinks].max()
        self._gap_s = float(8 * LONG_FLOW_BYTES / fastest_bps / _STEPS_PER_LONG_FLOW)
        quickest_s = max(
            self._gap_s * _STEPS_PER_LONG_FLOW, Pace.of(ShortestPaths(self.topology)).period_s(0)
        )
        self._watch = SilenceWatch(
            network, lambda: self._table, self._step_soon, (quickest_s, bounds_s[0])
        )
        self._stepped_s = -math.inf
        self._step_is_due = self._solve_is_due = False
        self._changed_since_solve = self._falls_short = False

    @classmethod
    def needs(cls, options: Options) -> Needs:
        return Needs(flow_counters=True, declared_sizes=options.labels)

    @classmethod
    def relies_on(cls, options: Options) -> tuple[str, ...]:
        return (*super().relies_on(options), *(("meters",) if options.meters else ()))

    def on_start(self) -> None:
        if not self.options.labels:  # with labels, it acts as each long flow starts
            self.network.expect_periods()
        compile_kernels()
        self.reroute()
        self._table = FlowTable(PathDictionary(self.paths))
        self._notice_failures()
        self._observer.start()

    def on_flow_start(self, flow: Flow) -> None:
        self._observer.flows[flow] = Observation(self.network.now())
        if flow.declared_bytes is not None:
            self._arrivals[flow] = None
            self.network.count("long_flows")
            self._step_soon()

    def on_flow_end(self, flow: Flow) -> None:
        self._observer.flows.pop(flow, None)
        self._arrivals.pop(flow, None)
        self._cut_off.pop(flow, None)
        if flow in self._table:
            self._table.remove(flow)
            self._step_soon()

    def on_link_change(self, link: Link, up: bool) -> None:
        self.reroute()
        self._notice_failures()
        before = self._table
        self._table = before.rebuilt(PathDictionary(self.paths), self.network)
        self._arrivals |= self._cut_off
        self._cut_off = {flow: None for flow in before.flows if flow not in self._table}
        for flow in self._cut_off:
            self.network.release(flow)
        self._solve_is_due = True
        self._step_soon()

    def on_rate_change(self, link: Link) -> None:
        self._capacity_bps = self.topology.rates_bps
        super().on_rate_change(link)

    def remark_on(self, flow: Flow) -> str:
        rate_bps = self._table.reserved_bps(flow)
        return f"{format_rate(rate_bps)} reserved" if rate_bps else ""

    def _choose_periods(self) -> tuple[float, tuple[float, float]]:
        """The first polling period and its bounds. Defaults give way to what the user set.

        Algorithm 1 halves the paper's 5 s until the controller is busy. Starting from the floor,
        where that ends, spares every run those first ten seconds.
        """
        options, pace = self.options, Pace.of(ShortestPaths(self.topology))
        given = [each for each in (options.min_period, options.period, options.max_period) if each]
        least_s = options.min_period or min([pace.period_s(_MIN_PERIOD_S), *given])
        most_s = options.max_period or max([pace.period_s(_MAX_PERIOD_S), *given])
        period_s = options.period or least_s
        if options.period is None:
            self.network.note(f"lessor's polling period starts at {format_time(period_s)}")
        return period_s, (least_s, most_s)

    def _notice_failures(self) -> None:
        """A switch with no live port is dead."""
        topology, down = self.topology, self.network.down_links
        dead = {
            switch
            for switch in {topology.links[link].src for link in down} & set(topology.switches)
            if all(link.id in down for link in topology.links_from[switch])
        }
        if down or "dead_links" in self.network.series:
            self.network.record("dead_links", len(down) // 2)
            self.network.record("dead_switches", len(dead))

    def _on_view(self) -> None:
        """PRE has a new view: find long flows without a label, and allocate on what was seen."""
        observer, table, rates_bps = self._observer, self._table, self.topology.rates_bps
        if not self.options.labels:
            self.network.count_period()
        short = []
        for flow, seen in observer.flows.items():
            if flow in table or flow in self._arrivals or flow in self._cut_off:
                continue
            if seen.sent_bytes < LONG_FLOW_BYTES:
                short.append(flow)
            else:
                self._arrivals[flow] = None
                self.network.count("long_flows")
                self.network.count("unlabelled_long_flows")
        background_bps = np.minimum(observer.link_loads(short), _MOST_BACKGROUND * rates_bps)
        self._capacity_bps = rates_bps - background_bps
        utilisation = observer.link_loads(list(observer.flows)) / rates_bps
        highest = utilisation[self.topology.is_switch_link].max(initial=0)
        self.network.record("predicted_utilisation", highest)

        table.advance(self.network.now())
        if table.correct(observer.flows, observer.window_start_s) or self._arrivals:
            self._changed_since_solve = True
        if table.found_silence:
            self._watch.quicken()
        self._solve_is_due |= self._changed_since_solve and self._falls_short
        self._step()

    def _step_soon(self) -> None:
        self._changed_since_solve = True
        if not self._step_is_due:
            self._step_is_due = True
            wait_s = max(self._stepped_s + self._gap_s - self.network.now(), 0.0)
            self.network.call_later(wait_s, self._step_when_due)

    def _step_when_due(self) -> None:
        self._step_is_due = False
        self._step()

    def _step(self) -> None:
        """PMPT: allocate, and order what has changed."""
        network, table, options = self.network, self._table, self.options
        self._stepped_s = network.now()
        table.advance(self._stepped_s)
        if self._arrivals:
            self._solve_is_due |= len(self._arrivals) > max(len(table.flows), 1)
            sent_bytes = {flow: self._observer.flows[flow].sent_bytes for flow in self._arrivals}
            self._cut_off |= dict.fromkeys(table.add(sent_bytes, network))
            self._arrivals.clear()
        solve, self._solve_is_due = self._solve_is_due, False
        if not table.flows:
            return
        flows = table.long_flows()
        epsilon, seed = (options.epsilon, int(network.rng.integers(2**30))) if solve else (None, 0)
        result = allocate(table.dictionary, flows, self._capacity_bps, options.floor, epsilon, seed)
        shortfall_bps = result.demand_bps - result.rate_bps
        self._falls_short = bool((shortfall_bps > LEAST_GAIN * flows.best_bps).any())
        if result.solution is not None:
            self._changed_since_solve = False
            network.count("solves")
            if math.isfinite(result.solution.factor):
                network.record("lambda", result.solution.factor)
                network.record("dual_bound", result.solution.dual_bound)
        for flow, links, meter_bps in table.apply(result, result.is_metered & options.meters):
            rate_bps = meter_bps if meter_bps < math.inf else None
            network.put_on_route(flow, route_in(links), rate_bps=rate_bps)
        self._watch.keep()
