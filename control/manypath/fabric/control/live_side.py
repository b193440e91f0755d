"""The drivers' side in real time: P4Runtime sessions, the hosts' sockets and the wall clock."""

import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import finsy as fy

from manypath.drivers.entries import Changes, Key, Program, key_of
from manypath.drivers.side import HostShim, Listener, Side
from manypath.fabric.control.controller import Controller, start_loop
from manypath.fabric.cpu import Rate
from manypath.fabric.hosts.agents import HostSockets
from manypath.fabric.hosts.network import Hosts
from manypath.fabric.hosts.shim import ShimProcess
from manypath.schemes.interface import ControlLoad


class LiveSide(Side):
    """Readings wait for the switches, so handlers have a thread apart from the controller's."""

    def __init__(self, hosts: Hosts) -> None:
        super().__init__(hosts.layout)
        self._hosts = hosts
        # Forked before this process has threads of its own.
        self._shim = ShimProcess(hosts, self.watch) if hosts.layout.needs.host_shim else None
        self.loop = start_loop("scheme")
        self._origin: float | None = None
        self._early_timers: list[tuple[float, Callable[[], None]]] = []
        self._cores = Rate()

    def connect(self, program: Program, listener: Listener) -> None:
        self.controller = Controller(self._hosts.layout.endpoints, program, listener)

    def start_clock(self, origin: float) -> None:
        """Make `origin`, on the monotonic clock, time zero."""

        def release_timers() -> None:
            self._origin = origin
            self._cores(time.process_time())
            for due_s, handler in self._early_timers:
                self.loop.call_at(origin + due_s, handler)

        self.call_soon(release_timers)

    def stop(self) -> None:
        """End the hosts' shim."""
        if self._shim:
            self._shim.stop()

    def watch(self, descriptor: int, handler: Callable[[], None]) -> None:
        """Run a handler whenever there is something to read."""
        self.loop.add_reader(descriptor, handler)

    def run_time(self, monotonic_s: float) -> float:
        """Convert from the machine's clock."""
        return 0.0 if self._origin is None else max(0.0, monotonic_s - self._origin)

    def now(self) -> float:
        return self.run_time(time.monotonic())

    def call_later(self, delay_s: float, handler: Callable[[], None]) -> None:
        if self._origin is None:
            self._early_timers.append((delay_s, handler))
        else:
            self.loop.call_at(self._origin + self.now() + delay_s, handler)

    def call_soon(self, handler: Callable[[], None]) -> None:
        self.loop.call_soon_threadsafe(handler)

    def write(self, changes: Changes, when_done: Callable[[float], None]) -> None:
        self.controller.submit(changes, lambda monotonic_s: when_done(self.run_time(monotonic_s)))

    def read_counters(
        self, counter: str, indices: Mapping[str, Sequence[int]]
    ) -> dict[str, dict[int, int]]:
        requests = {
            switch: [fy.P4CounterEntry(counter, index=index) for index in wanted]
            for switch, wanted in indices.items()
        }
        return {
            switch: {entry.index: entry.byte_count for entry in entries}
            for switch, entries in self.controller.read(requests).items()
        }

    def read_entry_counters(
        self, counter: str, keys: Mapping[str, Sequence[Key]]
    ) -> dict[str, dict[Key, int]]:
        # One entry that is missing would fail a read of single entries.
        whole_table = [fy.P4DirectCounterEntry(counter)]
        counts = {}
        for switch, entries in self.controller.read(dict.fromkeys(keys, whole_table)).items():
            held = {key_of(entry.table_entry): entry.byte_count for entry in entries}
            counts[switch] = {key: held[key] for key in keys[switch] if key in held}
        return counts

    def send_packet(self, switch: str, frame: bytes) -> None:
        self.controller.send_packet(switch, frame)

    def control_load(self, counters: Mapping[str, int]) -> ControlLoad:
        times = [c.round_trip_s for c in self.controller.connections.values()]
        return ControlLoad(min(1.0, self._cores(time.process_time())), sum(times) / len(times))

    def listen_at_hosts(self, handler: Callable[[str, bytes], None]) -> None:
        self._sockets = HostSockets(self._hosts)
        for host, opened in self._sockets.sockets.items():
            self.watch(opened.fileno(), partial(self._sockets.pass_on, host, handler))

    def send_from_host(self, host: str, frame: bytes) -> None:
        self._sockets.send(host, frame)

    def host_shim(self) -> HostShim:
        return self._shim or super().host_shim()
