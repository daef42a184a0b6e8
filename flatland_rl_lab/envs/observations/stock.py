"""``observation=flatland``: a stock Flatland observation builder, flattened into a vector. It runs at its own speed."""

import copy
from abc import abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from importlib import import_module
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from flatland_rl_lab.compiled import Floats, Ints
from flatland_rl_lab.envs.core.episode import View
from flatland_rl_lab.envs.observations.base import Observation, Observer
from flatland_rl_lab.envs.observations.custom import stack_checked
from flatland_rl_lab.errors import LabError, check_range
from flatland_rl_lab.plugins import find_class
from flatland_rl_lab.scenarios import Scenario, Train, grid_from_drawing

ABSENT = -1.0
"""Stands for Flatland's infinities, and fills the branches of a tree that do not exist."""
_TREE_FEATURES, _TREE_BRANCHES = 12, "LFRB"
_MAX_DEPTH, _MAX_PREDICTOR_DEPTH = 6, 10_000
_LARGEST = float(np.finfo(np.float32).max)


class _Stock(Observation):
    @abstractmethod
    def new_builder(self) -> Any: ...

    @abstractmethod
    def example(self) -> Scenario:
        """The scenario on which the length of the vector is found."""

    @cached_property
    def _length(self) -> int:
        builder = self.new_builder()
        return len(flatten(self.example().to_rail_env(0, builder).obs_dict[0], builder))

    def space(self) -> Box:
        return Box(-_LARGEST, _LARGEST, (self._length,), np.float32)

    def observer(self) -> Observer:
        return _StockObserver(self)


@dataclass(frozen=True)
class FlatlandObservation(_Stock):
    """A builder named by config. Its output must have the same length on every map."""

    name = "flatland"

    builder: str = "flatland.envs.observations.TreeObsForRailEnv"
    arguments: dict[str, Any] = field(default_factory=lambda: {"max_depth": 2})
    predictor_depth: int | None = 30
    """If set, the builder also gets a shortest-path ``predictor`` of this depth."""

    def __post_init__(self) -> None:
        depth = self.arguments.get("max_depth", 0)
        if not isinstance(depth, int):
            raise LabError(f"observation.arguments.max_depth must be a whole number, not {depth!r}")
        check_range("observation.arguments.max_depth", depth, 0, _MAX_DEPTH)
        check_range("observation.predictor_depth", self.predictor_depth or 0, 0, _MAX_PREDICTOR_DEPTH)

    def new_builder(self) -> Any:
        from flatland.core.env_observation_builder import ObservationBuilder
        from flatland.envs.predictions import ShortestPathPredictorForRailEnv

        import_module("flatland.envs.observations")
        builder: Any = find_class("observation.builder", self.builder, {}, ObservationBuilder)
        depth = self.predictor_depth
        predictor = {} if depth is None else {"predictor": ShortestPathPredictorForRailEnv(depth)}
        try:
            return builder(**self.arguments, **predictor)
        except TypeError as error:
            raise LabError(f"observation.arguments and observation.predictor_depth do not fit: {error}") from error

    def example(self) -> Scenario:
        return Scenario("example", grid_from_drawing("----"), (Train((0, 1), 1, (0, 2)),), max_steps=9)


@dataclass(frozen=True, eq=False)
class GivenBuilder(_Stock):
    """A builder passed to an environment as an object. Each episode gets a copy."""

    builder: Any
    scenario: Scenario

    def new_builder(self) -> Any:
        return copy.deepcopy(self.builder)

    def example(self) -> Scenario:
        return self.scenario


class _StockObserver:
    def __init__(self, observation: _Stock) -> None:
        self._observation, self._shape = observation, observation.space().shape
        self._shadows: dict[int, Any] = {}

    def watch(self, env: int, scenario: Scenario, view: View) -> None:
        from flatland_rl_lab.envs.observations.shadow_env import ShadowEnv  # Flatland is slow to import

        self._shadows[env] = ShadowEnv(scenario, view, self._observation.new_builder())

    def observe(self, envs: Ints, trains: Ints) -> Floats:
        seen: list[Any] = []
        for env, train in zip(envs.tolist(), trains.tolist(), strict=True):
            rail_env = self._shadows[env].rail_env
            if self._shadows[env].catch_up():
                rail_env._get_observations()  # for all trains at once, which Flatland's predictors rely on
            seen.append(flatten(rail_env.obs_dict[train], rail_env.obs_builder))
        return stack_checked(FlatlandObservation.name, seen, self._shape)


def flatten(observation: Any, builder: Any) -> Floats:
    """A tree depth first, with every branch; arrays, and tuples and dicts of them, one after another."""
    if hasattr(observation, "childs"):
        parts = [_flatten_tree(observation, builder.max_depth)]
    elif isinstance(observation, dict | tuple):
        members = observation.values() if isinstance(observation, dict) else observation
        parts = [flatten(member, builder) for member in members]
    else:
        try:
            parts = [np.ravel(np.asarray(observation, np.float32))]
        except (TypeError, ValueError):
            raise LabError(f"{type(builder).__name__} gives a {type(observation).__name__}, not numbers") from None
    return np.nan_to_num(np.concatenate(parts), nan=ABSENT, posinf=ABSENT, neginf=ABSENT)


def _flatten_tree(node: Any, depth: int) -> Floats:
    if not hasattr(node, "childs"):
        return np.full(_TREE_FEATURES * (4 ** (depth + 1) - 1) // 3, ABSENT, np.float32)
    children = [_flatten_tree(node.childs.get(branch), depth - 1) for branch in _TREE_BRANCHES if depth > 0]
    return np.concatenate([np.array(node[:_TREE_FEATURES], np.float32), *children])
