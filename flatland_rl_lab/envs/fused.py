"""Fused rollouts: many decisions of one episode in one compiled call, for a policy that is compiled too.

This is only a shortcut for `Dispatch`'s ``ask``, ``observe`` and ``act`` with ``observation=routes``. It is about
three times as fast, since nothing returns to Python and one episode stays in the processor's cache.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flatland_rl_lab._jit import NEVER, Flags, Floats, Operation, Records, inline, kernel
from flatland_rl_lab.envs.core.accounts import ACCOUNT
from flatland_rl_lab.envs.core.episode import Episode
from flatland_rl_lab.envs.core.rounds import ACCOUNTS, DECISIONS, Buffers, act_in, ask_in, neighbours_in
from flatland_rl_lab.envs.observations.features.oncoming import MOST_STRETCHES, STRETCH
from flatland_rl_lab.envs.observations.routes import LENGTH, observe_train
from flatland_rl_lab.masks.base import NEIGHBOUR, OFFER

Draws = NDArray[np.float64]
"""A random number from 0 to 1 for each decision. It is added to the `own_draw`, so zeros give just that."""


class Log(NamedTuple):
    """The decisions made, one a row, and the accounts written meanwhile."""

    observations: Floats
    allowed: Flags
    actions: NDArray[np.int64]
    extras: Floats
    neighbours: Records
    accounts: Records


FusedPolicy = Callable[[list[Episode], int, Draws], Log]
"""A kernel that calls `play_on`, with its policy given. It stands beside that policy's `decide`."""


def decide(policy: Any, observation: Floats, allowed: Flags, draw: float, extras: Floats) -> int:
    """The choice for one decision. It may write two ``extras`` for a learner."""
    raise NotImplementedError


DECIDE = Operation(decide)


@inline
def own_draw(step: int, train: int) -> float:
    """A number from 0 to 1 that looks random, for a policy that is to do the same whenever it sees the same present."""
    mixed = (step * 0x9E3779B + train * 0x85EBCA7) & 0xFFFFFFFF
    for _ in range(2):
        mixed = ((mixed ^ (mixed >> 16)) * 0x45D9F3B) & 0xFFFFFFFF
    return (mixed ^ (mixed >> 16)) / 2**32


@kernel
def play_on(policy: Any, episodes: list[Episode], env: int, draws: Draws) -> Log:
    """Make a decision for each draw, or fewer if the episode ends."""
    most, trains, clock = len(draws), len(episodes[env].drivers), episodes[env].simulation.state.clock
    neighbours = np.empty((most, episodes[env].step_state[0].neighbours), NEIGHBOUR)
    envs, asked, offers = np.empty(most, np.int32), np.empty(most, np.int32), np.empty((most, 3), OFFER)
    buffers = Buffers(envs, asked, offers, np.empty(most + trains, ACCOUNT), np.zeros(2, np.int32))
    observations, allowed = np.empty((most, LENGTH), np.float32), np.empty((most, 3), np.bool_)
    actions, extras, stretches = (
        np.empty(most, np.int64),
        np.zeros((most, 2), np.float32),
        np.empty(MOST_STRETCHES, STRETCH),
    )
    for row in range(most):
        ask_in(episodes, env, False, False, NEVER, buffers)
        if buffers.counts[DECISIONS] == row:
            break
        observe_train(episodes, env, asked[row], stretches, observations[row])
        for choice in range(3):
            allowed[row, choice] = offers[row, choice].allowed
        neighbours_in(episodes, env, asked[row], neighbours[row])
        draw = (draws[row] + own_draw(clock[0].now, asked[row])) % 1.0
        actions[row] = decide(policy, observations[row], allowed[row], draw, extras[row])
        act_in(episodes, env, asked[row], actions[row])
    made, accounts = buffers.counts[DECISIONS], buffers.accounts[: buffers.counts[ACCOUNTS]]
    return Log(observations[:made], allowed[:made], actions[:made], extras[:made], neighbours[:made], accounts)
