"""A model of how busy the controller is. The costs are assumptions, not measurements."""

from manypath.schemes.interface import ControlLoad

ENTRY_READ_S = 30e-6
SWITCH_POLL_S = 500e-6
ORDER_S = 200e-6
EVENT_S = 50e-6
_MOST_WAITING = 100


class ControllerCost:
    """Adds up the processor time that a real controller would have spent."""

    def __init__(self, control_delay_s: float) -> None:
        self._control_delay_s = control_delay_s
        self._read_at_s = self._spent_s = self._cpu = 0.0

    def load(self, now_s: float, events: int, entries: int, polls: int, orders: int) -> ControlLoad:
        """The load since the last call, from the run's totals. If no time passed, the last one."""
        spent_s = (
            events * EVENT_S + entries * ENTRY_READ_S + polls * SWITCH_POLL_S + orders * ORDER_S
        )
        if now_s > self._read_at_s:
            self._cpu = min((spent_s - self._spent_s) / (now_s - self._read_at_s), 1.0)
            self._read_at_s, self._spent_s = now_s, spent_s
        # A poll waits its turn, as in an M/M/1 queue.
        poll_s = SWITCH_POLL_S / max(1 - self._cpu, 1 / _MOST_WAITING)
        return ControlLoad(self._cpu, 2 * self._control_delay_s + poll_s)
