"""MLB's automatic choice of gamma (section III), and where it leads under steady traffic."""

import math
from typing import NamedTuple

import numpy as np
from pydantic import Field

from manypath.arrays import Floats
from manypath.schemes.mlb.logit import (
    LARGEST_EXPONENT,
    Diverges,
    LinkCosts,
    LogitRouting,
    weight_matrix,
)
from manypath.text.spec import Options
from manypath.topology.model import Topology
from manypath.topology.paths import ShortestPaths

_TIE = 1e-9
_TUNING_STEPS, _SETTLING_STEPS, _SETTLED = 100, 400, 1e-3


class LogitSettings(Options):
    """The paper's parameters, and the cost of a hop that it leaves out."""

    gamma: float | None = Field(None, gt=0, le=1e6)
    """Left out, it is tuned. One that cannot converge on the idle network is refused."""
    base_cost: float = Field(0.1, ge=1e-4, le=100)
    """Added to each link's utilisation. With none, no gamma converges on an idle network."""
    kc: float = Field(1.3, ge=1.001, le=100)
    """With `kp`, it sets gamma's lower limit."""
    kp: float = Field(0.001, gt=0, lt=1)
    """A path that costs `kc` times the cheapest gets at most `kp` times its share."""
    th: float = Field(0.99, gt=0, le=0.9999)
    """How close to 1 the search for the Solow condition comes."""
    x: float = Field(0.05, ge=0, lt=1)
    """The step by which gamma moves."""


def lower_limit(costs: LinkCosts, settings: LogitSettings) -> float:
    """Step 1, equation 10: gamma > -ln(kp) / ((kc - 1) C_sp).

    C_sp is the mean cost of the cheapest paths between racks that are joined. It comes from
    Dijkstra's algorithm, as the paper's likeliest next hops need the gamma that is being sought.
    """
    between = costs.cheapest[:, costs.topology.rack_nodes]
    joined = between[np.isfinite(between) & (between > 0)]
    mean_cost = float(joined.mean()) if len(joined) else settings.base_cost
    return -math.log(settings.kp) / ((settings.kc - 1) * mean_cost)


def meet_solow(costs: LinkCosts, gamma: float, threshold: float) -> float:
    """Step 2, equations 12 and 13: raise gamma until A's largest column sum is just below 1.

    A binary search, O(links) a turn. A gamma that meets equation 12 is returned as it is.
    """
    low = high = gamma
    while costs.largest_column_sum(high) >= 1 - _TIE:
        low, high = high, 2 * high
    while high - low > _TIE * high and costs.largest_column_sum(high) <= threshold:
        middle = (low + high) / 2
        if costs.largest_column_sum(middle) >= 1 - _TIE:
            low = middle
        else:
            high = middle
    return high


def predicted_path_cost(routing: LogitRouting, demands_bps: Floats) -> float:
    """Equations 16 and 17: the mean cost of a path, once the traffic is added to the links.

    Pairs count in proportion to their traffic, so the sum over pairs is one over links.
    """
    loads_bps = routing.loads(demands_bps)
    future_costs = routing.costs.costs + loads_bps / routing.topology.rates_bps
    total_bps = float(demands_bps.sum())
    return float(loads_bps @ future_costs) / total_bps if total_bps else 0.0


def tune_gamma(
    costs: LinkCosts, gamma: float | None, demands_bps: Floats, settings: LogitSettings
) -> LogitRouting:
    """Step 3: of gamma and gamma (1 +- x), none under the limit, take the least predicted cost.

    Gamma starts at the limit and stays put on a tie. It stops rising where one inverse would
    underflow: paths are then all but certain anyway. Three inverses, O(switches^3).
    """
    limit = meet_solow(costs, lower_limit(costs, settings), settings.th)
    gamma = max(gamma or limit, limit)
    best = LogitRouting(costs, gamma)
    least = predicted_path_cost(best, demands_bps)
    lower, higher = max(gamma * (1 - settings.x), limit), gamma * (1 + settings.x)
    if higher * costs.farthest > LARGEST_EXPONENT:
        higher = gamma
    for candidate in (lower, higher):
        if candidate != gamma and least:
            routing = LogitRouting(costs, candidate)
            cost = predicted_path_cost(routing, demands_bps)
            if cost < least * (1 - _TIE):
                best, least = routing, cost
    return best


def check_fixed_gamma(topology: Topology, settings: LogitSettings) -> None:
    """Refuse a gamma that diverges on the idle network. Load and failures only shrink A."""
    if settings.gamma is None:
        return
    idle = LinkCosts(ShortestPaths(topology), np.full(len(topology.links), settings.base_cost))
    try:
        weight_matrix(idle.matrix(settings.gamma))
    except Diverges:
        passable = np.flatnonzero(topology.is_transit)
        needed = math.log(np.linalg.eigvalsh(idle.matrix(0)[np.ix_(passable, passable)]).max())
        raise Diverges(
            f"gamma {settings.gamma:g} cannot converge on {topology.name}: while the links are "
            f"idle, ever longer walks outweigh the short ones. Use a gamma above "
            f"{math.ceil(needed / settings.base_cost * 100) / 100:g}, a base_cost above "
            f"{math.ceil(needed / settings.gamma * 1000) / 1000:g}, or leave gamma to be tuned"
        ) from None


def next_routing(
    costs: LinkCosts, gamma: float | None, demands_bps: Floats, settings: LogitSettings
) -> LogitRouting:
    """One control step: with the settings' fixed gamma, or with one tuned from the last."""
    if settings.gamma is None:
        return tune_gamma(costs, gamma, demands_bps, settings)
    return LogitRouting(costs, settings.gamma)


class Steady(NamedTuple):
    """A routing whose loads give the costs that it was made from."""

    routing: LogitRouting
    loads_bps: Floats
    residual: float
    """The most by which a link's cost differs from the one that `loads_bps` would give it."""

    @property
    def settled(self) -> bool:
        """Whether the search ended because the costs stopped moving."""
        return self.residual <= _SETTLED


def steady_state(paths: ShortestPaths, demands_bps: Floats, settings: LogitSettings) -> Steady:
    """Where MLB settles if flows are many and small, by self-regulated averaging of the loads.

    Gamma is tuned for the first steps and then held, unless its lower limit pushes it up.
    """
    topology = paths.topology
    check_fixed_gamma(topology, settings)
    utilisation = np.zeros(len(topology.links))
    gamma, inertia, last_distance = None, 1.0, math.inf
    held = settings.model_copy(update={"x": 0.0})
    for step in range(_TUNING_STEPS + _SETTLING_STEPS):
        tuning = settings.gamma is None and step < _TUNING_STEPS
        costs = LinkCosts(paths, settings.base_cost + utilisation)
        routing = next_routing(costs, gamma, demands_bps, settings if tuning else held)
        loads_bps = routing.loads(demands_bps)
        change = loads_bps / topology.rates_bps - utilisation
        steady = Steady(routing, loads_bps, float(np.abs(change).max(initial=0)))
        if steady.settled and (not tuning or routing.gamma == gamma):
            break
        distance = float(np.linalg.norm(change))
        inertia = inertia * 1.2 + 1 if distance >= last_distance else inertia + 0.05
        utilisation += change / inertia
        gamma, last_distance = routing.gamma, distance
    return steady
