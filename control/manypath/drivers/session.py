"""A scheme at work on one side: its handlers, and the way from its orders to the switches."""

from collections.abc import Callable, Hashable, Iterable
from functools import partial
from typing import Any

import finsy as fy

from manypath.arrays import Floats
from manypath.drivers.entries import Owners, Placed, Program
from manypath.drivers.p4build import current_program
from manypath.drivers.side import Side
from manypath.errors import ManypathError, SchemeError
from manypath.schemes.interface import ControlLoad
from manypath.schemes.orders import EngineNetwork
from manypath.schemes.reach import Reach
from manypath.schemes.registry import SchemeChoice, describe_failure


class Session(EngineNetwork):
    """The part of a driver that knows no P4 program. The first error stops it."""

    def __init__(self, side: Side, choice: SchemeChoice, seed: int, duration_s: float) -> None:
        super().__init__(side.layout.topology, seed, duration_s, side.layout.buffer_packets)
        self.side = side
        self.layout = side.layout
        self.choice = choice
        self.warnings: list[str] = []
        self.error: ManypathError | None = None
        self.owners = Owners()
        self.reach = Reach()
        self._when_written: list[Callable[[float], None]] = []
        self._flush_due = False
        self._stopped = False
        self._program = Program(*current_program(choice.style.source))

    # For the engine

    def begin(self, when_ready: Callable[[float], None]) -> None:
        """Connect and run `on_start`. `when_ready` is told once its orders are in the switches."""

        def first_orders() -> None:
            self.configure()
            self.scheme = self.choice.create(self)
            self.scheme.on_start()
            self.reach = Reach()
            self.after_writing(when_ready)

        self.side.connect(self._program, self)
        self.post(first_orders)

    def report_rates(self, rates_bps: Floats) -> None:
        """Make these the rates that the switches know, and tell the scheme of each change."""
        if changed := self.learn_rates(rates_bps):
            self.configure_rates()
            self.scheme.topology = self.topology
        for link in changed:
            self.count("events")
            self.scheme.on_rate_change(link)

    def stop(self) -> None:
        """Run no more handlers."""
        self._stopped = True

    # For drivers

    def configure(self) -> None:
        """Install what the program needs whatever the scheme."""

    def configure_rates(self) -> None:
        """Install anew what depends on the links' rates, for a port has renegotiated."""

    def count_table_order(self) -> None:
        """Count an order that is not for one flow."""
        self.count("orders")
        self.reach.given += 1
        self.side.after_delay(partial(self._tables_changed, self.reach))

    def _tables_changed(self, reach: Reach) -> None:
        reach.tables_changed(self.now())

    def post(self, handler: Callable[..., None], *arguments: Any) -> None:
        """Run a handler in its turn with the scheme's. Any thread may call this."""
        self.side.call_soon(partial(self.guarded, handler, *arguments))

    def guarded(self, handler: Callable[..., None], *arguments: Any) -> None:
        """Run a handler now, and keep any error for the engine to find."""
        try:
            if not self._stopped:
                handler(*arguments)
        except Exception as error:
            self.on_error(error)

    def install(self, owner: Hashable, placed: Iterable[Placed], *, keep: bool = False) -> None:
        """Make these the owner's entries."""
        self.owners.replace(owner, placed, keep=keep)
        self._flush_soon()

    def after_writing(self, handler: Callable[[float], None]) -> None:
        """Tell `handler`, on any thread, when the orders so far took effect."""
        self._when_written.append(handler)
        self._flush_soon()

    # Network

    def now(self) -> float:
        return self.side.now()

    def call_later(self, delay_s: float, handler: Callable[[], None]) -> None:
        if not delay_s >= 0:
            raise SchemeError(f"call_later: the delay must be zero or more, not {delay_s}")
        self.side.call_later(delay_s, partial(self.guarded, handler))

    def after_delay(self, action: Callable[[], None]) -> None:
        self.side.after_delay(action)

    def control_load(self) -> ControlLoad:
        return self.side.control_load(self.counters)

    # Listener

    def on_digest(self, switch: str, reports: list[Any]) -> None:
        """Drivers that ask for digests override this."""

    def on_idle(self, switch: str, entries: list[fy.P4TableEntry]) -> None:
        """Drivers that set timeouts override this."""

    def on_packet(self, switch: str, frame: bytes) -> None:
        """Drivers that send packets to the CPU port override this."""

    def on_refused(self, switch: str, owner: Any, reason: str) -> None:
        """Without its routes a fabric would give wrong numbers, so the run ends."""
        self.on_error(ManypathError(f"switch {switch} refused an entry of {reason}"))

    def on_warning(self, text: str) -> None:
        """Keep each warning once."""
        if text not in self.warnings:
            self.warnings.append(text)

    def on_error(self, error: BaseException) -> None:
        """Keep the first error, for the engine to find."""
        if not isinstance(error, ManypathError):
            error = SchemeError(f"{self.choice.spec}: {describe_failure(error)}")
        self.error = self.error or error
        self._stopped = True

    def _flush_soon(self) -> None:
        if not self._flush_due:
            self._flush_due = True
            self.side.call_soon(self._flush)

    def _flush(self) -> None:
        self._flush_due = False
        handlers, self._when_written = self._when_written, []

        def written(time_s: float) -> None:
            for handler in handlers:
                handler(time_s)

        self.side.write(self.owners.take_changes(), written)
