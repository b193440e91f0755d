"""Which of a schedule's steps belong together, and why one could never end."""

from typing import NamedTuple

import numpy as np

from manypath.arrays import Bools, Floats, Ints
from manypath.errors import InputError
from manypath.text.files import warn
from manypath.workload.gates import describe_cycle, firsts_of
from manypath.workload.jobs import idle_run
from manypath.workload.jobs.schedule import (
    ANY,
    COLLECTIVE,
    COMPUTATION,
    OPERATIONS,
    RECEIVE,
    SEND,
    Schedule,
    Waits,
)


class Idle(NamedTuple):
    """The network on which the order of a schedule's messages is settled."""

    rate_bps: float = 100e9
    latency_s: float = 5e-6


class Matched(NamedTuple):
    """The columns are for each step."""

    waits: Waits
    """With each collective after the one before it in its group."""
    processor: Ints
    """Over all ranks. It is -1 where nothing could be in the way."""
    turn: Ints
    partner: Ints
    key: Ints
    """Receives with one key take the same messages. A collective's is its instance."""
    first_member: Ints
    members: Ints
    """Each instance's steps, in the order of its group's ranks."""


def match(schedule: Schedule, idle: Idle, is_eager: Bools) -> Matched:
    """Raises InputError for a schedule that cannot end."""
    steps = schedule.steps
    key, fitting, kinds = _kinds_of_receive(schedule)
    waits, first_member, members = _instances(schedule, key)
    processor = _processors(schedule)
    rows = 2 * waits.before + waits.for_start
    takes_s: Floats = steps.takes_s + 8 * steps.size_bytes / idle.rate_bps
    plan = idle_run.Plan(
        *(steps.kind, steps.rank, takes_s, processor, is_eager),
        firsts_of(rows, 2 * len(key)),
        waits.after[np.argsort(rows, kind="stable")],
        np.bincount(waits.after, minlength=len(key)).astype(np.int32),
        *(key, fitting, first_member, members),
    )
    played = idle_run.play(plan, kinds, idle.latency_s)
    if not played.has_ended.all():
        _refuse_stuck(schedule, waits, plan, played)
    _refuse_unreceived(schedule, (steps.kind == SEND) & (played.partner < 0))
    _warn_of_sizes(schedule, played.partner, members, key)
    return Matched(waits, processor, played.turn, played.partner, key, first_member, members)


def _kinds_of_receive(schedule: Schedule) -> tuple[Ints, Ints, int]:
    """`Plan.key`, `Plan.fitting`, and how many kinds there are."""
    steps = schedule.steps
    sends, receives = (np.flatnonzero(steps.kind == kind) for kind in (SEND, RECEIVE))
    both = np.r_[sends, receives]
    tags, tag_of = np.unique(np.r_[ANY, steps.tag[both]], return_inverse=True)

    def code(dst: Ints, src: Ints | int, tag: Ints | int) -> Ints:
        codes: Ints = (dst.astype(np.int64) * (schedule.ranks + 1) + src + 1) * len(tags) + tag
        return codes

    any_tag, sent_tags, wanted_tags = int(tag_of[0]), *np.split(tag_of[1:], [len(sends)])
    key = np.zeros(len(steps.kind), np.int32)
    wanted = code(steps.rank[receives], steps.peer[receives], wanted_tags)
    kinds, key[receives] = np.unique(wanted, return_inverse=True)
    key[sends] = np.arange(len(sends))
    shapes = np.unique(2 * (steps.peer[receives] == ANY) + (wanted_tags == any_tag))
    fitting = np.full((len(sends), len(shapes)), -1, np.int32)
    for column, shape in enumerate(shapes):
        src, tag = ANY if shape & 2 else steps.rank[sends], any_tag if shape & 1 else sent_tags
        offered = code(steps.peer[sends], src, tag)
        places = np.minimum(np.searchsorted(kinds, offered), len(kinds) - 1)
        fitting[:, column] = np.where(kinds[places] == offered, places, -1)
    fits_none = np.zeros(len(key), bool)
    fits_none[sends] = (fitting < 0).all(axis=1)
    _refuse_unreceived(schedule, fits_none)
    return key, fitting, len(kinds)


def _instances(schedule: Schedule, key: Ints) -> tuple[Waits, Ints, Ints]:
    """The n-th collective of each rank in a group is one instance, which `key` is set to."""
    steps, groups = schedule.steps, schedule.groups
    rows = np.flatnonzero(steps.kind == COLLECTIVE).astype(np.int32)
    rows = rows[np.lexsort((steps.rank[rows], steps.peer[rows]))]
    bounds = firsts_of(steps.peer[rows], len(groups))
    tables, first = [], 0
    for ranks, own in zip(groups, np.split(rows, bounds[1:-1]), strict=False):
        if len(own):
            table = _by_instance(schedule, ranks, own)
            key[table] = first + np.arange(len(table))[:, None]
            tables.append(table)
            first += len(table)
    before = np.concatenate([schedule.waits.before, *(table[:-1].ravel() for table in tables)])
    after = np.concatenate([schedule.waits.after, *(table[1:].ravel() for table in tables)])
    for_start = np.zeros(len(before), bool)
    for_start[: len(schedule.waits.before)] = schedule.waits.for_start
    members = np.concatenate([rows[:0], *(table.ravel() for table in tables)])
    return Waits(before, after, for_start), firsts_of(key[members], first), members


def _by_instance(schedule: Schedule, ranks: Ints, rows: Ints) -> Ints:
    """`[instance, place in the group]`, from one group's steps in the order of their ranks."""
    steps, order = schedule.steps, np.argsort(ranks)
    firsts, ends = (np.searchsorted(steps.rank[rows], ranks[order], s) for s in ("left", "right"))
    counts = ends - firsts
    if counts.min() < counts.max():
        alone = int(rows[firsts[counts.argmax()] + counts.min()])
        raise InputError(
            f"{schedule.place(alone)}: rank {ranks[order[counts.argmin()]]} never joins this "
            f"collective: it has {counts.min():,} in this group, and this rank {counts.max():,}"
        )
    table: Ints = rows.reshape(len(ranks), -1)[np.argsort(order)].T
    for instance, place in np.argwhere(steps.tag[table] != steps.tag[table[:, :1]])[:1]:
        own, other = table[instance, [place, 0]]
        raise InputError(
            f"{schedule.place(own)}: this {OPERATIONS[steps.tag[own]]} meets rank "
            f"{steps.rank[other]}'s {OPERATIONS[steps.tag[other]]}, at {schedule.place(other)}"
        )
    return table


def _processors(schedule: Schedule) -> Ints:
    steps = schedule.steps
    width = 1 + int(steps.processor.max(initial=0))
    codes = np.where(steps.processor < 0, -1, steps.rank.astype(np.int64) * width + steps.processor)
    busy = np.unique(codes[(steps.kind == COMPUTATION) & (steps.takes_s > 0) & (codes >= 0)])
    places = np.searchsorted(busy, codes)
    return np.where(np.r_[busy, -2][places] == codes, places, -1).astype(np.int32)


def _warn_of_sizes(schedule: Schedule, partner: Ints, members: Ints, key: Ints) -> None:
    steps, sizes = schedule.steps, schedule.steps.size_bytes
    differs = (np.diff(sizes[members]) != 0) & (np.diff(key[members]) == 0)
    differs &= steps.tag[members[1:]] != OPERATIONS.index("all-to-all")
    found = {
        "receives that are smaller than their message get all of it": np.flatnonzero(
            (steps.kind == RECEIVE) & (sizes < sizes[partner]) & (sizes > 0)
        ),
        "collectives whose ranks differ in size have the largest": members[1:][differs],
    }
    for what, odd in found.items():
        for step in odd[:1]:
            warn(f"{schedule.place(step)}: {what}")


def _refuse_unreceived(schedule: Schedule, is_unreceived: Bools) -> None:
    steps = schedule.steps
    for send in np.flatnonzero(is_unreceived)[:1]:
        count = int(is_unreceived.sum())
        raise InputError(
            f"{schedule.place(send)}: nothing receives this send from rank {steps.rank[send]} to "
            f"rank {steps.peer[send]} with tag {steps.tag[send]}"
            + f", and {count - 1:,} more"
            * (count > 1)
        )


def _refuse_stuck(
    schedule: Schedule, waits: Waits, plan: idle_run.Plan, played: idle_run.Played
) -> None:
    """Each step that did not end lacks another. Following them comes round, or to a receive."""
    steps, has_begun = schedule.steps, played.turn >= 0
    lacks = np.full(len(has_begun), -1)
    unmet = ~np.where(waits.for_start, has_begun[waits.before], played.has_ended[waits.before])
    lacks[waits.after[unmet]] = waits.before[unmet]
    for kind, supplier in ((RECEIVE, SEND), (COLLECTIVE, COLLECTIVE)):
        late = np.flatnonzero((steps.kind == supplier) & ~has_begun)
        keys = plan.fitting[plan.key[late]] if kind == RECEIVE else plan.key[late, None]
        late_for = np.full(len(lacks) + 1, -1)
        late_for[keys] = late[:, None]
        waiting = (steps.kind == kind) & has_begun & ~played.has_ended
        lacks[waiting] = late_for[plan.key[waiting]]
    for step in np.flatnonzero(~played.has_ended & (lacks < 0))[:1]:
        src = "any rank" if steps.peer[step] == ANY else f"rank {steps.peer[step]}"
        tag = "any tag" if steps.tag[step] == ANY else f"tag {steps.tag[step]}"
        raise InputError(
            f"{schedule.place(step)}: nothing is sent for this receive at rank {steps.rank[step]} "
            f"from {src} with {tag}"
        )
    places: dict[int, int] = {}
    stuck = int(played.has_ended.argmin())
    while stuck not in places:
        places[stuck] = len(places)
        stuck = int(lacks[stuck])
    cycle = list(places)[places[stuck] :]
    text = describe_cycle([schedule.describe(step) for step in cycle], "steps")
    raise InputError(f"{schedule.place(stuck)}: {text}")
