"""The paths between two racks, and their weights before any feedback."""

from collections.abc import Collection, Iterator

from manypath import PathOffer, Route, ShortestPaths, Topology

MOST_PATHS = 64


class PathBook:
    """A path keeps its place in its list while links fail and return."""

    def __init__(self, topology: Topology, extra_hops: int, detour_weight: float) -> None:
        self._extra_hops, self._detour_weight = extra_hops, detour_weight
        self._intact = ShortestPaths(topology)
        self._planned: dict[tuple[str, str], list[Route]] = {}
        self.update(topology, (), ())

    def update(self, topology: Topology, down: Collection[int], resting: Collection[int]) -> None:
        """Take in the links' stated rates. A `resting` link serves only where nothing else does."""
        self._topology = topology
        shunned = dict.fromkeys([frozenset({*down, *resting}), frozenset(down)])
        self._without = {
            links: ShortestPaths(topology, links) if links else self._intact for links in shunned
        }
        self._offers: dict[tuple[str, str], list[PathOffer]] = {}

    def offers(self, src: str, dst: str) -> list[PathOffer]:
        """A path weighs as much as its slowest link, and less for each hop too many."""
        if (src, dst) not in self._offers:
            for shunned in self._without:
                routes = self._routes(src, dst, shunned)
                if live := set(filter(shunned.isdisjoint, routes)):
                    break
            least = min(map(len, live), default=0)
            self._offers[src, dst] = [
                PathOffer(route, self._weight(route, least) if route in live else 0.0)
                for route in routes
            ]
        return self._offers[src, dst]

    def _routes(self, src: str, dst: str, shunned: frozenset[int]) -> list[Route]:
        if (src, dst) not in self._planned:
            self._planned[src, dst] = self._plan(self._intact, src, dst)
        routes = self._planned[src, dst]
        if all(map(shunned.isdisjoint, routes)):
            return routes
        fresh = self._plan(self._without[shunned], src, dst)
        if not any(map(shunned.isdisjoint, routes)):
            return fresh
        return list(dict.fromkeys(routes + fresh))[:MOST_PATHS]

    def _weight(self, route: Route, least_hops: int) -> float:
        links = self._topology.links
        rate_bps = min((links[link].rate_bps for link in route), default=1.0)
        return rate_bps * self._detour_weight ** (len(route) - least_hops)

    def _plan(self, paths: ShortestPaths, src: str, dst: str) -> list[Route]:
        """The shortest paths, and then longer ones that share no link with any before them."""
        routes = paths.between_racks(src, dst, MOST_PATHS)
        used = {link for route in routes for link in route}
        for extra in range(1, self._extra_hops + 1 if used else 0):
            for route in _unused_walks(paths, (src,), dst, len(routes[0]) + extra, used):
                routes.append(route)
                used.update(route)
        return routes[:MOST_PATHS]


def _unused_walks(
    paths: ShortestPaths, passed: tuple[str, ...], dst: str, hops_left: int, used: set[int]
) -> Iterator[Route]:
    """Onward from the last of `passed`. `used` may grow between two answers."""
    topology = paths.topology
    rack = topology.rack_index[dst]
    links = topology.links_from[passed[-1]]
    # Each destination begins at another port, or all detours would crowd the first ones.
    first = rack % len(links)
    for link in (*links[first:], *links[:first]):
        if link.id in used or not paths.is_up[link.id] or not topology.is_switch_link[link.id]:
            continue
        if link.dst == dst:
            yield (link.id,)
        elif (
            link.dst not in passed
            and link.dst not in topology.no_transit
            and paths.hops[rack, topology.node_index[link.dst]] < hops_left
            and (
                rest := next(
                    _unused_walks(paths, (*passed, link.dst), dst, hops_left - 1, used), None
                )
            )
        ):
            yield (link.id, *rest)
