"""A schedule's collectives, as messages from one rank's step to another's."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from manypath.arrays import Bools, Ints, stacked
from manypath.workload.jobs.collectives import COLLECTIVES, Collective, Job
from manypath.workload.jobs.matching import Matched
from manypath.workload.jobs.schedule import MAX_MESSAGES, OPERATIONS, SEND, Schedule, check_size

Rings = Callable[[Ints], Ints | None]
"""From a group's ranks to its `rail_rings`, if it has any."""

_LANES = 2048
"""The connections from one rank to another in a group: two trees in each channel."""


class Messages(NamedTuple):
    """Each connection's are in the order in which it carries them."""

    sender: Ints
    """A step, as `receiver` is."""
    receiver: Ints
    size_bytes: Ints
    lane: Ints
    """With the two ranks, it names the connection."""
    is_last: Bools
    """On its connection, within its collective."""
    before: Ints
    after: Ints
    """These two are pairs of messages, as `Gates.between` takes them."""


def expand(schedule: Schedule, matched: Matched, job: Job, rings_of: Rings) -> Messages:
    """Instances that are alike are made together."""
    steps, members, firsts = schedule.steps, matched.members, matched.first_member[:-1]
    layouts: dict[bytes, Ints | None] = {}
    layout_of = []
    for ranks in schedule.groups:
        rings = rings_of(ranks)
        layouts.setdefault(key := b"" if rings is None else rings.tobytes(), rings)
        layout_of.append(list(layouts).index(key))
    sizes = np.maximum.reduceat(steps.size_bytes[members], firsts)
    groups, leaders = steps.peer[members[firsts]].astype(np.int64), members[firsts]
    traits = steps.tag[leaders], sizes, np.diff(matched.first_member), np.take(layout_of, groups)
    kinds, kind_of, counts = np.unique(
        np.column_stack(traits), axis=0, return_inverse=True, return_counts=True
    )
    plans, total = [], float(np.count_nonzero(steps.kind == SEND))
    for (operation, size, count, layout), instances in zip(kinds.tolist(), counts, strict=True):
        rings = list(layouts.values())[layout]
        collective = _as_collective(job, OPERATIONS[operation], size, count, rings)
        plans.append((collective, count, rings if collective.rings == "rail" else None))
        total += instances * collective.most_messages(count)
    remedy = ": use fewer ranks or channels, or longer slices"
    check_size(schedule.sources[0], total, MAX_MESSAGES, "messages", remedy)

    parts, first = [], 0
    alike = np.split(np.argsort(kind_of, kind="stable"), np.cumsum(counts))
    for plan, instances in zip(plans, alike, strict=False):
        one = _one_instance(*plan)
        sender, receiver = (members[firsts[instances, None] + places] for places in one[:2])
        size_bytes = np.broadcast_to(one.size_bytes, sender.shape)
        if OPERATIONS[steps.tag[sender[0, 0]]] == "all-to-all":  # each rank has its own vector
            shares = steps.size_bytes[sender] / plan[0].size
            size_bytes = np.maximum(np.rint(size_bytes * shares), 1).astype(np.int64)
        offsets = first + len(one.sender) * np.arange(len(instances), dtype=np.int32)[:, None]
        columns = (
            *(sender, receiver, size_bytes, -1 - (groups[instances, None] * _LANES + one.lane)),
            *(
                np.broadcast_to(one.is_last, sender.shape),
                offsets + one.before,
                offsets + one.after,
            ),
        )
        parts.append(Messages._make(column.ravel() for column in columns))
        first += sender.size
    return stacked(parts)


def _as_collective(job: Job, name: str, size: int, ranks: int, rings: Ints | None) -> Collective:
    """It keeps as many of the job's choices as the operation has."""
    options: dict[str, object] = {"size": size, "channels": job.channels, "slice": job.slice}
    if rings is not None:
        options |= {"channels": len(rings), "rings": "rail"}
    kind, plain = COLLECTIVES[name], {"size": size, "channels": job.channels}
    choices = (options | {"algorithm": job.algorithm}, options, plain)
    collectives = (kind.model_validate(choice) for choice in choices)
    return next(each for each in collectives if not each.why_not(ranks))


def _one_instance(collective: Collective, ranks: int, rings: Ints | None) -> Messages:
    """With places in the group for its steps."""
    parts, first = [], 0
    for channel, own in enumerate(collective.in_channels(ranks, np.random.default_rng(0))):
        order = np.arange(ranks) if rings is None else rings[channel]
        for part, (src, dst, size_bytes, gates) in enumerate(own):
            is_last = np.zeros(len(src), bool)
            is_last[::-1][np.unique((src * ranks + dst)[::-1], return_index=True)[1]] = True
            lane, waits = np.full(len(src), 2 * channel + part), (first + w for w in gates.pairs())
            parts.append(Messages(order[src], order[dst], size_bytes, lane, is_last, *waits))
            first += len(src)
    return stacked(parts)
