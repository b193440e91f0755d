"""The compiled event loop: flows start, take paths, share the links and end."""

import math

import numpy as np

from manypath.arrays import Floats
from manypath.jit import inlined, inner, widen
from manypath.sim.forwarding import HASHED, Forwarding, enters_with_priority, find_route
from manypath.sim.kernel import kernel
from manypath.sim.latency import handshake_s, latency_s
from manypath.sim.maxmin import ROUNDING, Allocation, attach, detach, settle, touch
from manypath.sim.spraying import spray
from manypath.sim.state import FREE, RUNNING, WAITING, State
from manypath.sim.tables import Table, lower_key, lowest_key, pop, push
from manypath.workload.model import NO_FLOW

# Why `advance` returned
REACHED, STARTED, ENDED, DONE, PAUSED, FULL = range(6)

# A command is a row of numbers: what, slot, tree, priority, rate limit, hops, then that many links.
# SET_RATE has its link in place of the tree.
STEER, STOP, REROUTE_ALL, SET_RATE = range(4)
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
        arrival_s, due_s, pending_s = np.inf, lowest_key(state.due), lowest_key(state.pending)
        if run.arrived < len(state.arrivals):
            arrival_s = state.flows[state.arrivals[run.arrived]].start_s
        coming_s = min(arrival_s, pending_s)
        next_s = min(coming_s, due_s)
        if next_s > run.now_s and allocation.touched[0]:
            if until_s <= run.now_s:
                return REACHED, 0, 0, run.now_s, run.now_s
            work += _share_links(state, allocation)
            continue
        if run.ends_when_done and coming_s == np.inf and not run.running:
            return DONE, 0, 0, run.now_s, run.now_s
        if next_s > until_s:
            run.now_s = until_s
            return REACHED, 0, 0, run.now_s, next_s
        if due_s <= coming_s:
            slot = widen(state.due[1].item)
            pop(state.due)
            if slots[slot].due_s > due_s:
                _set_due(state.slots, state.due, slot, slots[slot].due_s)
                continue
            run.now_s = max(run.now_s, next_s)
            opener = widen(state.flows[slots[slot].row].opener)
            _finish(state, allocation, tables, slot)
            if run.reports_flows and slots[slot].stage == FREE:
                return ENDED, slot, opener, run.now_s, run.now_s
            continue
        if not state.free[0] and run.slots_used == len(slots):
            return FULL, 0, 0, run.now_s, run.now_s
        run.now_s = max(run.now_s, next_s)
        if pending_s <= arrival_s:
            row = widen(state.pending[1].item)
            pop(state.pending, run.has_tasks)
        else:
            row = widen(state.arrivals[run.arrived])
            run.arrived += 1
        if row >= len(state.flows):
            task = state.tasks[row - len(state.flows)]
            task.end_s = run.now_s
            _signal(state, task.first_signal, task.end_signal)
            continue
        flow = state.flows[row]
        if flow.started:
            _signal(state, flow.first_signal, flow.end_signal)
            continue
        flow.started, flow.start_s = True, run.now_s
        if flow.opener == row:
            slot = _open(state, row)
            _follow_tables(state, allocation, tables, slot)
            if run.reports_flows:
                return STARTED, slot, row, run.now_s, run.now_s
        else:
            slot = widen(state.flows[flow.opener].slot)
            if slots[slot].stage == WAITING and slots[slot].row == row:
                run.running += 1
                slots[slot].stage, slots[slot].since_s = RUNNING, run.now_s
                _follow_tables(state, allocation, tables, slot)
    return PAUSED, 0, 0, run.now_s, run.now_s


@inner
def _obey(state: State, allocation: Allocation, tables: Forwarding, commands: Floats) -> None:
    run, at = state.run[0], 0
    while at < len(commands):
        what, index, hops = int(commands[at]), int(commands[at + 1]), int(commands[at + 5])
        slot = state.slots[index]
        if what == STOP:
            _stop(state, allocation, tables, index)
        elif what == SET_RATE:
            link, rate = int(commands[at + 2]), commands[at + 4]
            # The ordinary lane follows, since it has what the priority lane leaves.
            lane = np.uint32(len(state.links) + link)
            state.links[link].capacity = allocation.lanes[lane].capacity = rate
            state.rates_bps[link] = 8 * rate
            touch(allocation.lanes, allocation.touched, lane)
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
def _open(state: State, row: int) -> int:
    """Give a flow's connection a slot, and return that."""
    run, flow = state.run[0], state.flows[row]
    if state.free[0]:
        index = widen(state.free[state.free[0]])
        state.free[0] -= 1
    else:
        index = run.slots_used
        run.slots_used += 1
    slot = state.slots[index]
    run.running += 1
    flow.slot, slot.row, slot.earlier, slot.arrived_s = index, row, 0.0, 0.0
    slot.stage, slot.since_s, slot.sent, slot.rate = RUNNING, run.now_s, 0.0, 0.0
    slot.size = flow.size_bytes * run.wire_factor if flow.size_bytes >= 0 else np.inf
    slot.tree, slot.limit, slot.given_route = HASHED, np.inf, run.addressed
    slot.priority = slot.has_route = False
    for path in range(index * run.subflows, (index + 1) * run.subflows):
        for hop in range(state.routes.shape[1]):
            state.routes[path, hop] = -1
    timed = flow.size_bytes < 0 and run.now_s + flow.lasts_s <= run.duration_s
    _set_due(state.slots, state.due, index, run.now_s + flow.lasts_s if timed else np.inf)
    return index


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
            row, src, dst = widen(flow.opener), widen(flow.src), widen(flow.dst)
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
    if count and state.slots[path // subflows].stage == RUNNING:
        attach(allocation, path, count, 1.0 / subflows)


@inner
def _lay_path(state: State, allocation: Allocation, index: int, subflow: int, hops: int) -> None:
    """Give a subflow the route in `scratch`, if it has hops."""
    subflows, slot, links = state.run[0].subflows, state.slots[index], len(state.links)
    path = index * subflows + subflow
    route, crossed = state.routes[path], allocation.hops[path]
    differs, usable = False, hops > 0 and slot.stage == RUNNING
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
    """End a flow whose time has come, and leave its slot to the next on its connection."""
    run, slot = state.run[0], state.slots[index]
    row, route = widen(slot.row), state.routes[index * run.subflows]
    flow = state.flows[row]
    flow.finish_s = run.now_s
    run.finished += 1
    if flow.size_bytes >= 0:
        slot.sent, slot.since_s = slot.size, run.now_s
        wire_bytes = flow.size_bytes * run.wire_factor
        added_s = latency_s(
            state.rates_bps,
            state.delays_s,
            route,
            wire_bytes,
            run.header_bytes,
            flow.opener == row,
            run.frame_bytes,
        )
        # Flows that queued behind the first are as late as its handshake made it.
        if flow.opener == row:
            slot.behind_s = handshake_s(state.delays_s, route)
        else:
            slot.behind_s = max(slot.behind_s - max(flow.start_s - slot.ended_s, 0.0), 0.0)
            added_s += slot.behind_s
        slot.ended_s = run.now_s
        flow.finish_s = slot.arrived_s = max(run.now_s + added_s, slot.arrived_s)
    if flow.end_signal > flow.first_signal:
        lower_key(state.pending, np.uint32(row), flow.finish_s, run.has_tasks)
    if flow.following == NO_FLOW:
        _stop(state, allocation, tables, index)
    else:
        _move_on(state, allocation, index)
    if flow.size_bytes >= 0:
        flow.delivered_bytes = flow.size_bytes


@inner
def _move_on(state: State, allocation: Allocation, index: int) -> None:
    """Go on to a connection's next flow, or leave the links to others until that starts."""
    run, slot = state.run[0], state.slots[index]
    for hop in range(state.routes.shape[1]):
        state.last_routes[slot.row, hop] = state.routes[index * run.subflows, hop]
    slot.row, slot.earlier = state.flows[slot.row].following, slot.size
    wire_bytes = state.flows[slot.row].size_bytes * run.wire_factor
    slot.size += wire_bytes
    if state.flows[slot.row].started:
        _set_due(state.slots, state.due, index, run.now_s + wire_bytes / slot.rate)
    else:
        _leave_links(state, allocation, index, WAITING)


@inner
def _signal(state: State, first: int, end: int) -> None:
    """A flow's last byte has arrived, or a task has ended: release those that wait no longer."""
    run = state.run[0]
    for place in range(first, end):
        gate = state.gates[state.signalled[place]]
        gate.signals += 1
        while gate.next_waiter < gate.end_waiter:
            waiter = state.waiters[gate.next_waiter]
            if waiter.needed > gate.signals:
                break
            gate.next_waiter += 1
            if waiter.row < len(state.flows):
                due_s = run.now_s + state.flows[waiter.row].start_s
            else:
                task = state.tasks[waiter.row - len(state.flows)]
                due_s = run.now_s + task.takes_s
                if task.processor >= 0:
                    due_s = max(due_s, state.free_s[task.processor] + task.takes_s)
                    state.free_s[task.processor] = due_s
            if due_s < run.duration_s:
                lower_key(state.pending, np.uint32(waiter.row), due_s, run.has_tasks)


@inner
def _stop(state: State, allocation: Allocation, tables: Forwarding, index: int) -> None:
    run, slot = state.run[0], state.slots[index]
    flow = state.flows[slot.row]
    slot.sent = min(slot.size, slot.sent + slot.rate * (run.now_s - slot.since_s))
    flow.delivered_bytes = np.rint((slot.sent - slot.earlier) / run.wire_factor)
    state.rack_bytes[tables.hosts[flow.src].rack, tables.hosts[flow.dst].rack] += slot.sent
    for hop in range(state.routes.shape[1]):
        state.last_routes[slot.row, hop] = state.routes[index * run.subflows, hop]
    _leave_links(state, allocation, index, FREE)
    push(state.free, index)


@inlined
def _leave_links(state: State, allocation: Allocation, index: int, stage: int) -> None:
    run, slot = state.run[0], state.slots[index]
    run.running -= slot.stage == RUNNING
    slot.stage, slot.rate, slot.due_s = stage, 0.0, np.inf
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
