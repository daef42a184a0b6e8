"""``policy=teacher``"""

import numpy as np
from numpy.typing import NDArray

from flatland_rl_lab.envs.dispatch import Decisions, Dispatch
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.evaluation.policies.mirroring import RulePolicy
from flatland_rl_lab.scenarios import Scenario
from flatland_rl_lab.sim.railway import Railway
from flatland_rl_lab.sim.state import State
from flatland_rl_lab.teacher.advisers import Adviser
from flatland_rl_lab.teacher.teacher import Teacher


class TeacherPolicy(RulePolicy):
    """The teacher drives, as it does in its demonstrations."""

    def __init__(self, teacher: Teacher, setup: Setup, task: str | None = None) -> None:
        super().__init__(self._advise, setup, task)
        self._teacher = teacher
        self._adviser: Adviser | None = None

    def begin(self, scenario: Scenario) -> tuple[Railway, State]:
        self._scenario, self._adviser = scenario, None
        return super().begin(scenario)

    def before_asking(self) -> None:
        if self._adviser is None:
            has_begun = self.episode.simulation.state.clock["now"][0] > 0  # a solver plans from the first step only
            self._adviser = self._teacher.adviser(self.episode, None if has_begun else self._scenario)

    def _advise(self, dispatch: Dispatch, pending: Decisions) -> NDArray[np.integer]:
        assert self._adviser is not None
        return dispatch.to_actions(pending, np.array([self._adviser.advise(pending.trains[0])]))
