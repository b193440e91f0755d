"""Flows that wait for other flows.

A flow that ends signals some gates. A flow that waits at a gate is released once that gate has had
so many signals. That covers waiting for one flow, for all of several, and for the next of several.
A task waits and signals as a flow does. Its row comes after those of the flows.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from manypath.arrays import Ints

_MOST_NAMED = 20


class GateTable(NamedTuple):
    """Gates as an engine looks them up."""

    first_signal: Ints
    """Row `r` signals the gates `signalled[first_signal[r] : first_signal[r + 1]]`."""
    signalled: Ints
    first_waiter: Ints
    """Likewise, each gate's part of the next two, in the order of their release."""
    waiters: Ints
    needed: Ints


@dataclass(frozen=True)
class Gates:
    """Who signals which gate, and who waits at which. Flows are rows, and gates count from 0."""

    signallers: Ints
    signalled: Ints
    """For each of `signallers`, the gate."""
    waiters: Ints
    """No flow is here twice."""
    awaited: Ints
    """For each of `waiters`, the gate."""
    needed: Ints
    """For each of `waiters`, the signals that release it."""

    @classmethod
    def of(
        cls,
        signallers: ArrayLike = (),
        signalled: ArrayLike = (),
        waiters: ArrayLike = (),
        awaited: ArrayLike = (),
        needed: ArrayLike = 1,
    ) -> Self:
        """Build from columns. A single value stands for the whole column."""
        columns = (
            *np.broadcast_arrays(signallers, signalled),
            *np.broadcast_arrays(waiters, awaited, needed),
        )
        return cls(*(column.astype(np.int32).ravel() for column in columns))

    @classmethod
    def between(cls, before: Ints, after: Ints) -> Self:
        """Each row in `after` waits for all those that stand beside it in `before`."""
        waiters, gate, needed = np.unique(after, return_inverse=True, return_counts=True)
        return cls.of(before, gate, waiters, np.arange(len(waiters)), needed)

    def pairs(self) -> tuple[Ints, Ints]:
        """What `between` takes. Each gate must have one waiter, which needs all its signals."""
        waiter_at = np.zeros(self.count, np.int32)
        waiter_at[self.awaited] = self.waiters
        return self.signallers, waiter_at[self.signalled]

    @classmethod
    def joined(cls, parts: Iterable["Gates"]) -> Self:
        """All the parts' gates, numbered on. Their rows are those of one set of flows."""
        columns, first = [[np.zeros(0, np.int32)] * 5], 0
        for part in parts:
            signals = [part.signallers, part.signalled + first]
            columns.append([*signals, part.waiters, part.awaited + first, part.needed])
            first += part.count
        return cls(*map(np.concatenate, zip(*columns, strict=True)))

    @property
    def count(self) -> int:
        """How many gates there are."""
        return 1 + int(max(self.signalled.max(initial=-1), self.awaited.max(initial=-1)))

    def renumbered(self, new_rows: Ints) -> "Gates":
        """The same gates, once each row `r` has become `new_rows[r]`."""
        signallers, waiters = new_rows[self.signallers], new_rows[self.waiters]
        return Gates.of(signallers, self.signalled, waiters, self.awaited, self.needed)

    def table(self, flows: int) -> GateTable:
        """For a set of this many flows, with their tasks."""
        by_row = np.argsort(self.signallers, kind="stable")
        by_gate = np.lexsort((self.waiters, self.needed, self.awaited))
        return GateTable(
            firsts_of(self.signallers, flows),
            self.signalled[by_row],
            firsts_of(self.awaited, self.count),
            self.waiters[by_gate],
            self.needed[by_gate],
        )

    def cycle(self, flows: int) -> list[int]:
        """Flows that can never start, each waiting for the next and the last for the first.

        Empty where there is none. Every gate must have as many signallers as its waiters need.
        """
        last_signaller = np.full(self.count, -1)
        np.maximum.at(last_signaller, self.signalled, self.signallers)
        if (last_signaller[self.awaited] < self.waiters).all():
            return []
        gate_of = dict(zip(self.waiters.tolist(), self.awaited.tolist(), strict=True))
        keeper, free = GateKeeper(self.table(flows)), sorted(set(range(flows)) - gate_of.keys())
        for row in free:
            free += keeper.released_by(row)
        stuck = gate_of.keys() - free
        if not stuck:
            return []
        # Each stuck flow lacks the signal of another, so following them must come round.
        signals = zip(self.signallers.tolist(), self.signalled.tolist(), strict=True)
        lacks = {gate: row for row, gate in signals if row in stuck}
        places: dict[int, int] = {}
        row = min(stuck)
        while row not in places:
            places[row] = len(places)
            row = lacks[gate_of[row]]
        return list(places)[places[row] :]


class GateKeeper:
    """Counts the signals of one run."""

    def __init__(self, table: GateTable) -> None:
        self._table = table
        self._signals = np.zeros_like(table.first_waiter)
        self._next = table.first_waiter.copy()

    def released_by(self, row: int) -> list[int]:
        """Note that a flow has ended, and return those that now wait no longer."""
        table, released = self._table, []
        for gate in table.signalled[table.first_signal[row] : table.first_signal[row + 1]]:
            self._signals[gate] += 1
            place, end = self._next[gate], table.first_waiter[gate + 1]
            while place < end and table.needed[place] <= self._signals[gate]:
                released.append(int(table.waiters[place]))
                place += 1
            self._next[gate] = place
        return released


def describe_cycle(names: Sequence[str], things: str = "flows") -> str:
    """Word the complaint about what `Gates.cycle` found, given its members' names."""
    if len(names) == 1:
        return f"{names[0]} waits for itself, so it can never start"
    more = [f"and {len(names) - _MOST_NAMED:,} more"] if len(names) > _MOST_NAMED else []
    members = ", ".join([*names[:_MOST_NAMED], *more])
    return f"these {things} wait in a cycle, each for the next, so none can start: {members}"


def firsts_of(keys: Ints, count: int) -> Ints:
    """Where the rows of each key begin, once they are sorted by it, and where the last end."""
    firsts = np.zeros(count + 1, np.int32)
    if len(keys):
        np.cumsum(np.bincount(keys, minlength=count), out=firsts[1:])
    return firsts
