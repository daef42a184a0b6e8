"""Dispatchers that need no training, and a loop that plays any dispatcher on the twin."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from flatland_rl_lab.compiled import Flags, Records
from flatland_rl_lab.envs.dispatch import Dispatch, Questions
from flatland_rl_lab.envs.outcome import Outcome, outcome_of
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.masks.base import STOP
from flatland_rl_lab.scenarios.scenario import Scenario

Rule = Callable[[Dispatch, Questions], NDArray[np.integer]]
"""Answers each question with an action."""


def greedy(dispatch: Dispatch, questions: Questions) -> NDArray[np.integer]:
    """Always go, by the allowed branch that arrives first; of two equal ones, by that already held."""
    return dispatch.to_actions(questions, earliest_choices(questions.offers))


def earliest_choices(offers: Records) -> NDArray[np.integer]:
    """For each row of offers, the choice of `greedy`. It stops only where no branch is allowed."""
    branches = offers[:, :STOP]
    rank = np.where(branches["allowed"], branches["arrival"] - 0.5 * branches["held"], np.inf)
    return np.where(branches["allowed"].any(axis=1), rank.argmin(axis=1), STOP)


def random_rule(rng: np.random.Generator) -> Rule:
    """Any allowed action, each as likely as the others."""
    return lambda _, questions: any_allowed(rng, questions.allowed)


def any_allowed(rng: np.random.Generator, allowed: Flags) -> NDArray[np.integer]:
    return np.where(allowed, rng.random(allowed.shape), -1.0).argmax(axis=1)


def play(rule: Rule, setup: Setup, scenarios: Sequence[Scenario], seed: int = 0) -> list[Outcome]:
    """Play the scenarios side by side on the twin. For validation: reported scores come from a stock ``RailEnv``."""
    dispatch = Dispatch(setup)
    for env, scenario in enumerate(scenarios):
        dispatch.start(env, scenario, seed + env)
    while len((questions := dispatch.ask()).trains):
        dispatch.answer(questions, rule(dispatch, questions))
    return [outcome_of(*episode.simulation[:2]) for episode in dispatch.episodes]
