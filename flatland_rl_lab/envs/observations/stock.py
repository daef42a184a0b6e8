"""``observation=flatland``: a stock Flatland observation builder, flattened into a vector. It runs at its own speed."""

import copy
from abc import abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from importlib import import_module
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from flatland_rl_lab._jit import Floats, Ints
from flatland_rl_lab._plugins.registry import find_class, register
from flatland_rl_lab.envs.core.episode import View
from flatland_rl_lab.envs.observations.base import Observation, Observer, beginning
from flatland_rl_lab.envs.observations.builders import arguments_of, as_data, classes_in, from_data, reseed, tree_depth
from flatland_rl_lab.envs.observations.custom import stack_checked
from flatland_rl_lab.errors import LabError, check_range
from flatland_rl_lab.scenarios import Scenario, Train, grid_from_drawing

ABSENT = -1.0
"""Stands for Flatland's infinities, and fills the branches of a tree that do not exist."""
_TREE_FEATURES, _TREE_BRANCHES = 12, "LFRB"
_MAX_DEPTH, _MAX_PREDICTOR_DEPTH, _MAX_LENGTH = 6, 10_000, 2**24
_WITHOUT_MEMORY = ("builtins", "flatland.envs.observations", "flatland.envs.predictions")
_LARGEST = float(np.finfo(np.float32).max)


class _Stock(Observation):
    @abstractmethod
    def new_builder(self) -> Any: ...

    @property
    @abstractmethod
    def known_length(self) -> int | None:
        """Of the vector; ``None`` if any will do."""

    def space(self) -> Box:
        return Box(-_LARGEST, _LARGEST, (self.known_length or 0,), np.float32)

    def observer(self) -> Observer:
        return (_RememberingObserver if _may_remember(self.new_builder()) else _StockObserver)(self)


@dataclass(frozen=True)
class FlatlandObservation(_Stock):
    """A builder named by config. Its output must have the same length on every map."""

    name = "flatland"

    builder: str = "flatland.envs.observations.TreeObsForRailEnv"
    arguments: dict[str, Any] = field(default_factory=lambda: {"max_depth": 2})
    predictor_depth: int | None = 30
    """If set, the builder also gets a shortest-path ``predictor`` of this depth."""
    length: int | None = None
    """Of the vector. By default it is found on a small map."""

    @classmethod
    def like(cls, builder: Any, example: Scenario | None) -> "FlatlandObservation":
        """The settings that build such a builder again, as a checkpoint must. Its length is found on ``example``."""
        from flatland.envs.predictions import ShortestPathPredictorForRailEnv

        arguments = arguments_of(builder)
        predictor = arguments.get("predictor")
        depth = arguments.pop("predictor").max_depth if type(predictor) is ShortestPathPredictorForRailEnv else None
        length = None if example is None else _length_on(example, copy.deepcopy(builder))
        return cls(register(type(builder)), as_data(builder, arguments), depth, length)

    def __post_init__(self) -> None:
        depth = self.arguments.get("max_depth", 0)
        if not isinstance(depth, int):
            raise LabError(f"observation.arguments.max_depth must be a whole number, not {depth!r}")
        check_range("observation.arguments.max_depth", depth, 0, _MAX_DEPTH)
        check_range("observation.predictor_depth", self.predictor_depth or 0, 0, _MAX_PREDICTOR_DEPTH)
        check_range("observation.length", 1 if self.length is None else self.length, 1, _MAX_LENGTH)
        self.classes  # noqa: B018 (they are found while their names still mean them)

    @cached_property
    def builder_class(self) -> Any:
        from flatland.core.env_observation_builder import ObservationBuilder

        import_module("flatland.envs.observations")
        return find_class("observation.builder", self.builder, {}, ObservationBuilder)

    @cached_property
    def classes(self) -> dict[str, type]:
        """By name, the builder's and those of its arguments."""
        return {self.builder: self.builder_class} | classes_in(self.arguments)

    def new_builder(self) -> Any:
        from flatland.envs.predictions import ShortestPathPredictorForRailEnv

        depth = self.predictor_depth
        predictor = {} if depth is None else {"predictor": ShortestPathPredictorForRailEnv(depth)}
        try:
            return self.builder_class(**from_data(self.arguments, self.classes), **predictor)
        except TypeError as error:
            raise LabError(f"observation.arguments and observation.predictor_depth do not fit: {error}") from error

    @cached_property
    def known_length(self) -> int:
        example = Scenario("example", grid_from_drawing("----"), (Train((0, 1), 1, (0, 2)),), max_steps=9)
        return self.length or _length_on(example, self.new_builder())


@dataclass(frozen=True, eq=False)
class GivenBuilder(_Stock):
    """A builder passed as an object. Each episode gets a copy."""

    builder: Any
    scenario: Scenario | None = None
    """On which the length of the vector is found. A policy needs none."""

    def new_builder(self) -> Any:
        return copy.deepcopy(self.builder)

    @cached_property
    def known_length(self) -> int | None:
        return None if self.scenario is None else _length_on(self.scenario, self.new_builder())

    def expand(self, stored: Floats) -> Floats:
        return stored


def _length_on(scenario: Scenario, builder: Any) -> int:
    return len(flatten(scenario.to_rail_env(0, builder).obs_dict[0], builder))


def _may_remember(builder: Any) -> bool:
    """Flatland's own builders and predictors look at the present alone."""
    classes = type(builder), type(getattr(builder, "predictor", None))
    return any(each.__module__ not in _WITHOUT_MEMORY for each in classes)


class _StockObserver:
    def __init__(self, observation: _Stock) -> None:
        self._observation = observation
        self._shadows: dict[int, Any] = {}

    def watch(self, env: int, scenario: Scenario, view: View) -> None:
        from flatland_rl_lab.envs.observations.shadow_env import ShadowEnv  # Flatland is slow to import

        builder, seed = self._observation.new_builder(), beginning().seed
        reseed(builder, seed)
        # From the seed itself, the shadow would draw the very numbers that a stock RailEnv draws its malfunctions by.
        self._shadows[env] = ShadowEnv(scenario, view, builder, int(np.random.default_rng([seed, 1]).integers(2**31)))

    def observe(self, envs: Ints, trains: Ints) -> Floats:
        seen: list[Any] = []
        for env, train in zip(envs.tolist(), trains.tolist(), strict=True):
            rail_env = self._up_to_date(env)
            seen.append(flatten(rail_env.obs_dict[train], rail_env.obs_builder))
        length = self._observation.known_length or max(map(len, seen), default=0)
        return stack_checked(FlatlandObservation.name, seen, (length,))

    def _up_to_date(self, env: int) -> Any:
        shadow = self._shadows[env]
        if shadow.catch_up():
            shadow.rail_env._get_observations()  # for all trains at once, which Flatland's predictors rely on
        return shadow.rail_env


class _RememberingObserver(_StockObserver):
    """As in Flatland, the builder runs on every step, and not only on those with a decision."""

    def see_step(self, env: int) -> None:
        self._up_to_date(env)


def flatten(observation: Any, builder: Any) -> Floats:
    """A tree depth first, with every branch; arrays, and tuples and dicts of them, one after another."""
    if hasattr(observation, "childs"):
        parts = [_flatten_tree(observation, tree_depth(builder))]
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
