"""The addresses and port numbers that the P4 programs know a topology by."""

from dataclasses import dataclass
from functools import cached_property

from manypath.schemes.interface import Needs
from manypath.schemes.wire import FRAME_BYTES, host_addresses
from manypath.topology.model import Topology

CPU_PORT = 510
MAX_PORT = 255
MAX_RACKS = 1024
_MAX_ADDRESSES_PER_RACK = 254


@dataclass(frozen=True)
class Addressing:
    """A topology as one scheme's driver sees it."""

    topology: Topology
    needs: Needs
    buffer_packets: int = 150

    def exceeded_limit(self) -> str | None:
        """What the programs take at most, if this topology has more."""
        topology = self.topology
        hosts_per_rack = _MAX_ADDRESSES_PER_RACK // self.needs.subflows
        if len(topology.racks) > MAX_RACKS:
            return f"at most {MAX_RACKS} racks{self.nics_counted}"
        if any(link.src_port > MAX_PORT for link in topology.links):
            return f"port numbers up to {MAX_PORT}"
        if max(map(len, topology.hosts_of.values())) > hosts_per_rack:
            return f"at most {hosts_per_rack} hosts in a rack with this scheme"
        return None

    @property
    def nics_counted(self) -> str:
        """What a limit on racks or switches must add, where NICs count towards it."""
        return ", counting each host with several links as one" * bool(self.topology.host_behind)

    @property
    def buffer_bytes(self) -> int:
        """The size of each queue."""
        return self.buffer_packets * FRAME_BYTES

    @cached_property
    def slowest_hop_s(self) -> float:
        """The longest that a packet can take over one link, behind a full queue."""
        topology = self.topology
        return float((topology.delays_s + 8 * self.buffer_bytes / topology.rates_bps).max())

    @cached_property
    def ip(self) -> dict[str, int]:
        """Each host's main address."""
        return host_addresses(self.topology)

    def ip_stride(self, host: str) -> int:
        """How far apart a host's addresses lie."""
        return len(self.topology.hosts_of[self.topology.rack_of[host]])

    def all_ips(self, host: str) -> list[int]:
        """A host's addresses: with MPTCP, one for each subflow."""
        stride = self.ip_stride(host)
        return [self.ip[host] + subflow * stride for subflow in range(self.needs.subflows)]
