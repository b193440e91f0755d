"""How flows look on the wire, and how switches hash them.

The live engines put these values in packets and `sim` computes with them, so for one seed a flow
takes the same path on every engine. `p4src/include/flow_hash.p4` is the other half.
"""

import math
import struct
import zlib
from typing import NamedTuple

import numpy as np

from manypath.arrays import Ints
from manypath.topology.model import Topology

TCP, UDP = 6, 17
ROCE_PORT, UET_PORT = 4791, 4793
FRAME_BYTES = 1514
FIRST_SOURCE_PORT, SOURCE_PORTS = 10_000, 20_000
FIRST_SERVER_PORT, SERVER_PORTS = 5001, 16

BLOCK_ADDRESSES = 254

LONG_FLOW_BYTES = 100_000
_STEPS_PER_DOUBLING = 3
_ENDLESS_LABEL = 45  # DSCP 46 marks priority


class FiveTuple(NamedTuple):
    """A flow as the switches know it."""

    src_ip: int
    dst_ip: int
    protocol: int
    src_port: int
    dst_port: int

    def reversed(self) -> "FiveTuple":
        """The opposite direction."""
        return FiveTuple(self.dst_ip, self.src_ip, self.protocol, self.dst_port, self.src_port)


def rack_prefix(rack_index: int, block: int = 0) -> int:
    """Rack `r` is 10.0.r.0/24, running on into the second byte.

    One with more addresses than that holds has further blocks, at 10.4.r.0, 10.8.r.0 and so on.
    """
    return (10 << 24) + (block << 18) + (rack_index << 8)


def address_at(rack_index: int, place: int) -> int:
    """A rack's address at a place from 0. Each block counts from 1."""
    block, within = divmod(place, BLOCK_ADDRESSES)
    return rack_prefix(rack_index, block) + within + 1


def host_addresses(topology: Topology) -> dict[str, int]:
    """Each host's IPv4 address, by its place in its rack."""
    return {
        host: address_at(topology.rack_index[rack], place)
        for rack, hosts in topology.hosts_of.items()
        for place, host in enumerate(hosts)
    }


def mac_address(ip: int) -> int:
    """A host's MAC address is 02:00 followed by its IPv4 address."""
    return (0x0200 << 32) | ip


def flow_ports(row: int) -> tuple[int, int]:
    """The TCP source and destination port of a workload's flow."""
    turn, place = divmod(row, SOURCE_PORTS)
    return FIRST_SOURCE_PORT + place, FIRST_SERVER_PORT + turn % SERVER_PORTS


def switch_salts(topology: Topology, seed: int) -> Ints:
    """The 32-bit number that each switch mixes into the hash."""
    return np.random.default_rng([seed, *b"salt"]).integers(2**32, size=len(topology.switches))


def flow_hash(flow: FiveTuple) -> int:
    """CRC-32 of the five-tuple in network order."""
    return zlib.crc32(struct.pack("!IIBHH", *flow))


def salted(hashed: int, salt: int) -> int:
    """One switch's choice for a flow, to be taken modulo the sum of its weights.

    A CRC is linear, so a salt alone would leave the tiers' choices tied to each other.
    The multiplications (MurmurHash3's finaliser) untie them.
    """
    mixed = hashed ^ salt
    mixed = ((mixed ^ (mixed >> 16)) * 0x85EBCA6B) & 0xFFFFFFFF
    mixed = ((mixed ^ (mixed >> 13)) * 0xC2B2AE35) & 0xFFFFFFFF
    return mixed ^ (mixed >> 16)


def size_label(size_bytes: int) -> int:
    """The DSCP with which a host declares a flow's size: 0 for a short flow."""
    if size_bytes < 0:
        return _ENDLESS_LABEL
    if size_bytes < LONG_FLOW_BYTES:
        return 0
    steps = round(_STEPS_PER_DOUBLING * math.log2(size_bytes / LONG_FLOW_BYTES))
    return min(1 + steps, _ENDLESS_LABEL)


def declared_size(label: int) -> float | None:
    """The size that a DSCP declares, if any."""
    if label == _ENDLESS_LABEL:
        return math.inf
    if not 0 < label < _ENDLESS_LABEL:
        return None
    return LONG_FLOW_BYTES * math.pow(2, (label - 1) / _STEPS_PER_DOUBLING)
