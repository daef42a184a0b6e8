"""``observation=position``: where the train is and where it is going. It means something on one fixed map only."""

from dataclasses import dataclass

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from flatland_rl_lab._jit import NONE
from flatland_rl_lab.envs.core.episode import View
from flatland_rl_lab.envs.observations.custom import PythonObservation


@dataclass(frozen=True)
class PositionObservation(PythonObservation):
    """Whether it is on the map, its node or that of its start, and its target cell."""

    name = "position"

    def space(self) -> Box:
        return Box(0, 2**22, (3,), np.float32)

    def observe(self, view: View, train: int) -> ArrayLike:
        journey, node = view.rail.journeys[train], view.state.trains["node"][train]
        return node != NONE, journey["start"] if node == NONE else node, journey["target"]
