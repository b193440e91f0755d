"""All the switches at once: staged, concurrent, batched writes on a thread of their own."""

import asyncio
import logging
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Coroutine, Hashable, Mapping
from typing import Any, TypeVar

from finsy.p4schema import P4SchemaCache

from manypath.drivers.entries import Changes, Entry, Key, Program
from manypath.drivers.side import Listener
from manypath.errors import ManypathError
from manypath.fabric.control.connection import Connection

T = TypeVar("T")

_READY_WITHIN_S = 120


def start_loop(name: str) -> asyncio.AbstractEventLoop:
    """Run an event loop on a new thread, until the process ends."""
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, name=name, daemon=True).start()
    return loop


class Controller:
    """Its methods are for other threads to call."""

    def __init__(
        self, switches: Mapping[str, tuple[str, int]], program: Program, listener: Listener
    ) -> None:
        """`switches` gives each one's address and device id."""
        # Connection reports all that matters. finsy's log would add tracebacks to it.
        logging.getLogger("finsy").setLevel(logging.CRITICAL + 1)
        self._listener = listener
        self._loop = start_loop("controller")
        self.connections = {
            name: Connection(name, address, device_id, program, listener)
            for name, (address, device_id) in switches.items()
        }
        self._changes: Changes = {}
        self._waiting: list[Callable[[float], None]] = []
        self._has_work = asyncio.Event()
        self._serving = asyncio.run_coroutine_threadsafe(self._serve(), self._loop)

    def submit(self, changes: Changes, when_done: Callable[[float], None]) -> None:
        """Queue changes. `when_done` is told the time at which they were in place."""

        def add() -> None:
            self._changes.update(changes)
            self._waiting.append(when_done)
            self._has_work.set()

        self._loop.call_soon_threadsafe(add)

    def read(self, requests: Mapping[str, list[Any]]) -> dict[str, list[Any]]:
        """Read from several switches at once, and wait for them."""

        async def read_all() -> list[list[Any]]:
            return await asyncio.gather(
                *(self.connections[switch].read(what) for switch, what in requests.items())
            )

        return dict(zip(requests, self._wait_for(read_all()), strict=True))

    def send_packet(self, switch: str, frame: bytes) -> None:
        """Send a packet into a switch's pipeline."""

        async def send() -> None:
            try:
                await self.connections[switch].send_packet(frame)
            except Exception as error:
                if self.connections[switch].in_control:  # Otherwise it is just a lost packet.
                    self._listener.on_error(ManypathError(f"no packet to {switch}: {error}"))

        asyncio.run_coroutine_threadsafe(send(), self._loop)

    def reconnect(self, switch: str) -> None:
        """Drop the session with a switch and make a new one."""
        self._loop.call_soon_threadsafe(self.connections[switch].reconnect)

    def wait_until_in_control(self, check: Callable[[], None]) -> None:
        """Wait for every switch to have its program. `check` may raise to end the wait."""
        deadline = time.monotonic() + _READY_WITHIN_S
        while away := [c.name for c in self.connections.values() if not c.in_control]:
            check()
            if time.monotonic() > deadline:
                raise ManypathError(f"these switches did not come up: {', '.join(away)}")
            time.sleep(0.01)

    def _wait_for(self, work: Coroutine[Any, Any, T]) -> T:
        return asyncio.run_coroutine_threadsafe(work, self._loop).result()

    async def _serve(self) -> None:
        try:
            with P4SchemaCache():
                await asyncio.gather(
                    self._write_forever(), *(c.serve() for c in self.connections.values())
                )
        except Exception as error:
            self._listener.on_error(error)

    async def _write_forever(self) -> None:
        while True:
            await self._has_work.wait()
            self._has_work.clear()
            changes, self._changes = self._changes, {}
            waiting, self._waiting = self._waiting, []
            await self._write(changes)
            for when_done in waiting:
                when_done(time.monotonic())

    async def _write(self, changes: Changes) -> None:
        stages: dict[int, list[tuple[str, Key]]] = defaultdict(list)
        for place, change in changes.items():
            stages[change.stage].append(place)
        failed: set[Hashable] = set()
        for stage in sorted(stages):
            batches: dict[str, dict[Key, Entry | None]] = defaultdict(dict)
            for switch, key in stages[stage]:
                _, entry, owner = changes[switch, key]
                # Half a path is worse than none.
                if entry is None or owner not in failed:
                    batches[switch][key] = entry
            refusals = await asyncio.gather(
                *(self.connections[switch].write(batch) for switch, batch in batches.items())
            )
            for switch, refused in zip(batches, refusals, strict=True):
                for key, reason in refused.items():
                    failed.add(owner := changes[switch, key].owner)
                    self._listener.on_refused(switch, owner, f"table {key[0]}: {reason}")
