"""The arrays of a run. Rates are in bytes per second on the wire, unless a name says otherwise.

An open connection has a slot, and each of its subflows a path. With L links, lane `link` carries
ordinary traffic, lane `L + link` carries priority, and lane `2L + path` is a path's rate limit.
"""

from typing import NamedTuple

import numpy as np

from manypath.arrays import Floats, Ints
from manypath.schemes.interface import Style
from manypath.sim.maxmin import ROUNDING, Allocation, enlarge_allocation, new_allocation
from manypath.sim.spraying import REACHED
from manypath.sim.tables import Table, enlarged, new_heap, new_stack, record
from manypath.trial import Trial
from manypath.workload.tasks import START

SMOOTHING_FRAMES = 50
"""The time constant of the utilisation that probes read, in full frames at the link's rate."""

FREE, WAITING, RUNNING = range(3)
"""A connection is WAITING while its next flow has not started."""

_RUN = record(
    now_s=np.float64,
    duration_s=np.float64,
    wire_factor=np.float64,
    frame_bytes=np.int64,
    tolerance=np.float64,
    header_bytes=np.int64,
    subflows=np.int64,
    arrived=np.int64,  # how far into `arrivals`
    slots_used=np.int64,  # no slot from here on has ever had a flow
    finished=np.int64,  # how many flows have
    running=np.int64,  # how many slots are
    reports_flows=np.bool_,  # Python hears of each start and end
    addressed=np.bool_,  # hosts choose the paths, and may probe
    ends_when_done=np.bool_,
    has_tasks=np.bool_,  # what is pending for one moment then goes by row, as on every engine
    sprays=np.bool_,  # flows that are not pinned are split as the switches' weights say
)
_LINK = record(
    since_s=np.float64,  # when `carried` and `smoothed` were true
    carried=np.float64,
    smoothed=np.float64,
    load=np.float64,
    capacity=np.float64,
    nominal=np.float64,  # the capacity that its switch was configured with
    window_s=np.float64,
    delay_s=np.float64,
    paths=np.int32,
    src=np.int32,
    dst=np.int32,
    down=np.bool_,
)
_FLOW = record(
    start_s=np.float64,  # as in FlowSet until it starts
    lasts_s=np.float64,
    size_bytes=np.int64,
    finish_s=np.float64,
    delivered_bytes=np.int64,
    src=np.int32,
    dst=np.int32,
    opener=np.int32,
    following=np.int32,  # on its connection
    slot=np.int32,  # of the connection that it opened
    first_signal=np.int32,  # its part of `signalled`
    end_signal=np.int32,
    started=np.bool_,
)
_TASK = record(
    takes_s=np.float64,
    end_s=np.float64,
    processor=np.int32,
    first_signal=np.int32,
    end_signal=np.int32,
)
_GATE = record(signals=np.int32, next_waiter=np.int32, end_waiter=np.int32)
_WAITER = record(row=np.int32, needed=np.int32)
_SLOT = record(
    since_s=np.float64,  # when `sent` was true
    sent=np.float64,
    rate=np.float64,
    earlier=np.float64,  # where in `sent` the present flow begins
    size=np.float64,  # and where it ends: never, for an unbounded one
    due_s=np.float64,  # when it ends
    arrived_s=np.float64,  # when the flow before it finished
    behind_s=np.float64,  # how far its handshake still puts it behind the fluid
    ended_s=np.float64,  # when the fluid of the flow before it ran out
    limit=np.float64,
    row=np.int32,
    tree=np.int32,  # or HASHED
    stage=np.uint8,
    given_route=np.bool_,  # its route came with an order, not from the switches' tables
    priority=np.bool_,
    has_route=np.bool_,  # whether the route last given is still in force
)


class State(NamedTuple):
    """All that the event loop reads and writes."""

    run: Table
    """One row."""
    links: Table
    rates_bps: Floats
    delays_s: Floats
    flows: Table
    arrivals: Ints
    """The rows that wait for no other, by start."""
    signalled: Ints
    gates: Table
    waiters: Table
    pending: Table
    """A heap of rows: by when a released one starts, or a finished one signals its gates."""
    last_routes: Ints
    """`[row, hop]`, written when a flow stops."""
    rack_bytes: Floats
    """Of the flows that have stopped."""
    slots: Table
    free: Table
    """A stack of the slots below `slots_used` that are free."""
    due: Table
    """A heap of slots. A key may be earlier than the slot's `due_s`, until it reaches the top."""
    routes: Ints
    """`[path, hop]`, padded with -1."""
    scratch: Ints
    """Room for any one route."""
    reached: Table
    """Room for spraying one flow."""
    tasks: Table
    free_s: Floats
    """When each processor has done the tasks that were released so far."""


def new_state(trial: Trial) -> tuple[State, Allocation]:
    """An idle network, with room for one flow within a rack."""
    topology, subflows = trial.topology, trial.scheme.needs.subflows
    run = np.zeros(1, _RUN)
    run["duration_s"], run["wire_factor"] = trial.duration_s, trial.wire_factor
    run["frame_bytes"] = topology.frame_bytes
    run["tolerance"], run["header_bytes"] = trial.tolerance, trial.header_bytes
    run["subflows"], run["ends_when_done"] = subflows, trial.until_done
    run["addressed"] = trial.scheme.style is Style.PORT_ADDRESS
    run["reports_flows"] = run["addressed"] | trial.scheme.tracks_flows
    run["has_tasks"] = trial.flows.task_count > 0
    run["sprays"] = trial.scheme.per == "packet"

    links = np.zeros(len(topology.links), _LINK)
    links["capacity"], links["delay_s"] = topology.rates_bps / 8, topology.delays_s
    links["nominal"] = links["capacity"]
    links["src"], links["dst"] = topology.link_src, topology.link_dst
    links["window_s"] = SMOOTHING_FRAMES * topology.frame_bytes / links["capacity"]
    allocation = new_allocation(2 * len(links) + subflows, subflows, 3)
    lanes = allocation.lanes[: 2 * len(links)].reshape(2, -1)
    lanes["noise"] = ROUNDING * links["capacity"]
    if trial.scheme.needs.unlimited_core:
        links["capacity"][topology.is_core_link] = np.inf
    lanes["capacity"] = links["capacity"]
    lanes["priority"][1] = True

    flows = np.zeros(len(trial.flows), _FLOW)
    for column in ("start_s", "lasts_s", "size_bytes", "src", "dst"):
        flows[column] = getattr(trial.flows, column)
    flows["opener"], flows["following"] = trial.flows.openers(), trial.flows.next_on_connection()
    flows["finish_s"] = np.nan
    tasks, table = np.zeros(trial.flows.task_count, _TASK), trial.flows.gate_table()
    tasks["takes_s"], tasks["processor"] = trial.flows.tasks.takes_s, trial.flows.tasks.processor
    tasks["end_s"] = np.nan
    for nodes, firsts in ((flows, table.first_signal), (tasks, table.first_signal[len(flows) :])):
        nodes["first_signal"], nodes["end_signal"] = (
            firsts[: len(nodes)],
            firsts[1 : len(nodes) + 1],
        )
    gates, waiters = (
        np.zeros(len(table.first_waiter) - 1, _GATE),
        np.zeros(len(table.waiters), _WAITER),
    )
    gates["next_waiter"], gates["end_waiter"] = table.first_waiter[:-1], table.first_waiter[1:]
    waiters["row"], waiters["needed"] = table.waiters, table.needed
    first = np.flatnonzero(trial.flows.leads & (flows["start_s"] < trial.duration_s))
    state = State(
        run,
        links,
        topology.rates_bps.copy(),
        topology.delays_s,
        flows,
        arrivals=first[np.argsort(flows["start_s"][first], kind="stable")].astype(np.int32),
        signalled=table.signalled,
        gates=gates,
        waiters=waiters,
        pending=_pending(trial, bool(len(gates) or len(tasks))),
        last_routes=np.full((len(flows), 2), -1, np.int32),
        rack_bytes=np.zeros((len(topology.racks),) * 2),
        slots=np.zeros(1, _SLOT),
        free=new_stack(1),
        due=new_heap(1),
        routes=np.full((subflows, 2), -1, np.int32),
        scratch=np.zeros(len(topology.switches) + 1, np.int32),
        reached=np.zeros(len(topology.switches), REACHED),
        tasks=tasks,
        free_s=np.zeros(trial.flows.tasks.processors),
    )
    return state, allocation


def _pending(trial: Trial, has_waits: bool) -> Table:
    """It begins with the ranks' starts. In the order of their keys, they are a heap already."""
    flows = trial.flows
    heap, starts = new_heap(flows.node_count if has_waits else 1), flows.tasks.kind == START
    order = np.argsort(flows.tasks.takes_s[starts], kind="stable")
    tasks, places = np.flatnonzero(starts)[order], np.arange(1, len(order) + 1)
    heap["key"][places], heap["item"][places] = flows.tasks.takes_s[tasks], len(flows) + tasks
    heap["item"][0], heap["place"][len(flows) + tasks] = len(tasks), places
    return heap


def enlarge(
    state: State, allocation: Allocation, slots: int, hops: int, links: int = 0
) -> tuple[State, Allocation]:
    """The same run with room for this many flows at once, routes of this length, and flows that
    are sprayed over this many links."""
    paths = slots * int(state.run["subflows"][0])
    if hops > state.last_routes.shape[1]:
        wider = enlarged(state.last_routes, len(state.flows), hops, fill=-1)
        state = state._replace(last_routes=wider)
    state = state._replace(
        slots=enlarged(state.slots, slots),
        free=enlarged(state.free, slots + 1),
        due=enlarged(state.due, slots + 1),
        routes=enlarged(state.routes, paths, hops, fill=-1),
    )
    lanes = 2 * len(state.links) + paths
    return state, enlarge_allocation(allocation, lanes, paths, max(hops, links) + 1)
