"""Anything that was trained on our environments, as a policy for a stock ``RailEnv``."""

from collections.abc import Callable
from functools import partial
from inspect import signature
from typing import Any

import numpy as np
from flatland.envs.rail_env_policy import RailEnvPolicy
from numpy.typing import ArrayLike, NDArray

from flatland_rl_lab.envs.dispatch import Decisions, Dispatch
from flatland_rl_lab.envs.observations.stock import GivenBuilder
from flatland_rl_lab.envs.setup import setup_of_arguments
from flatland_rl_lab.errors import LabError
from flatland_rl_lab.evaluation.policies.mirroring import RulePolicy

Act = Callable[..., ArrayLike]
_EXTRAS = frozenset(["envs", "trains", "episode_starts"])
_EPISODES_AT_ONCE = 40


def as_policy(act: Act, *, name: str = "custom", **settings: Any) -> RailEnvPolicy:
    """A Flatland policy that puts the environments' decisions to a function.

    Args:
        act: From a batch of observations and a batch of boolean masks, as NumPy arrays, to one action for each row.
            A masked action is replaced by a safe one, as in the environments. A function with memory may also name
            the arguments ``trains``, for each row's handle, and ``episode_starts``, which flags the rows that are their
            train's first in an episode. `score` plays many episodes at once, one a row, and ``envs`` tells them apart.
            A function that names one of the first two but not ``envs`` is given one episode at a time.
        name: What ``results.csv`` calls it.
        **settings: ``task``, ``mask``, ``observation`` and so on, with the defaults of `lab.env`. Give those that it
            was trained with.
    """
    if not callable(act):
        raise LabError(f"as_policy takes a function of observations and masks, not {act!r}")
    if hasattr(settings.get("observation"), "get_many"):
        settings["observation"] = GivenBuilder(settings["observation"])
    policy = RulePolicy(_FunctionRule(act), setup_of_arguments(settings), settings.get("task"))
    policy.policy_name, policy.is_learned = name, True
    return policy


class _FunctionRule:
    """A function as a `Rule`."""

    def __init__(self, act: Act) -> None:
        self._act, self._wanted = act, _EXTRAS.intersection(_arguments_of(act)[2:])
        tells_episodes_apart = not self._wanted or "envs" in self._wanted
        self.episodes_at_once = _EPISODES_AT_ONCE if tells_episodes_apart else 1

    def __call__(self, dispatch: Dispatch, pending: Decisions) -> NDArray[np.integer]:
        offered = {"envs": pending.envs.astype(np.int64), "trains": pending.trains.astype(np.int64)}
        extras = offered | {"episode_starts": dispatch.look_up(pending)[1]}
        return _actions_of(partial(self._act, **{name: extras[name] for name in self._wanted}), dispatch, pending)


def _arguments_of(act: Act) -> list[str]:
    try:
        return list(signature(getattr(act, "forward", act)).parameters)
    except ValueError:  # it is not written in Python
        return []


def _actions_of(act: Act, dispatch: Dispatch, pending: Decisions) -> NDArray[np.integer]:
    observations = dispatch.show(pending)
    try:
        given = act(observations, pending.allowed.copy())
    except Exception as error:
        error.add_note(f"as_policy gave it {dispatch.setup.observation}; pass the observation= that it was trained on")
        raise
    if isinstance(given, tuple) and len(given) != len(pending.trains):
        raise LabError("as_policy: the function must return the actions alone; of SB3's predict, take element [0]")
    actions = np.asarray(given.detach().cpu() if hasattr(given, "detach") else given)
    if actions.shape != pending.trains.shape or actions.dtype.kind not in "iu":
        raise LabError(
            f"as_policy: the function must return one whole number for each of the {len(pending.trains)} rows, "
            f"not {actions.dtype} of shape {actions.shape}; take the argmax of the allowed values"
        )
    return actions
