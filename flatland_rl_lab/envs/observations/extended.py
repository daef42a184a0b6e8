"""A built-in observation with a user's own features added."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from flatland_rl_lab._jit import NONE, Floats, Ints
from flatland_rl_lab.envs.core.episode import View
from flatland_rl_lab.envs.observations.base import Observation, Observer
from flatland_rl_lab.envs.observations.custom import stack_checked
from flatland_rl_lab.envs.observations.features.scaling import LIMIT
from flatland_rl_lab.envs.observations.routes import FIELDS, RoutesObservation, TokensObservation, with_tokens
from flatland_rl_lab.envs.observations.tree import TreeObservation
from flatland_rl_lab.scenarios.scenario import Scenario


class _Extension:
    name: ClassVar[str]
    train_count: ClassVar[int] = 0
    branch_count: ClassVar[int] = 0

    def train_features(self, view: View, train: int) -> ArrayLike:
        """``train_count`` numbers about a train that is being asked."""
        return []

    def branch_features(self, view: View, train: int, branch: int) -> ArrayLike:
        """``branch_count`` numbers about its branch 0 (left) or 1 (right). They are 0 where there is no such branch."""
        return []

    def _extended(self, fields: np.dtype[np.void]) -> np.dtype[np.void]:
        *shared, (_, branch, _) = fields.descr  # type: ignore[misc]
        extra: list[Any] = [("extra", "f4", (count,)) for count in (self.train_count, self.branch_count)]
        return np.dtype([*shared, extra[0], ("branches", [*branch, extra[1]], (2,))])


@dataclass(frozen=True)
class ExtendedTree(_Extension, TreeObservation):
    """Set ``train_count`` and define ``train_features``, or ``branch_count`` and ``branch_features``, or both.

    They are appended to the tree's own, as the fields ``extra``, and clipped to ±10. So the default network still
    fits, and ``agent.start_from`` takes a checkpoint of the plain tree.
    """

    layout: int = 2  # type: ignore[misc]

    @property
    def fields(self) -> np.dtype[np.void]:
        return self._extended(super().fields)

    @property
    def shared_features(self) -> int:
        return super().shared_features + self.train_count

    def observer(self) -> Observer:
        return _Appending(self, TreeObservation(self.depth, self.layout, self.horizon))


@dataclass(frozen=True)
class ExtendedRoutes(_Extension, RoutesObservation):
    """As `ExtendedTree`, for ``observation=routes``. With ``tokens``, so many of `TokensObservation` follow."""

    tokens: int = 0  # type: ignore[misc]

    @property
    def fields(self) -> np.dtype[np.void]:  # type: ignore[override]
        return with_tokens(self._extended(FIELDS), self.tokens)

    @property
    def shared_features(self) -> int:
        return super().shared_features + self.train_count

    def observer(self) -> Observer:
        return _Appending(self, TokensObservation(self.layout, self.tokens))


class _Appending:
    def __init__(self, observation: _Extension, plain: Observation) -> None:
        self._observation, self._plain = observation, plain.observer()
        shared, end = plain.shared_features or 0, plain.stored_length - int(np.prod(plain.token_shape))
        self._ends = shared, (shared + end) // 2, end
        """Of the parts to which features are appended."""
        self._views: dict[int, View] = {}

    def watch(self, env: int, scenario: Scenario, view: View) -> None:
        self._plain.watch(env, scenario, view)
        self._views[env] = view

    def observe(self, envs: Ints, trains: Ints) -> Floats:
        own, (*parts, tokens) = self._observation, np.hsplit(self._plain.observe(envs, trains), self._ends)
        views = {env: self._views[env].read_only() for env in set(envs.tolist())}
        asked = [(views[env], train) for env, train in zip(envs.tolist(), trains.tolist(), strict=True)]
        extra = [self._stack([own.train_features(*each) for each in asked], "train_count")]
        for branch in range(2):
            rows = [self._of_branch(*each, branch) for each in asked] if own.branch_count else [()] * len(asked)
            extra.append(self._stack(rows, "branch_count"))
        return np.hstack([*(part for pair in zip(parts, extra, strict=True) for part in pair), tokens])

    def _of_branch(self, view: View, train: int, branch: int) -> ArrayLike:
        node = view.state.trains["node"][train]
        if view.rail.nodes["exits"][view.rail.journeys["start"][train] if node == NONE else node, branch] == NONE:
            return np.zeros(self._observation.branch_count)
        return self._observation.branch_features(view, train, branch)

    def _stack(self, rows: list[Any], setting: str) -> Floats:
        own, count = self._observation, getattr(self._observation, setting)
        return stack_checked(f"{own.name}, with {setting} = {count},", rows, (count,)).clip(-LIMIT, LIMIT)
