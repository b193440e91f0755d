"""A trial's links, hosts and flows in the C engine."""

import ctypes
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from manypath.arrays import Floats, Ints
from manypath.drivers.addressing import CPU_PORT, Addressing
from manypath.errors import ManypathError
from manypath.packetsim import native
from manypath.packetsim.grouping import Grouping
from manypath.packetsim.native import PS_PER_S, to_ps
from manypath.packetsim.policies import hooks_of
from manypath.packetsim.ports.buffers import buffer_plans
from manypath.packetsim.records import (
    flow_records,
    link_plans,
    link_starts,
    ps_per_byte,
    task_records,
)
from manypath.packetsim.transports.interface import Transport
from manypath.packetsim.transports.table import transport_of
from manypath.switch.native import DROP_PORT
from manypath.topology.model import Link
from manypath.trial import Trial
from manypath.workload.tasks import START

LEAST_SHARED_EVENTS = 150
"""A window with fewer is done by one thread, since waking the others would take longer."""

_HOPS_IN_A_LONG_PAUSE = 2
_HEADING = struct.Struct("<q4I")


class World:
    """Owns C memory, so it is used in a `with` block. Its switches are empty until booted."""

    def __init__(self, trial: Trial, layout: Addressing) -> None:
        self.transport = transport_of(trial)
        self.library = native.library(self.transport.folder)
        policy = hooks_of(trial.scheme)
        self.topology = topology = trial.topology
        self.warnings: list[str] = []
        self._captures: dict[Path, int] = {}
        self._unlimited = topology.is_core_link & layout.needs.unlimited_core
        gates = trial.flows.gate_table()
        self.grouping = grouping = Grouping.of(trial, gates)
        addresses = [layout.all_ips(host) for host in topology.hosts]
        self.link_plans = link_plans(self.transport, layout, self._unlimited)
        self.buffers = buffer_plans(trial, self.transport.headroom_bytes)
        self.long_pause_ps = to_ps(_HOPS_IN_A_LONG_PAUSE * layout.slowest_hop_s)
        self._arrays: tuple[NDArray[Any], ...] = (
            np.array(self.transport.settings(), dtype=np.int64),
            grouping.group_of,
            grouping.shares,
            self.link_plans,
            np.array(addresses, dtype=np.uint32),
        )
        self.pointer: int = self.library.mp_world_new(
            ctypes.byref(_settings(self.transport, grouping, self.long_pause_ps)),
            *(each.ctypes.data for each in self._arrays),
            None if self.buffers is None else self.buffers.ctypes.data,
        )
        self.status = native.Status.from_address(self.pointer)
        self.library.mp_paths_set_policy(self.pointer, policy)

        self.flows = flow_records(self.transport)
        count, firsts = link_starts(trial, self.flows, grouping.group_of)
        so_far = np.zeros_like(gates.first_waiter), gates.first_waiter.copy()
        self._tasks = task_records(trial)
        free_from = np.zeros(trial.flows.tasks.processors, np.int64)
        is_local = grouping.local_gates.astype(np.uint32)
        self._gates = (*gates, *so_far, is_local, self._tasks, free_from)
        self.library.mp_flows_set(
            self.pointer,
            self.flows.ctypes.data,
            count,
            firsts.ctypes.data,
            len(firsts),
            to_ps(trial.duration_s),
            (ctypes.c_void_p * len(self._gates))(*(column.ctypes.data for column in self._gates)),
        )
        starts = (len(self.flows) + np.flatnonzero(trial.flows.tasks.kind == START)).astype("u4")
        self.library.mp_tasks_start(self.pointer, starts.ctypes.data, len(starts))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.library.mp_world_free(self.pointer)
        del self.status
        for path, file in self._captures.items():
            if not self.library.mp_capture_close(file):
                self.warnings.append(f"{path} could not be written, and is incomplete")

    def task_ends_s(self) -> Floats:
        """NaN for one that has not ended."""
        return np.where(self._tasks["ended"] < 0, np.nan, self._tasks["ended"] / PS_PER_S)

    def take_messages(self) -> Iterator[tuple[int, int, int, bytes]]:
        """Empty the outbox: each message's kind, node, source and bytes."""
        return (message[1:] for message in self.take_timed_messages())

    def take_timed_messages(self) -> list[tuple[int, int, int, int, bytes]]:
        """The same after each one's picosecond, in an order that no thread has a part in."""
        status = self.status
        data, at, messages = ctypes.string_at(status.outbox, status.outbox_bytes), 0, []
        status.outbox_bytes = 0
        while at < len(data):
            time, kind, node, source, size = _HEADING.unpack_from(data, at)
            at += _HEADING.size + size
            messages.append((time, kind, node, source, data[at - size : at]))
        if len(messages) > 1:
            messages.sort(key=_moment_and_sender)
        return messages

    def set_down(self, link: Link, down: bool) -> None:
        """A link that goes down loses what it holds."""
        self.library.mp_link_set_down(self.pointer, link.id, down)

    def set_rate(self, link: Link, rate_bps: float) -> None:
        """Send at this rate from the next frame on."""
        pace = ps_per_byte(np.array(rate_bps), self._unlimited[link.id])
        self.library.mp_link_set_rate(self.pointer, link.id, float(pace))

    def set_loss(self, link: Link, chance: float) -> None:
        """Lose each frame that arrives from now on with this chance. An ideal core loses none."""
        self.library.mp_link_set_loss(
            self.pointer, link.id, 0.0 if self._unlimited[link.id] else chance
        )

    def capture(self, link: Link, path: Path) -> None:
        """Write the headers of what a link sends to a file of its own."""
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch()
        except OSError as error:
            raise ManypathError(f"cannot write {path}: {error.strerror}") from None
        if not (file := self.library.mp_capture_open(bytes(path))):
            raise ManypathError(f"cannot open {path}: capture fewer links, with --capture")
        self._captures[path] = file
        self.library.mp_link_capture(self.pointer, link.id, file)

    def note_arrivals(self, segments: int) -> Ints:
        """An array that fills with the picosecond at which each segment of flow 0 could be read."""
        self._arrivals = np.zeros(segments, dtype=np.int64)
        self.library.mp_flows_note_arrivals(
            self.pointer, self._arrivals.ctypes.data, segments, self.transport.payload_bytes
        )
        return self._arrivals

    def end_endless_flows(self) -> None:
        """Reset the connections of the flows that have no size."""
        self.library.mp_flows_end_endless(self.pointer)

    def read_links(self) -> NDArray[np.void]:
        """A LINK_READING for each link."""
        readings = np.zeros(len(self.topology.links), dtype=native.LINK_READING)
        self.library.mp_links_read(self.pointer, readings.ctypes.data)
        return readings

    def totals(self) -> dict[str, int]:
        """The counts since the start, of what can occur."""
        absent = set(native.OWN_TOTALS) - set(self.transport.events)
        return {name: getattr(self.status, name) for name in native.TOTALS if name not in absent}

    def times_s(self, column: str) -> Floats:
        """When each flow `started` or `finished`, or NaN."""
        return np.where(self.flows[column] < 0, np.nan, self.flows[column] / PS_PER_S)

    def routes(self) -> Ints:
        """`[flow, hop]`: the last path that each flow was seen to take, padded with -1."""
        width = int(self.flows["route_hops"].max(initial=2))
        routes = np.full((len(self.flows), width), -1, dtype=np.int32)
        self.library.mp_flows_routes(self.pointer, routes.ctypes.data, width)
        return routes


def _moment_and_sender(message: tuple[int, int, int, int, bytes]) -> tuple[int, bool, int]:
    return message[0], native.HOST_FRAME <= message[1] < native.LONG_PAUSE, message[2]


def _settings(transport: Transport, grouping: Grouping, long_pause_ps: int) -> native.Settings:
    trial, topology = transport.trial, transport.trial.topology
    return native.Settings(
        seed=int(np.random.default_rng([trial.seed, *b"packet"]).integers(2**63)),
        switch_count=len(topology.switches),
        host_count=len(topology.hosts),
        link_count=len(topology.links),
        flow_count=len(trial.flows),
        group_count=grouping.group_count,
        worker_count=len(grouping.shares),
        least_shared_events=LEAST_SHARED_EVENTS,
        window=grouping.window_ps,
        cpu_port=CPU_PORT,
        drop_port=DROP_PORT,
        frame_bytes=topology.frame_bytes,
        host_ips=trial.scheme.needs.subflows,
        host_shim=trial.scheme.needs.host_shim,
        overflow=transport.overflow,
        is_offloaded=transport.is_offloaded,
        is_lossless=transport.headroom_bytes is not None,
        long_pause=long_pause_ps,
    )
