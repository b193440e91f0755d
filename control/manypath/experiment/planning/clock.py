"""A flow list's clock and row order, which must decide nothing, taken out of a trial."""

import math
from dataclasses import fields, replace

import numpy as np

from manypath.trial import Trial
from manypath.workload.model import NO_FLOW, FlowSet

_MOST_DECIMALS = 12


def from_first_start(trial: Trial) -> Trial:
    """Count time from the first start, and number the flows in the order of their starts.

    A flow's number gives its ports, and so its hash. Failures move with the flows.
    """
    flows, leads = trial.flows, trial.flows.after == NO_FLOW
    origin_s, last_s = float(flows.start_s[leads].min()), float(flows.start_s.max())
    # Drop the digits that a float of this size does not hold, so that a shift leaves no trace.
    decimals = min(_MOST_DECIMALS, -math.ceil(math.log10(4 * math.ulp(max(last_s, 1.0)))))
    start_s = np.where(leads, np.round(flows.start_s - origin_s, decimals), flows.start_s)

    chain_start_s = start_s.copy()
    for row in np.flatnonzero(~leads):  # each waits for an earlier row
        chain_start_s[row] = chain_start_s[flows.after[row]]
    order = np.argsort(chain_start_s, kind="stable")
    after = np.where(leads, NO_FLOW, np.argsort(order)[flows.after]).astype(np.int32)
    flows = replace(flows, start_s=start_s, after=after)

    def shifted(time_s: float) -> float:
        return max(0.0, round(time_s - origin_s, decimals))

    return replace(
        trial,
        flows=FlowSet(*(getattr(flows, column.name)[order] for column in fields(flows))),
        failures=tuple(
            replace(each, start_s=shifted(each.start_s), end_s=shifted(each.end_s))
            for each in trial.failures
        ),
        origin_s=origin_s,
        listed_rows=order,
    )
