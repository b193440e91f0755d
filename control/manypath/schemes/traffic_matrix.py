"""Rates and traffic matrices, estimated from the switches' counters."""

from collections import OrderedDict, deque
from collections.abc import Callable
from itertools import islice

import numpy as np

from manypath.arrays import Floats
from manypath.schemes.interface import Flow, Network


class RateMeter:
    """Turns counters that began at 0, such as `Network.rack_bytes`, into rates."""

    def __init__(self, network: Network, counters: Callable[[], Floats]) -> None:
        self._network, self._counters = network, counters
        self._last_bytes: Floats | float = 0.0
        self._last_s = 0.0

    def read_bps(self) -> Floats:
        """The mean rates since the last reading. A counter that fell back counts as idle."""
        counted_bytes, now_s = self._counters(), self._network.now()
        new_bits = 8.0 * np.maximum(counted_bytes - self._last_bytes, 0)
        elapsed_s = now_s - self._last_s
        self._last_bytes, self._last_s = counted_bytes.copy(), now_s
        return new_bits / elapsed_s if elapsed_s > 0 else np.zeros(new_bits.shape)


class FlowSampler:
    """MLB's equation 18: a moving average over a few flows per destination rack, read in turn.

    A reading gives all that the flow sent since its last one, so a long flow is counted in full.
    What a flow sends after its last reading is never seen.
    """

    def __init__(self, network: Network, flows_per_rack: int, window: int) -> None:
        self._network, self._flows_per_rack = network, flows_per_rack
        self._turns: dict[str, OrderedDict[Flow, float]] = {
            rack: OrderedDict() for rack in network.topology.racks
        }
        self._window: deque[tuple[float, list[tuple[int, int, float]]]] = deque(maxlen=window)
        self._last_s = 0.0

    def add(self, flow: Flow) -> None:
        """Put a flow at the end of its rack's queue, unless it is there already."""
        self._queue_of(flow).setdefault(flow, 0.0)

    def remove(self, flow: Flow) -> None:
        """Forget a flow, if it was added."""
        self._queue_of(flow).pop(flow, None)

    def sample_bps(self) -> Floats:
        """Read the flows whose turn it is, and return `[source rack, destination rack]`."""
        topology, now_s = self._network.topology, self._network.now()
        due = [f for queue in self._turns.values() for f in islice(queue, self._flows_per_rack)]
        sent = self._network.flow_bytes(due) if due else {}
        readings = []
        for flow in due:
            queue = self._queue_of(flow)
            before = queue.pop(flow)
            queue[flow] = max(before, sent.get(flow, 0.0))
            src, dst = (topology.rack_index[topology.rack_of[end]] for end in (flow.src, flow.dst))
            readings.append((src, dst, queue[flow] - before))
        self._window.append((self._last_s, readings))
        self._last_s = now_s
        matrix = np.zeros((len(topology.racks),) * 2)
        span_s = now_s - self._window[0][0]
        if span_s > 0:
            for _, readings in self._window:
                for src, dst, new_bytes in readings:
                    matrix[src, dst] += 8 * new_bytes / span_s
        return matrix

    def _queue_of(self, flow: Flow) -> OrderedDict[Flow, float]:
        return self._turns[self._network.topology.rack_of[flow.dst]]
