"""The compiled event loop: flows start, take paths, share the links and end."""

import math

import numpy as np

from manypath.algorithms.jit import inlined, inner, widen
from manypath.arrays import Floats
from manypath.sim.forwarding import HASHED, Forwarding, enters_with_priority, find_route
from manypath.sim.kernel import kernel
from manypath.sim.latency import latency_s
from manypath.sim.maxmin import ROUNDING, Allocation, attach, detach, settle, touch
from manypath.sim.spraying import spray
from manypath.sim.state import FREE, RUNNING, WAITING, State
from manypath.sim.tables import Table, lower_key, lowest_key, pop, push
from manypath.workload.model import NO_FLOW

# Why `advance` returned
REACHED, STARTED, ENDED, DONE, PAUSED, FULL = range(6)

# A command is a row of numbers: what, slot, tree, priority, rate limit, hops, then that many links
STEER, STOP, REROUTE_ALL = range(3)
COMMAND_HEAD = 6

_WORK_PER_CALL = 300_000
"""The rate changes after which the loop pauses, so that Python can see a signal."""


@kernel
def advance(
    state: State,
    allocation: Allocation,
    tables: Forwarding,
    commands: Floats,
    now_s: float,
    until_s: float,
) -> tuple[int, int, int, float, float]:
    """Carry out the commands at `now_s`, then run up to `until_s` or until Python is needed.

    Returns why it stopped, the slot and row concerned, the time, and a time before which nothing
    more will happen. Rates are settled only when time must pass, once for all that happened.
    """
    run, slots = state.run[0], state.slots
    run.now_s = now_s
    _obey(state, allocation, tables, commands)
    work = 0
    while work < _WORK_PER_CALL:
        work += 1
        arrival_s, due_s = np.inf, lowest_key(state.due)
        if run.arrived < len(state.arrivals):
            arrival_s = state.flows[state.arrivals[run.arrived]].start_s
        next_s = min(arrival_s, due_s)
        if next_s > run.now_s and allocation.touched[0]:
            if until_s <= run.now_s:
                return REACHED, 0, 0, run.now_s, run.now_s
            work += _share_links(state, allocation)
            continue
        if run.ends_when_done and arrival_s == np.inf and state.free[0] == run.slots_used:
            return DONE, 0, 0, run.now_s, run.now_s
        if next_s > until_s:
            run.now_s = until_s
            return REACHED, 0, 0, run.now_s, next_s
        if due_s <= arrival_s:
            slot = widen(state.due[1].item)
            pop(state.due)
            if slots[slot].due_s > due_s:
                _set_due(state.slots, state.due, slot, slots[slot].due_s)
                continue
        elif state.free[0]:
            slot = widen(state.free[state.free[0]])
            state.free[0] -= 1
        elif run.slots_used < len(slots):
            slot = run.slots_used
            run.slots_used += 1
        else:
            return FULL, 0, 0, run.now_s, run.now_s
        run.now_s = max(run.now_s, next_s)
        if slots[slot].stage == FREE:
            slots[slot].row = state.arrivals[run.arrived]
            run.arrived += 1
        row = slots[slot].row
        if slots[slot].stage == RUNNING:
            _finish(state, allocation, tables, slot)
            if run.reports_flows:
                return ENDED, slot, row, run.now_s, run.now_s
        else:
            _start(state, slot)
            _follow_tables(state, allocation, tables, slot)
            if run.reports_flows:
                return STARTED, slot, row, run.now_s, run.now_s
    return PAUSED, 0, 0, run.now_s, run.now_s


@inner
def _obey(state: State, allocation: Allocation, tables: Forwarding, commands: Floats) -> None:
    run, at = state.run[0], 0
    while at < len(commands):
        what, index, hops = int(commands[at]), int(commands[at + 1]), int(commands[at + 5])
        slot = state.slots[index]
        if what == STOP:
            _stop(state, allocation, tables, index)
            push(state.free, index)
        elif what == REROUTE_ALL:
            for each in range(run.slots_used):
                if state.slots[each].stage == RUNNING:
                    _follow_tables(state, allocation, tables, each)
        else:
            slot.tree, slot.priority = int(commands[at + 2]), commands[at + 3] > 0
            slot.limit, slot.given_route = commands[at + 4], hops > 0 or run.addressed
            if slot.given_route:
                slot.has_route = hops > 0
                for hop in range(hops):
                    state.scratch[hop] = commands[at + COMMAND_HEAD + hop]
                for subflow in range(run.subflows):
                    _lay_path(state, allocation, index, subflow, hops)
            else:
                _follow_tables(state, allocation, tables, index)
        at += COMMAND_HEAD + hops


@inner
def _start(state: State, index: int) -> None:
    run, slot = state.run[0], state.slots[index]
    flow = state.flows[slot.row]
    flow.started, flow.start_s = True, run.now_s
    slot.stage, slot.since_s, slot.sent, slot.rate = RUNNING, run.now_s, 0.0, 0.0
    slot.size = flow.size_bytes * run.wire_factor if flow.size_bytes >= 0 else np.inf
    slot.tree, slot.limit, slot.given_route = HASHED, np.inf, run.addressed
    slot.priority = slot.has_route = False
    for path in range(index * run.subflows, (index + 1) * run.subflows):
        for hop in range(state.routes.shape[1]):
            state.routes[path, hop] = -1
    timed = flow.size_bytes < 0 and run.now_s + flow.lasts_s <= run.duration_s
    _set_due(state.slots, state.due, index, run.now_s + flow.lasts_s if timed else np.inf)


@inner
def _follow_tables(state: State, allocation: Allocation, tables: Forwarding, index: int) -> None:
    """Put a flow where the tables and the links' health now put it."""
    subflows, slot = state.run[0].subflows, state.slots[index]
    flow, route = state.flows[slot.row], state.scratch
    if not slot.given_route and slot.tree == HASHED:
        slot.priority = enters_with_priority(tables, flow.src)
    for subflow in range(subflows):
        hops = 0
        if not slot.given_route:
            row, src, dst = widen(slot.row), widen(flow.src), widen(flow.dst)
            hops = find_route(tables, row, subflow, src, dst, widen(slot.tree), route)
        elif slot.has_route:
            for link in state.routes[index * subflows + subflow]:
                if link >= 0:
                    route[hops] = link
                    hops += 1
        if state.run[0].sprays and hops > 2 and not slot.given_route:
            _lay_spray(state, allocation, tables, index * subflows + subflow, hops)
        else:
            _lay_path(state, allocation, index, subflow, hops)


@inner
def _lay_spray(
    state: State, allocation: Allocation, tables: Forwarding, path: int, hops: int
) -> None:
    """Spread a subflow over all its paths. The one in `scratch` stands for them in the results."""
    subflows = state.run[0].subflows
    flow = state.flows[state.slots[path // subflows].row]
    route, crossed = state.routes[path], allocation.hops[path]
    for hop in range(len(route)):
        route[hop] = state.scratch[hop] if hop < hops else -1
    detach(allocation, path)
    count = spray(tables, widen(flow.src), widen(flow.dst), state.reached, crossed)
    for place in range(count):
        if state.links[crossed[place].lane].down:
            return
    if count:
        attach(allocation, path, count, 1.0 / subflows)


@inner
def _lay_path(state: State, allocation: Allocation, index: int, subflow: int, hops: int) -> None:
    """Give a subflow the route in `scratch`, if it has hops."""
    subflows, slot, links = state.run[0].subflows, state.slots[index], len(state.links)
    path = index * subflows + subflow
    route, crossed = state.routes[path], allocation.hops[path]
    differs, usable = False, hops > 0
    if hops:
        for hop in range(len(route)):
            link = state.scratch[hop] if hop < hops else -1
            differs |= route[hop] != link
            route[hop] = link
            usable &= link < 0 or not state.links[link].down
    first_lane, limiter = links * slot.priority, allocation.lanes[2 * links + path]
    count = hops + (slot.limit < np.inf)
    if (
        usable
        and not differs
        and not state.run[0].sprays
        and allocation.paths[path].lanes == count
        and crossed[0].lane == first_lane + route[0]
        and limiter.capacity == slot.limit / subflows
    ):
        return
    detach(allocation, path)
    if usable:
        for hop in range(hops):
            crossed[hop].lane, crossed[hop].share = first_lane + route[hop], 1.0
        crossed[hops].lane, crossed[hops].share = 2 * links + path, 1.0
        limiter.capacity, limiter.priority = slot.limit / subflows, slot.priority
        limiter.noise = ROUNDING * limiter.capacity
        attach(allocation, path, count, 1.0 / subflows)


@inner
def _finish(state: State, allocation: Allocation, tables: Forwarding, index: int) -> None:
    """End a flow whose time has come, and leave its slot to the flow that waits for it."""
    run, slot = state.run[0], state.slots[index]
    flow = state.flows[slot.row]
    flow.finish_s = run.now_s
    if flow.size_bytes >= 0:
        slot.sent, slot.since_s = slot.size, run.now_s
        route = state.routes[index * run.subflows]
        flow.finish_s += latency_s(
            state.rates_bps, state.delays_s, route, slot.size, run.header_bytes
        )
    _stop(state, allocation, tables, index)
    if flow.size_bytes >= 0:
        flow.delivered_bytes = flow.size_bytes
    if flow.follower != NO_FLOW:
        start_s = flow.finish_s + state.flows[flow.follower].start_s
        if start_s < run.duration_s:
            slot.stage, slot.row = WAITING, flow.follower
            _set_due(state.slots, state.due, index, start_s)
            return
    push(state.free, index)


@inner
def _stop(state: State, allocation: Allocation, tables: Forwarding, index: int) -> None:
    run, slot = state.run[0], state.slots[index]
    flow = state.flows[slot.row]
    slot.sent = min(slot.size, slot.sent + slot.rate * (run.now_s - slot.since_s))
    slot.stage, slot.rate, slot.due_s = FREE, 0.0, np.inf
    flow.delivered_bytes = np.rint(slot.sent / run.wire_factor)
    state.rack_bytes[tables.hosts[flow.src].rack, tables.hosts[flow.dst].rack] += slot.sent
    for hop in range(state.routes.shape[1]):
        state.last_routes[slot.row, hop] = state.routes[index * run.subflows, hop]
    for path in range(index * run.subflows, (index + 1) * run.subflows):
        detach(allocation, path)


@inner
def _share_links(state: State, allocation: Allocation) -> int:
    """Settle the rates, priority first, and book them. Returns how many changed."""
    lanes, paths, _, _, touched, changed = allocation
    run, links, count = state.run[0], state.links, len(state.links)
    for priority in (True, False):
        settle(allocation, priority, run.tolerance)
        for place in range(1, touched[0] + 1 if priority else 0):
            link = touched[place] - count
            if 0 <= link < count:
                left = links[link].capacity - lanes[count + link].load
                lanes[link].capacity = left if left > 100 * lanes[link].noise else 0.0
                touch(lanes, touched, np.uint32(link))

    for place in range(1, touched[0] + 1):
        index = touched[place]
        lanes[index].touched = False
        if index < count:
            link, elapsed_s = links[index], run.now_s - links[index].since_s
            link.carried += link.load * elapsed_s
            if run.addressed:
                link.smoothed = smoothed_load(link.smoothed, link.load, elapsed_s / link.window_s)
                link.paths = lanes[index].paths + lanes[count + index].paths
            link.since_s = run.now_s
            link.load = max(lanes[index].load + lanes[count + index].load, 0.0)

    for place in range(1, changed[0] + 1):
        paths[changed[place]].changed = False
        index = changed[place] // run.subflows if run.subflows > 1 else widen(changed[place])
        slot, rate = state.slots[index], 0.0
        for path in range(index * run.subflows, (index + 1) * run.subflows):
            rate += paths[path].weight * paths[path].level
        if slot.stage == RUNNING and rate != slot.rate:
            slot.sent = min(slot.size, slot.sent + slot.rate * (run.now_s - slot.since_s))
            slot.since_s, slot.rate = run.now_s, rate
            if slot.size < np.inf:
                end_s = run.now_s + (slot.size - slot.sent) / rate if rate else np.inf
                _set_due(state.slots, state.due, index, end_s)
    work = int(changed[0])
    touched[0] = changed[0] = 0
    return work


@inlined
def _set_due(slots: Table, due: Table, index: int, time_s: float) -> None:
    """A flow's end shifts far more often than it comes, so the heap hears only of earlier ones."""
    slots[index].due_s = time_s
    if time_s < np.inf:
        lower_key(due, np.uint32(index), time_s)


@inlined
def smoothed_load(before: float, load: float, windows: float) -> float:
    """An exponential average, after `windows` time constants of a steady load."""
    return load + (before - load) * math.exp(-windows) if windows < 40 else load
