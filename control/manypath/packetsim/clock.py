"""Virtual time: Python's handlers in their turn between the C engine's events."""

import gc
import heapq
import itertools
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from manypath.packetsim.native import PS_PER_S, to_ps
from manypath.packetsim.world import World
from manypath.trial import Progress

_TURNS_PER_REPORT = 5000
_OBJECTS_PER_COLLECTION = 200_000


@contextmanager
def collecting_seldom() -> Iterator[None]:
    """Entries outlive Python's young collections, which then cost a sixth of the time."""
    thresholds = gc.get_threshold()
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


class Clock:
    """At one moment, handlers come before packets.

    A message is handled after its window, with the clock set back to its own moment. So what waits
    a window or more for it is on time.
    """

    def __init__(self, world: World, on_message: Callable[[int, int, int, bytes], None]) -> None:
        self._world, self._status = world, world.status
        self._on_message = on_message
        self._timers: list[tuple[int, int, Callable[[], None]]] = []
        self._order = itertools.count()
        self._soon: deque[Callable[[], None]] = deque()
        self._now = 0
        self.call_soon = self._soon.append

    def now(self) -> float:
        """In seconds."""
        return self._now / PS_PER_S

    def call_later(self, delay_s: float, handler: Callable[[], None]) -> None:
        """Run `handler` once."""
        due = max(self._now + to_ps(delay_s), self._status.now)
        heapq.heappush(self._timers, (due, next(self._order), handler))

    def settle(self) -> None:
        """Run all that waits for no time to pass."""
        soon, status = self._soon, self._status
        while soon or status.outbox_bytes:
            if status.outbox_bytes:
                for time, kind, node, source, data in self._world.take_timed_messages():
                    if time > self._now:
                        self._run_soon()
                        self._now = time
                    self._on_message(kind, node, source, data)
            self._run_soon()
        self._now = status.now

    def _run_soon(self) -> None:
        soon = self._soon
        while soon:
            soon.popleft()()

    def run_until(self, end_s: float, progress: Progress, failed: Callable[[], object]) -> None:
        """Stop sooner when the last flow has ended, or when `failed` says so."""
        end, timers, status = to_ps(end_s), self._timers, self._status
        run, pointer = self._world.library.mp_world_run, self._world.pointer
        for turn in itertools.count(1):
            self.settle()
            if not status.flows_left or failed():
                break
            timer_first = bool(timers) and timers[0][0] < end
            reached = run(pointer, timers[0][0] if timer_first else end)
            if reached:
                self._now = status.now
                if not timer_first:
                    break
                heapq.heappop(timers)[2]()
            if turn % _TURNS_PER_REPORT == 0 or not (reached or status.outbox_bytes):
                progress(self.now())
        progress(self.now())
