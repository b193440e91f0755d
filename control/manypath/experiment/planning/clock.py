"""A flow list's clock and row order, which must decide nothing, taken out of a trial."""

import math
from dataclasses import replace
from typing import TypeVar

import numpy as np

from manypath.degradation import Degradation
from manypath.trial import Failure, Trial
from manypath.workload.model import NO_FLOW

_MOST_DECIMALS = 12
_Fault = TypeVar("_Fault", Failure, Degradation)


def from_first_start(trial: Trial) -> Trial:
    """Count time from the first start, and number the flows in the order of their starts.

    A flow's number gives its ports, and so its hash. Failures move with the flows.
    """
    flows, leads = trial.flows, trial.flows.leads
    origin_s, last_s = float(flows.start_s[leads].min()), float(flows.start_s.max())
    # Drop the digits that a float of this size does not hold, so that a shift leaves no trace.
    decimals = min(_MOST_DECIMALS, -math.ceil(math.log10(4 * math.ulp(max(last_s, 1.0)))))
    start_s = np.where(leads, np.round(flows.start_s - origin_s, decimals), flows.start_s)

    chain_start_s = np.where(leads, start_s, np.inf)
    for row in np.flatnonzero(flows.after != NO_FLOW):  # each waits for an earlier row
        chain_start_s[row] = chain_start_s[flows.after[row]]
    order = np.argsort(chain_start_s, kind="stable")

    def shifted(fault: _Fault) -> _Fault:
        start_s, end_s = (
            max(0.0, round(t - origin_s, decimals)) for t in (fault.start_s, fault.end_s)
        )
        return replace(fault, start_s=start_s, end_s=end_s)

    return replace(
        trial,
        flows=replace(flows, start_s=start_s).reordered(order),
        failures=tuple(map(shifted, trial.failures)),
        degradations=tuple(map(shifted, trial.degradations)),
        origin_s=origin_s,
        listed_rows=order,
    )
