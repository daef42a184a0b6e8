"""Double DQN over the decisions of single trains. All trains share one network."""

import copy
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from flatland_rl_lab.agents.checkpoint import load_weights
from flatland_rl_lab.agents.collector import Collector, label_own_episode
from flatland_rl_lab.agents.network import NetworkConfig
from flatland_rl_lab.agents.replay import Replay, ReplayConfig, Sample
from flatland_rl_lab.agents.training import AgentConfig, Learner, Task, summarise
from flatland_rl_lab.errors import LabError, check_range
from flatland_rl_lab.workers import available_cores


@dataclass(frozen=True)
class ImitationConfig:
    """How the teacher's labels are used (DQN from demonstrations). conf/agent/dqn.yaml explains the settings."""

    pretraining: int = 1000
    batch_share: float = 0.25
    margin: float = 0.1
    weight: float = 1.0
    final_weight: float = 0.01
    labelled_episodes: int = 12

    def __post_init__(self) -> None:
        for setting in fields(self):
            check_range(f"agent.imitation.{setting.name}", getattr(self, setting.name), 0)
        check_range("agent.imitation.batch_share", self.batch_share, 0, 1)


@dataclass(frozen=True)
class DqnConfig(AgentConfig):
    """conf/agent/dqn.yaml explains the settings."""

    name = "dqn"

    decisions: int = 600_000
    envs: int = 32
    warmup: int = 5_000
    decisions_per_update: int = 64
    batch_size: int = 256
    learning_rate: float = 1e-3
    final_learning_rate: float = 5e-5
    gamma: float = 1.0
    reward_scale: float = 1.0
    n_step: int = 3
    action_gap: float = 0.5
    target_period: int = 50
    final_epsilon: float = 0.003
    exploration: float = 0.3
    start_from: str | None = None
    imitation: ImitationConfig = field(default_factory=ImitationConfig)
    network: NetworkConfig = field(default_factory=NetworkConfig)
    replay: ReplayConfig = field(default_factory=ReplayConfig)

    def __post_init__(self) -> None:
        for setting in ("decisions", "decisions_per_update", "n_step", "target_period"):
            check_range(f"agent.{setting}", getattr(self, setting), 1)
        for setting in ("learning_rate", "final_learning_rate", "gamma", "final_epsilon", "exploration"):
            check_range(f"agent.{setting}", getattr(self, setting), 0, 1)
        check_range("agent.envs", self.envs, 1, min(1024, self.replay.capacity))
        check_range("agent.reward_scale", self.reward_scale, 0)
        check_range("agent.warmup", self.warmup, 0)
        check_range("agent.batch_size", self.batch_size, 1, 2**16)
        check_range("agent.action_gap", self.action_gap, 0, 0.99)

    def learner(self, task: Task) -> "DqnLearner":
        self.network.check_trainable()
        return DqnLearner(self, task)


class DqnLearner(Learner):
    config: DqnConfig

    def __init__(self, config: DqnConfig, task: Task) -> None:
        self.config, self.task, self.total = config, task, config.decisions
        self.network = config.network.build(task.setup, task.seed).to(task.device)
        if config.start_from is not None:
            load_weights(config.start_from, self.network)
        self.target = copy.deepcopy(self.network).requires_grad_(False)
        self.optimizer = torch.optim.Adam(self.network.parameters(), config.learning_rate, fused=True)
        self.rng = np.random.default_rng(task.seed)
        self.replay = Replay(config.replay, task.setup.observation.stored_length, task.setup.actions)
        self.collector = Collector(task.setup, task.maps, config.envs, self.rng)
        self.decisions = self.updates = self.labelled_episodes = 0

    @property
    def progress(self) -> float:
        return min(self.decisions / self.total, 1.0)

    @property
    def epsilon(self) -> float:
        """Falls geometrically: a train that is asked a hundred times whether to leave must not leave by accident."""
        config = self.config
        return float(
            config.final_epsilon ** (self.progress / config.exploration if self.progress < config.exploration else 1)
        )

    def prepare(self) -> None:
        if (teacher := self.task.teacher) is not None:
            self.replay.keep(teacher.demonstrations(self.task.setup, self.task.maps, available_cores()))
            while self.replay.kept and self.updates < self.config.imitation.pretraining:
                self.update(labelled_share=1.0)

    def learn(self, until: int) -> dict[str, float]:
        config, seen = self.config, []
        share = config.imitation.batch_share * (1 - self.progress) ** 2 if self.replay.kept else 0.0
        if self.task.teacher is not None:
            while self.labelled_episodes < config.imitation.labelled_episodes * min(2 * self.progress, 1.0):
                self.replay.keep(label_own_episode(self.task, self.network, self.rng))
                self.labelled_episodes += 1
        while self.decisions < until:
            before = self.decisions
            self.decisions += self.collector.collect(self.network, self.epsilon, self.replay)
            if self.replay.added >= config.warmup and self.replay.ready:
                due = self.decisions // config.decisions_per_update - before // config.decisions_per_update
                seen += [self.update(share) for _ in range(due)]

        figures = {"train/epsilon": self.epsilon}
        if seen:
            figures["train/loss"], figures["train/q_value"] = torch.stack(seen).mean(dim=0).tolist()
            if not np.isfinite(figures["train/loss"]):
                raise LabError(f"the loss is not finite by decision {self.decisions}; lower agent.learning_rate")
        if finished := self.collector.take_finished():
            figures |= {f"episodes/{name}": value for name, value in summarise(finished).items()}
        return figures

    def update(self, labelled_share: float) -> Tensor:
        """One gradient step. Returns the loss and the mean Q-value, left on the device."""
        config = self.config
        labelled = round(labelled_share * config.batch_size)
        rows = self.replay.draw(self.rng, config.batch_size - labelled, labelled)
        sample = self.replay.sample(rows, config.n_step, config.gamma, self.task.device)
        all_values = self.network(sample.observations)
        values, targets = _at(all_values, sample.actions), self.targets(sample)
        loss = (sample.weights * functional.huber_loss(values, targets, reduction="none")).mean()
        if labelled:
            imitation = config.imitation
            weight = imitation.weight ** (1 - self.progress) * imitation.final_weight**self.progress
            tail = slice(-labelled, None)
            margins = margin_loss(all_values[tail], sample.allowed[tail], sample.labels[tail], imitation.margin)
            loss = loss + weight * margins.sum() / config.batch_size

        rate = config.learning_rate + (config.final_learning_rate - config.learning_rate) * self.progress
        self.optimizer.param_groups[0]["lr"] = rate
        self.optimizer.zero_grad()
        loss.backward()
        self.optimizer.step()
        self.replay.reprioritize(rows, values - targets)
        self.updates += 1
        if self.updates % config.target_period == 0:
            self.target.load_state_dict(self.network.state_dict())
        return torch.stack([loss, values.mean()]).detach()

    @torch.no_grad()
    def targets(self, sample: Sample) -> Tensor:
        """The online network picks the best allowed next action, and the target network values it."""
        best = _allowed(self.network(sample.next_observations), sample.next_allowed).argmax(dim=1)
        targets = self.config.reward_scale * sample.returns + sample.discounts * _at(
            self.target(sample.next_observations), best
        )
        if self.config.action_gap:
            # Advantage learning. A short wait changes a value by less than the network's error; this widens the gap
            # between the best action and the others, and leaves the best policy as it is.
            present = self.target(sample.observations)
            shortfall = _allowed(present, sample.allowed).amax(dim=1) - _at(present, sample.actions)
            targets -= self.config.action_gap * shortfall
        return targets

    def state(self) -> dict[str, Any]:
        return {
            "decisions": self.decisions,
            "updates": self.updates,
            "target": self.target.state_dict(),
            "optimizer": self.optimizer.state_dict(),
            "rng": self.rng.bit_generator.state,
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.decisions, self.updates = state["decisions"], state["updates"]
        self.target.load_state_dict(state["target"])
        self.optimizer.load_state_dict(state["optimizer"])
        self.rng.bit_generator.state = state["rng"]


def margin_loss(values: Tensor, allowed: Tensor, labels: Tensor, margin: float) -> Tensor:
    """0 where the teacher's action leads every other allowed one by ``margin``; otherwise what it lacks for that."""
    handicap = torch.full_like(values, margin).scatter(1, labels.unsqueeze(1), 0.0)
    return _allowed(values + handicap, allowed).amax(dim=1) - _at(values, labels)


def _at(values: Tensor, actions: Tensor) -> Tensor:
    return values.gather(1, actions.unsqueeze(1)).squeeze(1)


def _allowed(values: Tensor, allowed: Tensor) -> Tensor:
    return values.masked_fill(~allowed, -torch.inf)
