"""A user's own observation: in plain Python, or in Numba's subset of it, which is compiled for them."""

import functools
import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numpy.typing import ArrayLike

from flatland_rl_lab._jit import Batch, Floats, Ints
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
        asked = zip(envs.tolist(), trains.tolist(), strict=True)
        seen = [self._observation.observe(views[env], train) for env, train in asked]
        return stack_checked(self._observation.name, seen, self._shape)


class CompiledObservation(Observation):
    """Define `space` and the static method `describe`.

    It is compiled once in each process, with its indices checked. Records are read as ``view.state.trains[3].node``.
    """

    @staticmethod
    @abstractmethod
    def describe(view: View, train: int, features: Floats) -> None:
        """Fill in ``features``, a flat vector of zeros, with what ``train`` sees now. Never write to ``view``."""

    def observer(self) -> Observer:
        return _Compiled(self)


class _Compiled:
    def __init__(self, observation: CompiledObservation) -> None:
        self._observation, self._length = observation, observation.stored_length
        self._views: Batch[View] = Batch()

    def watch(self, env: int, scenario: Scenario, view: View) -> None:
        self._views.put(env, view)

    def observe(self, envs: Ints, trains: Ints) -> Floats:
        rows = np.zeros((len(envs), self._length), np.float32)
        _for_each_train(self._observation.describe)(self._views.compiled, envs, trains, rows)
        return _finite(self._observation.name, rows)


@functools.cache
def _for_each_train(describe: Callable[..., None]) -> Any:
    compiled = numba.njit(getattr(describe, "py_func", describe), boundscheck=True, error_model="numpy")

    @numba.njit(boundscheck=True)
    def describe_all(views: list[View], envs: Ints, trains: Ints, rows: Floats) -> None:
        for row in range(len(rows)):
            compiled(views[envs[row]], trains[row], rows[row])

    return describe_all


def stack_checked(name: str, observations: list[ArrayLike], shape: tuple[int, ...]) -> Floats:
    stacked = np.zeros((len(observations), *shape), np.float32)
    for row, observation in enumerate(observations):
        if np.shape(observation) != shape:
            raise LabError(f"observation {name} gave shape {np.shape(observation)}, but should have shape {shape}")
        stacked[row] = observation
    return _finite(name, stacked.reshape(len(stacked), math.prod(shape)))


def _finite(name: str, rows: Floats) -> Floats:
    if not np.isfinite(rows).all():
        raise LabError(f"observation {name} gave a value that is not finite")
    return rows
