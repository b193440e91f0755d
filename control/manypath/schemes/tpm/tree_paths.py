"""The one path that a tree gives each pair of racks."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from manypath.algorithms.forests import descents
from manypath.arrays import Ints
from manypath.topology.model import Route, Topology


class TreePaths:
    """Paths within a tree, or within a forest. Cables are named by their even links."""

    def __init__(self, topology: Topology, cables: Iterable[int]) -> None:
        self._racks = topology.racks
        self._root = {rack: rack for rack in self._racks}
        self._descent: dict[str, Route] = dict.fromkeys(self._racks, ())
        for link in descents(topology, cables, self._racks):
            self._root[link.dst] = self._root[link.src]
            self._descent[link.dst] = (*self._descent[link.src], link.id)
        self._ascent = {
            rack: tuple(link ^ 1 for link in reversed(self._descent[rack])) for rack in self._racks
        }

    def route(self, src: str, dst: str) -> Route | None:
        """The links from one rack to another, or None where the tree does not join them."""
        if self._root[src] != self._root[dst]:
            return None
        to_src, to_dst = self._descent[src], self._descent[dst]
        shared = 0
        for one, other in zip(to_src, to_dst, strict=False):
            if one != other:
                break
            shared += 1
        return self._ascent[src][: len(to_src) - shared] + to_dst[shared:]

    def reach(self) -> list[int]:
        """For each rack, how many racks it can reach, itself included."""
        sizes = Counter(self._root[rack] for rack in self._racks)
        return [sizes[self._root[rack]] for rack in self._racks]

    def hops(self) -> Ints:
        """`[rack, rack]`: the length of each path. Meaningless for racks that are not joined."""
        routes = [self._descent[rack] for rack in self._racks]
        depths = np.array([len(route) for route in routes], dtype=np.int16)
        hops = depths[:, None] + depths
        for level in range(depths.max(initial=0)):
            links = np.array([each[level] if len(each) > level else -1 for each in routes])
            shared = (links[:, None] == links) & (links >= 0)
            hops -= shared
            hops -= shared
        return hops
