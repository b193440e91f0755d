"""From a schedule to flows and tasks that wait for each other, still among ranks.

A step has up to three tasks. Its turn comes when it begins. Its main task is the computation, or
the end of a receive or a collective. Its ACK tells it that what it sent has arrived.
"""

from dataclasses import replace

import numpy as np

from manypath.arrays import Bools, Ints, stacked
from manypath.workload.gates import Gates
from manypath.workload.jobs.collectives import Job
from manypath.workload.jobs.expansion import Messages, Rings, expand
from manypath.workload.jobs.matching import Idle, match
from manypath.workload.jobs.schedule import (
    ANY,
    COLLECTIVE,
    COMPUTATION,
    MAX_MESSAGES,
    RECEIVE,
    SEND,
    Schedule,
    check_size,
)
from manypath.workload.model import FlowSet
from manypath.workload.tasks import ACK, COMPUTE, JOIN, NO_PROCESSOR, START, Labels, Tasks

_NONE = -1


def graph_of(
    schedule: Schedule, job: Job, idle: Idle, rings_of: Rings, eager_bytes: int | None = None
) -> FlowSet:
    """Host `i` is rank `i`, and ACKs take no time yet. Raises InputError."""
    return _Graph(schedule, job, idle, rings_of, eager_bytes).flows()


class _Graph:
    def __init__(
        self, schedule: Schedule, job: Job, idle: Idle, rings_of: Rings, eager_bytes: int | None
    ) -> None:
        self._schedule, self._job = schedule, job
        self._steps = steps = schedule.steps
        is_send = steps.kind == SEND
        check_size(schedule.sources[0], int(is_send.sum()), MAX_MESSAGES, "messages")
        is_local = is_send & (steps.peer == steps.rank)
        self._is_eager = is_local | (
            is_send & (steps.size_bytes <= (-1 if eager_bytes is None else eager_bytes))
        )
        self._matched = match(schedule, idle, self._is_eager)
        self._messages = self._in_order(_rows(is_send & ~is_local), rings_of)
        self._count = len(self._messages.sender) + schedule.ranks
        self._tasks: list[tuple[Ints, Ints, Ints]] = []
        """After the ranks' starts: their steps, kinds and processors."""
        self._pairs: list[tuple[Ints, Ints]] = []

    def flows(self) -> FlowSet:
        """Call it once."""
        steps, messages, schedule = self._steps, self._messages, self._schedule
        gates = self._gates()
        of_task, kind, processor = map(np.concatenate, zip(*self._tasks, strict=True))
        ranks = np.arange(schedule.ranks, dtype=np.int32)
        tasks = Tasks(
            np.r_[np.full(len(ranks), START, np.int8), kind],
            np.r_[ranks, steps.rank[of_task]],
            np.r_[np.full(len(ranks), self._job.start), steps.takes_s[of_task] * (kind == COMPUTE)],
            np.r_[np.full_like(ranks, NO_PROCESSOR), processor],
            np.zeros(len(ranks) + len(kind), np.int32),
        )
        name, line = (
            np.r_[column[messages.sender], np.full_like(ranks, blank), column[of_task]]
            for column, blank in ((steps.name, -1), (steps.line.astype(np.int32), 0))
        )
        src, dst = steps.rank[messages.sender], steps.rank[messages.receiver]
        return replace(
            FlowSet.of(0.0, src, dst, messages.size_bytes),
            gates=gates,
            opener=_openers(src, dst, messages) if self._job.reuse else None,
            tasks=tasks,
            labels=Labels(schedule.names, name, line * (schedule.numbered_by == "line"), {}),
        )

    def _in_order(self, sends: Ints, rings_of: Rings) -> Messages:
        """The sends and the collectives' messages, as they begin on the idle network."""
        steps, matched = self._steps, self._matched
        own = sends, matched.partner[sends], steps.size_bytes[sends], steps.tag[sends]
        all_ = Messages(*own, np.zeros(len(sends), bool), sends[:0], sends[:0])
        turns = matched.turn[sends]
        if len(matched.members):
            more = expand(self._schedule, matched, self._job, rings_of)
            begun = np.maximum.reduceat(matched.turn[matched.members], matched.first_member[:-1])
            turns = np.r_[turns, begun[matched.key[more.sender]]]
            more = more._replace(before=len(sends) + more.before, after=len(sends) + more.after)
            all_ = stacked([all_, more])
        order = np.argsort(turns, kind="stable")
        rows = np.empty(len(order), np.int32)
        rows[order] = np.arange(len(order))
        columns = (column[order] for column in all_[:-2])
        return Messages._make([*columns, rows[all_.before], rows[all_.after]])

    def _gates(self) -> Gates:
        """Each node waits at a gate of its own number, but for two kinds that share one."""
        steps, messages, waits = self._steps, self._messages, self._matched.waits
        is_send, is_collective = steps.kind == SEND, steps.kind == COLLECTIVE
        computes, rows = steps.kind == COMPUTATION, np.arange(len(messages.sender), dtype=np.int32)
        in_collective = is_collective[messages.sender]
        is_acked = np.where(
            in_collective,
            messages.is_last,
            (self._among(waits.before[~waits.for_start]) & ~self._is_eager)[messages.sender],
        )
        has_turn = self._among(waits.before[waits.for_start]) | is_collective | self._is_eager
        has_turn |= is_send & (self._matched.processor >= 0)

        turn = self._add(has_turn, JOIN, on_processor=True)
        main = self._add(~is_send, np.where(steps.takes_s > 0, COMPUTE, JOIN), on_processor=True)
        ack = self._add(self._among(messages.sender[is_acked]), ACK)
        main[messages.sender[~in_collective]] = rows[~in_collective]
        self._join_steps(
            entry=np.where(has_turn, turn, main),
            turn=turn,
            end=np.where(is_send, np.where(self._is_eager, turn, ack), main),
        )
        follows_turn = has_turn & ~computes & (main != _NONE)
        is_awaited = in_collective & (messages.is_last | (not self._job.reuse))
        self._pairs += [
            (turn[follows_turn], main[follows_turn]),
            (rows[is_acked], ack[messages.sender[is_acked]]),
            (turn[messages.sender[in_collective]], rows[in_collective]),
            (messages.before, messages.after),
            (rows[is_awaited], main[messages.receiver[is_awaited]]),
            (ack[is_collective & (ack != _NONE)], main[is_collective & (ack != _NONE)]),
        ]
        arrivals, firsts = self._join_receives(main, np.where(main == _NONE, turn, main))

        before, after = map(np.concatenate, zip(*self._pairs, strict=True))
        self._pairs.clear()
        awaited = np.arange(self._count, dtype=np.int32)
        # Released together, a computation gets the processor straight after its turn.
        awaited[main[computes & has_turn]] = turn[computes & has_turn]
        awaited[arrivals] = firsts
        needed = np.bincount(after, minlength=self._count).astype(np.int32)[awaited]
        needed[arrivals] = 1 + arrivals - firsts
        waiters = _rows(needed > 0)
        return Gates(before, after, waiters, awaited[waiters], needed[waiters])

    def _join_steps(self, entry: Ints, turn: Ints, end: Ints) -> None:
        """The schedule's own waits. A step that has none waits for its rank's start."""
        waits, steps = self._matched.waits, self._steps
        leads = _rows(~self._among(waits.after))
        signals = np.where(waits.for_start, turn[waits.before], end[waits.before])
        before = np.r_[len(self._messages.sender) + steps.rank[leads], signals]
        after = np.r_[leads, waits.after]
        order = np.argsort(steps.kind[after], kind="stable")
        self._pairs.append((before[order], entry[after[order]]))

    def _join_receives(self, main: Ints, arrival: Ints) -> tuple[Ints, Ints]:
        """Of receives with the same wildcard, the k-th gets the k-th of their messages to arrive.

        Returns a task for each such arrival, and the first of those with which it shares its gate.
        """
        steps, matched = self._steps, self._matched
        is_wild = (steps.kind == RECEIVE) & ((steps.peer == ANY) | (steps.tag == ANY))
        plain, wild = _rows((steps.kind == RECEIVE) & ~is_wild), _rows(is_wild)
        wild = wild[np.lexsort((matched.turn[wild], matched.key[wild]))]
        nth = self._add_for(wild, np.full(len(wild), JOIN), np.full_like(wild, NO_PROCESSOR))
        firsts = nth[np.searchsorted(matched.key[wild], matched.key[wild])]
        self._pairs += [
            (arrival[matched.partner[plain]], main[plain]),
            (arrival[matched.partner[wild]], firsts),
            (nth, main[wild]),
        ]
        return nth, firsts

    def _add(self, wanted: Bools, kind: Ints | int, on_processor: bool = False) -> Ints:
        """A task for each of these steps. Returns every step's node, or _NONE."""
        steps, nodes = _rows(wanted), np.full(len(wanted), _NONE, np.int32)
        processor = np.where(on_processor, self._matched.processor[steps], np.int32(NO_PROCESSOR))
        nodes[steps] = self._add_for(steps, np.broadcast_to(kind, len(wanted))[steps], processor)
        return nodes

    def _add_for(self, steps: Ints, kinds: Ints, processors: Ints) -> Ints:
        self._tasks.append((steps, kinds.astype(np.int8), processors))
        self._count += len(steps)
        return np.arange(self._count - len(steps), self._count, dtype=np.int32)

    def _among(self, steps: Ints) -> Bools:
        is_among = np.zeros(len(self._steps.kind), bool)
        is_among[steps] = True
        return is_among


def _rows(wanted: Bools) -> Ints:
    return np.flatnonzero(wanted).astype(np.int32)


def _openers(src: Ints, dst: Ints, messages: Messages) -> Ints:
    """An empty message has a connection to itself."""
    pair = np.where(messages.size_bytes > 0, src.astype(np.int64) << 32 | dst, ~np.arange(len(src)))
    order = np.lexsort((messages.lane, pair))
    is_new = np.ones(len(order), bool)
    is_new[1:] = (np.diff(pair[order]) != 0) | (np.diff(messages.lane[order]) != 0)
    opener = np.empty(len(order), np.int32)
    opener[order] = order[is_new][np.cumsum(is_new) - 1]
    return opener
