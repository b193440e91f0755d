"""One control step of MLB, with tuning, and one of SDTE, on a k=16 fat-tree with a dense matrix.

Times are wall-clock, for the computation alone, with kernels already compiled.
"""

import argparse
import statistics
import time

import numpy as np

from manypath.algorithms.splits import loads_under
from manypath.schemes.interface import MAX_GROUP_WEIGHT
from manypath.schemes.mlb.logit import LinkCosts
from manypath.schemes.mlb.logit_tuning import LogitSettings, tune_gamma
from manypath.schemes.sdte.splits_plan import even_utilisation, plan_peft
from manypath.topology.fattree import fattree
from manypath.topology.paths import ShortestPaths

MLB_TARGET_S, SDTE_TARGET_S = 0.1, 50.0
RATE_BPS, LOAD = 1e9, 0.5


def instance(k: int, cables_down: int) -> tuple[ShortestPaths, np.ndarray]:
    """Exponential demands between all racks, with some cables out at random."""
    topology, rng = fattree(k, RATE_BPS), np.random.default_rng(1)
    cables = rng.choice(np.flatnonzero(topology.is_switch_link)[::2], cables_down, replace=False)
    racks = len(topology.racks)
    demands_bps = rng.exponential(LOAD * RATE_BPS * k / 2 / (racks - 1), (racks, racks))
    np.fill_diagonal(demands_bps, 0)
    return ShortestPaths(topology, [*cables, *(cables + 1)]), demands_bps


def mlb_step(k: int) -> dict:
    """The median of several steps, each of which tries all three values of gamma."""
    paths, demands_bps = instance(k, 0)
    settings, topology = LogitSettings(), paths.topology
    utilisation = loads_under(topology, paths.even_splits(), demands_bps) / topology.rates_bps
    times_s = []
    for _ in range(7):
        start_s = time.perf_counter()
        tune_gamma(LinkCosts(paths, settings.base_cost + utilisation), 45, demands_bps, settings)
        times_s.append(time.perf_counter() - start_s)
    step_s = statistics.median(times_s)
    return {"scheme": "mlb", "k": k, "cables_down": 0, "step_s": step_s, "target_s": MLB_TARGET_S}


def sdte_step(k: int, cables_down: int) -> dict:
    """From the matrix to whole weights. Failures make the LP too large, and ECMP not optimal."""
    paths, demands_bps = instance(k, cables_down)
    start_s = time.perf_counter()
    plan = plan_peft(paths, demands_bps, MAX_GROUP_WEIGHT)
    return {
        "scheme": "sdte",
        "k": k,
        "cables_down": cables_down,
        "step_s": time.perf_counter() - start_s,
        "target_s": SDTE_TARGET_S,
        "method": str(plan.method),
        "gap": plan.gap,
        "gap_is_exact": plan.bound.exact,
        "ecmp_gap": plan.bound.gap(even_utilisation(paths, demands_bps)),
    }


def measure(quick: bool) -> list[dict]:
    """One row for MLB, and one for SDTE with each number of cables down."""
    sdte_step(4, 2)
    return [mlb_step(16), *(sdte_step(16, down) for down in ((0,) if quick else (0, 20, 200)))]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="the intact fat-tree only")
    for row in measure(parser.parse_args().quick):
        print(*(f"{key}={value}" for key, value in row.items()), sep="  ")
