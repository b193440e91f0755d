"""The flows of a run, as columns. Every scheme in a comparison gets the same ones."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from manypath.arrays import Bools, Floats, Ints
from manypath.workload.gates import Gates, GateTable, describe_cycle
from manypath.workload.tasks import NO_PROCESSOR, START, Labels, Tasks

UNBOUNDED = -1
"""The size of a flow that sends for as long as it lasts."""

NO_FLOW = -1
NO_JOB = -1


class Background(NamedTuple):
    """Generated traffic beside a job or a flow list."""

    flows: int
    """They are the first rows."""
    lasts_s: float


_PLAIN_COLUMNS = ("start_s", "src", "dst", "size_bytes", "lasts_s")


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
    """Where what counts is the end of the last flow: each one's job, from 0, or NO_JOB."""
    tasks: Tasks = field(default_factory=Tasks.none)
    """To the gates, task `i` is row `len(self) + i`."""
    labels: Labels | None = None
    background: Background | None = None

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

    @classmethod
    def joined(cls, parts: Sequence["FlowSet"]) -> Self:
        """One after another, each with its own gates and connections. It leaves out `job`."""
        gates, after, openers, nodes = [], [], [], []
        first, first_task = 0, sum(map(len, parts))
        for part in parts:
            rows = np.r_[first : first + len(part), first_task : first_task + part.task_count]
            gates += [part.gates.renumbered(rows)] if part.gates else []
            after.append(np.where(part.after == NO_FLOW, NO_FLOW, first + part.after))
            openers.append(first + part.openers())
            nodes.append(rows)
            first, first_task = first + len(part), first_task + part.task_count
        columns = ([getattr(part, name) for part in parts] for name in _PLAIN_COLUMNS)
        return replace(
            cls.of(*map(np.concatenate, (*columns, after))),
            gates=Gates.joined(gates),
            opener=np.concatenate(openers),
            tasks=Tasks.joined([part.tasks for part in parts if part.task_count] or [Tasks.none()]),
            labels=_joined_labels([part.labels for part in parts], nodes),
        )

    @property
    def task_count(self) -> int:
        """None of them is a flow."""
        return len(self.tasks.kind)

    @property
    def node_count(self) -> int:
        """The flows and the tasks."""
        return len(self) + self.task_count

    @property
    def is_foreground(self) -> Bools:
        """All the flows, where there is no background."""
        return np.arange(len(self)) >= (self.background.flows if self.background else 0)

    def gate_table(self) -> GateTable:
        """Every wait, as an engine looks them up."""
        return self.all_gates().table(self.node_count)

    def lead_nodes(self) -> Ints:
        """The flows and the tasks that wait for nothing."""
        return np.flatnonzero(np.r_[self.leads, self.tasks.kind == START])

    def rehearsed(self, takes_s: ArrayLike) -> tuple[Floats, Floats]:
        """When each node is released and when it ends, if the flows take this long."""
        from manypath.workload.jobs.rehearsal import release_times_s  # numba is slow to import

        return release_times_s(
            self.gate_table(),
            self.lead_nodes(),
            np.r_[self.start_s, np.zeros(self.task_count)],
            np.r_[np.broadcast_to(takes_s, len(self)), self.tasks.takes_s],
            np.r_[np.full(len(self), NO_PROCESSOR, np.int32), self.tasks.processor],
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
            leads[self.gates.waiters[self.gates.waiters < len(self)]] = False
        return leads

    def all_gates(self) -> Gates:
        """Every wait, with a gate for each `after`."""
        waiting = np.flatnonzero(self.after != NO_FLOW)
        if self.gates and not len(waiting):
            return self.gates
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
        tasks, labels = np.arange(len(self), self.node_count, dtype=np.int32), self.labels
        if labels:
            nodes = np.r_[order, tasks]
            labels = labels._replace(name=labels.name[nodes], line=labels.line[nodes])
        return replace(
            self,
            **{name: getattr(self, name)[order] for name in _PLAIN_COLUMNS},
            after=after[order],
            gates=self.gates and self.gates.renumbered(np.r_[new_rows, tasks]),
            labels=labels,
            opener=None if self.opener is None else _first_of_each(self.opener[order]),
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
        self._check_tasks()
        if gates is None:
            return
        named, numbers = (
            np.r_[gates.signallers, gates.waiters],
            np.r_[gates.signalled, gates.awaited],
        )
        if ((named < 0) | (named >= self.node_count)).any() or (numbers < 0).any():
            raise ValueError("a gate names a flow that does not exist, or has a negative number")
        gates = self.all_gates()
        if (twice := np.bincount(gates.waiters) > 1).any():
            raise ValueError(f"flow {twice.argmax()} waits at two gates")
        signals = np.bincount(gates.signalled, minlength=gates.count)[gates.awaited]
        if (wrong := (gates.needed < 1) | (gates.needed > signals)).any():
            row = gates.waiters[wrong.argmax()]
            raise ValueError(f"flow {row} waits for a number of signals that its gate never has")
        if self.task_count and np.isfinite(self.rehearsed(0.0)[1]).all():
            return
        if cycle := gates.cycle(self.node_count):
            raise ValueError(describe_cycle([f"flow {row}" for row in cycle]))

    def _check_tasks(self) -> None:
        tasks, waits = self.tasks, np.zeros(self.task_count, bool)
        if self.gates:
            places = self.gates.waiters - len(self)
            waits[places[(places >= 0) & (places < len(waits))]] = True
        if (waits == (tasks.kind == START)).any():
            raise ValueError("a rank's start waits for nothing, and every other task at a gate")
        if not (np.isfinite(tasks.takes_s) & (tasks.takes_s >= 0)).all():
            raise ValueError("a task has a time that is negative or no number")
        held = tasks.processor >= 0
        host_of = np.zeros(tasks.processors, np.int32)
        host_of[tasks.processor[held]] = tasks.host[held]
        if (host_of[tasks.processor[held]] != tasks.host[held]).any():
            raise ValueError("a processor has tasks on several hosts")


def _first_of_each(keys: Ints) -> Ints:
    _, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
    return firsts.astype(np.int32)[places]


def _joined_labels(parts: Sequence[Labels | None], nodes: Sequence[Ints]) -> Labels | None:
    if not any(parts):
        return None
    count, names = sum(map(len, nodes)), list[str]()
    whole = Labels(names, np.full(count, -1, np.int32), np.zeros(count, np.int32), {})
    for part, rows in zip(parts, nodes, strict=True):
        if part:
            whole.name[rows] = np.where(part.name < 0, -1, len(names) + part.name)
            whole.line[rows] = part.line
            whole.rank_of.update(part.rank_of)
            names += part.names
    return whole
