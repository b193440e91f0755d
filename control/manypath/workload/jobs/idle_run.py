"""A schedule played on an idle network, to see which message each receive gets."""

import heapq
from typing import NamedTuple

import numpy as np

from manypath.arrays import Bools, Floats, Ints
from manypath.jit import allocating_kernel, inner, widen
from manypath.workload.jobs.schedule import COLLECTIVE, COMPUTATION, RECEIVE, SEND

_ENDS, _ARRIVES, _BEGINS, _READY = range(4)
"""The order of one moment's events. A step's kind is added to the last."""
_SHIFT = 32


class Plan(NamedTuple):
    """The steps, as the kernel reads them."""

    kind: Ints
    rank: Ints
    takes_s: Floats
    """For a send, the time on its sender's link."""
    processor: Ints
    """Over all ranks, or -1."""
    is_eager: Bools
    first_follower: Ints
    """Row `2 * step` is for its end, and the next for its start."""
    followers: Ints
    missing: Ints
    """How many waits each step has."""
    key: Ints
    """A receive's kind, a send's row in `fitting`, or a collective's instance."""
    fitting: Ints
    """`[send, shape]`: the kinds of receive that take it, or -1."""
    first_member: Ints
    members: Ints
    """Each instance's steps."""


class Played(NamedTuple):
    """For each step."""

    turn: Ints
    """Its place in the order of the beginnings, or -1."""
    has_ended: Bools
    partner: Ints
    """A receive's send and a send's receive, or -1."""


class _Queues(NamedTuple):
    """For each kind of receive, lists of those that are posted and of the early messages."""

    posted: Ints
    """`[kind]`: the first and the last."""
    next_posted: Ints
    early: Ints
    next_early: Ints
    """Its items are places in `Plan.fitting`, since a message may be on several lists."""
    send_of: Ints
    """For each row of that."""


def play(plan: Plan, kinds: int, latency_s: float) -> Played:
    """As in MPI, a message goes to the first receive that fits, and a receive gets the first
    message. A collective ends once all its ranks have begun it. O(n log n)."""
    count = len(plan.kind)
    shapes = (kinds, 2), count, (kinds, 2), plan.fitting.size, len(plan.fitting)
    played = Played(
        np.full(count, -1, np.int32), np.zeros(count, bool), np.full(count, -1, np.int32)
    )
    _play(plan, _Queues(*(np.full(shape, -1, np.int32) for shape in shapes)), played, latency_s)
    return played


@allocating_kernel
def _play(plan: Plan, queues: _Queues, played: Played, latency_s: float) -> None:
    free_s, sent_s = np.zeros(plan.processor.max() + 1), np.zeros(plan.rank.max() + 1)
    missing, absent = plan.missing.copy(), plan.first_member[1:] - plan.first_member[:-1]
    events = [(0.0, _event(_READY + plan.kind[s], widen(s))) for s in np.flatnonzero(missing == 0)]
    heapq.heapify(events)
    turns = 0
    while events:
        now_s, event = heapq.heappop(events)
        phase, step = event >> _SHIFT, event & ((1 << _SHIFT) - 1)
        kind, key, own = plan.kind[step], plan.key[step], plan.processor[step]
        if phase >= _READY and own >= 0:
            begins_s = max(now_s, free_s[own])
            free_s[own] = begins_s + plan.takes_s[step] * (kind == COMPUTATION)
            if begins_s > now_s:
                heapq.heappush(events, (begins_s, _event(_BEGINS, step)))
                continue
        if phase == _ARRIVES:
            if _finds_receive(plan, queues, played, step):
                heapq.heappush(events, (now_s, _event(_ENDS, played.partner[step])))
            continue
        if phase == _ENDS:
            played.has_ended[step] = True
        else:
            played.turn[step], turns = turns, turns + 1
            ends_s = now_s + plan.takes_s[step] * (kind != RECEIVE)
            if kind == SEND:
                sender = plan.rank[step]
                sent_s[sender] = max(now_s, sent_s[sender]) + plan.takes_s[step]
                heapq.heappush(events, (sent_s[sender] + latency_s, _event(_ARRIVES, step)))
                ends_s = now_s if plan.is_eager[step] else sent_s[sender] + 2 * latency_s
            if kind == COLLECTIVE:
                absent[key] -= 1
                if not absent[key]:
                    for place in range(plan.first_member[key], plan.first_member[key + 1]):
                        heapq.heappush(events, (ends_s, _event(_ENDS, plan.members[place])))
            elif kind != RECEIVE or _finds_send(plan, queues, played, step):
                heapq.heappush(events, (ends_s, _event(_ENDS, step)))
        row = 2 * step + (phase != _ENDS)
        for place in range(plan.first_follower[row], plan.first_follower[row + 1]):
            follower = plan.followers[place]
            missing[follower] -= 1
            if not missing[follower]:
                heapq.heappush(events, (now_s, _event(_READY + plan.kind[follower], follower)))


@inner
def _finds_receive(plan: Plan, queues: _Queues, played: Played, send: int) -> bool:
    """Or else the message waits."""
    row, shapes, receive = plan.key[send], plan.fitting.shape[1], -1
    for shape in range(shapes):
        fit = plan.fitting[row, shape]
        first = queues.posted[fit, 0] if fit >= 0 else -1
        if first >= 0 and (receive < 0 or played.turn[first] < played.turn[receive]):
            receive = first
    if receive >= 0:
        queues.posted[plan.key[receive], 0] = queues.next_posted[receive]
        played.partner[send], played.partner[receive] = receive, send
        return True
    queues.send_of[row] = send
    for shape in range(shapes):
        if plan.fitting[row, shape] >= 0:
            _append(queues.early, queues.next_early, plan.fitting[row, shape], row * shapes + shape)
    return False


@inner
def _finds_send(plan: Plan, queues: _Queues, played: Played, receive: int) -> bool:
    """Or else the receive waits."""
    kind = plan.key[receive]
    while queues.early[kind, 0] >= 0:
        send = queues.send_of[queues.early[kind, 0] // plan.fitting.shape[1]]
        queues.early[kind, 0] = queues.next_early[queues.early[kind, 0]]
        if played.partner[send] < 0:
            played.partner[send], played.partner[receive] = receive, send
            return True
    _append(queues.posted, queues.next_posted, kind, receive)
    return False


@inner
def _event(phase: int, step: int) -> int:
    return widen(phase) << _SHIFT | widen(step)


@inner
def _append(ends: Ints, following: Ints, queue: int, item: int) -> None:
    if ends[queue, 0] < 0:
        ends[queue, 0] = item
    else:
        following[ends[queue, 1]] = item
    ends[queue, 1] = item
