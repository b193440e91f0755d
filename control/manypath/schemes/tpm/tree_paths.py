"""The one path that a tree gives each pair of racks."""

from collections import Counter, defaultdict
from collections.abc import Iterable

import numpy as np

from manypath.arrays import Ints
from manypath.topology.model import Link, Route, Topology


class TreePaths:
    """Paths within a tree, or within a forest. Cables are named by their even links."""

    def __init__(self, topology: Topology, cables: Iterable[int]) -> None:
        self._racks = topology.racks
        outgoing: dict[str, list[Link]] = defaultdict(list)
        for cable in cables:
            for link in topology.links[cable : cable + 2]:
                outgoing[link.src].append(link)
        self._root: dict[str, str] = {}
        self._descent: dict[str, Route] = {}
        for root in self._racks:
            waiting: list[tuple[str, Route]] = [(root, ())]
            while waiting:
                switch, descent = waiting.pop()
                if switch not in self._root:
                    self._root[switch], self._descent[switch] = root, descent
                    waiting += [(link.dst, (*descent, link.id)) for link in outgoing[switch]]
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
        descents = [self._descent[rack] for rack in self._racks]
        depths = np.array([len(descent) for descent in descents], dtype=np.int16)
        hops = depths[:, None] + depths
        for level in range(depths.max(initial=0)):
            links = np.array([each[level] if len(each) > level else -1 for each in descents])
            shared = (links[:, None] == links) & (links >= 0)
            hops -= shared
            hops -= shared
        return hops
