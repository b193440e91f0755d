"""The boxes and lines of a picture. In a large network each stands for many."""

from collections import defaultdict
from collections.abc import Hashable
from typing import Any

import numpy as np

from manypath.arrays import Floats, Ints
from manypath.picture.places import drawn_nodes, tiered_places
from manypath.topology.model import Topology

MOST_HOSTS_APART = 128
_MOST_RACKS_APART, _MOST_IN_A_TIER = 48, 32
_HOSTS = -1


class Plan:
    """A line has two halves, each for the links that leave its end. Half `2 * line` leaves `a`."""

    def __init__(self, topology: Topology) -> None:
        self._topology, self._places = topology, tiered_places(topology)
        shown, self._src, self._dst = drawn_nodes(topology)
        own = len(self._src)
        self.grouped_by: str | None = None
        if len(topology.hosts) > MOST_HOSTS_APART:
            pods, racks = len(set(topology.stated.pod_of.values())), len(topology.stated.racks)
            self.grouped_by = "pod" if _MOST_RACKS_APART < racks > pods > 1 else "rack"
        self.boxes = self._grouped(np.unique(shown))
        box_of = np.zeros(len(shown), np.int64)
        for number, members in enumerate(self.boxes):
            box_of[members] = number
        tails, heads = box_of[self._src], box_of[self._dst]
        # Parallel cables stay apart where nothing is grouped.
        apart = np.zeros(own, np.int64) if self.grouped_by else np.arange(own) // 2
        keys = np.column_stack([np.minimum(tails, heads), np.maximum(tails, heads), apart])
        lines, line_of = np.unique(keys[tails != heads], axis=0, return_inverse=True)
        self._lines = lines[:, :2]
        self.half_of = np.full(len(topology.links), -1)
        """For each link, or -1 where it lies within a box."""
        self.half_of[:own][tails != heads] = 2 * line_of + (tails > heads)[tails != heads]

    def highest(self, values: Floats) -> Floats:
        """From each link's value, the highest of each half."""
        highest = np.zeros(2 * len(self._lines) + 1)
        np.maximum.at(highest, self.half_of, values)
        return highest[:-1]

    def lines_of(self, links: Ints | list[int]) -> list[int]:
        """The lines on which any of these links lie."""
        halves = self.half_of[np.array(links, np.int64)]
        return list(dict.fromkeys((halves[halves >= 0] // 2).tolist()))

    def document(self) -> dict[str, Any]:
        """What `picture.js` draws."""
        cables = np.bincount(self.half_of[self.half_of >= 0] // 2, minlength=len(self._lines)) // 2
        return {
            "boxes": [
                {"name": self._name(members), "tier": int(self._places[members[0], 1])}
                for members in self.boxes
            ],
            "lines": np.column_stack([self._lines, cables]).tolist(),
            "groupedBy": self.grouped_by,
        }

    def _grouped(self, nodes: Ints) -> list[list[int]]:
        """Tier by tier from the hosts, and in each from the left."""
        tiers, boxes, box_of = self._places[:, 1], [], dict[int, int]()
        below = defaultdict(set)
        for src, dst in zip(self._src.tolist(), self._dst.tolist(), strict=True):
            if tiers[dst] < tiers[src]:
                below[src].add(dst)
        for tier in np.unique(tiers[nodes]):
            own = nodes[tiers[nodes] == tier]
            groups: dict[Hashable, list[int]] = defaultdict(list)
            for node in own[np.argsort(self._places[own, 0], kind="stable")].tolist():
                groups[self._key(node, below[node], box_of)].append(node)
            found = list(groups.values())
            each = -(-len(found) // _MOST_IN_A_TIER) if self.grouped_by else 1
            for first in range(0, len(found), each):
                boxes.append([node for group in found[first : first + each] for node in group])
                box_of |= dict.fromkeys(boxes[-1], len(boxes) - 1)
        return boxes

    def _key(self, node: int, below: set[int], box_of: dict[int, int]) -> Hashable:
        """Nodes of one tier that have the same share a box."""
        stated, name = self._topology.stated, self._topology.nodes[node]
        rack = stated.rack_of.get(name, name)
        if self.grouped_by != "pod":
            return rack if self.grouped_by else name
        if rack in stated.pod_of:
            return stated.pod_of[rack]
        boxes = {box_of[each] for each in below}
        return ("over", *boxes) if len(boxes) == 1 else frozenset(below)

    def _name(self, members: list[int]) -> str:
        first, last = (self._topology.nodes[pick(members)] for pick in (min, max))
        if len(members) == 1:
            return first
        is_range = max(members) - min(members) + 1 == len(members)
        return f"{first}..{last}" if is_range else f"{first} +{len(members) - 1}"
