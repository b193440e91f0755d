"""The links' loads over a run, for `replay.js` to draw."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from manypath.arrays import Floats
from manypath.experiment.figures.metrics import utilisation_of
from manypath.experiment.results.compare import Comparison
from manypath.experiment.results.stored import Run
from manypath.picture.plan import Plan
from manypath.trial import counters_at

SCRIPT = Path(__file__).with_name("replay.js")

_STEPS = 40
_LOWEST, _HIGHEST = ord("("), ord("Z")
"""A load is one character, in 50 steps."""


def data_of(comparison: Comparison) -> str:
    """As JSON, for each scheme's first seed. The best comes first, and then the baseline."""
    topology = comparison.first_run.topology
    best, *others = comparison.ranking
    standings = [best, *sorted(others, key=lambda each: each is not comparison.baseline)]
    runs = [each.runs[0] for each in standings]
    if not topology.cables or not (end_s := max(run.window_s[1] for run in runs)):
        return ""
    plan, edges_s = Plan(topology), np.linspace(0, end_s, _STEPS + 1)
    document = {
        "plan": plan.document(),
        "schemes": [_scheme(plan, run, edges_s) for run in runs],
        "steps": _STEPS,
        "stepS": end_s / _STEPS,
        "lowest": _LOWEST,
        "highest": _HIGHEST,
    }
    return json.dumps(document, separators=(",", ":"))


def _scheme(plan: Plan, run: Run, edges_s: Floats) -> dict[str, Any]:
    (times_s, crossed), loads = run.link_bytes(), []
    spans_s = list(zip(edges_s.tolist(), edges_s[1:].tolist(), strict=False))
    for from_s, to_s in spans_s:
        within = counters_at(times_s, crossed, to_s) - counters_at(times_s, crossed, from_s)
        shares = utilisation_of(within, run.health.mean_rates_bps(from_s, to_s), to_s - from_s)
        digits = _LOWEST + np.rint(plan.highest(shares) * (_HIGHEST - _LOWEST))
        loads.append(digits.astype(np.uint8).tobytes().decode())

    def lines(faults: list[dict[str, Any]]) -> list[list[int]]:
        def holds(fault: dict[str, Any], from_s: float, to_s: float) -> bool:
            return bool(
                fault["start_s"] < to_s and (fault["end_s"] is None or fault["end_s"] > from_s)
            )

        return [
            plan.lines_of([cable for f in faults if holds(f, *span_s) for cable in f["cables"]])
            for span_s in spans_s
        ]

    return {
        "name": run.scheme,
        "endS": run.window_s[1],
        "loads": loads,
        "down": lines(run.record["failures"]),
        "slow": lines(run.record.get("degradations", [])),
    }
