"""Whether the orders that a scheme gave while traffic ran came in time to meet any."""

import math
from dataclasses import dataclass, field


@dataclass
class Reach:
    """An engine tells it of orders as they take effect, and of flows, by id, as they end."""

    given: int = 0
    """The orders, in time or not."""
    _first_s: float = math.inf
    _last_s: float = -math.inf
    _steered: set[int] = field(default_factory=set)

    def tables_changed(self, now_s: float) -> None:
        """An order for all traffic holds from now on."""
        self._first_s, self._last_s = min(self._first_s, now_s), math.inf

    def flow_steered(self, flow: int, now_s: float) -> None:
        """An order found its flow still running."""
        self._first_s = min(self._first_s, now_s)
        self._steered.add(flow)

    def flow_ended(self, flow: int, now_s: float) -> None:
        """Any flow, steered or not."""
        if flow in self._steered:
            self._steered.remove(flow)
            self._last_s = max(self._last_s, now_s)

    def overlaps(self, from_s: float, to_s: float) -> bool:
        """Whether any order had traffic to act on in this time."""
        return self._first_s < to_s and (bool(self._steered) or self._last_s >= from_s)
