"""Why some flows did not finish, and what that did to the run's length."""

from typing import Any

import numpy as np

from manypath.arrays import Bools
from manypath.experiment.figures.metrics import UNFINISHED
from manypath.experiment.figures.settling import cannot_finish
from manypath.stranding import Stranding
from manypath.text.units import format_time
from manypath.trial import Outcome, Trial, Window

_MOST_NAMED = 3


def warnings(
    trial: Trial, outcome: Outcome, summary: dict[str, Any], has_no_duration: bool
) -> list[str]:
    """What did not finish, and the cause where one is known."""
    if None in summary["job_times_s"] and not outcome.error:
        own_s = outcome.finish_s[trial.flows.is_foreground]
        done = f"{np.count_nonzero(~np.isnan(own_s)):,} of its {len(own_s):,} flows"
        what = f"a job did not finish, so there is no job time: {done} did"
        remedy = ". With no --duration it runs to its end"
    elif summary["unfinished"]:
        what = f"{summary['unfinished']:,} of {summary['sized_flows']:,} {UNFINISHED}"
        remedy = " (--drain gives them time)"
    else:
        return []
    closed = format_time(Window.of(trial, outcome).closes_s)
    left = ~np.isnan(outcome.start_s) & np.isnan(outcome.finish_s)
    if outcome.stranded_s is not None:
        left = left if left.any() else np.isnan(outcome.finish_s)
        return [what, f"{_cut_off(trial, left)} cut off for good, so the window closed at {closed}"]
    if outcome.error:
        return [what]
    if has_no_duration:
        return [
            what,
            f"the run waited {closed} for flows that never ended, and all that time counts",
        ]
    if left.any() and cannot_finish(trial)[left].all():
        return [what, "the flows that did not finish are too large for this duration, even alone"]
    return [what + remedy]


def _cut_off(trial: Trial, left: Bools) -> str:
    ends = np.union1d(trial.flows.src[left], trial.flows.dst[left])
    names = [trial.topology.hosts[host] for host in ends[Stranding(trial).is_apart()[ends]]]
    if len(names) == 1:
        return f"{names[0]} was"
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return f"{', '.join(names[:_MOST_NAMED]) or 'some hosts'}{more} were"
