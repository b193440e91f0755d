"""The algorithms of collective libraries, as messages among ranks that wait for each other."""

from typing import NamedTuple

import numpy as np

from manypath.arrays import Ints
from manypath.workload.gates import Gates


class Round(NamedTuple):
    """Messages among ranks."""

    src: Ints
    dst: Ints
    size_bytes: Ints
    gates: Gates


def pieces(size_bytes: int, count: int) -> Ints:
    """As equal as whole bytes allow, the larger ones first."""
    least, longer = divmod(size_bytes, count)
    return least + (np.arange(count) < longer)


def ring(chunk_bytes: Ints, steps: int) -> Round:
    """Each rank sends its own chunk to the next, and then passes on each one that has arrived."""
    ranks = len(chunk_bytes)
    step, src = np.divmod(np.arange(steps * ranks), ranks)
    dst, passed_on = (src + 1) % ranks, np.arange(len(src) - ranks)
    next_steps = (ranks * (step + 1) + dst)[passed_on]
    gates = Gates.of(passed_on, passed_on, next_steps, passed_on)
    return Round(src, dst, chunk_bytes[(src - step) % ranks], gates)


def two_trees(ranks: int) -> tuple[Ints, Ints]:
    """Each rank's parent, or -1, in two binary trees (Sanders, Speck and Traeff, 2009).

    The odd ranks are the leaves of the first. The second is its mirror image, or for an odd count
    is moved on by one, so that no rank has two children in both.
    """
    rank = np.arange(ranks)
    lowest_bit = rank & -rank
    below, above = rank - lowest_bit, (rank - lowest_bit) | (2 * lowest_bit)
    first = np.where(rank == 0, -1, np.where(above < ranks, above, below))
    renamed = (rank + 1) % ranks if ranks % 2 else rank[::-1]
    second = np.empty_like(first)
    second[renamed] = np.where(first < 0, -1, renamed[first])
    return first, second


def along_tree(parent: Ints, size_bytes: int, *, up: bool, down: bool) -> Round:
    """Going up, a rank waits for all its children. Going down, it waits for its parent."""
    child = np.flatnonzero(parent >= 0)
    rows, above = np.arange(len(child)), np.full(len(parent), -1)
    above[child] = rows
    above = above[parent[child]]
    inner, top, falling = rows[above >= 0], rows[above < 0], len(child) * up
    ends = [(child, parent[child])] * up + [(parent[child], child)] * down
    waits = [(inner, above[inner])] * up + [(falling + above[inner], falling + inner)] * down
    waits += [(np.repeat(top, len(top)), falling + np.tile(top, len(top)))] * (up and down)
    src, dst = map(np.concatenate, zip(*ends, strict=True))
    gates = Gates.between(*map(np.concatenate, zip(*waits, strict=True)))
    return Round(src, dst, np.full(len(src), size_bytes), gates)


def halving_doubling(ranks: int, size_bytes: int, *, halves: bool, doubles: bool) -> Round:
    """Rabenseifner's exchanges (Thakur, Rabenseifner and Gropp, 2005), nearest ranks first.

    Of the ranks beyond a power of two, each gives its vector to a partner and gets the result back.
    """
    levels = ranks.bit_length() - 1
    rank, extra = np.arange(1 << levels), np.arange(1 << levels, ranks)
    order = [*range(levels)] * halves + [*reversed(range(levels))] * doubles
    steps = [(rank, rank ^ (1 << level), max(size_bytes >> (level + 1), 1)) for level in order]
    if len(extra):
        partner = extra - len(rank)
        steps = [(extra, partner, size_bytes), *steps, (partner, extra, size_bytes)]
    received = np.full((len(steps), ranks), -1)
    before, after, first = [], [], 0
    for number, (src, dst, _) in enumerate(steps):
        step, place = np.nonzero(received[:, src] >= 0)
        before.append(received[step, src[place]])
        after.append(first + place)
        received[number, dst] = first + np.arange(len(src))
        first += len(src)
    if len(extra):  # as if each exchange waited for its partner, and did not crowd that one's link
        before.append(np.repeat(np.arange(len(extra)), len(rank)))
        after.append(np.tile(len(extra) + rank, len(extra)))
    columns = zip(*(np.broadcast_arrays(*step) for step in steps), strict=True)
    src, dst, sizes = map(np.concatenate, columns)
    return Round(src, dst, sizes, Gates.between(np.concatenate(before), np.concatenate(after)))


def in_slices(whole: Round, slice_bytes: int) -> Round:
    """Cut every message alike. Each slice waits only for the same slice of those before it."""
    count = min(-(-int(whole.size_bytes.max()) // slice_bytes), int(whole.size_bytes.min()))
    if count < 2:
        return whole
    least, longer = np.divmod(whole.size_bytes[:, None], count)
    sizes = least + (np.arange(count) < longer)
    before, after = ((count * rows[:, None] + np.arange(count)) for rows in whole.gates.pairs())
    gates = Gates.between(before.ravel(), after.ravel())
    return Round(np.repeat(whole.src, count), np.repeat(whole.dst, count), sizes.ravel(), gates)
