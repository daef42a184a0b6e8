"""Sets of trains for compiled code: one bit a train, in a row of 64-bit words."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from flatland_rl_lab._jit import inline
from flatland_rl_lab.sim.memory import sparse_zeros

TrainSets = NDArray[np.int64]
"""By set and word."""


def new_sets(sets: int, trains: int) -> TrainSets:
    return sparse_zeros((sets, -(-trains // 64)), np.int64)


@inline
def contains(sets: TrainSets, row: int, train: int) -> bool:
    return sets[row, train >> 6] & bit_in(train >> 6, train) != 0


@inline
def add(sets: TrainSets, row: int, train: int) -> None:
    sets[row, train >> 6] |= bit_in(train >> 6, train)


@inline
def remove(sets: TrainSets, row: int, train: int) -> None:
    sets[row, train >> 6] &= ~bit_in(train >> 6, train)


@inline
def clear(sets: TrainSets, row: int) -> None:
    for word in range(sets.shape[1]):
        sets[row, word] = 0


@inline
def bit_in(word: int, train: int) -> int:
    """The train's bit, or 0 if it is in another word."""
    return (train >> 6 == word) << (train & 63)


@inline
def first_of(word: int, bits: int) -> tuple[int, int]:
    """The first train in some bits of a word, and the bits that are left."""
    return 64 * word + _trailing_zeros(bits), bits & (bits - 1)


@intrinsic
def _trailing_zeros(_: Any, bits: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], context.get_constant(types.boolean, False))

    return types.int64(types.int64), emit
