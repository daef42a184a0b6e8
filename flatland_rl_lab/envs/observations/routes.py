"""``observation=routes``: the train's situation, then for each branch its route and the trains that it would meet."""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np
from gymnasium.spaces import Box

from flatland_rl_lab._jit import Batch, Floats, Ints, Record, Records, borrow, inline, inner, kernel
from flatland_rl_lab.envs.core.advance import OBSERVE, Advance, Round, advance
from flatland_rl_lab.envs.core.episode import Episode, View
from flatland_rl_lab.envs.observations.base import Observation, Observer, beginning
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
from flatland_rl_lab.envs.observations.features.tokens import PICK, TOKEN, describe_tokens
from flatland_rl_lab.errors import LabError, check_count
from flatland_rl_lab.routing.declarations import draft_row
from flatland_rl_lab.scenarios.scenario import Scenario

FIELDS = np.dtype([("train", TRAIN), ("branches", [("route", ROUTE), ("meetings", MEETING, (MEETINGS,))], (2,))])
LENGTH, _TRAIN_LENGTH, _ROUTE_LENGTH = (part.itemsize // 4 for part in (FIELDS, TRAIN, ROUTE))
_BRANCH_LENGTH, _TOKEN_LENGTH = (LENGTH - _TRAIN_LENGTH) // 2, TOKEN.itemsize // 4
_MOST_TOKENS = 256


@dataclass(frozen=True)
class RoutesObservation(Observation):
    """A flat vector, for the masks ``free`` and ``interlocked``. The part of a branch that is not allowed is all zero.

    Read it by name: ``vector.view(observation.fields)[0]["branches"][0]["meetings"]["last_chance"]``.
    """

    name = "routes"
    fields = FIELDS

    layout: int = 1  # type: ignore[misc]
    tokens: ClassVar[int] = 0

    def __post_init__(self) -> None:
        check_count("observation.layout", self.layout, 1, 1)
        check_count("observation.tokens", self.tokens, 0, _MOST_TOKENS)

    @property
    def shared_features(self) -> int:
        return _TRAIN_LENGTH

    @property
    def token_shape(self) -> tuple[int, int]:
        return self.tokens, _TOKEN_LENGTH

    def space(self) -> Box:
        return Box(-LIMIT, LIMIT, (self.fields.itemsize // 4,), np.float32)

    def observer(self) -> Observer:
        return RoutesObserver(self.tokens)


@dataclass(frozen=True)
class TokensObservation(RoutesObservation):
    """``routes``, and then a token for each of the other trains that matter most. A token for no train is all zero.

    Three quarters of them are for trains that the routes on offer meet or follow, or that the asked train holds up or
    waits for. The others are for trains that wait to depart. Their order means nothing.
    """

    name = "tokens"

    tokens: int = 8  # type: ignore[misc]

    @property
    def fields(self) -> np.dtype[np.void]:  # type: ignore[override]
        return with_tokens(FIELDS, self.tokens)


def with_tokens(fields: np.dtype[np.void], tokens: int) -> np.dtype[np.void]:
    return np.dtype([*fields.descr, ("tokens", TOKEN, (tokens,))]) if tokens else fields


class _Eye(NamedTuple):
    """Scratch."""

    stretches: Records
    picks: Records
    """One for each token."""


class RoutesObserver:
    def __init__(self, tokens: int) -> None:
        self._episodes: Batch[Episode] = Batch()
        self._tokens = tokens
        self._eye = self._new_eye()

    def watch(self, env: int, scenario: Scenario, view: View) -> None:
        episode = beginning().episode  # the view does not have the declared routes
        if not hasattr(episode.mask, "declared"):
            raise LabError("observation=routes needs mask=free or mask=interlocked, under which trains declare routes")
        self._episodes.put(env, episode)

    def observe(self, envs: Ints, trains: Ints) -> Floats:
        if not self._tokens:
            return observe_routes(self._episodes.compiled, envs, trains)
        return _observe_with_tokens(self._eye, self._episodes.compiled, envs, trains)

    def new_advance(self) -> Advance:
        return partial(_advance, self._new_eye())

    def _new_eye(self) -> _Eye:
        return _Eye(np.empty(MOST_STRETCHES, STRETCH), np.empty(self._tokens, PICK))


@kernel
def observe_routes(episodes: list[Episode], envs: Ints, trains: Ints) -> Floats:
    rows, stretches = np.empty((len(envs), LENGTH), np.float32), np.empty(MOST_STRETCHES, STRETCH)
    for row, features in enumerate(rows):
        if not 0 <= envs[row] < len(episodes):
            raise IndexError("there is no such episode")
        observe_train(episodes, envs[row], trains[row], stretches, features)
    return rows


@kernel
def _observe_with_tokens(eye: _Eye, episodes: list[Episode], envs: Ints, trains: Ints) -> Floats:
    rows = np.empty((len(envs), LENGTH + len(eye.picks) * _TOKEN_LENGTH), np.float32)
    for row, features in enumerate(rows):
        if not 0 <= envs[row] < len(episodes):
            raise IndexError("there is no such episode")
        _observe_all(eye, episodes, envs[row], trains[row], features)
    return rows


@kernel
def _advance(eye: _Eye, episodes: list[Episode], accounts: list[Records], round_: Round, watched: int) -> int:
    return advance(eye, episodes, accounts, round_, watched)


@OBSERVE.of(_Eye)
def _observe(eye: _Eye, episodes: list[Episode], env: int, train: int, features: Floats) -> None:
    _observe_all(eye, episodes, env, train, features)


@inner
def _observe_all(eye: _Eye, episodes: list[Episode], env: int, train: int, features: Floats) -> None:
    observe_train(episodes, env, train, eye.stretches, features)
    if len(eye.picks):
        episode = borrow(episodes, env)
        describe_tokens(_present(episode), episode.mask.declared, train, eye.picks, features[LENGTH:].view(TOKEN))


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
