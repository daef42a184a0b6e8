"""Random numbers for compiled code (xorshift64*). The state is an explicit array, so episodes share none."""

import numpy as np
from numpy.typing import NDArray

from flatland_rl_lab._jit import inline

Stream = NDArray[np.uint64]


def new_stream(seed: int) -> Stream:
    return np.random.SeedSequence(seed).generate_state(1, np.uint64) | np.uint64(1)


@inline
def uniform(stream: Stream) -> float:
    """A number in [0, 1)."""
    bits = stream[0]
    bits ^= bits >> np.uint64(12)
    bits ^= bits << np.uint64(25)
    bits ^= bits >> np.uint64(27)
    stream[0] = bits
    return ((bits * np.uint64(0x2545F4914F6CDD1D)) >> np.uint64(11)) * 2.0**-53


@inline
def below(stream: Stream, limit: int) -> int:
    """A whole number in [0, limit)."""
    return int(uniform(stream) * limit)
