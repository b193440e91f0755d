"""The driver of any program that includes `next_hops.p4`. docs/own-p4.md is its tutorial."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import finsy as fy
import numpy as np

from manypath.algorithms.weights import reduce_weights
from manypath.arrays import Floats, Ints
from manypath.drivers.addressing import CPU_PORT
from manypath.drivers.entries import Placed, default_entry, table_entry
from manypath.drivers.ip_routing import Action, IpRouting, Members, microseconds
from manypath.errors import SchemeError
from manypath.schemes.interface import MAX_GROUP_WEIGHT
from manypath.text.units import format_time
from manypath.topology.model import Link

Row = tuple[str, Mapping[str, Any], str, Mapping[str, int]]
"""A switch, a match, an action's name and its arguments."""

_NOTABLE_ROUNDING = 0.05
_MOST_LISTS = 2**16
_TICKS_PER_S = 1e6 * 2**28  # as in queue_waits.p4
_LONGEST_WAIT_TICKS = 2**55


@lru_cache(maxsize=1024)
def _whole_weights(*shares: float) -> list[int]:
    """A large fabric has thousands of groups, and few different ones."""
    weights: list[int] = reduce_weights(np.array(shares), MAX_GROUP_WEIGHT).weights.tolist()
    return weights


class HopDriver(IpRouting):
    """Gives every switch its hosts and its next hops. A subclass adds its program's own tables.

    It is the scheme's `network`, so a method of a subclass is an order that the scheme can give.
    """

    knows_paths = False
    microseconds = staticmethod(microseconds)
    _watches_queues = False
    _time_constant_s: float | None = None

    def configure(self) -> None:
        """Runs before the scheme's `on_start`. A subclass that overrides it must call it."""
        if self.choice.tracks_flows and not hasattr(self, "place"):
            raise SchemeError(
                f"{self.choice.spec}: next_hops.p4 does not report flows, so a scheme on it can "
                "have no on_flow_start, on_flow_end or flow counters"
            )
        self._list_numbers: dict[str, dict[Hashable, int]] = defaultdict(dict)
        cpus = [
            Placed(
                0,
                switch,
                table_entry("ports", {"port": CPU_PORT}, Action("switch_port", salt=salt)),
            )
            for switch, salt in self.salt.items()
        ]
        self.install("ports", self.port_entries() + cpus)

    def configure_rates(self) -> None:
        if self._watches_queues:
            self.watch_queues()
        if self._time_constant_s is not None:
            self.watch_rates(self._time_constant_s)

    # Next hops

    def set_splits(self, weights: Ints) -> None:
        """Each switch gets one list for each rack, with a port in it as often as its weight."""

        def members(_: int, links: list[Link], shares: list[int]) -> Members:
            repeated = [link for link, n in zip(links, shares, strict=True) for _ in range(n)]
            return [(1, self._among(repeated))]

        self.install_splits("next_hops", weights, members)

    def set_hop_groups(self, shares: Floats, groups: Ints) -> None:
        """Like `set_splits`, but links with one number in `groups[rack, link]` form a list.

        Flows are hashed over a switch's lists in proportion to the sums of their `shares`.
        """

        def members(rack: int, links: list[Link], _: list[int]) -> Members:
            lists = defaultdict(list)
            for link in links:
                lists[groups.item(rack, link.id)].append(link)
            if len(lists) == 1:
                return [(1, self._among(links))]
            sums = [sum(shares.item(rack, link.id) for link in each) for each in lists.values()]
            weighted = zip(_whole_weights(*sums), lists.values(), strict=True)
            return [(weight, self._among(each)) for weight, each in weighted if weight]

        self.install_splits("next_hops", (shares > 0).astype(np.int32), members)

    # A program's own tables

    def set_default(
        self, table: str, action: str, switches: Iterable[str] | None = None, /, **arguments: int
    ) -> None:
        """Set what a table does on a miss, in these switches or in all."""
        entry = default_entry(table, Action(action, **arguments))
        for switch in self.topology.switches if switches is None else switches:
            self.install(("default", table, switch), [Placed(0, switch, entry)])

    def set_rows(self, table: str, rows: Iterable[Row], owner: Hashable = None) -> None:
        """Make these the table's entries, in place of those that this `owner` last gave."""
        placed = [
            Placed(1, switch, table_entry(table, dict(match), Action(action, **arguments)))
            for switch, match, action, arguments in rows
        ]
        self.install(("rows", table, owner), placed)

    def set_multicast(self, groups: Mapping[tuple[str, int], Sequence[int]]) -> None:
        """Make these the multicast groups: the ports of each switch and group number, from 1."""
        placed = [
            Placed(0, switch, fy.P4MulticastGroupEntry(number, replicas=[(p, 0) for p in ports]))
            for (switch, number), ports in groups.items()
        ]
        self.install("multicast", placed)

    @staticmethod
    def port_list(links: Sequence[Link]) -> tuple[int, int]:
        """Their ports as two arguments: a byte for each, the first lowest, and each ninth bit."""
        low = int.from_bytes(bytes(link.src_port & 0xFF for link in links), "little")
        return low, sum((link.src_port >> 8) << place for place, link in enumerate(links))

    def send_packet(self, switch: str, frame: bytes) -> None:
        """Put a frame in at a switch's CPU port, 510."""
        self.side.send_packet(switch, frame)

    def generate_packet(self, switch: str, frame: bytes) -> None:
        """The same, as a switch's own packet generator would: with no control delay."""
        self.side.generate_packet(switch, frame)

    # The shared stages that need entries

    def watch_queues(self) -> None:
        """Set up `queue_waits.p4` for the links between switches."""
        self._watches_queues = True
        rows: list[Row] = []
        for link in self._switch_links():
            per_byte, when_full = self._ticks_of(link)
            arguments = {"ticks_per_byte": per_byte, "ticks_when_full": when_full}
            rows.append((link.src, {"port": link.src_port}, "queue", arguments))
        self.set_rows("queues", rows)

    def full_queue_ticks(self) -> int:
        """What `read_wait` gives for a full queue, on the median link between switches."""
        return int(np.median([self._ticks_of(link)[1] for link in self._switch_links()] or [0]))

    def watch_rates(self, time_constant_s: float) -> int:
        """Set up `port_rates.p4` for those links. Returns the `decay` that its calls take."""
        self._time_constant_s = time_constant_s
        constant_us = microseconds(time_constant_s)
        decay = max(1, round(2**32 / (8 * constant_us)))
        rounded_us = 2**32 / (8 * decay)
        if abs(rounded_us / constant_us - 1) > _NOTABLE_ROUNDING:
            self.on_warning(f"switches round the time constant to {format_time(rounded_us / 1e6)}")
        rows: list[Row] = []
        for link in self._switch_links():
            window_bytes = link.rate_bps / 8e6 * rounded_us
            per_byte = min(round(2**40 / window_bytes), 2**40 - 1)
            rows.append((link.src, {"port": link.src_port}, "measure", {"per_byte": per_byte}))
        self.set_rows("rates", rows)
        return decay

    def _ticks_of(self, link: Link) -> tuple[int, int]:
        """For one byte, and for a full queue."""
        per_byte = round(8 * _TICKS_PER_S / link.rate_bps)
        return per_byte, min(per_byte * self.layout.buffer_of(link), _LONGEST_WAIT_TICKS)

    def _switch_links(self) -> list[Link]:
        return [link for link in self.topology.links if self.topology.is_switch_link[link.id]]

    def _among(self, links: list[Link]) -> Action:
        (low, high), numbers = self.port_list(links), self._list_numbers[links[0].src]
        group = numbers.setdefault((len(links), low, high), len(numbers) % _MOST_LISTS)
        if high:
            return Action("among_wide", count=len(links), ports=low, high=high, group=group)
        return Action("among", count=len(links), ports=low, group=group)
