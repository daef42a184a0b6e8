"""The compiled network's shortcut through a batched environment: many decisions of one episode in one call."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from flatland_rl_lab._jit import Flags, Ints, Records, kernel
from flatland_rl_lab.agents.experience.links import Links
from flatland_rl_lab.envs.batch.batched import Batched, note_concerned
from flatland_rl_lab.envs.batch.lockstep import MOST_IDLE_EPISODES, NO_CHOICE
from flatland_rl_lab.envs.batch.step import CONCERNED, Wholes
from flatland_rl_lab.envs.core.accounts import episode_features
from flatland_rl_lab.envs.fused import Draws, FusedPolicy
from flatland_rl_lab.envs.outcome import Outcome
from flatland_rl_lab.errors import LabError
from flatland_rl_lab.teacher.demonstrations import LAST

_Columns = tuple[NDArray[Any], ...]


def fused_rounds(
    envs: Batched, fused_policy: FusedPolicy, draws: Draws, histories: list[bytearray]
) -> tuple[_Columns, Links, list[tuple[Outcome, float]]]:
    """Make a decision for each draw, by env and round. All the rounds of one env are played before those of the next.

    Each action is added to its env's history. Returns the observations, masks, actions, extras and neighbours by round
    and env; their links; and the episodes that have ended, each with its return.
    """
    rounds, links, finished = draws.shape[1], [], []
    decisions: _Columns = ()
    for env in range(envs.num_envs):
        made = idle = 0
        while made < rounds:
            log, earned = envs.dispatch.play_on(env, fused_policy, draws[env, made:])
            first = envs.next_id + made * envs.num_envs + env
            earlier, following, concerned = _link(
                envs.latest[env], earned.trains, earned.ended, log.neighbours, first, envs.num_envs
            )
            links.append(Links(earlier, earned.rewards, earned.durations, following))
            extras = log.extras
            if envs.global_features:
                extras = np.hstack([extras, episode_features(log.accounts[~log.accounts["ended"]])])
            columns = log.observations, log.allowed, log.actions, extras, concerned
            decisions = decisions or tuple(
                np.empty((rounds, envs.num_envs, *each.shape[1:]), each.dtype) for each in columns
            )
            for column, rows in zip(decisions, columns, strict=True):
                column[made : made + len(log.actions), env] = rows
            histories[env] += log.actions.astype(np.uint8).tobytes()
            made, idle = made + len(log.actions), 0 if len(log.actions) else idle + 1
            if idle > MOST_IDLE_EPISODES:
                raise LabError(NO_CHOICE)
            if made < rounds:
                finished.append(envs.replace(env))
    envs.next_id += rounds * envs.num_envs
    return decisions, Links.joined(links), finished


@kernel
def _link(latest: Wholes, trains: Ints, ended: Flags, neighbours: Records, first_id: int, stride: int) -> _Columns:
    """For an episode's rewards in order: the decision that each closes, and the one that follows that.

    Each reward but a train's last goes with a new decision. Their ids rise from ``first_id`` by ``stride``.
    The third column is `Step.neighbours` for those.
    """
    earlier, following = np.empty(len(trains), np.int64), np.full(len(trains), LAST, np.int64)
    concerned, made = np.empty(neighbours.shape, CONCERNED), 0
    for row, train in enumerate(trains):
        earlier[row] = latest[train]
        if not ended[row]:
            note_concerned(latest, neighbours[made], concerned[made])
            following[row] = latest[train] = first_id + made * stride
            made += 1
    return earlier, following, concerned
