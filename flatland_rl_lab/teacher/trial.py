"""A copy of an episode in which to try things out. No train breaks down in it, so it knows nothing of the future."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from flatland_rl_lab._jit import NEVER, NONE, Batch
from flatland_rl_lab.envs.core import rounds
from flatland_rl_lab.envs.core.accounts import ACCOUNT
from flatland_rl_lab.envs.core.episode import Episode
from flatland_rl_lab.masks.base import OFFER
from flatland_rl_lab.scenarios.trains import Malfunctions
from flatland_rl_lab.sim.memory import sparse_zeros
from flatland_rl_lab.sim.step import new_simulation


class Trial:
    def __init__(self, original: Episode) -> None:
        rail, trains = original.simulation.rail, len(original.drivers)
        self.episode = Episode(new_simulation(rail, Malfunctions(), 0), *map(_blank, original[1:]))
        self.episodes = Batch([self.episode])
        envs, asked = np.zeros((2, trains), np.int32)
        rows = np.zeros((trains, 3), OFFER), np.zeros(trains, ACCOUNT)
        self.buffers = rounds.Buffers(envs, asked, *rows, np.zeros(2, np.int32))
        originals, copies = (_arrays((each.simulation.state, *each[1:])) for each in (original, self.episode))
        self._pairs = list(zip(originals, copies, strict=True))
        self.reset()

    def reset(self) -> None:
        """To the original's present, with the same train being asked."""
        for original, copy in self._pairs:
            copy.view(np.uint8)[...] = original.view(np.uint8)
        self.episode.simulation.penalties[:] = 0

    def ask(self) -> int:
        """The train that is asked next, or `NONE` once the episode is over."""
        trains = rounds.ask(self.episodes.compiled, False, False, NEVER, self.buffers)[1]
        return int(trains[0]) if len(trains) else NONE

    def act(self, choice: int) -> None:
        rounds.act(self.episodes.compiled, self.buffers.envs[:1], self.buffers.trains[:1], np.array([choice], np.int32))

    def cost(self, expected: NDArray[np.float64] | None = None) -> float:
        """In steps: all arrivals, and the penalties since `reset`. ``expected`` is for the trains still to come."""
        rail, state, *_, penalties = self.episode.simulation
        to_come = rail.max_steps if expected is None or state.clock["over"][0] else expected
        return float(
            np.where(state.trains["arrival"] == NONE, to_come, state.trains["arrival"]).sum() + penalties.sum()
        )


def _blank(value: Any) -> Any:
    if isinstance(value, tuple):
        return value._make(map(_blank, value))  # type: ignore[attr-defined]
    return sparse_zeros(value.shape, value.dtype) if isinstance(value, np.ndarray) else value


def _arrays(value: Any) -> list[Any]:
    if isinstance(value, tuple):
        return [array for part in value for array in _arrays(part)]
    return [value] if isinstance(value, np.ndarray) else []
