"""What an observation is."""

import math
from abc import abstractmethod
from contextvars import ContextVar
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Protocol, TypeGuard, runtime_checkable

from gymnasium.spaces import Box

from flatland_rl_lab._jit import Floats, Ints
from flatland_rl_lab._plugins.registry import Part
from flatland_rl_lab.envs.core.advance import Advance
from flatland_rl_lab.envs.core.episode import Episode, View
from flatland_rl_lab.errors import LabError
from flatland_rl_lab.scenarios.scenario import Scenario


class Observer(Protocol):
    """Builds observations for a batch of episodes."""

    def watch(self, env: int, scenario: Scenario, view: View) -> None:
        """A new episode has begun in ``env``. The arrays of ``view`` follow it as it goes on."""

    def observe(self, envs: Ints, trains: Ints) -> Floats:
        """A new array with one vector for each train."""


class Beginning(NamedTuple):
    """What the built-in observers read besides the view."""

    episode: Episode
    seed: int
    """For an observer's own random numbers."""


BEGINNING: ContextVar[Beginning] = ContextVar("beginning")
"""Set during `Observer.watch`. As an argument, it would be lost wherever a user's observer wraps a built-in one."""


def show_beginning(observer: Observer, env: int, scenario: Scenario, beginning: Beginning) -> None:
    token = BEGINNING.set(beginning)
    try:
        observer.watch(env, scenario, beginning.episode.view)
    finally:
        BEGINNING.reset(token)


def beginning() -> Beginning:
    if (begun := BEGINNING.get(None)) is None:
        raise LabError("an observer that wraps a built-in one must call that one's watch from within its own")
    return begun


@runtime_checkable
class StepObserver(Protocol):
    def see_step(self, env: int) -> None:
        """Called at least once on every step, also on those with no decision. That slows the episodes down."""


class FusedObserver(Protocol):
    def new_advance(self) -> Advance:
        """For one thread of a batched environment: compiled code that also makes these observations."""


def is_fused(observer: Any) -> TypeGuard[FusedObserver]:
    """Not if it only inherits or forwards the method, which would pass its own ``observe`` by."""
    return "new_advance" in vars(type(observer))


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
