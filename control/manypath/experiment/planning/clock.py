"""A flow list's clock and row order, which must decide nothing, taken out of a trial."""

import math
from dataclasses import replace
from typing import TypeVar

import numpy as np

from manypath.arrays import Ints
from manypath.degradation import Degradation
from manypath.trial import Failure, Trial
from manypath.workload.model import NO_FLOW, FlowSet

_MOST_DECIMALS = 12
_A_MOMENT_S = 1e-6
_Fault = TypeVar("_Fault", Failure, Degradation)


def from_first_start(trial: Trial) -> Trial:
    """Count time from the first start, and number the flows in the order of their starts.

    A flow's number gives its ports, and so its hash. Failures move with the flows. A
    background keeps its own numbers and clock, and a trace has neither.
    """
    flows, leads = trial.flows, trial.flows.leads
    if flows.task_count:
        return trial
    if flows.background:
        order = _by_start(flows)
        return replace(trial, flows=flows.reordered(order), listed_rows=order)
    origin_s, last_s = float(flows.start_s[leads].min()), float(flows.start_s.max())
    # Drop the digits that a float of this size does not hold, so that a shift leaves no trace.
    decimals = min(_MOST_DECIMALS, -math.ceil(math.log10(4 * math.ulp(max(last_s, 1.0)))))
    start_s = np.where(leads, np.round(flows.start_s - origin_s, decimals), flows.start_s)
    flows = replace(flows, start_s=start_s)
    order = _by_start(flows)

    def shifted(fault: _Fault) -> _Fault:
        start_s, end_s = (
            max(0.0, round(t - origin_s, decimals)) for t in (fault.start_s, fault.end_s)
        )
        return replace(fault, start_s=start_s, end_s=end_s)

    return replace(
        trial,
        flows=flows.reordered(order),
        failures=tuple(map(shifted, trial.failures)),
        degradations=tuple(map(shifted, trial.degradations)),
        origin_s=origin_s,
        listed_rows=order,
    )


def _by_start(flows: FlowSet) -> Ints:
    start_s = np.where(flows.leads, flows.start_s, np.inf)
    for row in np.flatnonzero(flows.after != NO_FLOW):  # each waits for an earlier row
        start_s[row] = start_s[flows.after[row]]
    if (flows.openers() != np.arange(len(flows))).any():  # none may be before what it waits for
        start_s = flows.rehearsed(_A_MOMENT_S)[1]
    return np.argsort(np.where(flows.is_foreground, start_s, -np.inf), kind="stable")
