"""The `bmv2` engine: one simple_switch_grpc per switch, on veth pairs shaped by `tc`."""

import ctypes.util
import functools
import json
import os
import threading
import time
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from manypath.arrays import Floats
from manypath.drivers.addressing import CPU_PORT
from manypath.errors import ManypathError
from manypath.fabric import shaping
from manypath.fabric.cpu import Rate, scheduling
from manypath.fabric.hosts.network import Hosts
from manypath.fabric.layout import Layout
from manypath.fabric.sandbox import netns
from manypath.fabric.sandbox.logged_process import LoggedProcess
from manypath.fabric.support import bmv2_program
from manypath.fabric.switches import bmv2_build, send_buffers
from manypath.fabric.switches.base import Switches, is_listening
from manypath.text.units import format_time
from manypath.topology.model import Link

# BMv2 takes about this long per hop, so a shorter delay would not show.
_OWN_DELAY_S = 200e-6
# Its ingress and egress threads saturate at about this many cores between them.
_USEFUL_CORES = 1.5
_THREADS_PER_PACKET = 4
_TOLERATED_FRAMES = 1
_RACKS_WATCHED = 5


def switch_flags(
    device_id: int, interfaces: Mapping[int, str], address: str, pcap_dir: Path | None = None
) -> list[str]:
    """The flags of simple_switch_grpc, which `manypath switch` takes too."""
    flags = ["--device-id", str(device_id), "--no-p4"]
    for port, interface in interfaces.items():
        flags += ["-i", f"{port}@{interface}"]
    if pcap_dir:
        flags += [f"--pcap={pcap_dir}"]
    flags += ["--", "--grpc-server-addr", address, "--cpu-port", str(CPU_PORT)]
    return [*flags, "--priority-queues", "2"]


def start_switch(
    device_id: int, interfaces: Mapping[int, str], address: str, pcap_dir: Path | None = None
) -> LoggedProcess:
    """Start one BMv2, with the flags that the installed build takes."""
    program = bmv2_program()
    flags = switch_flags(device_id, interfaces, address, pcap_dir)
    services = bmv2_build.service_flags(program, device_id)
    return LoggedProcess([program, *services, *flags], _environment())


class Bmv2Switches(Switches):
    """The reference engine."""

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        topology = layout.topology
        self._links = [link for s in topology.switches for link in topology.links_from[s]]
        self._running: dict[str, LoggedProcess] = {}
        self._rates: dict[tuple[int, int], Rate] = defaultdict(Rate)
        self._has_netem = False
        self._ever_lossy: set[int] = set()

    def connect(self, hosts: Hosts) -> None:
        layout, topology = self.layout, self.layout.topology
        lines = []
        for link in topology.links[::2]:
            ends = [self._veth_end(end, hosts) for end in (link, topology.links[link.reverse])]
            lines.append(f"link add {ends[0]} type veth peer {ends[1]}")
        netns.batch("ip", lines)
        for link in self._links:
            netns.disable_offloads(layout.interface(link))
        netns.batch("ip", [f"link set {layout.interface(link)} up" for link in self._links])
        self._check_delays()
        netns.batch("tc", [line for link in self._links for line in self._queues(link)])
        for switch in topology.switches:
            self.set_switch(switch, up=True)
        hosts.configure()

    def set_link(self, link: Link, *, up: bool) -> None:
        netns.batch("tc", self._queues(link) if up else shaping.cut(self.layout.interface(link)))

    def degrade(self, link: Link, *, up: bool) -> None:
        if up:
            netns.batch(
                "tc",
                shaping.switch_rates(
                    self.layout.interface(link), link, "change", self.layout.link_mtu
                ),
            )
        self._set_loss(link)

    def set_host_loss(self, hosts: Hosts, link: Link) -> None:
        with hosts.namespace[link.src].entered():
            # Or TCP would hand over several segments as one, which would be lost together.
            netns.batch("ip", [f"link set {self.layout.interface(link)} gso_max_segs 1"])
            self._set_loss(link)

    def _set_loss(self, link: Link) -> None:
        if link.loss or link.id in self._ever_lossy:
            self._ever_lossy.add(link.id)
            netns.batch("tc", shaping.lose(self.layout.interface(link), link.loss))

    def set_switch(self, switch: str, *, up: bool) -> None:
        layout = self.layout
        if not up:
            process = self._running.pop(switch)
            process.kill()
            process.wait()
            process.log.close()
            return
        ports = {k.src_port: layout.interface(k) for k in layout.topology.links_from[switch]}
        process = self._running[switch] = start_switch(
            layout.device_id(switch), ports, layout.grpc_address(switch), layout.pcap_dir
        )
        threading.Thread(target=self._widen_buffers, args=[switch, process], daemon=True).start()

    def link_bytes(self) -> Floats:
        rows = (line.split(":") for line in Path("/proc/net/dev").read_text().splitlines()[2:])
        columns = {name.strip(): numbers.split() for name, numbers in rows}
        crossed = np.zeros(len(self.layout.topology.links))
        for link in self._links:
            counters = columns[self.layout.interface(link)]
            crossed[link.reverse], crossed[link.id] = int(counters[0]), int(counters[8])
        return crossed

    def queued_bytes(self) -> Floats:
        queues = json.loads(netns.run("tc", "-s", "-j", "qdisc", "show"))
        backlogs = {each["dev"]: each.get("backlog", 0) for each in queues if each.get("root")}
        queued = super().queued_bytes()
        for link in self._links:
            queued[link.id] = backlogs.get(self.layout.interface(link), 0)
        return queued

    def check(self) -> None:
        for switch, process in self._running.items():
            if ending := process.ending():
                raise ManypathError(f"BMv2 switch {switch} {ending}")

    def last_words(self, switch: str) -> str:
        return self._running[switch].last_words() if switch in self._running else ""

    def strain(self) -> float:
        """A switch is at its limit when its threads are full, or hold packets up for too long."""
        topology, strain = self.layout.topology, 0.0
        for rack in topology.racks[:: 1 + len(topology.racks) // _RACKS_WATCHED]:
            if rack in self._running:
                pid = self._running[rack].pid
                totals = np.sum([(0, 0, 0), *scheduling(pid).values()], axis=0).tolist()
                cores, waiting, turns = (self._rates[pid, i](t) for i, t in enumerate(totals))
                frame_s = (
                    8 * topology.frame_bytes / min(k.rate_bps for k in topology.links_from[rack])
                )
                wait_s = _THREADS_PER_PACKET * waiting / max(turns, 1)
                strain = max(strain, cores / _USEFUL_CORES, wait_s / frame_s / _TOLERATED_FRAMES)
        return strain

    def _widen_buffers(self, switch: str, process: LoggedProcess) -> None:
        # BMv2 has opened its ports by the time that it listens.
        while not is_listening(self.layout.grpc_address(switch)):
            if process.poll() is not None:
                return
            time.sleep(0.02)
        try:
            room = send_buffers.widen(process.pid)
        except OSError:
            room = None
        warning = send_buffers.shortfall(room, self.layout.buffer_bytes)
        is_at_work = process.poll() is None and self.layout.topology.links_from[switch]
        if warning and is_at_work and warning not in self.warnings:
            self.warnings.append(warning)

    def _veth_end(self, link: Link, hosts: Hosts) -> str:
        inside = hosts.namespace.get(link.src)
        place = f" netns {inside.pid}" if inside else ""
        return f"name {self.layout.interface(link)} mtu {self.layout.link_mtu}{place}"

    def _queues(self, link: Link) -> list[str]:
        delayed = self._has_netem and link.delay_s > _OWN_DELAY_S
        interface = self.layout.interface(link)
        return shaping.switch_queues(
            interface,
            link,
            self.layout.buffer_of(link),
            delayed=delayed,
            mtu=self.layout.link_mtu,
        )

    def _check_delays(self) -> None:
        longest_s = max(link.delay_s for link in self._links)
        if longest_s <= _OWN_DELAY_S:
            return
        try:
            netns.batch("tc", ["qdisc add dev lo root netem", "qdisc del dev lo root"])
            self._has_netem = True
        except ManypathError:
            self.warnings.append(
                f"link delays of up to {format_time(longest_s)} were not applied: "
                "this kernel has no netem (the embedded engine needs none)"
            )


@functools.cache
def _environment() -> dict[str, str]:
    """BMv2 allocates for every field that it touches, and is a fifth faster with tcmalloc."""
    allocator = ctypes.util.find_library("tcmalloc_minimal")
    return ({"LD_PRELOAD": allocator} if allocator else {}) | dict(os.environ)
