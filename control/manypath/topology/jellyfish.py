"""The random wiring of Jellyfish (Singla, Hong, Popa and Godfrey, NSDI 2012)."""

import random
from collections.abc import Sequence
from itertools import combinations

from manypath.topology.islands import islands

Pair = tuple[int, int]

_ATTEMPTS = 100
_BLIND_DRAWS = 50


def wire_at_random(ports: Sequence[int], seed: int) -> list[Pair] | None:
    """Join switches with these numbers of free ports. None if no draw comes out connected."""
    if sum(ports) < 2 * (len(ports) - 1):
        return None
    rng = random.Random(seed)
    for _ in range(_ATTEMPTS):
        pairs = _draw(list(ports), rng)
        if not islands(len(ports), [a for a, _ in pairs], [b for _, b in pairs]).any():
            return pairs
    return None


def _draw(free: list[int], rng: random.Random) -> list[Pair]:
    """Join random strangers while any are left, then splice spare ports into existing links."""
    joined: set[Pair] = set()
    unfilled = [switch for switch, count in enumerate(free) if count]
    while pair := _strangers(unfilled, joined, rng):
        joined.add(pair)
        for switch in pair:
            free[switch] -= 1
            if not free[switch]:
                unfilled.remove(switch)
    for switch in unfilled:
        for _ in range(free[switch] // 2):
            near = {end for pair in joined if switch in pair for end in pair} | {switch}
            if far := sorted(pair for pair in joined if near.isdisjoint(pair)):
                cut = rng.choice(far)
                joined.remove(cut)
                joined.update((min(switch, end), max(switch, end)) for end in cut)
    return sorted(joined)


def _strangers(unfilled: list[int], joined: set[Pair], rng: random.Random) -> Pair | None:
    if len(unfilled) < 2:
        return None
    for _ in range(_BLIND_DRAWS):
        a, b = sorted(rng.sample(unfilled, 2))
        if (a, b) not in joined:
            return a, b
    left = [pair for pair in combinations(unfilled, 2) if pair not in joined]
    return rng.choice(left) if left else None
