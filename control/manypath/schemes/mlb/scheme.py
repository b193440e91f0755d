"""MLB routing (Shinohara, Chiba and Shimonishi), with tuned gamma. See docs/schemes/mlb.md."""

from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from manypath.algorithms.splits import highest_utilisation
from manypath.schemes import pace
from manypath.schemes.baselines import RandomPath
from manypath.schemes.interface import Flow, Network, Scheme
from manypath.schemes.mlb.logit import LinkCosts, LogitRouting
from manypath.schemes.mlb.logit_tuning import LogitSettings, check_fixed_gamma, next_routing
from manypath.schemes.traffic_matrix import FlowSampler, RateMeter
from manypath.text.units import Seconds, format_time

PAPER_PERIOD_S = 1.0
PERIODS_PER_RUN = 20
"""Has no effect. It is here for programs that import it."""
FRAMES_PER_PERIOD = pace.FRAMES_PER_PERIOD


class Mlb(RandomPath):
    """Pin each flow to a path drawn by the links' utilisation. Until then, ECMP carries it."""

    class Options(LogitSettings, Scheme.Options):
        period: Seconds | None = Field(None, ge=1e-6)
        """Between measurements: the paper's 1 s, scaled to the network."""
        samples: int = Field(10, ge=1)
        """The paper's F: the flows read per destination rack and period."""
        window: int = Field(10, ge=1, le=10_000)
        """The paper's s: the periods in the moving average."""

    routing: LogitRouting
    reads_utilisation = True
    deeds: ClassVar = {
        "measurements": "measurements of the links",
        "informed_placements": "flows placed by them",
    }

    def __init__(self, network: Network, options: Any) -> None:
        super().__init__(network, options)
        self._meter = RateMeter(network, network.link_bytes)
        self._sampler = FlowSampler(network, options.samples, options.window)
        self._utilisation = np.zeros(len(self.topology.links))
        self._demands_bps = np.zeros((len(self.topology.racks),) * 2)
        self._gamma: float | None = None
        self._has_measured = False
        self._is_news = False
        """Flows are placed once, so a turn counts only when one starts after it."""

    @classmethod
    def relies_on(cls, options: Options) -> tuple[str, ...]:
        sampled = ("per-flow counters",) if options.gamma is None else ()
        return (*super().relies_on(options), "link counters", *sampled)

    def on_start(self) -> None:
        check_fixed_gamma(self.topology, self.options)
        self.reroute()
        self.network.expect_periods()
        self.every(self.options.period or self._default_period_s(), self.step, watchdog=True)

    def reroute(self) -> None:
        super().reroute()
        self._update_routing()

    def step(self) -> None:
        """Measure the links' costs and the traffic matrix, and renew the probabilities."""
        self.network.count("measurements")
        self._is_news = self._has_measured = True
        # A live switch also counts what its full queue then drops.
        self._utilisation = np.minimum(self._meter.read_bps() / self.topology.rates_bps, 1)
        if self.options.gamma is None:
            self._demands_bps = self._sampler.sample_bps()
        self._update_routing()
        if self.options.gamma is None:
            predicted = highest_utilisation(self.topology, self.routing.loads(self._demands_bps))
            self.network.record("predicted_utilisation", predicted)

    def on_flow_start(self, flow: Flow) -> None:
        src, dst = self.topology.rack_of[flow.src], self.topology.rack_of[flow.dst]
        if src == dst:
            self._routes[flow] = ()
            return
        self._sampler.add(flow)
        middle = self.routing.path(src, dst, self.network.rng)
        if middle is None:
            self._routes[flow] = None
            self.network.release(flow)
        else:
            self._routes[flow] = middle
            if self._is_news:
                self._is_news = False
                self.network.count_period()
            self.network.count("informed_placements", self._has_measured)
            self.network.put_on_route(flow, self.paths.host_to_host(flow.src, middle, flow.dst))

    def on_flow_end(self, flow: Flow) -> None:
        super().on_flow_end(flow)
        self._sampler.remove(flow)

    def _update_routing(self) -> None:
        costs = LinkCosts(self.paths, self.options.base_cost + self._utilisation)
        self.routing = next_routing(costs, self._gamma, self._demands_bps, self.options)
        self._gamma = self.routing.gamma
        self.network.record("gamma", self._gamma)

    def _default_period_s(self) -> float:
        period_s = pace.Pace.of(self.paths).period_s(PAPER_PERIOD_S)
        self.network.note(f"the links' costs are measured every {format_time(period_s)}")
        return period_s
