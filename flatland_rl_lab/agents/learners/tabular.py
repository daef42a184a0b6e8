"""Tabular Q-learning with an ε-greedy policy, as in the EPFL slides. A state is an observation, compared exactly."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from flatland_rl_lab.agents.network import NetworkConfig
from flatland_rl_lab.agents.training import AgentConfig, Learner, Task
from flatland_rl_lab.agents.validation import episode_metrics
from flatland_rl_lab.envs.dispatch import Dispatch
from flatland_rl_lab.errors import check_range


@dataclass(frozen=True)
class TabularConfig(AgentConfig):
    """conf/agent/tabular.yaml explains the settings."""

    name = "tabular"
    network = NetworkConfig("table")

    decisions: int = 100_000
    learning_rate: float = 0.5
    gamma: float = 1.0
    epsilon: float = 0.1

    def __post_init__(self) -> None:
        check_range("agent.decisions", self.decisions, 1)
        for setting in ("learning_rate", "gamma", "epsilon"):
            check_range(f"agent.{setting}", getattr(self, setting), 0, 1)

    def learner(self, task: Task) -> "TabularLearner":
        return TabularLearner(self, task)


class TabularLearner(Learner):
    config: TabularConfig

    def __init__(self, config: TabularConfig, task: Task) -> None:
        self.config, self.task, self.total, self.decisions = config, task, config.decisions, 0
        self.network = config.network.build(task.setup)
        self.rng = np.random.default_rng(task.seed)
        self.dispatch = Dispatch(task.setup)
        self.table: dict[tuple[float, ...], Any] = defaultdict(lambda: np.zeros(task.setup.actions, np.float32))
        self.last_choices: dict[int, tuple[tuple[float, ...], int]] = {}

    def prepare(self) -> None:
        saved = self.network.state_dict()
        self.table.update(zip(map(tuple, saved["states"].tolist()), saved["values"].numpy().copy(), strict=True))

    def learn(self, until: int) -> dict[str, float]:
        finished = []
        while self.decisions < until:  # whole episodes, so that the table and the generator are all there is to save
            self.dispatch.start(0, self.task.maps(self.rng), int(self.rng.integers(2**63)))
            self.decisions += 1
            while self._decide():
                self.decisions += 1
            finished.append((self.dispatch.outcome(0), self.dispatch.episode_return(0)))
        states, values = torch.tensor(list(self.table)), torch.tensor(np.array(list(self.table.values())))
        if self.table:
            self.network.load_state_dict({"states": states, "values": values})
        return {"train/states": len(self.table)} | episode_metrics(finished)

    def _decide(self) -> bool:
        """Update the entries of the trains that have a reward, and act for the one that is asked, if any is."""
        config, pending, earned = self.config, self.dispatch.ask(), self.dispatch.collect_rewards()
        asked, best = len(pending.trains) > 0, 0.0
        if asked:
            state, allowed = tuple(self.dispatch.observe(pending)[0].tolist()), np.flatnonzero(pending.allowed[0])
            best = self.table[state][allowed].max()
        for _, train, reward, duration, _, ended in zip(*earned, strict=True):
            if train in self.last_choices:
                earlier, action = self.last_choices.pop(train)
                learned = reward + (0.0 if ended else config.gamma**duration * best)
                self.table[earlier][action] += config.learning_rate * (learned - self.table[earlier][action])
        if asked:
            explore = self.rng.random() < config.epsilon
            action = int(self.rng.choice(allowed) if explore else allowed[self.table[state][allowed].argmax()])
            self.last_choices[pending.trains[0]] = state, action
            self.dispatch.act(pending, [action])
        return asked

    def state(self) -> dict[str, Any]:
        return {"decisions": self.decisions, "rng": self.rng.bit_generator.state}

    def restore(self, state: dict[str, Any]) -> None:
        self.decisions, self.rng.bit_generator.state = state["decisions"], state["rng"]
