"""The teacher of `free`."""

import numpy as np
from numpy.typing import NDArray

from flatland_rl_lab._jit import NONE, Batch, Records
from flatland_rl_lab.envs.core.episode import Episode
from flatland_rl_lab.envs.route_rule import TUNED, RouteRule
from flatland_rl_lab.planning.search.costs import POINT
from flatland_rl_lab.teacher.advisers import Adviser, cost_of_arrivals
from flatland_rl_lab.teacher.blocks.desk import copy_desk, new_desk, planned_choice
from flatland_rl_lab.teacher.trial import Trial


class BlockAdviser(Adviser):
    """Advises from a `BlockPlan`. Where that has no route for a train on the map, the tuned rule does."""

    def __init__(self, episode: Episode, effort: float, seed: int) -> None:
        """``effort`` is in iterations for each train."""
        super().__init__(episode)
        self.desk, self.follows_plan = new_desk(episode, effort, seed), True
        self._desks, self._episodes = Batch([self.desk]), Batch([episode])
        self._rule = RouteRule(TUNED["interlocked" if self.desk.present.safe else "free"])
        self._in_trial: tuple[Trial, BlockAdviser] | None = None

    def _wish(self, train: int, offers: Records) -> int:
        choice = planned_choice(self._desks.compiled, train) if self.follows_plan or self.first_plan is None else NONE
        if self.first_plan is None:
            trains, visits = self.desk.plan.trains, self.desk.plan.visits
            arrivals = np.where(trains["arrives"], visits["enter"][np.arange(len(trains)), trains["end"] - 1], NONE)
            self.first_plan = cost_of_arrivals(self.desk.present.rail, arrivals)
        if choice != NONE and self.follows_plan:
            return choice
        envs, trains = np.array([[0], [train]], np.int32)
        return int(self._rule.choices(self._episodes.compiled, envs, trains, offers[np.newaxis])[0])

    def costs(self, train: int) -> NDArray[np.float64]:
        """That of the plan once it has been repaired for the choice, with no further search."""
        costs = np.full(3, np.nan)
        for choice in np.flatnonzero(self.episode.offers["allowed"][train]).tolist():
            trial, adviser = self._begin_trial()
            adviser.desk.progress["effort"] = 0
            trial.ask()
            trial.act(choice)
            costs[choice] = trial.cost(adviser.expected_costs())
        return costs

    def expected_costs(self) -> NDArray[np.float64]:
        """Bring the plan up to date, and return what each train costs in it, in steps."""
        planned_choice(self._desks.compiled, NONE)
        trains, if_lost = self.desk.plan.trains, 2.0 * self.desk.present.rail.max_steps
        return np.where(trains["is_over"], if_lost, np.minimum(trains["cost"] / POINT, if_lost))

    def _begin_trial(self) -> tuple[Trial, "BlockAdviser"]:
        """A copy of the present, and an adviser for it with a copy of the plan."""
        if self._in_trial is None:
            trial = Trial(self.episode)
            self._in_trial = trial, BlockAdviser(trial.episode, effort=0, seed=0)
        trial, adviser = self._in_trial
        trial.reset()
        copy_desk(self.desk, adviser.desk)
        return trial, adviser
