"""A job's time, and how much of it computing alone would take."""

from dataclasses import replace
from typing import Any

import numpy as np

from manypath.arrays import Floats, Ints
from manypath.text.units import format_time
from manypath.trial import Outcome, Trial
from manypath.workload.model import NO_FLOW, FlowSet
from manypath.workload.tasks import ACK, START

_NOTABLE_SHARE = 0.01
_ROUNDING_S = 1e-9


def job_figures(trial: Trial, outcome: Outcome, all_have_sizes: bool) -> dict[str, Any]:
    """Their part of the run's line in summary.json."""
    flows = trial.flows
    begins_s = _begins_s(flows, outcome.start_s)
    ends_s = np.r_[outcome.finish_s, outcome.task_end_s]
    if flows.job is None:
        whole_s = _span_s(begins_s, ends_s) if all_have_sizes else None
        return {"job_time_s": whole_s, "job_times_s": []}
    job = job_of_nodes(flows)
    members = [job == number for number in range(job.max() + 1)]
    figures = {
        "job_time_s": (whole_s := _span_s(begins_s[job >= 0], ends_s[job >= 0])),
        "job_times_s": [_span_s(begins_s[rows], ends_s[rows]) for rows in members],
    }
    if whole_s and (compute_s := computing_s(flows)):
        exposed_s = whole_s - compute_s
        figures |= {
            "compute_s": compute_s,
            "exposed_s": exposed_s if exposed_s > _ROUNDING_S else 0.0,
        }
    return figures


def job_of_nodes(flows: FlowSet) -> Ints:
    """Each node's job, or -1. An ACK is in none, since a job need not wait for its last."""
    job = np.zeros(len(flows), np.int32) if flows.job is None else flows.job
    return np.append(job, np.where(flows.tasks.kind == ACK, -1, flows.tasks.job))


def computing_s(flows: FlowSet) -> float:
    """The jobs' time on a network that takes none. It is 0 for flows that only follow a clock."""
    counts = job_of_nodes(flows) >= 0
    if not flows.task_count and not flows.start_s[counts & ~flows.leads].any():
        return 0.0
    takes_s = flows.tasks.takes_s * (flows.tasks.kind != ACK)
    instant = replace(flows, tasks=flows.tasks._replace(takes_s=takes_s))
    ends_s = instant.rehearsed(0.0)[1]
    return _span_s(_begins_s(flows, ends_s[: len(flows)])[counts], ends_s[counts]) or 0.0


def warnings(trial: Trial, outcome: Outcome, job_time_s: float | None) -> list[str]:
    """Where the job's time rests on something that the user may not have meant."""
    flows, found = trial.flows, []
    if not job_time_s:
        return []
    if flows.task_count:
        earlier = np.flatnonzero((following := flows.next_on_connection()) != NO_FLOW)
        waits_s = outcome.start_s[earlier] - outcome.start_s[following[earlier]]
        if (longest_s := np.nanmax(waits_s, initial=0)) > _NOTABLE_SHARE * job_time_s:
            found.append(
                f"messages that got ready out of turn waited up to {format_time(longest_s)} for "
                "one before them on their connection. With reuse=false each has its own"
            )
    if flows.background and (
        (end_s := outcome.finish_s[flows.is_foreground].max()) > flows.background.lasts_s
    ):
        found.append(
            f"the job ran until {format_time(end_s)}, and its background only for "
            f"{format_time(flows.background.lasts_s)}: give a longer --duration"
        )
    return found


def _begins_s(flows: FlowSet, start_s: Floats) -> Floats:
    return np.append(start_s, np.where(flows.tasks.kind == START, flows.tasks.takes_s, np.inf))


def _span_s(begins_s: Floats, ends_s: Floats) -> float | None:
    """None unless all have ended, those whose turn never came too."""
    if not len(ends_s) or np.isnan(ends_s).any():
        return None
    return float(ends_s.max() - begins_s.min())
