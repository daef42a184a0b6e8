"""An observation in plain Python."""

import math
from abc import abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from flatland_rl_lab.compiled import Floats, Ints
from flatland_rl_lab.envs.core.episode import View
from flatland_rl_lab.envs.observations.base import Observation, Observer
from flatland_rl_lab.errors import LabError
from flatland_rl_lab.scenarios.scenario import Scenario


class PythonObservation(Observation):
    """Define `space` and `observe`."""

    @abstractmethod
    def observe(self, view: View, train: int) -> ArrayLike:
        """What ``train`` sees now."""

    def observer(self) -> Observer:
        return _EachTrain(self)


class _EachTrain:
    def __init__(self, observation: PythonObservation) -> None:
        self._observation, self._shape = observation, observation.space().shape
        self._views: dict[int, View] = {}

    def watch(self, env: int, scenario: Scenario, view: View) -> None:
        self._views[env] = view

    def observe(self, envs: Ints, trains: Ints) -> Floats:
        views = {env: self._views[env].read_only() for env in set(envs.tolist())}
        seen = [
            self._observation.observe(views[env], train)
            for env, train in zip(envs.tolist(), trains.tolist(), strict=True)
        ]
        return stack_checked(self._observation.name, seen, self._shape)


def stack_checked(name: str, observations: list[ArrayLike], shape: tuple[int, ...]) -> Floats:
    stacked = np.zeros((len(observations), *shape), np.float32)
    for row, observation in enumerate(observations):
        if np.shape(observation) != shape:
            raise LabError(f"observation {name} gave shape {np.shape(observation)}, but should have shape {shape}")
        stacked[row] = observation
    if not np.isfinite(stacked).all():
        raise LabError(f"observation {name} gave a value that is not finite")
    return stacked.reshape(len(stacked), math.prod(shape))
