"""A scheme's decisions, put into words as it gives them to its driver."""

import itertools
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from manypath.arrays import Ints
from manypath.drivers.layers.plain import PlainDriver
from manypath.schemes.interface import Flow, ProbeReplies, Tree
from manypath.text.spec import some
from manypath.text.units import format_rate
from manypath.topology.model import Route

_MOST_KEPT = 60


class Narrating(PlainDriver):
    """Goes before a driver among a class's bases. It is used on the scheme's thread alone."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.decisions: deque[tuple[float, str]] = deque(maxlen=_MOST_KEPT)
        self.probed: dict[str, str] = {}
        """What each host's last probes found."""
        self._told: dict[Flow, str] = {}

    def tell(self, text: str) -> None:
        """Add a line to the decisions."""
        self.decisions.append((max(self.now(), 0.0), text))

    def install_trees(self, trees: Mapping[int, Tree]) -> None:
        self.tell(f"the VLAN trees are now {some([str(number) for number in trees])}")
        super().install_trees(trees)

    def put_on_tree(self, flow: Flow, tree: int, *, priority: bool = False) -> None:
        self._tell_of(flow, f"is put on tree {tree}" + ", with priority" * priority)
        super().put_on_tree(flow, tree, priority=priority)

    def put_on_route(
        self, flow: Flow, route: Route, *, priority: bool = False, rate_bps: float | None = None
    ) -> None:
        super().put_on_route(flow, route, priority=priority, rate_bps=rate_bps)
        way = " ".join(self.topology.stated_nodes_on(route)[1:-1])
        what = f"is metered to {format_rate(rate_bps)} on" if rate_bps else "is put on"
        self._tell_of(flow, f"{what} {way}" + ", with priority" * priority)

    def set_splits(self, weights: Ints) -> None:
        super().set_splits(weights)
        uneven = list(itertools.islice(self._uneven(np.asarray(weights)), 3))
        self.tell(
            f"new weights, such as {'; '.join(uneven)}"
            if uneven
            else "groups set, with even weights"
        )

    def probe(
        self, routes: Ints, stamps: int, timeout_s: float, handler: Callable[[ProbeReplies], None]
    ) -> None:
        def hear(replies: ProbeReplies) -> None:
            busiest = replies.utilisation.max(axis=1, initial=0)
            found = [
                f"{u:.0%}" if back else "lost"
                for u, back in zip(busiest, replies.returned, strict=True)
            ]
            for first in routes[:1, 0]:
                self.probed[self.topology.links[first].src] = some(found)
            handler(replies)

        super().probe(routes, stamps, timeout_s, hear)

    def standing(self) -> list[tuple[str, str]]:
        """The scheme's totals, the last value of each of its series, and the last probes."""
        totals = self.choice.deeds(self.counters).items()
        series = ((name, points[-1][1]) for name, points in self.series.items() if points)
        return [
            *((words, f"{total:,}") for words, total in totals),
            *((name.replace("_", " "), f"{value:.4g}") for name, value in series),
            *((f"{host}'s probes: busiest links", text) for host, text in self.probed.items()),
        ][:_MOST_KEPT]

    def _tell_of(self, flow: Flow, text: str) -> None:
        """An order that only repeats the last is no news."""
        if self._told.get(flow) != text:
            if len(self._told) > 100 * _MOST_KEPT:
                self._told.clear()
            self._told[flow] = text
            self.tell(f"{flow.src} → {flow.dst} {text}")

    def _uneven(self, weights: Ints) -> Iterator[str]:
        topology, name = self.topology, self.topology.stated_name
        for rack, own in zip(topology.racks, weights, strict=True):
            for switch in topology.switches:
                used = [link for link in topology.links_from[switch] if own[link.id]]
                if len({own[link.id] for link in used}) > 1:
                    shares = ", ".join(f"{name(link.dst)} {own[link.id]}" for link in used)
                    yield f"at {name(switch)} for {name(rack)}: {shares}"
