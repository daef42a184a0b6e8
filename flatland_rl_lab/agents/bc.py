"""Behaviour cloning: supervised learning of the teacher's choices, also in the states that the learner reaches."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from torch.nn import functional

from flatland_rl_lab.agents.adam import Adam
from flatland_rl_lab.agents.labelling import episodes_due, label_own_episodes
from flatland_rl_lab.agents.network import NetworkConfig
from flatland_rl_lab.agents.replay import Replay, ReplayConfig
from flatland_rl_lab.agents.training import AgentConfig, Learner, Task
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

    def __post_init__(self) -> None:
        check_range("agent.decisions", self.decisions, 1)
        check_range("agent.batch_size", self.batch_size, 1, 2**16)
        check_range("agent.learning_rate", self.learning_rate, 0, 1)
        check_range("agent.labelled_episodes", self.labelled_episodes, 0)

    def learner(self, task: Task) -> "BcLearner":
        self.network.check_trainable()
        return BcLearner(self, task)


class BcLearner(Learner):
    config: BcConfig

    def __init__(self, config: BcConfig, task: Task) -> None:
        if task.teacher is None:
            raise LabError("agent=bc learns from the teacher, so it cannot run with teacher=none")
        self.config, self.task, self.total, self.teacher = config, task, config.decisions, task.teacher
        self.network = config.network.build(task.setup, task.seed).to(task.device)
        self.optimizer = Adam(self.network)
        self.rng = np.random.default_rng(task.seed)
        self.labels = Replay(ReplayConfig(capacity=1000), task.setup.observation.stored_length, task.setup.actions)
        self.decisions = self.labelled_episodes = 0

    def prepare(self) -> None:
        if self.decisions == 0:
            self.labels.keep(self.teacher.demonstrations(self.task.setup, self.task.maps, self.task.workers))
        if not self.labels.kept:
            raise LabError("the demonstrations hold no decision to learn from; give env.maps more trains")

    def learn(self, until: int) -> dict[str, float]:
        config, seen = self.config, []
        if (due := episodes_due(config.labelled_episodes, 2 * self.decisions / self.total)) > self.labelled_episodes:
            label_own_episodes(self, self.labels, due - self.labelled_episodes, self.rng)
            self.labelled_episodes = due
        while self.decisions < until:
            sample = self.labels.sample(self.labels.draw(self.rng, 0, config.batch_size), 1, 1.0)
            observations, allowed, labels = (
                torch.from_numpy(array).to(self.task.device)
                for array in (sample.observations[0], sample.allowed[0], sample.transitions["label"].astype(np.int64))
            )
            logits = self.network(observations).masked_fill(~allowed, -torch.inf)
            # A train is told to wait many times and to go once. Unweighted, waiting would always be the best guess.
            stops = (labels == logits.shape[1] - 1).float()
            weights = 0.5 / torch.where(stops > 0, stops.mean(), 1 - stops.mean())
            loss = (weights * functional.cross_entropy(logits, labels, reduction="none")).mean()
            self.network.zero_grad()
            loss.backward()
            self.optimizer.step(config.learning_rate * (1 - self.decisions / self.total))
            self.decisions += config.batch_size
            seen.append(torch.stack([loss.detach(), (logits.argmax(dim=1) == labels).float().mean()]))
        return dict(zip(("train/loss", "train/agreement"), torch.stack(seen).mean(dim=0).tolist(), strict=True))

    def state(self) -> dict[str, Any]:
        return {
            "decisions": self.decisions,
            "labelled_episodes": self.labelled_episodes,
            "labels": self.labels.state(),
            "optimizer": self.optimizer.state(),
            "rng": self.rng.bit_generator.state,
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.decisions, self.labelled_episodes = state["decisions"], state["labelled_episodes"]
        self.labels.restore(state["labels"])
        self.optimizer.restore(state["optimizer"])
        self.rng.bit_generator.state = state["rng"]
