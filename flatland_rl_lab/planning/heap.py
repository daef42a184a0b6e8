"""A binary min-heap of integers in a fixed array. Slot 0 holds the size; callers pack their priority into the key."""

import numpy as np
from numpy.typing import NDArray

from flatland_rl_lab.compiled import inline

Heap = NDArray[np.int64]


def new_heap(capacity: int) -> Heap:
    return np.zeros(capacity + 1, np.int64)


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
    least, key = heap[1], heap[heap[0]]
    heap[0] -= 1
    slot, child = 1, 2
    while child <= heap[0]:
        if child < heap[0] and heap[child + 1] < heap[child]:
            child += 1
        if key <= heap[child]:
            break
        heap[slot] = heap[child]
        slot, child = child, 2 * child
    heap[slot] = key
    return least
