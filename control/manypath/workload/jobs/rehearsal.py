"""A job played with no network, where each flow takes a time that is given."""

import heapq

import numpy as np

from manypath.arrays import Floats, Ints
from manypath.jit import allocating_kernel
from manypath.workload.gates import GateTable


@allocating_kernel
def release_times_s(
    gates: GateTable, leads: Ints, pause_s: Floats, takes_s: Floats, processor: Ints
) -> tuple[Floats, Floats]:
    """When each node is released, and when it ends. Infinity stands for never. O(n log n)."""
    released_s, end_s = np.full(len(takes_s), np.inf), np.full(len(takes_s), np.inf)
    signals, next_waiter = np.zeros_like(gates.first_waiter), gates.first_waiter.copy()
    free_s = np.zeros(processor.max() + 1)
    events = [(pause_s[node] + takes_s[node], np.int64(node)) for node in leads]
    heapq.heapify(events)
    for node in leads:
        released_s[node] = 0.0
    while events and events[0][0] < np.inf:
        now_s, ended = heapq.heappop(events)
        end_s[ended] = now_s
        for signal in range(gates.first_signal[ended], gates.first_signal[ended + 1]):
            gate = gates.signalled[signal]
            signals[gate] += 1
            for place in range(next_waiter[gate], gates.first_waiter[gate + 1]):
                if gates.needed[place] > signals[gate]:
                    break
                next_waiter[gate] += 1
                waiter = np.int64(gates.waiters[place])
                released_s[waiter] = now_s
                due_s, own = now_s + pause_s[waiter] + takes_s[waiter], processor[waiter]
                if own >= 0:
                    due_s = max(due_s, free_s[own] + takes_s[waiter])
                    free_s[own] = due_s
                heapq.heappush(events, (due_s, waiter))
    return released_s, end_s
