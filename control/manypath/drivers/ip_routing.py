"""What the drivers of programs that route IPv4 by rack have in common."""

from collections.abc import Callable
from functools import cached_property

import finsy as fy
import numpy as np

from manypath.arrays import Ints
from manypath.drivers.base import Driver, Pin
from manypath.drivers.entries import Placed, table_entry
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


class IpDriver(Driver):
    """For a program with the tables `ports` and `hosts`, and one of groups by rack."""

    @cached_property
    def _weights(self) -> Ints:
        return np.zeros((len(self.topology.racks), len(self.topology.links)), dtype=np.int32)

    def prefix(self, rack: str) -> tuple[int, int]:
        """The match for all of a rack's hosts."""
        return rack_prefix(self.topology.rack_index[rack]), 24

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
        self, table: str, weights: Ints, members: Callable[[int, list[Link], list[int]], Members]
    ) -> None:
        """`members` makes one switch's group from the rack's index, its links and their weights.

        A switch changes only after all that lie beyond it, so old and new never form a loop.
        """
        topology = self.topology
        depth = check_splits(topology, weights)
        self.count_table_order()
        self._weights = weights.copy()
        groups: dict[tuple[int, str], list[Link]] = {}
        for rack, link_id in np.argwhere(weights).tolist():
            link = topology.links[link_id]
            groups.setdefault((rack, link.src), []).append(link)
        placed = []
        for (rack, switch), links in groups.items():
            group = members(rack, links, [weights.item(rack, link.id) for link in links])
            match = {"dst": self.prefix(topology.racks[rack])}
            entry = table_entry(table, match, fy.P4IndirectAction(group))
            placed.append(Placed(int(depth[rack, topology.node_index[switch]]), switch, entry))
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
