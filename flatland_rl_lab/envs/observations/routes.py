"""``observation=routes``: the train's situation, then for each branch its route and the trains that it would meet."""

from dataclasses import dataclass

import numpy as np
from gymnasium.spaces import Box

from flatland_rl_lab.compiled import Batch, Floats, Ints, Record, Records, borrow, inline, inner, kernel
from flatland_rl_lab.envs.core.episode import Episode, View
from flatland_rl_lab.envs.observations.base import Observation, Observer
from flatland_rl_lab.envs.observations.features.branch import ROUTE, describe_route
from flatland_rl_lab.envs.observations.features.declared import TRAIN, describe_train
from flatland_rl_lab.envs.observations.features.oncoming import (
    MEETING,
    MEETINGS,
    MOST_STRETCHES,
    STRETCH,
    describe_meetings,
    find_stretches,
)
from flatland_rl_lab.envs.observations.features.scaling import LIMIT
from flatland_rl_lab.errors import LabError, check_count
from flatland_rl_lab.masks.declared.declarations import draft_row
from flatland_rl_lab.scenarios.scenario import Scenario

FIELDS = np.dtype([("train", TRAIN), ("branches", [("route", ROUTE), ("meetings", MEETING, (MEETINGS,))], (2,))])
LENGTH, _TRAIN_LENGTH, _ROUTE_LENGTH = (part.itemsize // 4 for part in (FIELDS, TRAIN, ROUTE))
_BRANCH_LENGTH = (LENGTH - _TRAIN_LENGTH) // 2


@dataclass(frozen=True)
class RoutesObservation(Observation):
    """A flat vector, for the masks ``free`` and ``interlocked``. The part of a branch that is not allowed is all zero.

    Read it by name: ``vector.view(observation.fields)[0]["branches"][0]["meetings"]["last_chance"]``.
    """

    name = "routes"
    fields = FIELDS

    layout: int = 1  # type: ignore[misc]

    def __post_init__(self) -> None:
        check_count("observation.layout", self.layout, 1, 1)

    @property
    def shared_features(self) -> int:
        return _TRAIN_LENGTH

    def space(self) -> Box:
        return Box(-LIMIT, LIMIT, (LENGTH,), np.float32)

    def observer(self) -> Observer:
        return _RoutesObserver()


class _RoutesObserver:
    def __init__(self) -> None:
        self._episodes: Batch[Episode] = Batch()

    def watch(self, env: int, scenario: Scenario, view: View) -> None:
        """The view does not have the declared routes."""

    def watch_episode(self, env: int, episode: Episode) -> None:
        if not hasattr(episode.mask, "declared"):
            raise LabError("observation=routes needs mask=free or mask=interlocked, under which trains declare routes")
        self._episodes.put(env, episode)

    def observe(self, envs: Ints, trains: Ints) -> Floats:
        return observe_routes(self._episodes.compiled, envs, trains)


@kernel
def observe_routes(episodes: list[Episode], envs: Ints, trains: Ints) -> Floats:
    rows, stretches = np.empty((len(envs), LENGTH), np.float32), np.empty(MOST_STRETCHES, STRETCH)
    for row, features in enumerate(rows):
        if not 0 <= envs[row] < len(episodes):
            raise IndexError("there is no such episode")
        observe_train(episodes, envs[row], trains[row], stretches, features)
    return rows


@kernel
def observe_train(episodes: list[Episode], env: int, train: int, stretches: Records, features: Floats) -> None:
    """Fill ``features``, with ``stretches`` for scratch."""
    features[:] = 0
    _observe_situation(episodes, env, train, features[:_TRAIN_LENGTH].view(TRAIN)[0])
    for branch in range(2):
        part = features[_TRAIN_LENGTH + branch * _BRANCH_LENGTH :][:_BRANCH_LENGTH]
        route, meetings = part[:_ROUTE_LENGTH].view(ROUTE)[0], part[_ROUTE_LENGTH:].view(MEETING)
        _observe_branch(episodes, env, train, branch, stretches, route, meetings)


@inner
def _observe_situation(episodes: list[Episode], env: int, train: int, features: Record) -> None:
    episode = borrow(episodes, env)
    if not 0 <= train < len(episode.drivers):
        raise IndexError("there is no such train")
    describe_train(_present(episode), episode.mask.declared, train, features)


@inner
def _observe_branch(
    episodes: list[Episode], env: int, train: int, branch: int, stretches: Records, route: Record, meetings: Records
) -> None:
    episode = borrow(episodes, env)
    view, declared = _present(episode), episode.mask.declared
    if view.offers[train, branch].allowed:
        count = find_stretches(declared, view.rail, view.state, train, draft_row(train, branch), stretches)
        describe_route(view, declared, train, branch, stretches[:count], route)
        describe_meetings(declared, view.rail, view.state, train, stretches[:count], meetings)


@inline
def _present(episode: Episode) -> View:
    return View(episode.simulation.rail, episode.simulation.state, episode.drivers, episode.offers)
