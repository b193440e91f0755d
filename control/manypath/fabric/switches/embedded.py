"""The `embedded` engine: every switch in one process, with TAP devices towards the hosts."""

import json
import subprocess
import threading
from contextlib import suppress
from typing import Any

import numpy as np

from manypath.arrays import Floats
from manypath.drivers.addressing import CPU_PORT
from manypath.errors import ManypathError
from manypath.fabric.cpu import Rate, share_awake
from manypath.fabric.hosts.network import Hosts
from manypath.fabric.layout import Layout
from manypath.fabric.sandbox import netns
from manypath.fabric.switches.base import Switches
from manypath.fabric.switches.embedded_process import switch_process
from manypath.topology.model import Link

# From here on TCP builds large segments, and moving them whole saves most of the system calls.
_OFFLOAD_FROM_BPS = 40e6
# This share of late packets counts as being at the limit.
_TOLERATED_LATE_SHARE = 0.05
_MISHAPS = {
    "lost_messages": "the switches dropped reports for the controller, which may have missed flows",
    "failed_captures": "some captures could not be written, and are incomplete",
}


class EmbeddedSwitches(Switches):
    """Drives `manypath.switch.network` over its standard input and output."""

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        topology = layout.topology
        self._links = [link for s in topology.switches for link in topology.links_from[s]]
        self._lock = threading.Lock()
        self._packets, self._late = Rate(), Rate()
        self._process = switch_process()
        netns.share_open_files_limit(self._process.pid)
        self._awake = share_awake(self._process.pid)

    def connect(self, hosts: Hosts) -> None:
        layout, topology = self.layout, self.layout.topology
        switches = [
            {
                "name": layout.alias[switch],
                "device_id": layout.device_id(switch),
                "grpc": layout.grpc_address(switch),
                "cpu_port": CPU_PORT,
            }
            for switch in topology.switches
        ]
        self._ask(
            switches=switches,
            ports=[self._port(link) for link in self._links],
            priority_queues=2,
            pcap=layout.pcap_dir and str(layout.pcap_dir),
        )
        moves = [
            f"link set {layout.interface(link)} netns {hosts.namespace[host].pid}"
            for host, link in topology.uplink.items()
        ]
        netns.batch("ip", moves)
        hosts.configure(offloaded=set(filter(self._offloads, topology.hosts)))

    def set_link(self, link: Link, *, up: bool) -> None:
        self._ask(op="port", switch=self.layout.alias[link.src], port=link.src_port, up=up)

    def degrade(self, link: Link, *, up: bool) -> None:
        port = {"switch": self.layout.alias[link.src], "port": link.src_port}
        self._ask(op="degrade", **port, rate_bps=link.rate_bps, loss=link.loss)

    def set_host_loss(self, hosts: Hosts, link: Link) -> None:
        port = {"switch": self.layout.alias[link.dst], "port": link.dst_port}
        self._ask(op="degrade", **port, from_tap=True, loss=link.loss)

    def set_switch(self, switch: str, *, up: bool) -> None:
        self._ask(op="start" if up else "stop", switch=self.layout.alias[switch])

    def link_bytes(self) -> Floats:
        stats = self._ask(op="stats")
        crossed = np.zeros(len(self.layout.topology.links))
        # Only a host's link has no sending switch, so only there does the first value stay.
        crossed[[link.reverse for link in self._links]] = stats["received_bytes"]
        crossed[[link.id for link in self._links]] = stats["sent_bytes"]
        return crossed

    def queued_bytes(self) -> Floats:
        queued = super().queued_bytes()
        queued[[link.id for link in self._links]] = self._ask(op="stats")["queued_bytes"]
        return queued

    def check(self) -> None:
        if self._process.poll() is not None:
            raise ManypathError(f"the embedded switch ended with status {self._process.returncode}")

    def strain(self) -> float:
        stats = self._ask(op="stats")
        for key, warning in _MISHAPS.items():
            if stats[key] and warning not in self.warnings:
                self.warnings.append(warning)
        late_share = self._late(stats["late_packets"]) / max(self._packets(stats["packets"]), 1)
        return max(self._awake(), late_share / _TOLERATED_LATE_SHARE)

    def finish(self) -> None:
        with suppress(subprocess.TimeoutExpired, OSError):
            self._process.communicate(timeout=5)

    def _offloads(self, host: str) -> bool:
        needs, rate_bps = self.layout.needs, self.layout.topology.uplink[host].rate_bps
        return rate_bps >= _OFFLOAD_FROM_BPS and not needs.host_shim

    def _port(self, link: Link) -> dict[str, Any]:
        layout, topology = self.layout, self.layout.topology
        port: dict[str, Any] = {
            "switch": layout.alias[link.src],
            "port": link.src_port,
            "rate_bps": link.rate_bps,
            "delay_s": link.delay_s,
            "queue_bytes": layout.buffer_of(link),
            "mark_packets": layout.ecn_threshold or 0,
        }
        if marking := layout.marking:
            low, high = marking.lengths_at(topology.rates_bps[[link.id]])
            port["marking"] = {
                "unit": "packets" if marking.counts_packets else "bytes",
                "from": int(low[0]),
                "to": int(high[0]),
                "chance": marking.chance,
            }
        if link.dst not in topology.host_index:
            return port | {"peer": [layout.alias[link.dst], link.dst_port]}
        tap = layout.interface(topology.uplink[link.dst])
        return port | {"tap": tap, "offload": self._offloads(link.dst)}

    def _ask(self, **request: Any) -> dict[str, Any]:
        assert self._process.stdin and self._process.stdout
        with self._lock:
            with suppress(BrokenPipeError):
                print(json.dumps(request), file=self._process.stdin, flush=True)
            line = self._process.stdout.readline()
        reply: dict[str, Any] = json.loads(line) if line else {"error": "it ended unexpectedly"}
        if "error" in reply:
            raise ManypathError(f"the embedded switch failed: {reply['error']}")
        return reply
