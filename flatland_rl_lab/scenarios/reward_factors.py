"""The factors of Flatland's ``DefaultRewards``, which decide a scenario's score."""

import warnings
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from numbers import Real
from typing import Any

from flatland_rl_lab._plugins.settings import construct
from flatland_rl_lab.errors import LabError, check_choice, check_range

MAX_FACTOR = 1_000_000


class UnknownRewardsWarning(UserWarning):
    """A ``RailEnv`` has rewards whose terms are not those of Flatland's ``DefaultRewards``."""


@dataclass(frozen=True)
class RewardFactors:
    """The arguments of Flatland's ``DefaultRewards``, under the same names. A step late at the target costs 1."""

    cancellation_factor: float = 1.0
    cancellation_time_buffer: float = 0.0
    """A train that never departs costs the factor times the sum of its free run and this buffer."""
    target_not_reached_minimum_penalty: float = 0.0
    intermediate_not_served_penalty: float = 1.0
    intermediate_late_arrival_penalty_factor: float = 0.2
    intermediate_early_departure_penalty_factor: float = 0.5
    collision_factor: float = 0.0
    """Times the speed, for a halt that the simulator forces on a moving train."""

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            if not isinstance(value, Real):
                raise LabError(f"rewards.{name} must be a number, not {value!r}")
            check_range(f"rewards.{name}", float(value), 0, MAX_FACTOR)
            object.__setattr__(self, name, float(value))

    @property
    def name(self) -> str:
        """``default``, ``ecml2026``, or ``custom``."""
        return next((name for name, factors in REWARD_FACTORS.items() if factors == self), "custom")

    def to_flatland(self) -> Any:
        """A new object, because Flatland's rewards remember every episode that they have seen."""
        from flatland.envs.rewards import DefaultRewards, ECML2026Rewards

        return ECML2026Rewards() if self.name == "ecml2026" else DefaultRewards(**asdict(self))


REWARD_FACTORS = {"default": RewardFactors(), "ecml2026": RewardFactors(5, 0, 100, 50, 0.5, 0.5, 250)}

_warned_about: set[type] = set()


def as_reward_factors(rewards: Any) -> RewardFactors:
    """From a name, a dict of factors, or Flatland's ``DefaultRewards`` or a subclass that only sets other factors."""
    if isinstance(rewards, RewardFactors):
        return rewards
    if isinstance(rewards, Mapping):
        return construct("rewards", RewardFactors, rewards)
    if not hasattr(rewards, "step_reward"):
        check_choice("rewards", rewards, REWARD_FACTORS)
        return REWARD_FACTORS[rewards]
    instance = rewards() if isinstance(rewards, type) else rewards
    if not _has_default_terms(type(instance)):
        raise LabError(f"rewards: the simulator has the terms of DefaultRewards only, not {type(instance).__name__}")
    return _factors_of(instance)


def nearest_reward_factors(rewards: Any) -> RewardFactors:
    """The factors of any Flatland rewards object. For a class with other terms it warns, once, and does its best."""
    kind, factors = type(rewards), _factors_of(rewards)
    if not _has_default_terms(kind) and kind not in _warned_about:
        _warned_about.add(kind)
        message = f"The terms of {kind.__name__} are not known; aiming at DefaultRewards with {factors.name} factors"
        warnings.warn(message, UnknownRewardsWarning, stacklevel=2)
    return factors


def _factors_of(rewards: Any) -> RewardFactors:
    return RewardFactors(*(getattr(rewards, name, default) for name, default in asdict(RewardFactors()).items()))


def _has_default_terms(kind: type) -> bool:
    from flatland.envs.rewards import BaseDefaultRewards, DefaultRewards

    methods = "step_reward", "end_of_episode_reward", "_agent_done_or_max_episode_steps_reward"
    return any(
        all(getattr(kind, method, None) is getattr(known, method, None) for method in methods)
        for known in (DefaultRewards, BaseDefaultRewards)
    )
