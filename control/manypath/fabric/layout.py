"""The names, addresses and numbers that a topology gets when it goes live."""

import ipaddress
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from manypath.drivers.addressing import Addressing
from manypath.errors import InputError
from manypath.topology.model import DEFAULT_MTU, Link
from manypath.topology.queues import Marking
from manypath.trial import LINUX_MIN_RTO_S

ELECTION_ID = 1000
FIRST_GRPC_PORT = 9559
LINK_MTU = 1700
"""Leaves room for a VLAN tag or a port address on top of a host's 1,500 bytes."""

MAX_SWITCHES = 400
MAX_HOSTS = 1024
_PLAIN_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,7}")


@dataclass(frozen=True)
class Layout(Addressing):
    """All that is needed to build a fabric."""

    congestion_control: str = "reno"
    pcap_dir: Path | None = None
    min_rto_s: float = LINUX_MIN_RTO_S
    ecn_threshold: int | None = None
    marking: Marking | None = None
    """In place of `ecn_threshold`."""

    @property
    def link_mtu(self) -> int:
        """LINK_MTU, or as far above a larger MTU of the hosts."""
        return LINK_MTU + max(self.topology.mtu - DEFAULT_MTU, 0)

    def check(self) -> None:
        """Refuse a topology that no live engine can carry."""
        topology = self.topology
        problem = self.exceeded_limit()
        if len(topology.switches) > MAX_SWITCHES or len(topology.hosts) > MAX_HOSTS:
            problem = f"at most {MAX_HOSTS} hosts and {MAX_SWITCHES} switches{self.nics_counted}"
        if problem:
            raise InputError(f"{topology.name}: a live engine takes {problem}; use --engine sim")

    @property
    def open_files(self) -> int:
        """The most descriptors that one of the fabric's processes holds, before any flow opens."""
        topology = self.topology
        captures = len(topology.links) if self.pcap_dir else 0
        return 64 + 7 * len(topology.hosts) + 5 * len(topology.switches) + captures

    @cached_property
    def alias(self) -> dict[str, str]:
        """Each node's name in commands. Mininet pastes names into a shell, so odd ones stay out."""
        taken = set(self.topology.nodes)
        aliases = {}
        for index, node in enumerate(self.topology.nodes):
            name = node
            if not _PLAIN_NAME.fullmatch(node):
                name = next(n for c in "nmxyz" if (n := f"{c}{index}") not in taken)
            aliases[node] = name
        return aliases

    def interface(self, link: Link) -> str:
        """The interface on which a link starts."""
        port = 0 if link.src in self.topology.host_index else link.src_port
        return f"{self.alias[link.src]}-eth{port}"

    def device_id(self, switch: str) -> int:
        """The switch's number in P4Runtime."""
        return self.topology.node_index[switch] + 1

    def grpc_address(self, switch: str) -> str:
        """On the loopback of the fabric's own namespace."""
        return f"127.0.0.1:{FIRST_GRPC_PORT + self.topology.node_index[switch]}"

    @property
    def endpoints(self) -> dict[str, tuple[str, int]]:
        """Each switch's P4Runtime address and device id."""
        return {s: (self.grpc_address(s), self.device_id(s)) for s in self.topology.switches}


def ip_text(ip: int) -> str:
    """Write an address with dots."""
    return str(ipaddress.IPv4Address(ip))


def mac_text(mac: int) -> str:
    """Write an address with colons."""
    return mac.to_bytes(6).hex(":")
