"""An observation, a reward and a mask of your own, in plain Python. docs/extending.md trains with them."""

from dataclasses import dataclass

import numpy as np
from gymnasium.spaces import Box

import flatland_rl_lab as lab
from flatland_rl_lab.envs.observations import PythonObservation
from flatland_rl_lab.envs.rewards import Reward
from flatland_rl_lab.masks import FilterMask, TimedMask


class OfferedJourneys(PythonObservation):
    """The train's speed, and how long its journey would take by the left and by the right branch."""

    def space(self):
        return Box(0, np.inf, (3,), np.float32)

    def observe(self, view, train):
        journeys = view.offers["track_time"][train, :2] / view.rail.time_scale
        return [1 / view.rail.journeys["steps_per_cell"][train], *journeys]


class Punctuality(Reward):
    """One point for arriving on time."""

    def potential(self, accounts):
        return 1.0 * (accounts["arrived"] & (accounts["arrival"] <= accounts["latest_arrival"]))


@dataclass(frozen=True)
class FewAtATime(FilterMask):
    """No train may depart while ``limit`` others are under way."""

    base = TimedMask()
    limit: int = 10

    def allow(self, view, train):
        go = not view.drivers["waiting"][train] or view.drivers["cleared"].sum() < self.limit
        return go, go, True


if __name__ == "__main__":
    env = lab.env(
        lab.MapPool(networks=3, max_side=35, max_trains=40),
        task="timed",
        observation=OfferedJourneys(),
        reward=Punctuality(),
        mask=FewAtATime(limit=3),
    )
    env.reset(seed=0)
    print(env.agent_selection, env.last()[0])
