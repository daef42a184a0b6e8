"""The teacher of `cpr`: a rollout algorithm over departures (Bertsekas, Tsitsiklis and Wu, 1997).

A train reserves its whole path as it departs, so little else is left to decide.
"""

import numpy as np

from flatland_rl_lab._jit import NEVER, NONE, Ints, Records, kernel
from flatland_rl_lab.envs.core.episode import Episode
from flatland_rl_lab.envs.core.rounds import ACCOUNTS, DECISIONS, Buffers, act_in, ask_in
from flatland_rl_lab.envs.rules import earliest_choices
from flatland_rl_lab.masks.base import STOP
from flatland_rl_lab.teacher.advisers import Adviser, cost_of_arrivals
from flatland_rl_lab.teacher.trial import Trial

_HOLDS = 1.0, 0.3
"""In mean free runs."""


class RolloutAdviser(Adviser):
    """Plays to the end as `greedy` would: once if the train departs, and once for each time that it might be held."""

    def __init__(self, episode: Episode, work: float) -> None:
        """``work`` is the most steps that the trials may play, each counted once for each train of the episode."""
        super().__init__(episode)
        self._trial, self._holds = Trial(episode), np.zeros(len(episode.drivers), np.int32)
        self._share, self._credit = work / len(self._holds), 0.0
        self._is_new = np.ones(len(self._holds), np.bool_)

    def _wish(self, train: int, offers: Records) -> int:
        now, holds = self.episode.step_state["step"][0], self._holds
        if self.first_plan is None:
            self._cost_if_held(train, now)
            rail, state = self._trial.episode.simulation[:2]
            self.first_plan, self._credit = cost_of_arrivals(rail, state.trains["arrival"]), 0.0
        if not (self.episode.drivers["waiting"][train] and offers["allowed"][STOP]):
            return NONE
        self._credit += self._share * self._is_new[train]
        self._is_new[train] = False
        if now >= holds[train] and self._credit > 0:
            steps = [now + round(hold * self.episode.simulation.rail.time_scale) for hold in (0, *_HOLDS)]
            costs = [self._cost_if_held(train, step) for step in steps]
            holds[train] = steps[np.argmin(costs)]
            self._tried[[earliest_choices(offers[np.newaxis])[0], STOP]] = costs[0], min(costs[1:])
        return STOP if now < holds[train] else NONE

    def _cost_if_held(self, train: int, until: int) -> float:
        trial, self._holds[train] = self._trial, until
        trial.reset()
        _play_on(trial.episodes.compiled, self._holds, trial.buffers)
        self._credit -= len(self._holds) * int(trial.episode.step_state["step"][0] - self.episode.step_state["step"][0])
        return trial.cost()


@kernel
def _play_on(episodes: list[Episode], holds: Ints, buffers: Buffers) -> None:
    """To the end of the only episode."""
    drivers, step_state = episodes[0].drivers, episodes[0].step_state
    while True:
        buffers.counts[DECISIONS] = buffers.counts[ACCOUNTS] = 0
        ask_in(episodes, 0, False, False, NEVER, buffers)
        if buffers.counts[DECISIONS] == 0:
            return
        train = buffers.trains[0]
        is_held = drivers[train].waiting and step_state[0].step < holds[train] and buffers.offers[0, STOP].allowed
        act_in(episodes, 0, train, STOP if is_held else earliest_choices(buffers.offers[:1])[0])
