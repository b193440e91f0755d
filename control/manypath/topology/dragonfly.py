"""The wiring of the dragonfly (Kim, Dally, Scott and Abts, ISCA 2008)."""

from itertools import combinations


def dragonfly_pairs(groups: int, routers: int, global_ports: int) -> list[tuple[int, int]]:
    """The routers that are joined, numbered group by group: the local links, then the global ones.

    A group's global ports, taken router by router, lead to the other groups in their order, as in
    BookSim. With fewer groups than the most, that repeats for as many whole rounds as fit.
    """
    pairs = [
        (group * routers + a, group * routers + b)
        for group in range(groups)
        for a, b in combinations(range(routers), 2)
    ]
    others = groups - 1
    for first in range(0, routers * global_ports - others + 1, others):
        pairs += [
            (
                low * routers + (first + high - 1) // global_ports,
                high * routers + (first + low) // global_ports,
            )
            for low, high in combinations(range(groups), 2)
        ]
    return pairs
