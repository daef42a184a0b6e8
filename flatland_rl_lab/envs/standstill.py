"""Cuts short the episodes of a policy that keeps its trains at home, where they would be asked up to the step limit.

An environment sends one train off when all stand still. So such a policy shows as one lone train after another.
"""

import numpy as np

from flatland_rl_lab.envs.core.episode import Episode
from flatland_rl_lab.masks.base import STOP
from flatland_rl_lab.sim.railway import STOP_MOVING
from flatland_rl_lab.sim.step import step

_QUEUE = 10
"""Trains that are ready to depart. A good policy may hold so many for one lone train, but not for the next as well."""
_PATIENCE = 50
"""Steps after the first lone train has arrived."""


class StandstillWatch:
    """A `Watch`. Once it has seen enough, all trains of the episode stay where they are until the step limit."""

    def __init__(self) -> None:
        self._arrived: dict[int, int] = {}
        """By env, when a lone train was first seen."""
        self._deadlines: dict[int, int] = {}

    def __call__(self, env: int, episode: Episode) -> None:
        drivers, clock = episode.drivers, episode.simulation.state.clock[0]
        choices = drivers["choice"][drivers["waiting"]]
        if drivers["cleared"].sum() > 1 or len(choices) < _QUEUE or STOP not in choices:
            self._arrived.pop(env, None)
            self._deadlines.pop(env, None)
            return
        if clock["arrived"] == self._arrived.setdefault(env, int(clock["arrived"])):
            return
        if clock["now"] >= self._deadlines.setdefault(env, int(clock["now"]) + _PATIENCE):
            _hold_to_the_end(episode)


def _hold_to_the_end(episode: Episode) -> None:
    """Past the mask, which is what takes the time."""
    clock, actions = episode.simulation.state.clock, np.full_like(episode.actions, STOP_MOVING)
    while not clock["over"][0]:
        step(episode.simulation, actions)
    episode.step_state["step"] = clock["now"]
