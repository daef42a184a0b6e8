"""What an observation is."""

import math
from abc import abstractmethod
from functools import cached_property
from typing import ClassVar, Protocol, runtime_checkable

from gymnasium.spaces import Box

from flatland_rl_lab.compiled import Floats, Ints
from flatland_rl_lab.envs.core.advance import Advance
from flatland_rl_lab.envs.core.episode import Episode, View
from flatland_rl_lab.planning.reservations.timetable import Timetable
from flatland_rl_lab.plugins import Part
from flatland_rl_lab.scenarios.scenario import Scenario


class Observer(Protocol):
    """Builds observations for a batch of episodes."""

    def watch(self, env: int, scenario: Scenario, view: View) -> None:
        """A new episode has begun in ``env``. The arrays of ``view`` follow it as it goes on."""

    def observe(self, envs: Ints, trains: Ints) -> Floats:
        """A new array with one vector for each train."""


@runtime_checkable
class PlanObserver(Protocol):
    def watch_plan(self, env: int, view: View, timetable: Timetable) -> None:
        """Called after ``watch`` if the mask keeps a plan for all trains."""


@runtime_checkable
class EpisodeObserver(Protocol):
    def watch_episode(self, env: int, episode: Episode) -> None:
        """Called after ``watch``, for a built-in observer that reads the mask's own arrays."""


@runtime_checkable
class StepObserver(Protocol):
    def see_step(self, env: int) -> None:
        """Called at least once on every step, also on those with no question. That slows the episodes down."""


@runtime_checkable
class FusedObserver(Protocol):
    def new_advance(self) -> Advance:
        """For one thread of a batched environment: compiled code that also makes these observations."""


class Observation(Part):
    """What a train sees. For your own, subclass an extended, a Python or a compiled observation."""

    layout: ClassVar[int] = 1
    """Saved in checkpoints. A released layout never changes: other features make another layout."""

    @abstractmethod
    def space(self) -> Box:
        """The shape and bounds of one train's observation."""

    @abstractmethod
    def observer(self) -> Observer:
        """A new object that builds the observations of a batch of episodes."""

    @property
    def shared_features(self) -> int | None:
        """``n`` if the observation is ``n`` features, then two equal parts for the left and the right branch."""
        return None

    @property
    def token_shape(self) -> tuple[int, int]:
        """The number of tokens for other trains, and the features of each. They are the end of the vector."""
        return 0, 0

    @property
    def stored_length(self) -> int:
        """The length of the vectors that the observer gives, and that learners store and read."""
        return math.prod(self.space().shape)

    def expand(self, stored: Floats) -> Floats:
        """Such vectors as members of `space`, for the environments."""
        return stored.reshape(len(stored), *self._shape)

    @cached_property
    def _shape(self) -> tuple[int, ...]:
        return self.space().shape
