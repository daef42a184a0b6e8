"""The one interface to a network: a batch of decisions and their memories go in, and outputs and new memories come out.

Collecting, validation, scoring and a stock ``RailEnv`` all use it. Nothing here imports torch, so a worker that acts
with the compiled network starts in a second.
"""

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from flatland_rl_lab._jit import Flags, Floats

Array = Any
"""A NumPy array for a network on the CPU, and otherwise a tensor on its device."""


class Inference(Protocol):
    memory_size: int
    """The numbers that are kept for each train; 0 for a network with no memory."""
    episodes_at_once: int
    """How many are worth playing side by side."""

    def __call__(self, observations: Array, memories: Array, /) -> tuple[Floats, Array]:
        """A number for each row and action, and the memory that each row's train is to have next."""

    def put(self, array: Array) -> Array:
        """The same numbers, where the network is."""

    def zeros(self, *shape: int) -> Array:
        """Of type float32, where the network is."""


class OnCpu:
    def put(self, array: Array) -> Array:
        return array

    def zeros(self, *shape: int) -> Array:
        return np.zeros(shape, np.float32)


class Memories:
    """The memory of every train in a batch of episodes. A train's first decision finds zeros."""

    def __init__(self, envs: int, table: Array | None = None) -> None:
        self.envs, self._table = envs, None if table is None else table + 0
        """Row 0 stays zero. The others go by train and then by env, so more trains only add rows."""

    @property
    def table(self) -> Array | None:
        """A copy, from which the constructor carries on."""
        return None if self._table is None else self._table + 0

    def run(
        self, inference: Inference, observations: Array, envs: NDArray[Any], trains: NDArray[Any], first: Flags
    ) -> tuple[Floats, Array]:
        """The outputs for some decisions, and the memories that went into them."""
        if not inference.memory_size:
            return inference(observations, inference.zeros(len(envs), 0))
        rows = 1 + trains.astype(np.int64) * self.envs + envs
        table = self._with_room(inference, int(rows.max()) + 1)
        read_and_write = inference.put(np.stack([np.where(first, 0, rows), rows]))
        before = table[read_and_write[0]]
        outputs, table[read_and_write[1]] = inference(observations, before)
        return outputs, before

    def _with_room(self, inference: Inference, rows: int) -> Array:
        table = inference.zeros(1, inference.memory_size) if self._table is None else inference.put(self._table)
        if len(table) < rows:
            table, kept = inference.zeros(rows + rows // 4, inference.memory_size), table
            table[: len(kept)] = kept
        self._table = table
        return table
