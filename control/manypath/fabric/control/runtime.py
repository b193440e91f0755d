"""A driver on a live fabric, as the fabric's own thread handles it."""

import asyncio
import functools
import threading
from collections.abc import Callable
from typing import TypeVar

from manypath.drivers.base import Driver
from manypath.drivers.layers.plain import PlainDriver
from manypath.drivers.session import Session
from manypath.fabric.control.controller import Controller
from manypath.fabric.control.live_side import LiveSide
from manypath.fabric.hosts.network import Hosts
from manypath.schemes.registry import SchemeChoice

T = TypeVar("T")


class Runtime(Session):
    """A session on the live side."""

    side: LiveSide

    def __init__(self, hosts: Hosts, choice: SchemeChoice, seed: int, duration_s: float) -> None:
        super().__init__(LiveSide(hosts), choice, seed, duration_s)
        self.loop = self.side.loop

    @property
    def controller(self) -> Controller:
        """There once `start` has been called."""
        return self.side.controller

    def start(self, check: Callable[[], None]) -> None:
        """Connect, run `on_start`, and wait until its orders are in the switches."""

        def check_both() -> None:
            check()
            if self.error:
                raise self.error

        written = threading.Event()
        self.begin(lambda _: written.set())
        while not written.wait(0.01):
            check_both()
        self.controller.wait_until_in_control(check_both)
        check_both()

    def start_clock(self, origin: float) -> None:
        """Make `origin`, on the monotonic clock, time zero."""
        self.side.start_clock(origin)

    def run_time(self, monotonic_s: float) -> float:
        """Convert from the machine's clock."""
        return self.side.run_time(monotonic_s)

    def stop(self) -> None:
        super().stop()
        self.side.stop()

    def ask(self, question: Callable[[], T]) -> T:
        """Run a function on the scheme's thread, and wait for its answer."""

        async def answer() -> T:
            return question()

        return asyncio.run_coroutine_threadsafe(answer(), self.loop).result()

    def watch(self, descriptor: int, handler: Callable[[], None]) -> None:
        """Run a handler whenever there is something to read."""
        self.side.watch(descriptor, lambda: self.guarded(handler))


class LivePlainDriver(Runtime, PlainDriver):
    """Any driver, on the live side."""

    side: LiveSide


class LiveDriver(LivePlainDriver, Driver):
    """One whose racks report flows."""

    side: LiveSide


@functools.cache
def on_fabric(driver: type[PlainDriver]) -> type[LivePlainDriver]:
    """The class that puts this driver on a live fabric."""
    live = LiveDriver if issubclass(driver, Driver) else LivePlainDriver
    return type(driver.__name__, (live, driver), {})
