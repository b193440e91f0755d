"""Two searches for the link weights under which PEFT comes closest to the optimum.

PEFT's own iteration drives some weights towards zero. Links then flip between downward and not, the
loads jump, and it stalls. The priced search gives each link a weight of 8 plus a price, so that a
link flips only when its share is already negligible. It finds the prices by L-BFGS-B on a concave
dual, and stops within 0.2% of the optimum or after about 1,500 steps. It needs no LP.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from manypath.algorithms.progress import show_progress
from manypath.algorithms.splits import highest_utilisation, priced_bound, rack_bound
from manypath.arrays import Floats
from manypath.schemes.sdte.peft import Peft

SMALLEST_WEIGHT = 1e-3
DESCENT_STEPS = 500

HOP_WEIGHT = 8.0
"""The least weight in the priced search. A link stops being downward at a gap of at least this,
where its share is already negligible, so the loads no longer jump as the weights move."""
PRICED_STEPS = 1500
_STEPS_PER_ROUND = 150
_ROUNDS = 14
_GROWTH = 3.0


class Found(NamedTuple):
    """The best weights that a search saw."""

    link_weights: Floats
    utilisation: float
    bound: float
    """No routing has a lower highest utilisation."""
    steps: int


def descend_to_capacities(peft: Peft, necessary_bps: Floats, tolerance: float) -> Found:
    """PEFT's own iteration: w <- max(small, w - (c - f) / max c), from weights of 1.

    c are the LP's loads and f PEFT's. The iteration need not settle, so the best weights are kept.
    """
    optimum = highest_utilisation(peft.topology, necessary_bps)
    link_weights = np.ones(len(necessary_bps))
    best = Found(link_weights, np.inf, optimum, 0)
    for step in range(1, DESCENT_STEPS + 1):
        show_progress(peft.topology, f"descent, step {step} of at most {DESCENT_STEPS}")
        loads_bps = peft.flow(link_weights).loads_bps
        utilisation = highest_utilisation(peft.topology, loads_bps)
        if utilisation < best.utilisation:
            best = Found(link_weights, utilisation, optimum, step)
        if utilisation <= optimum * (1 + tolerance):
            break
        spare = (necessary_bps - loads_bps) / necessary_bps.max()
        link_weights = np.maximum(SMALLEST_WEIGHT, link_weights - spare)
    return best._replace(steps=step)


def price_congestion(peft: Peft, tolerance: float, optimum: float | None = None) -> Found:
    """Search for weights of HOP_WEIGHT plus a price p from 0. It is not in either paper.

    With link rates r, L-BFGS-B maximises soft_cost - (p . r)^2 / 2K. That is the dual of
    minimising HOP_WEIGHT x total flow - entropy + K/2 x (highest utilisation)^2, so it is concave,
    needs no LP, and tends to the optimum as K grows from round to round. Where the `optimum` is
    not given, the prices also certify a bound on it.
    """
    return _PricedSearch(peft, tolerance, optimum).run()


class _PricedSearch:
    def __init__(self, peft: Peft, tolerance: float, optimum: float | None) -> None:
        self.peft, self.tolerance, self.knows_optimum = peft, tolerance, optimum is not None
        self.bound = rack_bound(peft.paths, peft.demands_bps) if optimum is None else optimum
        self.rates_bps = peft.topology.rates_bps[peft.links]
        self.link_weights = self._on_links(np.zeros(len(peft.links))) + HOP_WEIGHT
        start = peft.flow(self.link_weights)
        self.utilisation = highest_utilisation(peft.topology, start.loads_bps)
        self.steps = 1
        self.start_cost, self.unit_bps = start.soft_cost, float(start.loads_bps.max())
        # The curvature along a price follows the link's load, and so roughly its rate.
        self.scale = np.sqrt(self.rates_bps.max(initial=0) / self.rates_bps)

    def run(self) -> Found:
        point = np.zeros(len(self.rates_bps))
        for turn in range(_ROUNDS):
            if self._is_close() or self.steps >= PRICED_STEPS:
                break
            penalty = HOP_WEIGHT * _GROWTH**turn * self.unit_bps / self.utilisation**2
            before = point
            point = minimize(
                self._negated_dual,
                point,
                args=(penalty,),
                jac=True,
                method="L-BFGS-B",
                bounds=[(0, None)] * len(point),
                callback=self._stop_when_close,
                options={
                    "maxfun": min(_STEPS_PER_ROUND, PRICED_STEPS - self.steps),
                    "maxcor": 20,
                    "ftol": 0,
                    "gtol": self.tolerance / 10,
                },
            ).x.clip(0)  # a step can overshoot a bound by a rounding error
            if not self.knows_optimum:
                self._certify(point * self.scale, before * self.scale)
        return Found(self.link_weights, self.utilisation, self.bound, self.steps)

    def _negated_dual(self, point: Floats, penalty: float) -> tuple[float, Floats]:
        show_progress(self.peft.topology, f"prices, step {self.steps} of at most {PRICED_STEPS}")
        prices = point * self.scale
        link_weights = self._on_links(prices) + HOP_WEIGHT
        loads_bps, soft_cost = self.peft.flow(link_weights)
        utilisation = highest_utilisation(self.peft.topology, loads_bps)
        self.steps += 1
        if utilisation < self.utilisation:
            self.link_weights, self.utilisation = link_weights, utilisation
        level = float(prices @ self.rates_bps) / penalty
        value = penalty * level**2 / 2 - (soft_cost - self.start_cost)
        slope = level * self.rates_bps - loads_bps[self.peft.links]
        return value / self.unit_bps, slope * self.scale / self.unit_bps

    def _certify(self, prices: Floats, before: Floats) -> None:
        # Once the optimum is reached, only the prices of the true bottlenecks go on rising.
        rise = np.maximum(prices - before, 0)
        for guess in (prices, rise, (rise > rise.max() / 2).astype(np.float64)):
            bound = priced_bound(self.peft.paths, self.peft.demands_bps, self._on_links(guess))
            self.bound = max(self.bound, bound)

    def _stop_when_close(self, intermediate_result: OptimizeResult) -> None:
        if self._is_close():
            raise StopIteration

    def _is_close(self) -> bool:
        return self.utilisation <= self.bound * (1 + self.tolerance)

    def _on_links(self, values: Floats) -> Floats:
        spread = np.zeros(len(self.peft.topology.links))
        spread[self.peft.links] = values
        return spread
