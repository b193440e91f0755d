"""Arrays of records, and the two containers that kernels keep in them: a stack and a heap."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from manypath.sim.jit import inner

Table = NDArray[Any]


def record(**fields: DTypeLike) -> np.dtype[Any]:
    """The type of a table's rows."""
    return np.dtype(list(fields.items()), align=True)


def enlarged(table: Table, *shape: int, fill: int = 0) -> Table:
    """A copy with more rows or columns."""
    larger = np.zeros(shape, table.dtype)
    if fill:
        larger[...] = fill
    larger[tuple(slice(length) for length in table.shape)] = table
    return larger


def new_stack(items: int) -> Table:
    """Element 0 is the height, and the items follow."""
    return np.zeros(items + 1, np.uint32)


@inner
def push(stack: Table, item: int) -> None:
    """Put an item on a stack."""
    stack[0] += 1
    stack[stack[0]] = item


_HEAP_ENTRY = record(key=np.float64, item=np.uint32, place=np.uint32)


def new_heap(items: int) -> Table:
    """A binary min-heap of the numbers below `items`, whose keys can change.

    Row 0's `item` is the size, and the top is row 1. Row i's `place` is the row that holds
    item i, or 0 where it is not in the heap.
    """
    return np.zeros(items + 1, _HEAP_ENTRY)


@inner
def lowest_key(heap: Table) -> float:
    """The key at the top, or infinity."""
    return np.float64(heap[1].key if heap[0].item else np.inf)


@inner
def set_key(heap: Table, item: int, key: float) -> None:
    """Add an item, or change its key. O(log n)."""
    place = np.int64(heap[item].place)
    if place == 0:
        heap[0].item += 1
        place = np.int64(heap[0].item)
    _sift(heap, place, item, key)


@inner
def remove(heap: Table, item: int) -> None:
    """Take an item out, if it is there. O(log n)."""
    place, size = np.int64(heap[item].place), np.int64(heap[0].item)
    if place:
        heap[item].place = 0
        heap[0].item = size - 1
        if place < size:
            _sift(heap, place, heap[size].item, heap[size].key)


@inner
def _sift(heap: Table, place: Any, item: int, key: float) -> None:
    size = np.int64(heap[0].item)
    while True:
        if place > 1 and key < heap[place >> 1].key:
            other = place >> 1
        else:
            other = 2 * place
            if other < size:
                other += heap[other + 1].key < heap[other].key
            if other > size or heap[other].key >= key:
                break
        heap[place].key, heap[place].item = heap[other].key, heap[other].item
        heap[heap[other].item].place = place
        place = other
    heap[place].key, heap[place].item = key, item
    heap[item].place = place
