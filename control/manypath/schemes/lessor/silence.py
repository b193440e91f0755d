"""Takes back the reservation of a connection that has fallen silent, sooner than a poll would."""

from collections.abc import Callable

from manypath.schemes.interface import Flow, Network
from manypath.schemes.lessor.flows import FlowTable

_BACK_OFF = 1.25


class SilenceWatch:
    """Reads the long flows' counters between polls, while a reservation holds some flow back.

    It looks ever more seldom while it finds nothing, and rests once that is as seldom as polls.
    """

    def __init__(
        self,
        network: Network,
        table: Callable[[], FlowTable],
        on_change: Callable[[], None],
        bounds_s: tuple[float, float],
    ) -> None:
        self._network, self._table, self._on_change = network, table, on_change
        self._quickest_s, self._slowest_s = bounds_s
        self._interval_s = self._quickest_s
        self._before: dict[Flow, float] | None = None
        """The last reading, while another is due."""

    def quicken(self) -> None:
        """Some flow has been seen to pause, so others may."""
        self._interval_s = self._quickest_s

    def keep(self) -> None:
        """Begin, if there is cause to and it has not."""
        if self._before is None and self._has_cause():
            self._wait(self._network.flow_bytes(self._table().flows))

    def _has_cause(self) -> bool:
        return self._interval_s < self._slowest_s and self._table().holds_some_back

    def _wait(self, sent_bytes: dict[Flow, float]) -> None:
        self._before = sent_bytes
        self._network.call_later(self._interval_s, self._look)

    def _look(self) -> None:
        table, before, self._before = self._table(), self._before or {}, None
        sent_bytes = self._network.flow_bytes(table.flows) if table.flows else {}
        self._network.count("silence_checks")
        table.advance(self._network.now())
        self._interval_s *= _BACK_OFF
        if table.notice_silence(before, sent_bytes):
            self.quicken()
            self._on_change()
        if self._has_cause():
            self._wait(sent_bytes)
