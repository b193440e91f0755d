"""Finding links that pause each other for good."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import networkx as nx

from manypath.packetsim.ports.buffers import RESERVE_BYTES

Queue = tuple[int, int]
"""A link and a priority."""


class Wait(NamedTuple):
    """Bytes that came over `source`, and wait in the paused `queue`."""

    queue: Queue
    source: Queue
    size_bytes: int


def deadlocked_cycle(
    held_bytes: Mapping[Queue, int],
    waits: Iterable[Wait],
    switch_after: Callable[[int], int],
    may_resume: Callable[[int, int, int], bool],
) -> list[int]:
    """Links of which each waits for the next, or none if every pause can still be lifted.

    `held_bytes` has each paused queue, with what its far end holds of it outside the headroom.
    `may_resume` is told a link, its bytes in the shared buffer, and all such bytes of its switch.
    A pause is crossed out if it would be lifted once the queues that are not paused have drained.
    A cycle of pauses alone is no deadlock: it may be about to clear. Takes O(queues x waits).
    """
    stuck, waits = set(held_bytes), list(waits)
    while stuck:
        waits = [each for each in waits if each.queue in stuck]
        left, of_switch = Counter[Queue](), defaultdict[int, int](int)
        for each in waits:
            left[each.source] += each.size_bytes
        shared = {q: max(min(n, held_bytes.get(q, n)) - RESERVE_BYTES, 0) for q, n in left.items()}
        for (link, _), size in shared.items():
            of_switch[switch_after(link)] += size
        lifted = {
            queue
            for queue in stuck
            if left[queue] <= held_bytes[queue]
            and (
                not shared.get(queue)
                or may_resume(queue[0], shared[queue], of_switch[switch_after(queue[0])])
            )
        }
        if not lifted:
            graph = nx.DiGraph(sorted({(w.source, w.queue) for w in waits if w.source in stuck}))
            return [link for (link, _), *_ in nx.find_cycle(graph)]
        stuck -= lifted
    return []
