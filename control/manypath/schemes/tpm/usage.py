"""TPM's network usage database, one for each selection heuristic (Ferraz 2015, section 5.1)."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence

from manypath.schemes.tpm.trees import TreePath
from manypath.topology.model import Route, Topology


class Usage(ABC):
    """Counts the flows that its controllers have placed."""

    def __init__(self, topology: Topology) -> None:
        self._topology = topology

    @abstractmethod
    def add(self, path: TreePath, flows: int) -> None:
        """Count more flows on a path or, with a negative number, fewer."""

    @abstractmethod
    def costs(self, paths: Sequence[TreePath]) -> list[float]:
        """What a new flow would meet on each path."""

    def use_rates_of(self, topology: Topology) -> None:
        """The same network, in which some links have another rate."""
        self._topology = topology

    def least_used(self, paths: Sequence[TreePath]) -> list[TreePath]:
        """The paths that tie for the lowest cost. Takes O(paths x hops)."""
        costs = self.costs(paths)
        lowest = min(costs)
        return [path for path, cost in zip(paths, costs, strict=True) if cost == lowest]


class LeastUsedLinks(Usage):
    """LUL: a path costs the highest u(e) / r(e) along it. Each direction counts by itself."""

    def __init__(self, topology: Topology) -> None:
        super().__init__(topology)
        self._flows = [0] * len(topology.links)
        self._costs = [0.0] * len(topology.links)

    def use_rates_of(self, topology: Topology) -> None:
        super().use_rates_of(topology)
        self._costs = (self._flows / topology.rates_bps).tolist()

    def add(self, path: TreePath, flows: int) -> None:
        for link in path.route:
            self._flows[link] += flows
            self._costs[link] = self._flows[link] / self._topology.links[link].rate_bps

    def costs(self, paths: Sequence[TreePath]) -> list[float]:
        cost_of = self._costs.__getitem__
        return [max(map(cost_of, path.route)) for path in paths]


class _LeastUsedWhole(Usage):
    """Counts flows on one thing for each path, whatever the rates."""

    def __init__(self, topology: Topology) -> None:
        super().__init__(topology)
        self._flows: Counter[int | Route] = Counter()

    @abstractmethod
    def _whole(self, path: TreePath) -> int | Route: ...

    def add(self, path: TreePath, flows: int) -> None:
        self._flows[self._whole(path)] += flows

    def costs(self, paths: Sequence[TreePath]) -> list[float]:
        return [self._flows[self._whole(path)] for path in paths]


class LeastUsedTree(_LeastUsedWhole):
    """LUT: a path costs the number of flows anywhere on its tree."""

    def _whole(self, path: TreePath) -> int:
        return path.tree


class LeastUsedPath(_LeastUsedWhole):
    """LUP: a path costs the number of flows on that very path."""

    def _whole(self, path: TreePath) -> Route:
        return path.route


SELECTIONS: dict[str, type[Usage]] = {
    "lul": LeastUsedLinks,
    "lut": LeastUsedTree,
    "lup": LeastUsedPath,
}
