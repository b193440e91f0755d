"""Weighted max-min rates, kept up to date as paths come and go.

A lane is a capacity that paths share. A path's rate is its weight times its level, and each of its
lanes carries all of that or, if the path is sprayed, a fixed share. One of them, its holder, is the
reason why it gets no more. The rates are max-min fair exactly when every lane is content: it is not
overfull and, if it holds a path, it is full and no path on it has a higher level (Bertsekas and
Gallager's bottleneck condition).

`settle` mends the lanes that are not content, lowest level first, as water-filling would reach
them. A lane that is still content after a change is never visited, so the change stops there.
"""

from typing import Any, NamedTuple

import numpy as np

from manypath.jit import inlined, inner
from manypath.sim.tables import (
    Table,
    enlarged,
    lower_key,
    lowest_key,
    new_heap,
    new_stack,
    pop,
    push,
    record,
)

ROUNDING = 1e-12
"""The share of a lane's capacity below which a difference is noise."""

_LANE = record(
    capacity=np.float64,
    load=np.float64,
    level=np.float64,  # no path that it holds is lower
    held_weight=np.float64,
    held=np.uint32,
    paths=np.uint32,
    first_path=np.uint32,  # the head of the list of the hops that cross it
    first_place=np.uint32,
    noise=np.float64,
    priority=np.bool_,
    touched=np.bool_,
)
_PATH = record(
    level=np.float64,
    weight=np.float64,
    held_weight=np.float64,  # what it weighs on its holder
    holder=np.uint32,
    lanes=np.uint32,  # 0 while it is detached
    changed=np.bool_,
)
_HOP = record(share=np.float64, lane=np.uint32, next_path=np.uint32, next_place=np.uint32)


class Allocation(NamedTuple):
    """Lanes, the paths over them, and what has changed since the caller last looked."""

    lanes: Table
    paths: Table
    hops: Table
    """`[path, place]`"""
    agenda: Table
    """A heap of lanes to mend, each keyed by a level below which it will change nothing."""
    touched: Table
    """A stack of the lanes whose load or capacity changed. The caller empties it."""
    changed: Table
    """A stack of the paths whose rate changed. The caller empties it."""


def new_allocation(lanes: int, paths: int, hops: int) -> Allocation:
    """Room for this many lanes and paths, all unused."""
    return Allocation(
        np.zeros(lanes, _LANE),
        np.zeros(paths, _PATH),
        np.zeros((paths, hops), _HOP),
        new_heap(lanes),
        new_stack(lanes),
        new_stack(paths),
    )


def enlarge_allocation(old: Allocation, lanes: int, paths: int, hops: int) -> Allocation:
    """The same state with more room."""
    room = new_allocation(lanes, paths, hops)
    return Allocation(*(enlarged(a, *b.shape) for a, b in zip(old, room, strict=True)))


@inlined
def touch(lanes: Table, touched: Table, lane: Any) -> None:
    """Have the next `settle` look at a lane."""
    if not lanes[lane].touched:
        lanes[lane].touched = True
        push(touched, lane)


@inlined
def _mark_changed(paths: Table, changed: Table, path: Any) -> None:
    if not paths[path].changed:
        paths[path].changed = True
        push(changed, path)


@inner
def attach(allocation: Allocation, path: int, count: int, weight: float) -> None:
    """Add a path, at rate 0, over the first `count` lanes and shares of its row of `hops`."""
    lanes, paths, hops, _, touched, _ = allocation
    holder, share, least = hops[path, 0].lane, hops[path, 0].share, np.inf
    for place in range(count):
        hop = hops[path, place]
        lane = lanes[hop.lane]
        hop.next_path, hop.next_place = lane.first_path, lane.first_place
        lane.first_path, lane.first_place = path, place
        lane.paths += 1
        touch(lanes, touched, hop.lane)
        # Any lane could hold it. The likeliest bottleneck saves work.
        if lane.capacity / lane.paths < least:
            holder, share, least = hop.lane, hop.share, lane.capacity / lane.paths
    new = paths[path]
    new.level, new.weight, new.holder, new.lanes = 0.0, weight, holder, count
    new.held_weight = weight * share
    lanes[holder].held += 1
    lanes[holder].held_weight += new.held_weight
    lanes[holder].level = 0.0


@inner
def detach(allocation: Allocation, path: int) -> None:
    """Take a path away, if it is there."""
    lanes, paths, hops, _, touched, changed = allocation
    old = paths[path]
    if not old.lanes:
        return
    for place in range(old.lanes):
        hop = hops[path, place]
        lane = lanes[hop.lane]
        if lane.first_path == path:
            lane.first_path, lane.first_place = hop.next_path, hop.next_place
        else:
            before = hops[lane.first_path, lane.first_place]
            while before.next_path != path:
                before = hops[before.next_path, before.next_place]
            before.next_path, before.next_place = hop.next_path, hop.next_place
        lane.paths -= 1
        lane.load = lane.load - old.weight * hop.share * old.level if lane.paths else 0.0
        touch(lanes, touched, hop.lane)
    lanes[old.holder].held -= 1
    lanes[old.holder].held_weight -= old.held_weight
    old.level, old.lanes = 0.0, 0
    _mark_changed(paths, changed, np.uint32(path))


@inner
def settle(allocation: Allocation, priority: bool, tolerance: float) -> None:
    """Make the touched lanes of one class content, and every lane that this disturbs.

    A lane leaves spare capacity unused while that would raise its paths by less than the share
    `tolerance`. The cost is that of scanning the lanes that are mended, whatever the network.
    """
    lanes, paths, hops, agenda, touched, changed = allocation
    for index in range(1, touched[0] + 1):
        if lanes[touched[index]].priority == priority:
            _review(lanes, agenda, touched[index], 0.0, 0.0)
    while agenda[0].item:
        mended, reached = agenda[1].item, agenda[1].key
        pop(agenda)
        lane = lanes[mended]
        level, lowest_held, highest = _water_level(lanes, paths, hops, mended, reached)
        if level == np.inf:
            continue
        # Raising is safe at any time, as other lanes can take it back. Lowering waits its turn,
        # since a lane with a lower level may yet make the room.
        raising = level - lowest_held > lane.noise + tolerance * level
        lowering = level - highest < -lane.noise
        if lowering and (raising or level > lowest_key(agenda) + lane.noise):
            lower_key(agenda, mended, level)
            lowering = False
        lane.level = level if raising else min(level, lowest_held)
        path, place = lane.first_path, lane.first_place
        for _ in range(lane.paths if raising or lowering else 0):
            member, own = paths[path], hops[path, place]
            rise = level - member.level
            if rise < -lane.noise if lowering else rise > lane.noise and member.holder == mended:
                floor, added = min(level, member.level), rise * member.weight
                if member.holder != mended:
                    lanes[member.holder].held -= 1
                    lanes[member.holder].held_weight -= member.held_weight
                    member.held_weight = member.weight * own.share
                    lane.held += 1
                    lane.held_weight += member.held_weight
                member.level, member.holder = level, mended
                _mark_changed(paths, changed, path)
                for step in range(member.lanes):
                    hop = hops[path, np.uint32(step)]
                    other = hop.lane
                    lanes[other].load += added * hop.share
                    touch(lanes, touched, other)
                    if other != mended:
                        _review(lanes, agenda, other, floor, tolerance)
            path, place = own.next_path, own.next_place


@inlined
def _review(lanes: Table, agenda: Table, index: int, floor: float, tolerance: float) -> None:
    """Put a lane on the agenda unless it is content. No level below `floor` has changed."""
    lane = lanes[index]
    excess = lane.load - lane.capacity
    if excess > lane.noise:
        key = lane.level - excess / lane.held_weight if lane.held else floor
    elif lane.held and not lane.noise < -excess < tolerance * lane.level * lane.held_weight:
        # Even a lane that is just full needs a look: one path may have risen as another fell.
        key = lane.level
    else:
        return
    lower_key(agenda, index, max(key, floor))


@inlined
def _water_level(
    lanes: Table, paths: Table, hops: Table, index: int, guess: float
) -> tuple[float, float, float]:
    """The level that fills a lane if paths held elsewhere cannot rise, or infinity if none does.

    With it come the present levels of the lowest path that the lane holds, and of its highest.
    The load is concave and piecewise linear in the level, so Newton's method ends on the exact
    answer, and from its first step on it only climbs.
    """
    lane = lanes[index]
    climbing = False
    while True:
        load = below = weight = highest = highest_below = 0.0
        lowest_above = lowest_held = np.inf
        path, place = lane.first_path, lane.first_place
        for _ in range(lane.paths):
            member, hop = paths[path], hops[path, place]
            weighs, held = member.weight * hop.share, member.holder == index
            rate = weighs * member.level
            stays = (member.level < guess) & (not held)
            load += rate
            below += rate if stays else 0.0
            weight += 0.0 if stays else weighs
            highest = max(highest, member.level)
            highest_below = max(highest_below, member.level if stays else 0.0)
            lowest_above = min(lowest_above, np.inf if stays | held else member.level)
            lowest_held = min(lowest_held, member.level if held else np.inf)
            path, place = hop.next_path, hop.next_place
        lane.load = load
        if not lane.held and load <= lane.capacity + lane.noise:
            return np.inf, lowest_held, highest
        level = max(lane.capacity - below, 0.0) / weight if weight else 0.0
        if weight and level <= lowest_above + lane.noise and (climbing or level >= highest_below):
            return level, lowest_held, highest
        guess, climbing = level, True
