"""Why some flows did not finish, and what that did to the run's length."""

from typing import Any

import numpy as np

from manypath.experiment.figures.metrics import UNFINISHED
from manypath.experiment.figures.settling import cannot_finish
from manypath.text.units import format_time
from manypath.trial import Outcome, Trial, Window

_MOST_NAMED = 3


def warnings(
    trial: Trial, outcome: Outcome, summary: dict[str, Any], has_no_duration: bool
) -> list[str]:
    """One, or none."""
    if None in summary["job_times_s"] and not outcome.error:
        done = f"{summary['finished']:,} of its {len(outcome.finish_s):,} flows"
        what = f"a job did not finish, so there is no job time: {done} did"
        remedy = ". With no --duration it runs to its end"
    elif summary["unfinished"]:
        what = f"{summary['unfinished']:,} of {summary['sized_flows']:,} {UNFINISHED}"
        remedy = " (--drain gives them time)"
    else:
        return []
    closed = format_time(Window.of(trial, outcome).closes_s)
    if outcome.stranded_s is not None:
        remedy = f". {_cut_off(trial, outcome)} for good, so the window closed at {closed}"
    elif has_no_duration:
        waited = f". The run waited {closed} for them, and its throughput is over all that time"
        remedy = "" if outcome.error else waited
    elif cannot_finish(trial)[~np.isnan(outcome.start_s) & np.isnan(outcome.finish_s)].all():
        remedy = ". They are too large to finish in this duration, even alone"
    return [what + remedy]


def _cut_off(trial: Trial, outcome: Outcome) -> str:
    """The fewest hosts, greedily, that account for all the flows that were left running."""
    left = ~np.isnan(outcome.start_s) & np.isnan(outcome.finish_s)
    ends = np.c_[trial.flows.src[left], trial.flows.dst[left]]
    names: list[str] = []
    if not len(ends):
        return "Some hosts were cut off"
    if len(ends) == 1:
        return " was cut off from ".join(trial.topology.hosts[host] for host in ends[0])
    while len(ends) and len(names) < _MOST_NAMED:
        host = int(np.bincount(ends.ravel()).argmax())
        names.append(trial.topology.hosts[host])
        ends = ends[(ends != host).all(axis=1)]
    listed = ", ".join(names) + (" and more" if len(ends) else "")
    return f"{listed} {'were' if len(names) > 1 else 'was'} cut off"
