"""Behaviour cloning: supervised learning of the teacher's choices, also in the states that the learner reaches."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from torch.nn import functional

from flatland_rl_lab.agents.collector import label_own_episode
from flatland_rl_lab.agents.network import NetworkConfig
from flatland_rl_lab.agents.replay import Replay, ReplayConfig
from flatland_rl_lab.agents.training import AgentConfig, Learner, Task
from flatland_rl_lab.errors import LabError, check_range
from flatland_rl_lab.workers import available_cores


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
        self.optimizer = torch.optim.Adam(self.network.parameters(), config.learning_rate, fused=True)
        self.rng = np.random.default_rng(task.seed)
        self.labels = Replay(ReplayConfig(capacity=1000), task.setup.observation.stored_length, task.setup.actions)
        self.decisions = self.labelled_episodes = 0

    def prepare(self) -> None:
        self.labels.keep(self.teacher.demonstrations(self.task.setup, self.task.maps, available_cores()))
        if not self.labels.kept:
            raise LabError("the demonstrations hold no decision to learn from; give env.maps more trains")

    def learn(self, until: int) -> dict[str, float]:
        config, seen = self.config, []
        # Not from the start: an untrained network holds all trains back, and so is asked without end.
        while self.labelled_episodes < config.labelled_episodes * min(2 * self.decisions / self.total - 0.5, 1.0):
            self.labels.keep(label_own_episode(self.task, self.network, self.rng))
            self.labelled_episodes += 1
        while self.decisions < until:
            sample = self.labels.sample(self.labels.draw(self.rng, 0, config.batch_size), 1, 1.0, self.task.device)
            logits = self.network(sample.observations).masked_fill(~sample.allowed, -torch.inf)
            # A train is told to wait many times and to go once. Unweighted, waiting would always be the best guess.
            stops = (sample.labels == logits.shape[1] - 1).float()
            weights = 0.5 / torch.where(stops > 0, stops.mean(), 1 - stops.mean())
            loss = (weights * functional.cross_entropy(logits, sample.labels, reduction="none")).mean()
            self.optimizer.param_groups[0]["lr"] = config.learning_rate * (1 - self.decisions / self.total)
            self.optimizer.zero_grad()
            loss.backward()
            self.optimizer.step()
            self.decisions += config.batch_size
            seen.append(torch.stack([loss.detach(), (logits.argmax(dim=1) == sample.labels).float().mean()]))
        return dict(zip(("train/loss", "train/agreement"), torch.stack(seen).mean(dim=0).tolist(), strict=True))

    def state(self) -> dict[str, Any]:
        return {
            "decisions": self.decisions,
            "optimizer": self.optimizer.state_dict(),
            "rng": self.rng.bit_generator.state,
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.decisions = state["decisions"]
        self.optimizer.load_state_dict(state["optimizer"])
        self.rng.bit_generator.state = state["rng"]
