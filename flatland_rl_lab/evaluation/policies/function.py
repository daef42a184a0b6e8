"""Anything that was trained on our environments, as a policy for a stock ``RailEnv``."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from flatland.envs.rail_env_policy import RailEnvPolicy
from numpy.typing import ArrayLike, NDArray

from flatland_rl_lab.compiled import Flags, Floats
from flatland_rl_lab.envs.dispatch import Dispatch, Questions
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.errors import LabError
from flatland_rl_lab.evaluation.policies.mirroring import RulePolicy

Act = Callable[[Floats, Flags], ArrayLike]


def as_policy(act: Act, *, name: str = "custom", **settings: Any) -> RailEnvPolicy:
    """A Flatland policy that puts the environments' questions to a function.

    Args:
        act: From a batch of observations and a batch of boolean masks, as NumPy arrays, to one action for each row.
            A masked action is replaced by a safe one, as in the environments.
        name: What ``results.csv`` calls it.
        **settings: ``task``, ``mask``, ``observation`` and so on, with the defaults of `lab.env`. Give those that it
            was trained with.
    """
    if not callable(act):
        raise LabError(f"as_policy takes a function of observations and masks, not {act!r}")
    policy = RulePolicy(partial(_answer, act), Setup.of(**settings), settings.get("task"))
    policy.policy_name, policy.is_learned = name, True
    return policy


def _answer(act: Act, dispatch: Dispatch, questions: Questions) -> NDArray[np.integer]:
    observations = dispatch.show(questions)
    try:
        given = act(observations, questions.allowed.copy())
    except Exception as error:
        error.add_note(f"as_policy gave it {dispatch.setup.observation}; pass the observation= that it was trained on")
        raise
    if isinstance(given, tuple) and len(given) != len(questions.trains):
        raise LabError("as_policy: the function must return the actions alone; of SB3's predict, take element [0]")
    actions = np.asarray(given.detach().cpu() if hasattr(given, "detach") else given)
    if actions.shape != questions.trains.shape or actions.dtype.kind not in "iu":
        raise LabError(
            f"as_policy: the function must return one whole number for each of the {len(questions.trains)} rows, "
            f"not {actions.dtype} of shape {actions.shape}; take the argmax of the allowed values"
        )
    return actions
