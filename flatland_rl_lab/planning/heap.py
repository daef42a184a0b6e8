"""A binary min-heap of integers in a fixed array. Slot 0 holds the size; callers pack their priority into the key."""

import numpy as np
from numpy.typing import NDArray

from flatland_rl_lab._jit import inline
from flatland_rl_lab.sim.memory import sparse_zeros

Heap = NDArray[np.int64]


def new_heap(capacity: int) -> Heap:
    return sparse_zeros((capacity + 1,), np.int64)


@inline
def push(heap: Heap, key: int) -> None:
    heap[0] += 1
    slot = heap[0]
    while slot > 1 and heap[slot >> 1] > key:
        heap[slot] = heap[slot >> 1]
        slot >>= 1
    heap[slot] = key


@inline
def pop(heap: Heap) -> int:
    last = heap[heap[0]]
    heap[0] -= 1
    return exchange(heap, last)


@inline
def exchange(heap: Heap, key: int) -> int:
    """Take out the least key, and put in ``key``."""
    size, least = heap[0], heap[1]
    slot, child = 1, 2
    while child <= size:
        child += heap[np.uint64(min(child + 1, size))] < heap[np.uint64(child)]  # no branch to mispredict
        if key <= heap[np.uint64(child)]:
            break
        heap[np.uint64(slot)] = heap[np.uint64(child)]
        slot, child = child, 2 * child
    heap[slot] = key
    return least
