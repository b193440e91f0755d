"""What the drivers of programs that route IPv4 by rack have in common."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import cached_property

import finsy as fy
import numpy as np

from manypath.arrays import Ints
from manypath.drivers.base import Driver
from manypath.drivers.entries import Placed, table_entry
from manypath.drivers.layers.plain import Pin, PlainDriver
from manypath.errors import SchemeError
from manypath.schemes.orders import check_splits
from manypath.schemes.wire import FiveTuple, mac_address, rack_prefix
from manypath.topology.model import Link, Route

Action = fy.P4TableAction
Members = list[tuple[int, Action]]
"""A group's actions, each with its weight."""

_MOST_MICROSECONDS = 2**32 - 1


def microseconds(time_s: float) -> int:
    """A time for an action's 32-bit parameter, in v1model's unit and at least 1."""
    if not 0 < time_s * 1e6 <= _MOST_MICROSECONDS:
        raise SchemeError(f"a switch's timers run from 1 us to 71 minutes, not {time_s:g} s")
    return max(1, round(time_s * 1e6))


def _splits_at(
    links: Sequence[Link], weights: Ints
) -> Iterator[tuple[int, list[Link], list[int], Hashable]]:
    """For each rack that a switch reaches: its links, their weights, and a name for the two."""
    kinds: dict[bytes, tuple[list[Link], list[int], Hashable]] = {}
    for rack, row in enumerate(weights[:, [link.id for link in links]]):
        if (known := row.tobytes()) not in kinds:
            used, shares = (
                [links[place] for place in np.flatnonzero(row).tolist()],
                row[row != 0].tolist(),
            )
            kinds[known] = used, shares, repr(([link.src_port for link in used], shares))
        if kinds[known][0]:
            yield rack, *kinds[known]


class IpRouting(PlainDriver):
    """For a program with the tables `ports` and `hosts`, and one of groups by rack."""

    @cached_property
    def _weights(self) -> Ints:
        return np.zeros((len(self.topology.racks), len(self.topology.links)), dtype=np.int32)

    def prefix(self, rack: str) -> tuple[int, int]:
        """The match for a rack's first 254 addresses, which in most racks are all."""
        return rack_prefix(self.topology.rack_index[rack]), 24

    def prefixes(self, rack: str) -> list[tuple[int, int]]:
        """The matches for all of a rack's hosts."""
        return [(prefix, 24) for prefix in self.layout.prefixes(rack)]

    def port_entries(self, **for_hosts: int) -> list[Placed]:
        """Tell each switch of its ports and hosts. `for_hosts` are more arguments of host_port."""
        topology, placed = self.topology, []
        for switch, salt in self.salt.items():
            for link in topology.links_from[switch]:
                kind = Action("switch_port", salt=salt)
                if link.dst in topology.host_index:
                    kind = Action("host_port", salt=salt, **for_hosts)
                    mac = mac_address(self.layout.ip[link.dst])
                    deliver = Action("deliver", port=link.src_port, mac=mac)
                    placed += [
                        Placed(0, switch, table_entry("hosts", {"dst": ip}, deliver))
                        for ip in self.layout.all_ips(link.dst)
                    ]
                placed.append(
                    Placed(0, switch, table_entry("ports", {"port": link.src_port}, kind))
                )
        return placed

    def install_splits(
        self,
        table: str,
        weights: Ints,
        members: Callable[[int, list[Link], list[int]], Members],
        *,
        by_ports: bool = False,
    ) -> None:
        """`members` makes one switch's group from the rack's index, its links and their weights.

        A switch changes only after all that lie beyond it, so old and new never form a loop.
        `by_ports` says that a group follows from its ports and weights, so switches can share it.
        """
        topology = self.topology
        depth = check_splits(topology, weights)
        self.count_table_order()
        self._weights = weights.copy()
        matches = [[{"dst": prefix} for prefix in self.prefixes(rack)] for rack in topology.racks]
        groups: dict[Hashable, fy.P4IndirectAction] = {}
        entries: dict[tuple[int, int], list[fy.P4TableEntry]] = {}
        placed = []
        for number, switch in enumerate(topology.switches):
            stages = depth[:, number].tolist()
            for rack, links, shares, kind in _splits_at(topology.links_from[switch], weights):
                kind = kind if by_ports else (number, rack)
                if kind not in groups:
                    groups[kind] = fy.P4IndirectAction(members(rack, links, shares))
                if (known := (rack, id(groups[kind]))) not in entries:
                    entries[known] = [table_entry(table, m, groups[kind]) for m in matches[rack]]
                placed += [Placed(int(stages[rack]), switch, entry) for entry in entries[known]]
        self.install("splits", placed)

    def follow(self, src: str, dst: str, key: FiveTuple, pin: Pin | None) -> Route | None:
        topology = self.topology
        weights = self._weights[topology.rack_index[topology.rack_of[dst]]]
        route, switch = [topology.uplink[src].id], topology.rack_of[src]
        while switch != topology.rack_of[dst]:
            members = [k for k in topology.links_from[switch] for _ in range(weights[k.id])]
            if not members:
                return None
            link = members[self.choice_at(switch, key) % len(members)]
            route.append(link.id)
            switch = link.dst
        return (*route, topology.uplink[dst].reverse)


class IpDriver(IpRouting, Driver):
    """The same for a program that also reports flows."""
