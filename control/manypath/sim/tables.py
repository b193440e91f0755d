"""Arrays of records, and the two containers that kernels keep in them: a stack and a heap."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from manypath.jit import inlined, inner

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


@inlined
def push(stack: Table, item: int) -> None:
    """Put an item on a stack."""
    stack[0] += 1
    stack[stack[0]] = item


_HEAP_ENTRY = record(key=np.float64, item=np.uint32, place=np.uint32)


def new_heap(items: int) -> Table:
    """A binary min-heap of the numbers below `items`, whose keys can be lowered.

    Row 0's `item` is the size, and the top is row 1. Row i's `place` is the row that holds
    item i, or 0 where it is not in the heap.
    """
    return np.zeros(items + 1, _HEAP_ENTRY)


@inlined
def lowest_key(heap: Table) -> float:
    """The key at the top, or infinity."""
    return np.float64(heap[1].key if heap[0].item else np.inf)


@inlined
def lower_key(heap: Table, item: Any, key: float, by_item: bool = False) -> None:
    """Add an item, or lower its key. A key that is lower already stays. O(log n).

    In a heap that is kept `by_item`, the lowest item is the first among equal keys.
    """
    place = heap[item].place
    if not place:
        heap[0].item += 1
        place = heap[0].item
    elif heap[place].key <= key:
        return
    while place > 1 and _precedes(key, item, heap[np.uint32(place >> 1)], by_item):
        place = _fill(heap, place, np.uint32(place >> 1))
    heap[place].key, heap[place].item, heap[item].place = key, item, place


@inner
def pop(heap: Table, by_item: bool = False) -> None:
    """Take out the item at the top. O(log n)."""
    size, place = heap[0].item, np.uint32(1)
    heap[heap[1].item].place = 0
    heap[0].item = size - 1
    if size > 1:
        item, key = heap[size].item, heap[size].key
        while 2 * place < size:
            left = np.uint32(2 * place)
            right = heap[np.uint32(left + 1)]
            child = np.uint32(left + _precedes(right.key, right.item, heap[left], by_item))
            if not _precedes(heap[child].key, heap[child].item, heap[size], by_item):
                break
            place = _fill(heap, place, child)
        heap[place].key, heap[place].item, heap[item].place = key, item, place


@inlined
def _precedes(key: float, item: Any, other: Any, by_item: bool) -> Any:
    return (key < other.key) | (by_item & (key == other.key) & (item < other.item))


@inlined
def _fill(heap: Table, hole: Any, source: Any) -> Any:
    """Move an entry into a hole, and return the hole that it leaves."""
    heap[hole].key, heap[hole].item = heap[source].key, heap[source].item
    heap[heap[hole].item].place = hole
    return source
