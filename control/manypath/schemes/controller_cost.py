"""A model of how busy the controller is. The costs are assumptions, not measurements.

`link_bytes` reads every link and polls every switch. `rack_bytes` reads every pair of racks and
polls every rack. `flow_bytes` reads one entry for each flow, and polls their source racks.
"""

from typing import Self

from manypath.schemes.interface import ControlLoad
from manypath.schemes.pace import Pace, typical_rate_bps
from manypath.topology.model import Topology

ENTRY_READ_S = 30e-6
SWITCH_POLL_S = 500e-6
ORDER_S = 200e-6
EVENT_S = 50e-6
_MOST_WAITING = 100


class ControllerCost:
    """Adds up the processor time that a real controller would have spent."""

    def __init__(self, control_delay_s: float, scale: float = 1.0) -> None:
        self._control_delay_s, self._scale = control_delay_s, scale
        self._read_at_s = self._spent_s = self._cpu = 0.0

    @classmethod
    def of(cls, topology: Topology, control_delay_s: float) -> Self:
        """Costs shrink with the default periods, or a fast network would slow polling alone."""
        return cls(control_delay_s, Pace(typical_rate_bps(topology), 0.0).scaled_s(1.0))

    def load(self, now_s: float, events: int, entries: int, polls: int, orders: int) -> ControlLoad:
        """The load since the last call, from the run's totals. If no time passed, the last one."""
        spent_s = self._scale * (
            events * EVENT_S + entries * ENTRY_READ_S + polls * SWITCH_POLL_S + orders * ORDER_S
        )
        if now_s > self._read_at_s:
            self._cpu = min((spent_s - self._spent_s) / (now_s - self._read_at_s), 1.0)
            self._read_at_s, self._spent_s = now_s, spent_s
        # A poll waits its turn, as in an M/M/1 queue.
        poll_s = self._scale * SWITCH_POLL_S / max(1 - self._cpu, 1 / _MOST_WAITING)
        return ControlLoad(self._cpu, 2 * self._control_delay_s + poll_s)
