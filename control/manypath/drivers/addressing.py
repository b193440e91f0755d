"""The addresses and port numbers that the P4 programs know a topology by."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np

from manypath.arrays import Ints
from manypath.schemes.interface import Needs
from manypath.schemes.wire import BLOCK_ADDRESSES, address_at, host_addresses, rack_prefix
from manypath.topology.model import Link, Topology
from manypath.topology.queues import Depth
from manypath.trial import Trial

CPU_PORT = 510
MAX_PORT = CPU_PORT - 1
"""v1model's ports have nine bits, and the last one drops."""
MAX_RACKS = 1024


@dataclass(frozen=True)
class Addressing:
    """A topology as one scheme's driver sees it."""

    topology: Topology
    needs: Needs
    buffer_packets: int = 150
    buffer: Depth | None = field(default=None, kw_only=True)
    """In place of `buffer_packets`."""

    @classmethod
    def of(cls, trial: Trial, **more: Any) -> Self:
        """With `more` for a subclass's own fields."""
        frames = trial.depth.frames_on(trial.topology)
        return cls(trial.topology, trial.scheme.needs, frames, buffer=trial.buffer, **more)

    def exceeded_limit(self) -> str | None:
        """What the programs take at most, if this topology has more."""
        topology = self.topology
        if len(topology.racks) > MAX_RACKS:
            return f"at most {MAX_RACKS} racks{self.nics_counted}"
        if any(link.src_port > MAX_PORT for link in topology.links):
            return f"port numbers up to {MAX_PORT}"
        if sum(len(self.prefixes(rack)) for rack in topology.racks) > MAX_RACKS:
            return (
                f"at most {MAX_RACKS} racks, where one counts once for each {BLOCK_ADDRESSES} of"
                " its hosts' addresses"
            )
        return None

    @property
    def nics_counted(self) -> str:
        """What a limit on racks or switches must add, where NICs count towards it."""
        return ", counting each host with several links as one" * bool(self.topology.host_behind)

    @cached_property
    def link_buffers(self) -> Ints:
        """The bytes in each of a link's queues, which always have room for one full frame."""
        depth, topology = self.buffer or Depth(self.buffer_packets), self.topology
        sizes = depth.bytes_at(topology.rates_bps, topology.frame_bytes)
        return np.maximum(sizes, topology.frame_bytes)

    def buffer_of(self, link: Link) -> int:
        """The same for one link."""
        return int(self.link_buffers[link.id])

    @property
    def buffer_bytes(self) -> int:
        """The size of the largest queue."""
        return int(self.link_buffers.max())

    @cached_property
    def slowest_hop_s(self) -> float:
        """The longest that a packet can take over one link, behind a full queue."""
        topology = self.topology
        return float((topology.delays_s + 8 * self.link_buffers / topology.rates_bps).max())

    @cached_property
    def ip(self) -> dict[str, int]:
        """Each host's main address."""
        return host_addresses(self.topology)

    def ip_stride(self, host: str) -> int:
        """How far apart a host's addresses lie among its rack's."""
        return len(self.topology.hosts_of[self.topology.rack_of[host]])

    def all_ips(self, host: str) -> list[int]:
        """A host's addresses: with MPTCP, one for each subflow."""
        rack, stride = self.topology.rack_index[self.topology.rack_of[host]], self.ip_stride(host)
        first = self._place[host]
        return [address_at(rack, first + each * stride) for each in range(self.needs.subflows)]

    def prefixes(self, rack: str) -> list[int]:
        """The /24 blocks that hold a rack's addresses."""
        count = len(self.topology.hosts_of[rack]) * self.needs.subflows
        index = self.topology.rack_index[rack]
        return [rack_prefix(index, block) for block in range(-(-count // BLOCK_ADDRESSES))]

    @cached_property
    def _place(self) -> dict[str, int]:
        racks = self.topology.hosts_of.values()
        return {host: place for hosts in racks for place, host in enumerate(hosts)}
