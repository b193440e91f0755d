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
from manypath.packetsim import limits, native
from manypath.packetsim.native import PS_PER_S, to_ps
from manypath.schemes.wire import flow_ports, size_label
from manypath.switch.native import DROP_PORT
from manypath.topology.model import Link
from manypath.trial import Trial
from manypath.workload.model import UNBOUNDED

_HEADING = struct.Struct("<4I")
_LINUX_WINDOW_BYTES, _LARGEST_WINDOW_BYTES = 6 << 20, 1 << 30
_HOPS_THERE_AND_BACK = 32


class World:
    """Owns C memory, so it is used in a `with` block. Its switches are empty until booted."""

    def __init__(self, trial: Trial, layout: Addressing) -> None:
        self.library = native.library()
        self.topology = topology = trial.topology
        self.pointer: int = self.library.mp_world_new(ctypes.byref(_settings(trial, layout)))
        self.status = native.Status.from_address(self.pointer)
        self.warnings: list[str] = []
        self._captures: dict[Path, int] = {}
        self._unlimited = topology.is_core_link & layout.needs.unlimited_core
        for link in topology.links:
            self.library.mp_link_connect(
                self.pointer,
                link.id,
                *(topology.node_index[link.src], link.src_port),
                *(topology.node_index[link.dst], link.dst_port),
                self._ps_per_byte(link, link.rate_bps),
                to_ps(link.delay_s),
            )
            if (owner := topology.host_behind.get(link.src)) and link.dst != owner:
                self.library.mp_link_set_host(self.pointer, link.id, topology.host_index[owner])
        for number, host in enumerate(topology.hosts):
            addresses = layout.ip[host], layout.ip_stride(host)
            self.library.mp_host_address(self.pointer, number, *addresses)

        self.flows = _flow_records(trial)
        first = np.flatnonzero(trial.flows.leads & (trial.flows.start_s < trial.duration_s))
        first = first[np.argsort(self.flows["start"][first], kind="stable")]
        self._starts = np.column_stack([self.flows["start"][first], first])
        gates = trial.flows.all_gates().table(len(trial.flows))
        self._gates = (*gates, np.zeros_like(gates.first_waiter), gates.first_waiter.copy())
        self.library.mp_flows_set(
            self.pointer,
            self.flows.ctypes.data,
            self._starts.ctypes.data,
            len(first),
            to_ps(trial.duration_s),
            (ctypes.c_void_p * len(self._gates))(*(column.ctypes.data for column in self._gates)),
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.library.mp_world_free(self.pointer)
        del self.status
        for path, file in self._captures.items():
            if not self.library.mp_capture_close(file):
                self.warnings.append(f"{path} could not be written, and is incomplete")

    def take_messages(self) -> Iterator[tuple[int, int, int, bytes]]:
        """Empty the outbox: each message's kind, node, source and bytes."""
        status = self.status
        data, at = ctypes.string_at(status.outbox, status.outbox_bytes), 0
        status.outbox_bytes = 0
        while at < len(data):
            kind, node, source, size = _HEADING.unpack_from(data, at)
            at += _HEADING.size + size
            yield kind, node, source, data[at - size : at]

    def set_down(self, link: Link, down: bool) -> None:
        """A link that goes down loses what it holds."""
        self.library.mp_link_set_down(self.pointer, link.id, link.src_port, down)

    def set_rate(self, link: Link, rate_bps: float) -> None:
        """Send at this rate from the next frame on."""
        self.library.mp_link_set_rate(self.pointer, link.id, self._ps_per_byte(link, rate_bps))

    def _ps_per_byte(self, link: Link, rate_bps: float) -> float:
        return 0.0 if self._unlimited[link.id] else 8 * PS_PER_S / rate_bps

    def set_loss(self, link: Link, chance: float) -> None:
        """Lose each frame that arrives from now on with this chance."""
        self.library.mp_link_set_loss(self.pointer, link.id, chance)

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
        self.library.mp_flows_note_arrivals(self.pointer, self._arrivals.ctypes.data, segments)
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
        """The counts since the start."""
        return {name: getattr(self.status, name) for name in native.TOTALS}

    def times_s(self, column: str) -> Floats:
        """When each flow `started` or `finished`, or NaN."""
        return np.where(self.flows[column] < 0, np.nan, self.flows[column] / PS_PER_S)

    def routes(self) -> Ints:
        """`[flow, hop]`: the last path that each flow was seen to take, padded with -1."""
        width = int(self.flows["route_hops"].max(initial=2))
        routes = np.full((len(self.flows), width), -1, dtype=np.int32)
        self.library.mp_flows_routes(self.pointer, routes.ctypes.data, width)
        return routes


def _settings(trial: Trial, layout: Addressing) -> native.Settings:
    topology, needs = trial.topology, layout.needs
    # Linux's largest window, or more on a network that it would not fill.
    on_wire_bytes = float(topology.rates_bps.max() / 8 * topology.delays_s.max())
    window_bytes = _HOPS_THERE_AND_BACK * on_wire_bytes + 4 * layout.buffer_bytes
    return native.Settings(
        seed=int(np.random.default_rng([trial.seed, *b"packet"]).integers(2**63)),
        switch_count=len(topology.switches),
        host_count=len(topology.hosts),
        link_count=len(topology.links),
        flow_count=len(trial.flows),
        cpu_port=CPU_PORT,
        drop_port=DROP_PORT,
        buffer_bytes=layout.buffer_bytes,
        mark_packets=trial.ecn_threshold or 0,
        congestion_control=limits.CONGESTION_CONTROLS.index(trial.congestion_control),
        subflows=needs.subflows,
        coupled=needs.coupled,
        host_shim=needs.host_shim,
        window_bytes=int(np.clip(window_bytes, _LINUX_WINDOW_BYTES, _LARGEST_WINDOW_BYTES)),
        min_rto=to_ps(trial.min_rto_s),
    )


def _flow_records(trial: Trial) -> NDArray[np.void]:
    flows = trial.flows
    records = np.zeros(len(flows), dtype=native.FLOW)
    for column, times_s in (("start", flows.start_s), ("lasts", flows.lasts_s)):
        records[column] = np.rint(np.minimum(times_s, limits.LONGEST_RUN_S) * PS_PER_S)
    records["size"] = np.where(flows.size_bytes == UNBOUNDED, native.ENDLESS, flows.size_bytes)
    records["src"], records["dst"] = flows.src, flows.dst
    rows: Any = flows.openers()
    records["opener"], records["next"] = rows, flows.next_on_connection().astype(np.uint32)
    records["src_port"], records["dst_port"] = flow_ports(rows)
    if trial.scheme.needs.declared_sizes:
        records["service"] = [size_label(size) << 2 for size in flows.connection_bytes().tolist()]
    records["started"] = records["finished"] = -1
    return records
