"""The flows of a run, as columns. Every scheme in a comparison gets the same ones."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from manypath.arrays import Floats, Ints

UNBOUNDED = -1
"""The size of a flow that sends for as long as it lasts."""

NO_FLOW = -1


@dataclass(frozen=True)
class FlowSet:
    """Flow `i` is row `i`. Hosts are indices into `Topology.hosts`."""

    start_s: Floats
    """When the flow starts or, where it has an `after`, the pause before it."""
    src: Ints
    dst: Ints
    size_bytes: Ints
    """Payload, or UNBOUNDED."""
    lasts_s: Floats
    """How long an unbounded flow sends. Infinite for the others, and for one that never stops."""
    after: Ints
    """In a closed loop, the earlier row that must end first, or NO_FLOW. None is named twice."""

    def __len__(self) -> int:
        return len(self.start_s)

    @classmethod
    def of(
        cls,
        start_s: ArrayLike,
        src: ArrayLike,
        dst: ArrayLike,
        size_bytes: ArrayLike = UNBOUNDED,
        lasts_s: ArrayLike = np.inf,
        after: ArrayLike = NO_FLOW,
    ) -> Self:
        """Build from columns. A single value stands for the whole column."""
        columns = np.broadcast_arrays(start_s, np.atleast_1d(src), dst, size_bytes, lasts_s, after)
        return cls(
            start_s=columns[0].astype(np.float64),
            src=columns[1].astype(np.int32),
            dst=columns[2].astype(np.int32),
            size_bytes=columns[3].astype(np.int64),
            lasts_s=columns[4].astype(np.float64),
            after=columns[5].astype(np.int32),
        )

    def followers(self) -> Ints:
        """For each row, the row that waits for it, or NO_FLOW."""
        follower = np.full(len(self), NO_FLOW, dtype=np.int32)
        waiting = np.flatnonzero(self.after != NO_FLOW)
        follower[self.after[waiting]] = waiting
        return follower
