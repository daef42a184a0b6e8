"""Behaviour cloning: supervised learning of the teacher's choices, also in the states that the learner reaches."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch

from flatland_rl_lab.agents.experience.demonstrations import Lessons
from flatland_rl_lab.agents.experience.replay import Replay, ReplayConfig
from flatland_rl_lab.agents.network import NetworkConfig
from flatland_rl_lab.agents.training import AgentConfig, Learner, Task
from flatland_rl_lab.agents.updates.bc import BcLoss, update
from flatland_rl_lab.agents.updates.loss import LossConfig
from flatland_rl_lab.agents.updates.optimizer import OptimizerConfig, TorchOptimizer
from flatland_rl_lab.errors import LabError, check_range


@dataclass(frozen=True)
class BcConfig(AgentConfig):
    """conf/agent/bc.yaml explains the settings."""

    name = "bc"

    decisions: int = 1_500_000
    batch_size: int = 256
    learning_rate: float = 1e-3
    labelled_episodes: int = 4
    network: NetworkConfig = field(default_factory=NetworkConfig)
    loss: LossConfig = field(default_factory=LossConfig)
    optimizer: OptimizerConfig = field(default_factory=OptimizerConfig)
    demonstrations: str | None = None
    accelerate: bool = True
    stop_share: float = 0.5

    def __post_init__(self) -> None:
        check_range("agent.decisions", self.decisions, 1)
        check_range("agent.batch_size", self.batch_size, 1, 2**16)
        check_range("agent.learning_rate", self.learning_rate, 0, 1)
        check_range("agent.stop_share", self.stop_share, 0, 1)
        check_range("agent.labelled_episodes", self.labelled_episodes, 0)

    def learner(self, task: Task) -> "BcLearner":
        self.network.check_trainable()
        return BcLearner(self, task)


class BcLearner(Learner):
    config: BcConfig

    def __init__(self, config: BcConfig, task: Task) -> None:
        if task.teacher is None and config.demonstrations is None:
            raise LabError(
                "agent=bc learns from the teacher, so it cannot run with teacher=none and no agent.demonstrations"
            )
        self.config, self.task, self.total = config, task, config.decisions
        self.network = task.build(config.network)
        self.loss = config.loss.build(BcLoss)
        self.optimizer = TorchOptimizer(config.optimizer, self.network, config.learning_rate)
        self.rng = np.random.default_rng(task.seed)
        shape = task.setup.observation.stored_length, task.setup.actions
        self.labels = Replay(ReplayConfig(capacity=1000), *shape, task.device)
        self.lessons = Lessons(task, self.labels, config.demonstrations, compiled=config.accelerate)
        self.decisions = 0

    @property
    def demonstrations(self) -> int:
        return self.labels.labelled_rows

    def prepare(self) -> None:
        if self.decisions == 0:
            self.lessons.add_demonstrations()
        if not self.labels.labelled_rows:
            raise LabError("the demonstrations hold no decision to learn from; give the maps more trains")

    def learn(self, until: int) -> dict[str, float]:
        config, seen = self.config, []
        self.lessons.add_own_episodes(self.network, config.labelled_episodes, 2 * self.decisions / self.total, self.rng)
        while self.decisions < until:
            sample = self.labels.sample(self.labels.draw(self.rng, 0, config.batch_size), 1, 1.0)
            optimizer = self.optimizer.at_rate(config.learning_rate * (1 - self.decisions / self.total))
            seed = self.seed_for(self.decisions)
            seen.append(update(self.network, self.loss, optimizer, sample, config.stop_share, seed))
            self.decisions += config.batch_size
        return dict(zip(("train/loss", "train/agreement"), torch.stack(seen).mean(dim=0).tolist(), strict=True))

    def state(self) -> dict[str, Any]:
        return {
            "decisions": self.decisions,
            "labelled_episodes": self.lessons.labelled_episodes,
            "labels": self.labels.state(),
            "optimizer": self.optimizer.state(),
            "rng": self.rng.bit_generator.state,
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.decisions, self.lessons.labelled_episodes = state["decisions"], state["labelled_episodes"]
        self.labels.restore(state["labels"])
        self.optimizer.restore(state["optimizer"])
        self.rng.bit_generator.state = state["rng"]
