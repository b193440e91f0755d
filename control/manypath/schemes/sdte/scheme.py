"""SDTE (Khoshbakht, Tajiki and Akbari, 2016), and the LP's own splits. See docs/schemes/sdte.md."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from manypath.arrays import Floats, Ints
from manypath.schemes import drawing
from manypath.schemes.baselines import Ecmp
from manypath.schemes.interface import MAX_GROUP_WEIGHT, Flow, Network, Scheme
from manypath.schemes.pace import Pace
from manypath.schemes.sdte.peft import Peft
from manypath.schemes.sdte.placement import Placer
from manypath.schemes.sdte.splits_plan import SplitPlan, plan_optimal, plan_peft
from manypath.schemes.traffic_matrix import RateMeter
from manypath.text.units import Seconds, format_time
from manypath.topology.model import Link, Topology

PAPER_PERIOD_S = 50.0
FIRST_PERIOD_S = 0.5
"""Until its first traffic matrix the scheme is ECMP, so that one comes early."""
PERIODS_PER_RUN = 10
"""Has no effect. It is here for programs that import it."""
SMALL_ENTRY = 0.05
"""Of the largest entry. Acknowledgements are up to 4.4% of the data that they answer."""


def largest_change(old_bps: Floats, new_bps: Floats) -> float:
    """Compare two traffic matrices entry by entry, each change as a fraction of the old entry.

    A small entry is taken as SMALL_ENTRY, or a pair's first packet would be an infinite change.
    """
    floor_bps = SMALL_ENTRY * max(old_bps.max(initial=0), new_bps.max(initial=0))
    if not floor_bps:
        return 0.0
    return float((np.abs(new_bps - old_bps) / np.maximum(old_bps, floor_bps)).max())


class Optimal(Ecmp):
    """Measure the traffic matrix each period and, when it has changed, install the LP's splits."""

    _caveat: str | None = (
        "optimal is a scheme, not the bound: it hashes flows over the LP's splits, "
        "and where even splits are best it equals ecmp"
    )
    deeds: ClassVar = {
        "plans": "traffic matrices planned for",
        "split_changes": "new splits installed",
    }

    class Options(Scheme.Options):
        period: Seconds | None = Field(None, ge=1e-6)
        """Between measurements: 500 ms, doubling up to the paper's 50 s, both scaled to the
        network."""
        threshold: float = Field(0.20, ge=0, le=1)
        """Plan again when an entry of the matrix changes by more than this share. The paper's
        pseudocode has only one threshold, of 0.15."""
        low_threshold: float = Field(0.15, ge=0, le=1)
        """Or when it has changed by more than this `repeats` times since the last plan."""
        repeats: int = Field(3, ge=1)
        """The paper says only "several"."""
        group_size: int = Field(MAX_GROUP_WEIGHT, ge=1, le=MAX_GROUP_WEIGHT)
        """The most that a group's weights add up to."""
        place: Literal["switches", "controller"] = "switches"
        """Who gives a flow its path: the switches' hashes or, as in the paper, the controller."""

    def __init__(self, network: Network, options: Any) -> None:
        super().__init__(network, options)
        self._meter = RateMeter(network, network.rack_bytes)
        self._demands_bps = np.zeros((len(self.topology.racks),) * 2)
        self._hashes_flows = drawing.per_of(type(self), options) == "flow"
        self._near_misses = 0
        self._installed: Ints | None = None
        """None while the splits are even ones that wait for a plan."""
        self._placer = Placer(network) if options.place == "controller" else None

    @classmethod
    def relies_on(cls, options: Any) -> tuple[str, ...]:
        places = options.place == "controller"
        placing = "a controller on each flow's path" if places else "weighted groups"
        return ("a controller that measures the traffic matrix", placing)

    @classmethod
    def follows_flows(cls, options: Any) -> bool:
        own = Optimal.on_flow_start, Optimal.on_flow_end
        return options.place == "controller" or (cls.on_flow_start, cls.on_flow_end) != own

    @classmethod
    def defaults_over(cls, options: Any, transport: str, any_order: bool) -> Mapping[str, Any]:
        sprays = any_order and options.place == "switches" and not cls.path_policy
        return {"per": "packet"} if sprays else {}

    @classmethod
    def misfit(cls, topology: Topology, options: Any) -> str | None:
        if options.place == "controller" and drawing.per_of(cls, options) != "flow":
            return "place=controller gives each flow one path, so it needs per=flow"
        return None

    def on_start(self) -> None:
        self.reroute()
        if self._caveat and self._hashes_flows and not self._placer:
            self.network.note(self._caveat)
        if self.options.period is not None:
            self.every(self.options.period, self.step)
            return
        pace = Pace.of(self.paths)
        first_s, longest_s = pace.period_s(FIRST_PERIOD_S), pace.period_s(PAPER_PERIOD_S)
        self.network.note(
            f"the traffic matrix is measured after {format_time(first_s)}, "
            f"and the period then doubles up to {format_time(longest_s)}"
        )
        self.network.expect_periods()
        self._step_after(first_s, longest_s)

    def _step_after(self, period_s: float, longest_s: float) -> None:
        def tick() -> None:
            self._step_after(min(2 * period_s, longest_s), longest_s)
            self.network.count_period()
            self.step()

        self.network.call_later(period_s, tick)

    def reroute(self) -> None:
        super().reroute()
        if self._placer:
            self._placer.follow(self.paths.even_splits())

    def on_flow_start(self, flow: Flow) -> None:
        if self._placer:
            self._placer.place(flow)

    def on_flow_end(self, flow: Flow) -> None:
        if self._placer:
            self._placer.remove(flow)

    def on_link_change(self, link: Link, up: bool) -> None:
        # Even splits go out at once. The plan follows, once for all links that change together.
        self.reroute()
        self._installed = None
        self.network.call_later(0, self._replan_if_waiting)

    def step(self) -> None:
        """Algorithm 1, with both of the thresholds that its text describes."""
        measured_bps = self._meter.read_bps()
        np.fill_diagonal(measured_bps, 0)
        change = largest_change(self._demands_bps, measured_bps)
        self._demands_bps = measured_bps
        self.network.record("matrix_change", change)
        self._near_misses += change > self.options.low_threshold
        if change > self.options.threshold or self._near_misses >= self.options.repeats:
            self._replan()

    def plan(self, demands_bps: Floats) -> SplitPlan:
        """The groups for a traffic matrix."""
        # A flow that is spread over many links is held up by the fullest of them.
        level = not self._hashes_flows
        return plan_optimal(self.paths, demands_bps, self.options.group_size, level=level)

    def _replan_if_waiting(self) -> None:
        if self._installed is None:
            self._replan()

    def _replan(self) -> None:
        network, self._near_misses = self.network, 0
        if not self._demands_bps.any():
            return
        plan = self.plan(self._demands_bps)
        network.count("plans")
        network.count(f"plans_by_{plan.method}")
        network.record("predicted_utilisation", plan.utilisation)
        network.record("optimum_utilisation", plan.bound.utilisation)
        network.record("gap", plan.gap)
        network.record("rounding_error", plan.rounding_error)
        if not plan.bound.exact:
            network.note(
                "the LP is too large to solve: the splits come from PEFT's priced search, "
                "and the gap is to a certified lower bound"
            )
        before = self.paths.even_splits() if self._installed is None else self._installed
        self._installed = plan.weights
        if not np.array_equal(plan.weights, before):
            network.count("split_changes")
            network.set_splits(plan.weights)
            if self._placer:
                self._placer.follow(plan.weights)


class Sdte(Optimal):
    """The same loop, with splits that follow from one PEFT weight per link."""

    _caveat = None

    class Options(Optimal.Options):
        refine: bool = True
        """False keeps the result of PEFT's own iteration, however poor."""

    def on_start(self) -> None:
        super().on_start()
        # Compile PEFT's kernel now, while no traffic waits for the controller.
        Peft(self.paths, self._demands_bps).flow(np.ones(len(self.topology.links)))

    def plan(self, demands_bps: Floats) -> SplitPlan:
        options = self.options
        return plan_peft(self.paths, demands_bps, options.group_size, refine=options.refine)
