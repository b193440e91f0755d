"""The flows of a run, as columns. Every scheme in a comparison gets the same ones."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from manypath.arrays import Bools, Floats, Ints
from manypath.workload.gates import Gates, describe_cycle

UNBOUNDED = -1
"""The size of a flow that sends for as long as it lasts."""

NO_FLOW = -1


@dataclass(frozen=True)
class FlowSet:
    """Flow `i` is row `i`. Hosts are indices into `Topology.hosts`."""

    start_s: Floats
    """When the flow starts or, where it waits for others, the pause after its release."""
    src: Ints
    dst: Ints
    size_bytes: Ints
    """Payload, or UNBOUNDED."""
    lasts_s: Floats
    """How long an unbounded flow sends. Infinite for the others, and for one that never stops."""
    after: Ints
    """In a closed loop, the earlier row that must end first, or NO_FLOW. None is named twice."""
    gates: Gates | None = None
    """Any other waits. A flow that has an `after` waits at no gate."""
    opener: Ints | None = None
    """The row that opens the connection on which each is sent. None stands for each its own.

    Flows that share one have the same ends and a size above 0. They are sent in the order of their
    rows, and are one flow to the switches and the scheme.
    """
    job: Ints | None = None
    """Where what counts is the end of the last flow: each one's job, from 0."""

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

    @property
    def leads(self) -> Bools:
        """Which flows wait for no other."""
        leads: Bools = self.after == NO_FLOW
        if self.gates:
            leads[self.gates.waiters] = False
        return leads

    def all_gates(self) -> Gates:
        """Every wait, with a gate for each `after`."""
        waiting = np.flatnonzero(self.after != NO_FLOW)
        own = np.arange(len(waiting))
        chains = Gates.of(self.after[waiting], own, waiting, own)
        return Gates.joined([chains, self.gates]) if self.gates else chains

    def openers(self) -> Ints:
        """For each row, the one that opens its connection, and so gives it its ports."""
        return np.arange(len(self), dtype=np.int32) if self.opener is None else self.opener

    def next_on_connection(self) -> Ints:
        """For each row, the one that its connection carries next, or NO_FLOW."""
        following = np.full(len(self), NO_FLOW, dtype=np.int32)
        if self.opener is not None:
            order = np.argsort(self.opener, kind="stable")
            shares = np.diff(self.opener[order]) == 0
            following[order[:-1][shares]] = order[1:][shares]
        return following

    def connection_bytes(self) -> Ints:
        """For each row that opens a connection, all that this will carry, or UNBOUNDED."""
        if self.opener is None:
            return self.size_bytes
        totals = np.zeros_like(self.size_bytes)
        np.add.at(totals, self.opener, self.size_bytes)
        return totals

    def reordered(self, order: Ints) -> Self:
        """The same flows, with row `order[i]` as row `i`."""
        new_rows = np.argsort(order).astype(np.int32)
        after = np.where(self.after == NO_FLOW, self.after, new_rows[self.after])
        plain = ("start_s", "src", "dst", "size_bytes", "lasts_s")
        return replace(
            self,
            **{name: getattr(self, name)[order] for name in plain},
            after=after[order],
            gates=self.gates and self.gates.renumbered(new_rows),
            opener=None if self.opener is None else new_rows[self.opener][order],
            job=None if self.job is None else self.job[order],
        )

    def check_waits(self) -> None:
        """Raise ValueError for gates or shared connections that no engine could follow."""
        rows, gates, opener = np.arange(len(self)), self.gates, self.opener
        if opener is not None:
            if ((opener < 0) | (opener > rows)).any() or (opener[opener] != opener).any():
                raise ValueError("a connection must be opened by the first flow that it carries")
            differs = (self.src != self.src[opener]) | (self.dst != self.dst[opener])
            unsized = (self.size_bytes <= 0) | (self.size_bytes[opener] <= 0)
            if (wrong := (opener != rows) & (differs | unsized)).any():
                raise ValueError(
                    f"flow {wrong.argmax()} shares a connection, so both need a size above 0 "
                    "and the same ends"
                )
        if gates is None:
            return
        named, numbers = (
            np.r_[gates.signallers, gates.waiters],
            np.r_[gates.signalled, gates.awaited],
        )
        if ((named < 0) | (named >= len(self))).any() or (numbers < 0).any():
            raise ValueError("a gate names a flow that does not exist, or has a negative number")
        gates = self.all_gates()
        if (twice := np.bincount(gates.waiters) > 1).any():
            raise ValueError(f"flow {twice.argmax()} waits at two gates")
        signals = np.bincount(gates.signalled, minlength=gates.count)[gates.awaited]
        if (wrong := (gates.needed < 1) | (gates.needed > signals)).any():
            row = gates.waiters[wrong.argmax()]
            raise ValueError(f"flow {row} waits for a number of signals that its gate never has")
        if cycle := gates.cycle(len(self)):
            raise ValueError(describe_cycle([f"flow {row}" for row in cycle]))
