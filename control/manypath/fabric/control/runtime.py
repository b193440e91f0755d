"""The thread on which a scheme runs, its clock, and the way from its orders to the switches."""

import asyncio
import threading
import time
from collections.abc import Callable, Hashable, Iterable
from typing import Any, TypeVar

import finsy as fy

from manypath.errors import ManypathError, SchemeError
from manypath.fabric.control.controller import Controller, start_loop
from manypath.fabric.control.entries import Owners, Placed, Program
from manypath.fabric.cpu import Rate
from manypath.fabric.hosts import Hosts
from manypath.p4build import compiled_program
from manypath.resources import resource_dir
from manypath.schemes.interface import ControlLoad
from manypath.schemes.orders import EngineNetwork
from manypath.schemes.registry import SchemeChoice, describe_failure

T = TypeVar("T")


class Runtime(EngineNetwork):
    """The part of a live `Network` that knows no P4 program.

    Readings wait for the switches, so the scheme has a thread apart from the controller's.
    """

    def __init__(self, hosts: Hosts, choice: SchemeChoice, seed: int, duration_s: float) -> None:
        super().__init__(hosts.layout.topology, seed, duration_s, hosts.layout.buffer_packets)
        self.layout = hosts.layout
        self.choice = choice
        self.warnings: list[str] = []
        self.error: ManypathError | None = None
        self.owners = Owners()
        self.loop = start_loop("scheme")
        self._origin: float | None = None
        self._early_timers: list[tuple[float, Callable[[], None]]] = []
        self._when_written: list[Callable[[float], None]] = []
        self._flush_due = False
        self._stopped = False
        self._cores = Rate()
        self._program = Program(*compiled_program(resource_dir("p4src"), choice.style.value))

    # For the fabric, on its own thread

    def start(self, check: Callable[[], None]) -> None:
        """Connect, run `on_start`, and wait until its orders are in the switches."""

        def check_both() -> None:
            check()
            if self.error:
                raise self.error

        self.controller = Controller(self.layout.endpoints, self._program, self)
        written = threading.Event()

        def begin() -> None:
            self.configure()
            self.scheme = self.choice.create(self)
            self.scheme.on_start()
            self.after_writing(lambda _: written.set())

        self.post(begin)
        while not written.wait(0.01):
            check_both()
        self.controller.wait_until_in_control(check_both)
        check_both()

    def start_clock(self, origin: float) -> None:
        """Make `origin`, on the monotonic clock, time zero."""

        def release_timers() -> None:
            self._origin = origin
            self._cores(time.process_time())
            for due_s, handler in self._early_timers:
                self.loop.call_at(origin + due_s, self._guarded, handler)

        self.post(release_timers)

    def stop(self) -> None:
        """Run no more handlers."""
        self._stopped = True

    def post(self, handler: Callable[..., None], *arguments: Any) -> None:
        """Run a handler on the scheme's thread."""
        self.loop.call_soon_threadsafe(self._guarded, handler, *arguments)

    def ask(self, question: Callable[[], T]) -> T:
        """Run a function on the scheme's thread, and wait for its answer."""

        async def answer() -> T:
            return question()

        return asyncio.run_coroutine_threadsafe(answer(), self.loop).result()

    # For drivers, on the scheme's thread

    def configure(self) -> None:
        """Install what the program needs whatever the scheme."""

    def install(self, owner: Hashable, placed: Iterable[Placed], *, keep: bool = False) -> None:
        """Make these the owner's entries."""
        self.owners.replace(owner, placed, keep=keep)
        self._flush_soon()

    def after_writing(self, handler: Callable[[float], None]) -> None:
        """Tell `handler`, on the controller's thread, when the orders so far took effect."""
        self._when_written.append(handler)
        self._flush_soon()

    def watch(self, descriptor: int, handler: Callable[[], None]) -> None:
        """Run a handler whenever there is something to read."""
        self.loop.add_reader(descriptor, self._guarded, handler)

    # Network

    def now(self) -> float:
        return self.run_time(time.monotonic())

    def run_time(self, monotonic_s: float) -> float:
        """Convert from the machine's clock."""
        return 0.0 if self._origin is None else max(0.0, monotonic_s - self._origin)

    def call_later(self, delay_s: float, handler: Callable[[], None]) -> None:
        if self._origin is None:
            self._early_timers.append((delay_s, handler))
        else:
            self.loop.call_at(self._origin + self.now() + delay_s, self._guarded, handler)

    def control_load(self) -> ControlLoad:
        times = [c.round_trip_s for c in self.controller.connections.values()]
        return ControlLoad(min(1.0, self._cores(time.process_time())), sum(times) / len(times))

    # The controller's listener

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
        """Keep the first error, for the fabric to find."""
        if not isinstance(error, ManypathError):
            error = SchemeError(f"{self.choice.spec}: {describe_failure(error)}")
        self.error = self.error or error
        self._stopped = True

    def _guarded(self, handler: Callable[..., None], *arguments: Any) -> None:
        try:
            if not self._stopped:
                handler(*arguments)
        except Exception as error:
            self.on_error(error)

    def _flush_soon(self) -> None:
        if not self._flush_due:
            self._flush_due = True
            self.loop.call_soon(self._flush)

    def _flush(self) -> None:
        self._flush_due = False
        handlers, self._when_written = self._when_written, []

        def written(monotonic_s: float) -> None:
            for handler in handlers:
                handler(self.run_time(monotonic_s))

        self.controller.submit(self.owners.take_changes(), written)
