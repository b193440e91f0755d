"""A network as its file or generator states it, and the NICs that let its hosts have many links."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count

import numpy as np

from manypath.arrays import Ints


@dataclass(frozen=True)
class Cable:
    """A two-way connection, as a generator or a file states it."""

    a: str
    b: str
    rate_bps: float
    delay_s: float = 0.0
    reverse_rate_bps: float | None = None
    """The rate from `b` to `a`, where it differs."""
    a_port: int | None = None
    """Left out, a port takes the lowest number that is free on its node."""
    b_port: int | None = None
    loss: float = 0.0
    """The share of packets lost in each direction."""

    def leaving(self, node: str) -> tuple[str, float, float]:
        """Seen from one end: the other end, the rate towards it, and the rate back."""
        back_bps = self.reverse_rate_bps or self.rate_bps
        if node == self.a:
            return self.b, self.rate_bps, back_bps
        return self.a, back_bps, self.rate_bps


class Stated:
    """The nodes, cables, racks and pods that users name, and that results and patterns speak of.

    A host's rack is one of its switches: one that `pods` names, then the one on its fastest link,
    then the first in `switches`. A host that joins no switch is a rack of its own.
    """

    def __init__(
        self,
        hosts: tuple[str, ...],
        switches: tuple[str, ...],
        cables: tuple[Cable, ...],
        pods: Mapping[str, int] | None,
        forwarding: Collection[str],
    ) -> None:
        self.hosts, self.switches, self.cables = hosts, switches, cables
        self.cables_of: dict[str, list[Cable]] = {host: [] for host in hosts}
        """Each host's cables."""
        for cable in cables:
            for end in (cable.a, cable.b):
                if end in self.cables_of:
                    self.cables_of[end].append(cable)
        self._place = {switch: index for index, switch in enumerate(switches)}
        self.rack_of = {host: self._rack(host, pods or {}) for host in hosts}
        members = defaultdict(list)
        for host, rack in self.rack_of.items():
            members[rack].append(host)
        self.racks = tuple(node for node in switches + hosts if node in members)
        self.rack_index = {rack: index for index, rack in enumerate(self.racks)}
        self.hosts_of = {rack: tuple(members[rack]) for rack in self.racks}
        self.pod_of = dict(pods) if pods else dict(self.rack_index)
        spare = count(max(self.pod_of.values(), default=0) + 1)
        self.pod_of |= {rack: next(spare) for rack in self.racks if rack not in self.pod_of}
        self.nic_of = self._name_nics()
        """The name of the NIC of each host that has anything but one link to a switch."""
        self.forwarding = tuple(host for host in self.nic_of if host in forwarding)
        """The hosts that pass on the traffic of others."""

    @cached_property
    def host_racks(self) -> Ints:
        """The index in `racks` of each host's rack."""
        return np.array([self.rack_index[self.rack_of[h]] for h in self.hosts], dtype=np.int32)

    def cables_with_nics(self) -> tuple[Cable, ...]:
        """The cables, which end at a host's NIC in its place, then one from each host to its NIC.

        That one never limits: it has no delay, and the sum of the host's rates in each direction.
        """
        nic_of = self.nic_of
        if not nic_of:
            return self.cables
        cables = [replace(c, a=nic_of.get(c.a, c.a), b=nic_of.get(c.b, c.b)) for c in self.cables]
        for host, nic in nic_of.items():
            _, out_bps, in_bps = zip(*(c.leaving(host) for c in self.cables_of[host]), strict=True)
            back_bps = None if sum(in_bps) == sum(out_bps) else sum(in_bps)
            cables.append(Cable(host, nic, sum(out_bps), reverse_rate_bps=back_bps))
        return tuple(cables)

    def _rack(self, host: str, named: Collection[str]) -> str:
        ends = (cable.leaving(host) for cable in self.cables_of[host])
        place = self._place
        ranks = [(end not in named, -rate, place[end]) for end, rate, _ in ends if end in place]
        return self.switches[min(ranks)[2]] if ranks else host

    def _name_nics(self) -> dict[str, str]:
        nics, taken = {}, {*self.hosts, *self.switches}
        for host, cables in self.cables_of.items():
            if len(cables) > 1 or (cables and self.rack_of[host] == host):
                name = f"{host}_nic"
                while name in taken:
                    name += "_"
                taken.add(name)
                nics[host] = name
        return nics
