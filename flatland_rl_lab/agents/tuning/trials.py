"""The episodes that tuning plays. Nothing here imports torch."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flatland_rl_lab._jit import Flags, Floats
from flatland_rl_lab.envs.dispatch import Decisions, Dispatch
from flatland_rl_lab.envs.outcome import Outcome
from flatland_rl_lab.envs.rules import Rule, play_out
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.envs.standstill import StandstillWatch
from flatland_rl_lab.scenarios import Scenario

_LONGEST_KEPT_WHOLE = 256
"""Of observations that are n times as long, a survey keeps one in n."""


class Trial(NamedTuple):
    outcome: Outcome
    decisions: int


class Survey(NamedTuple):
    """Decisions that a policy has met, one a row."""

    observations: Floats
    allowed: Flags
    at_home: Flags


def try_each(rules: Sequence[Rule], setup: Setup, scenario: Scenario, seed: int) -> list[Trial]:
    """All meet the same malfunctions."""
    dispatch, trials = Dispatch(setup), []
    for rule in rules:
        dispatch.start(0, scenario, seed)
        decisions = play_out(rule, dispatch, StandstillWatch())
        trials.append(Trial(dispatch.outcome(0), decisions))
    return trials


def survey(rule: Rule, setup: Setup, scenarios: Sequence[Scenario], seed: int) -> tuple[list[Survey], int]:
    """What the rule meets in these scenarios, in parts, and how many decisions it makes."""
    dispatch, rng, parts = Dispatch(setup), np.random.default_rng(seed), []
    drivers = [dispatch.start(env, scenario, seed + env).drivers["waiting"] for env, scenario in enumerate(scenarios)]

    def watched(dispatch: Dispatch, pending: Decisions) -> NDArray[np.integer]:
        kept = rng.random(len(pending.envs)) * setup.observation.stored_length < _LONGEST_KEPT_WHOLE
        at_home = np.array([drivers[env][train] for env, train in zip(pending.envs, pending.trains, strict=True)])
        parts.append(Survey(dispatch.observe(pending)[kept], pending.allowed[kept], at_home[kept]))
        return rule(dispatch, pending)

    return parts, play_out(watched, dispatch, StandstillWatch())
