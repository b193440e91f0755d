"""The drivers' side in virtual time: direct calls into the switches, after the control delay."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import finsy as fy
import numpy as np

from manypath.drivers.addressing import Addressing
from manypath.drivers.entries import Changes, Key, Program
from manypath.drivers.side import HostShim, Listener, Side
from manypath.errors import ManypathError
from manypath.packetsim import native
from manypath.packetsim.clock import Clock
from manypath.packetsim.encoding import Rows, encoding_of
from manypath.packetsim.shim import PathLists, VirtualShim
from manypath.packetsim.tables import SwitchTables, TableFullError
from manypath.packetsim.world import World
from manypath.schemes.controller_cost import ControllerCost
from manypath.schemes.interface import ControlLoad, PathOffer
from manypath.switch.errors import SwitchError
from manypath.switch.p4runtime.notifier import SWEEP_PERIOD_S
from manypath.trial import Trial

_MANY_CHANGES = 100


class VirtualSide(Side):
    """Events and readings reach the scheme at once. Orders take the whole control delay."""

    def __init__(self, world: World, layout: Addressing, trial: Trial) -> None:
        super().__init__(layout)
        self.clock = Clock(world, self._hear)
        self.delay_s = 0.0
        """Nothing until traffic begins, since that waits for the first orders."""
        self.on_long_pause: Callable[[], None] = lambda: None
        self.on_injection: Callable[[str, bytes], None] = lambda node, frame: None
        """Told of each frame that the driver has a host send, or gives to a switch."""
        self.tables: dict[str, SwitchTables] = {}
        self._world, self._flows = world, trial.flows
        self._cost = ControllerCost.of(trial.topology, trial.control_delay_s)
        self._polls = 0
        self._at_hosts: Callable[[str, bytes], None] | None = None
        self._shim = VirtualShim(world, layout, self.clock) if layout.needs.host_shim else None
        self._path_lists = PathLists(world)
        self._repeating: set[tuple[str, Key]] = set()

    def connect(self, program: Program, listener: Listener) -> None:
        self._listener = listener
        try:
            self._encoding = encoding_of(program)
        except SwitchError as error:
            raise ManypathError(f"{program.config}: {error}") from None
        for number, switch in enumerate(self.layout.topology.switches):
            self.tables[switch] = SwitchTables(self._world, number, self._encoding)
        self.call_later(SWEEP_PERIOD_S, self._sweep)

    def now(self) -> float:
        return self.clock.now()

    def call_later(self, delay_s: float, handler: Callable[[], None]) -> None:
        self.clock.call_later(delay_s, handler)

    def call_soon(self, handler: Callable[[], None]) -> None:
        self.clock.call_soon(handler)

    def after_delay(self, action: Callable[[], None]) -> None:
        if self.delay_s:
            self.clock.call_later(self.delay_s, action)
        else:
            action()

    def write(self, changes: Changes, when_done: Callable[[float], None]) -> None:
        self.after_delay(partial(self._write, changes, when_done))

    def read_counters(
        self, counter: str, indices: Mapping[str, Sequence[int]]
    ) -> dict[str, dict[int, int]]:
        self._polls += len(indices)
        return {s: self.tables[s].read_counters(counter, each) for s, each in indices.items()}

    def read_entry_counters(
        self, counter: str, keys: Mapping[str, Sequence[Key]]
    ) -> dict[str, dict[Key, int]]:
        self._polls += len(keys)
        return {s: self.tables[s].read_entry_counters(each) for s, each in keys.items()}

    def send_packet(self, switch: str, frame: bytes) -> None:
        self.after_delay(self._injection(switch, frame))

    def generate_packet(self, switch: str, frame: bytes) -> None:
        self._injection(switch, frame)()

    def control_load(self, counters: Mapping[str, int]) -> ControlLoad:
        events, entries, orders = (counters[name] for name in ("events", "readings", "orders"))
        return self._cost.load(self.now(), events, entries, self._polls, orders)

    def listen_at_hosts(self, handler: Callable[[str, bytes], None]) -> None:
        self._at_hosts = handler

    def send_from_host(self, host: str, frame: bytes) -> None:
        world, number = self._world, self.layout.topology.host_index[host]
        self.on_injection(host, frame)
        world.library.mp_host_inject(world.pointer, number, _fitting(frame), len(frame))

    def host_shim(self) -> HostShim:
        return self._shim or super().host_shim()

    def set_path_list(self, src: str, dst: str, offers: Sequence[PathOffer]) -> None:
        self._path_lists.set(src, dst, offers)

    def peers(self, host: str) -> Sequence[str]:
        return self._peers[host]

    @cached_property
    def _peers(self) -> dict[str, list[str]]:
        hosts, flows = self.layout.topology.hosts, self._flows
        src, dst = np.r_[flows.src, flows.dst].astype(np.int64), np.r_[flows.dst, flows.src]
        peers = defaultdict(list)
        for pair in np.unique(src * len(hosts) + dst).tolist():
            peers[hosts[pair // len(hosts)]].append(hosts[pair % len(hosts)])
        return peers

    def _injection(self, switch: str, frame: bytes) -> Callable[[], None]:
        world, frame = self._world, self._encoding.frame_from_cpu(frame)
        number = self.layout.topology.node_index[switch]
        self.on_injection(switch, frame)
        inject = world.library.mp_switch_inject
        return partial(inject, world.pointer, number, _fitting(frame), len(frame))

    def _write(self, changes: Changes, when_done: Callable[[float], None]) -> None:
        failed: set[Hashable] = set()
        known: Rows | None = {} if len(changes) > _MANY_CHANGES else None
        in_order = sorted(changes.items(), key=_stage) if len(changes) > 1 else changes.items()
        for (switch, key), (_, entry, owner) in in_order:
            if failed and entry is not None and owner in failed:
                continue
            try:
                self.tables[switch].write(key, entry, known)
            except TableFullError as error:
                failed.add(owner)
                self._listener.on_refused(switch, owner, f"table {key[0]}: {error}")
            except (SwitchError, ValueError, KeyError) as error:
                cause = f"switch {switch} refused an entry of table {key[0]}: {error}"
                return self._listener.on_error(ManypathError(cause))
            if type(entry) is fy.P4DigestEntry and (switch, key) not in self._repeating:
                self._repeat_reports(switch, key, entry.ack_timeout_ns / 1e9)
        return when_done(self.now())

    def _repeat_reports(self, switch: str, key: Key, period_s: float) -> None:
        """No digest is acknowledged, so its samples are held back for its whole timeout."""
        self._repeating.discard((switch, key))
        if period_s and self.tables[switch].forget_reports(key):
            self._repeating.add((switch, key))
            self.call_later(period_s, partial(self._repeat_reports, switch, key, period_s))

    def _sweep(self) -> None:
        self.call_later(SWEEP_PERIOD_S, self._sweep)
        for switch, tables in self.tables.items():
            if entries := tables.idle_entries():
                self._listener.on_idle(switch, entries)

    def _hear(self, kind: int, node: int, source: int, data: bytes) -> None:
        topology = self.layout.topology
        if kind == native.DIGEST:
            report = self._encoding.digest_readers[source](data)
            self._listener.on_digest(topology.switches[node], [report])
        elif kind == native.HOST_FRAME:
            if self._at_hosts:
                self._at_hosts(topology.hosts[node], data)
        elif kind == native.CPU_FRAME:
            if (payload := self._encoding.payload_to_cpu(data)) is not None:
                self._listener.on_packet(topology.switches[node], payload)
        elif kind == native.LONG_PAUSE:
            self.on_long_pause()
        elif self._shim:
            self._shim.hear(source, began=kind == native.SHIM_BEGAN)


def _stage(item: Any) -> int:
    stage: int = item[1].stage
    return stage


def _fitting(frame: bytes) -> bytes:
    if not 0 < len(frame) <= native.LARGEST_FRAME_BYTES:
        raise ValueError(f"a frame has 1 to {native.LARGEST_FRAME_BYTES} bytes, not {len(frame)}")
    return frame
