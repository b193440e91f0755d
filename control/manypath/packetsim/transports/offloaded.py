"""What transports in NICs have in common: UDP ports, and settings that follow from the network."""

from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from manypath.algorithms.splits import distances
from manypath.arrays import Floats, Ints
from manypath.errors import InputError
from manypath.packetsim.transports.interface import Transport
from manypath.schemes.wire import UDP
from manypath.text.units import format_size
from manypath.topology.paths import ShortestPaths
from manypath.topology.queues import Depth

_FIRST_PORT, _PORTS = 49_152, 16_384


class Offloaded(Transport):
    """Its MTU is the payload."""

    protocol = UDP
    is_offloaded = True
    udp_port: ClassVar[int]
    ack_frame_bytes: ClassVar[int]

    def check(self) -> None:
        if not 1e-6 <= self.trial.min_rto_s <= 120:
            raise InputError("the packet engine needs a timeout from 1 us to 120 s")

    def ports(self, openers: Ints) -> tuple[Any, Any]:
        """Two hosts' connections take their source ports in turn, since those alone name them."""
        flows, rows = self.trial.flows, np.unique(openers)
        pairs = flows.src[rows].astype(np.int64) * len(self.trial.topology.hosts) + flows.dst[rows]
        order = np.argsort(pairs, kind="stable")
        firsts = np.searchsorted(pairs[order], pairs[order])
        places = np.zeros(len(openers), dtype=np.int64)
        places[rows[order]] = rows[order][firsts] + np.arange(len(rows)) - firsts
        count = self.ports_per_connection
        return _FIRST_PORT + places[openers] % (_PORTS // count) * count, self.udp_port

    @property
    def ports_per_connection(self) -> int:
        """They follow each other."""
        return 1

    @cached_property
    def host_rate_bps(self) -> float:
        """The median among the hosts."""
        topology = self.trial.topology
        return float(np.median(topology.rates_bps[topology.host_uplinks]))

    @cached_property
    def round_trip_s(self) -> float:
        """Of a full frame and its ACK, between the hosts that are furthest apart, with no queue."""
        topology = self.trial.topology
        back = np.arange(len(topology.links)) ^ 1
        costs_s: Floats = (
            topology.delays_s
            + topology.delays_s[back]
            + 8 * topology.frame_bytes / topology.rates_bps
            + 8 * self.ack_frame_bytes / topology.rates_bps[back]
        )
        up_s, down_s = np.zeros((2, len(topology.racks)))
        np.maximum.at(up_s, topology.host_racks, costs_s[topology.host_uplinks])
        np.maximum.at(down_s, topology.host_racks, costs_s[topology.host_uplinks ^ 1])
        between_s = distances(ShortestPaths(topology), costs_s)[:, topology.rack_nodes]
        trips_s = down_s[:, None] + between_s + up_s
        return float(trips_s[np.isfinite(trips_s)].max())

    @property
    def frame_s(self) -> float:
        """The time that a host takes to send a full frame."""
        return 8 * self.trial.topology.frame_bytes / self.host_rate_bps

    def bytes_of(self, depth: Depth) -> int:
        """On a link of the hosts' rate."""
        rate_bps = np.array([self.host_rate_bps])
        return int(depth.bytes_at(rate_bps, self.trial.topology.frame_bytes)[0])

    def in_words(self, depth: Depth) -> str:
        """The same, to be printed."""
        return format_size(self.bytes_of(depth))
