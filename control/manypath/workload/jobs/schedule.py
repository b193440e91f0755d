"""What each rank of a job does, step by step. Every trace is read into this."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from manypath.arrays import Bools, Floats, Ints
from manypath.errors import InputError
from manypath.workload.jobs.collectives import COLLECTIVES

SEND, RECEIVE, COLLECTIVE, COMPUTATION = range(4)
"""Of the steps that get ready at one moment, a processor takes them in this order."""

ANY = -1
OPERATIONS = tuple(COLLECTIVES)

MAX_RANKS = 100_000
MAX_STEPS = 60_000_000
MAX_MESSAGES = 20_000_000
MAX_COMPUTATION_S = 1e6


class Steps(NamedTuple):
    """A row for each step of each rank."""

    kind: Ints
    rank: Ints
    peer: Ints
    """The other rank, or ANY. For a collective, its group."""
    tag: Ints
    """Or ANY. For a collective, its place in OPERATIONS."""
    size_bytes: Ints
    """For a collective, the whole vector."""
    takes_s: Floats
    processor: Ints
    """Within the rank, or -1 for none."""
    name: Ints
    line: Ints
    """Or whatever else the file numbers its steps by."""

    @classmethod
    def of(cls, *columns: ArrayLike) -> Self:
        """In the narrowest types that hold them."""
        types = "i1", "i4", "i4", "i8", "i8", "f8", "i2", "i4", "i8"
        narrow: list[Any] = [np.array(*each) for each in zip(columns, types, strict=True)]
        return cls(*narrow)


class Waits(NamedTuple):
    """Step `after` waits for step `before` of the same rank."""

    before: Ints
    after: Ints
    for_start: Bools
    """Or else for its end."""


@dataclass(frozen=True)
class Schedule:
    """A rank does the collectives of one group in the order of their rows."""

    format: str
    sources: Sequence[str]
    """One file, or each rank's own."""
    ranks: int
    steps: Steps
    waits: Waits
    names: Sequence[str]
    groups: Sequence[Ints] = ()
    """Each one's ranks, in the order of its ring."""
    notes: list[str] = field(default_factory=list)
    numbered_by: str = "line"

    def place(self, step: int) -> str:
        """Where it stands in its file."""
        source = self.sources[int(self.steps.rank[step]) if self.sources[1:] else 0]
        return f"{source}, {self.numbered_by} {self.steps.line[step]}"

    def describe(self, step: int) -> str:
        """For a list of steps in a message."""
        steps = self.steps
        name = self.names[steps.name[step]]
        return f"{name} of rank {steps.rank[step]} ({self.numbered_by} {steps.line[step]})"


def check_size(source: str, count: float, limit: int, things: str, remedy: str = "") -> None:
    """Refuse a job past one of the limits."""
    if count > limit:
        raise InputError(
            f"{source}: it has about {count:,.0f} {things}, and the limit is {limit:,}{remedy}"
        )


class Program:
    """Writes a schedule in which many ranks do the same. Each call adds a step to each of them."""

    def __init__(self, source: str, ranks: int) -> None:
        self._source, self._ranks, self._count = source, ranks, 0
        self._rows: list[list[np.ndarray]] = []
        self._waits: list[tuple[Ints, Ints]] = [(np.zeros(0, np.int32), np.zeros(0, np.int32))]
        self._names: dict[str, int] = {}
        self._groups: list[Ints] = []
        self.line = 0

    def groups(self, members: Ints) -> Ints:
        """From `[group, place]`, the number of each rank's group. It is -1 where that has one."""
        numbers = np.full(self._ranks, -1)
        if members.shape[1] > 1:
            numbers[members] = len(self._groups) + np.arange(len(members))[:, None]
            self._groups += list(members)
        return numbers

    def compute(self, ranks: Ints, after: Ints | None, name: str, takes_s: float) -> Ints:
        """Returns the new steps, as all of these do. Their order alone keeps them apart."""
        return self._add(COMPUTATION, ranks, after, name, takes_s=takes_s)

    def transfer(
        self, kind: int, ranks: Ints, after: Ints | None, name: str, peers: Ints, size_bytes: int
    ) -> Ints:
        """A send or a receive."""
        return self._add(kind, ranks, after, name, peers, 0, size_bytes)

    def collective(
        self, ranks: Ints, after: Ints, name: str, operation: str, groups: Ints, size_bytes: int
    ) -> Ints:
        """Among groups of one it is no step."""
        if groups[ranks[0]] < 0:
            return after
        number = OPERATIONS.index(operation)
        return self._add(COLLECTIVE, ranks, after, name, groups[ranks], number, size_bytes)

    def wait(self, before: Ints, after: Ints) -> None:
        """One more thing that these steps wait for."""
        self._waits.append((before, after))

    def schedule(self, read_as: str, notes: list[str]) -> Schedule:
        """All that was added."""
        steps = Steps.of(*map(np.concatenate, zip(*self._rows, strict=True)))
        before, after = map(np.concatenate, zip(*self._waits, strict=True))
        waits = Waits(before, after, np.zeros(len(before), bool))
        names = list(self._names)
        return Schedule(
            read_as, [self._source], self._ranks, steps, waits, names, self._groups, notes
        )

    def _add(
        self,
        kind: int,
        ranks: Ints,
        after: Ints | None,
        name: str,
        peer: ArrayLike = 0,
        tag: int = 0,
        size_bytes: int = 0,
        takes_s: float = 0.0,
    ) -> Ints:
        steps = np.arange(self._count, self._count + len(ranks), dtype=np.int32)
        self._count += len(ranks)
        number = self._names.setdefault(name, len(self._names))
        row = kind, ranks, peer, tag, size_bytes, takes_s, -1, number, self.line
        self._rows.append([np.broadcast_to(each, len(ranks)) for each in row])
        if after is not None:
            self.wait(after, steps)
        return steps
