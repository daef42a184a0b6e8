"""Playing many episodes side by side and filling a replay memory from them."""

import numpy as np
from torch import nn

from flatland_rl_lab.agents.acting import best_actions, network_rule
from flatland_rl_lab.agents.replay import Replay
from flatland_rl_lab.agents.training import Task
from flatland_rl_lab.compiled import NONE
from flatland_rl_lab.envs.dispatch import Dispatch
from flatland_rl_lab.envs.outcome import Outcome, outcome_of
from flatland_rl_lab.envs.rules import any_allowed
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.errors import LabError
from flatland_rl_lab.scenarios.checks import MAX_TRAINS
from flatland_rl_lab.scenarios.scenario import ScenarioSource
from flatland_rl_lab.teacher.demonstrations import LAST, Demonstrations

_MAX_IDLE_ROUNDS = 100


class Collector:
    def __init__(self, setup: Setup, source: ScenarioSource, envs: int, rng: np.random.Generator) -> None:
        self.dispatch = Dispatch(setup)
        self.source, self.rng = source, rng
        self.open_rows = np.full((envs, MAX_TRAINS), NONE, np.int64)
        """The serial number of each train's latest decision."""
        self._finished: list[Outcome] = []
        self._idle_rounds = 0

    def collect(self, network: nn.Module, epsilon: float, replay: Replay) -> int:
        """Make one decision in each episode, and return how many were made."""
        for env in range(len(self.dispatch.episodes), len(self.open_rows)):
            self._start(env)
        questions = self.dispatch.ask()
        observations, paid = self.dispatch.observe(questions), self.dispatch.pay()
        explore = self.rng.random(len(observations)) < epsilon
        actions = best_actions(network, observations, questions.allowed)
        actions[explore] = any_allowed(self.rng, questions.allowed[explore])
        self.dispatch.answer(questions, actions)

        earlier = self.open_rows[paid.envs, paid.trains]
        self.open_rows[paid.envs, paid.trains] = LAST
        self.open_rows[questions.envs, questions.trains] = replay.open(observations, questions.allowed, actions)
        replay.close(earlier, paid.rewards, paid.durations, self.open_rows[paid.envs, paid.trains])

        if len(actions) < len(self.open_rows):
            for env in np.setdiff1d(np.arange(len(self.open_rows)), questions.envs):
                self._finished.append(outcome_of(*self.dispatch.episodes[env].simulation[:2]))
                self._start(env)
        self._idle_rounds = 0 if len(actions) else self._idle_rounds + 1
        if self._idle_rounds == _MAX_IDLE_ROUNDS:
            raise LabError(
                "no train has a choice to make in these episodes; give env.maps more trains, or use mask=none"
            )
        return len(actions)

    def take_finished(self) -> list[Outcome]:
        """The episodes that have ended since the last call."""
        finished, self._finished = self._finished, []
        return finished

    def _start(self, env: int) -> None:
        self.dispatch.start(env, self.source(self.rng), int(self.rng.integers(2**63)))


def label_own_episode(task: Task, network: nn.Module, rng: np.random.Generator) -> Demonstrations:
    """The network plays an episode, and the teacher says what it would have chosen in each state reached."""
    assert task.teacher is not None
    scenario = task.teacher.smaller(task.maps)(rng)
    return task.teacher.demonstrate(task.setup, scenario, int(rng.integers(2**63)), network_rule(network))
