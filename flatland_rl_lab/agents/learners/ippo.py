"""Independent PPO: each train learns from its own chain of decisions, and all share one network.

The update is in ``updates/ippo.py``.
"""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import nn

from flatland_rl_lab.agents.accelerator.ippo import AcceleratedUpdate
from flatland_rl_lab.agents.accelerator.weights import has_kernels
from flatland_rl_lab.agents.acting.choosers import SoftmaxSampling
from flatland_rl_lab.agents.acting.devices import seeded
from flatland_rl_lab.agents.acting.networks import snapshot
from flatland_rl_lab.agents.checkpoint import load_weights
from flatland_rl_lab.agents.experience.chains import NEIGHBOURS, Chains
from flatland_rl_lab.agents.experience.collectors import Collectors, traffic_at
from flatland_rl_lab.agents.experience.rollouts import CollectorState
from flatland_rl_lab.agents.network import NetworkConfig
from flatland_rl_lab.agents.network.copies import copy_of, take_weights
from flatland_rl_lab.agents.network.critic import EpisodeCritic
from flatland_rl_lab.agents.training import AgentConfig, Learner, Task
from flatland_rl_lab.agents.training.average import Average
from flatland_rl_lab.agents.updates.ippo import Closed, IppoLoss, LossWeights, TorchUpdate
from flatland_rl_lab.agents.updates.loss import LossConfig
from flatland_rl_lab.agents.updates.optimizer import OptimizerConfig, TorchOptimizer
from flatland_rl_lab.agents.validation import episode_metrics
from flatland_rl_lab.compiled import Floats
from flatland_rl_lab.errors import LabError, check_choice, check_range
from flatland_rl_lab.files import GB


@dataclass(frozen=True)
class IppoConfig(AgentConfig):
    """conf/agent/ippo.yaml explains the settings."""

    name = "ippo"

    decisions: int = 4_000_000
    schedule: int = 4_000_000
    envs: int = 16
    collectors: int = 2
    rollout: int = 512
    epochs: int = 1
    batch_size: int = 256
    learning_rate: float = 1e-3
    final_learning_rate: float = 1e-4
    gamma: float = 1.0
    reward_scale: float = 1.0
    gae_lambda: float = 0.6
    clip: float = 0.2
    value_weight: float = 1.0
    entropy: float = 0.03
    final_entropy: float = 0.0
    cooperation: float = 0.0
    policy_temperature: float = 0.0
    critic: str = "own"
    curriculum: float = 0.0
    averaging: float = 0.1
    accelerate: bool = True
    start_from: str | None = None
    network: NetworkConfig = field(default_factory=NetworkConfig)
    loss: LossConfig = field(default_factory=LossConfig)
    optimizer: OptimizerConfig = field(default_factory=OptimizerConfig)

    def __post_init__(self) -> None:
        for setting in ("decisions", "schedule", "collectors", "rollout", "epochs", "batch_size"):
            check_range(f"agent.{setting}", getattr(self, setting), 1)
        for setting in ("learning_rate", "final_learning_rate", "gamma", "gae_lambda", "clip"):
            check_range(f"agent.{setting}", getattr(self, setting), 0, 1)
        for setting in ("entropy", "final_entropy", "curriculum", "averaging"):
            check_range(f"agent.{setting}", getattr(self, setting), 0, 1)
        check_choice("agent.critic", self.critic, ("own", "episode"))
        check_range("agent.envs", self.envs, 1, 4096)
        for setting in ("reward_scale", "value_weight", "cooperation", "policy_temperature"):
            check_range(f"agent.{setting}", getattr(self, setting), 0)

    def is_accelerated(self, network: nn.Module) -> bool:
        has_defaults = self.loss == LossConfig() and self.optimizer.suits_accelerator
        return self.accelerate and has_kernels(network) and has_defaults and self.critic == "own"

    def learner(self, task: Task) -> "IppoLearner":
        self.network.check_trainable()
        if (size := 4 * self.envs * self.rollout * task.setup.observation.stored_length) > GB:
            raise LabError(f"agent.envs × agent.rollout observations take {size / GB:.1f} GB; the limit is 1 GB")
        return IppoLearner(self, task)


class IppoLearner(Learner):
    config: IppoConfig

    def __init__(self, config: IppoConfig, task: Task) -> None:
        self.config, self.task, self.total, self.decisions = config, task, config.decisions, 0
        self.policy_temperature = float(config.policy_temperature)
        self.network = config.network.build(task.setup, task.seed).to(task.device)
        if config.start_from is not None and not task.resumed:
            load_weights(config.start_from, self.network, task.setup.observation)
        self.critic: nn.Module | None = None
        if config.critic == "episode":
            with seeded(task.seed):
                self.critic = EpisodeCritic(task.setup.observation.stored_length).to(task.device)
        self.updater = self._new_updater()
        self.chains = Chains(None if self.critic is None else partial(_values, self.critic), config.cooperation)
        rng, traffic = np.random.default_rng(task.seed), traffic_at(0, config.curriculum)
        collectors, notes_episodes = min(config.collectors, config.envs), self.critic is not None
        neighbours = NEIGHBOURS if config.cooperation else 0
        self.collectors = Collectors(
            task, collectors, config.envs, rng, traffic, notes_episodes=notes_episodes, neighbours=neighbours
        )
        self.behind = copy_of(self.network).cpu()
        """The weights that play the rollout under way. They are one update behind."""
        self.average = Average(self.network, config.averaging)

    @property
    def policy_network(self) -> nn.Module:
        return self.average.network

    def prepare(self) -> None:
        """There is nothing to do before the first rollout."""

    def learn(self, until: int) -> dict[str, float]:
        """Act and update, in turn. Workers are always one rollout ahead, so they play during the update."""
        config = self.config
        metrics, finished = {}, []
        if not self.collectors.under_way:  # the run has just begun or been resumed
            self._start_rollout(first_decision=self.decisions)
        while self.decisions < until:
            take_weights(self.behind, self.network)
            self._start_rollout(first_decision=self.decisions + config.rollout * config.envs)
            experience = self.collectors.gather()
            finished += experience.finished
            closed = self.chains.close(experience, config.reward_scale, config.gamma, config.gae_lambda)
            if len(closed.actions):
                metrics = self.update(closed)
            self.average.add(self.decisions, self.chains.added)
            self.decisions = self.chains.added
            self.check_finite(metrics)
        return metrics | episode_metrics(finished)

    def update(self, closed: Closed) -> dict[str, float]:
        config, progress = self.config, min(self.decisions / self.config.schedule, 1.0)
        rate = config.learning_rate + (config.final_learning_rate - config.learning_rate) * progress
        entropy = config.entropy + (config.final_entropy - config.entropy) * progress
        weights = LossWeights(*map(float, (config.clip, config.value_weight, entropy)))
        return self.updater(closed, weights, rate, self.seed_for(self.decisions))

    def _new_updater(self) -> AcceleratedUpdate | TorchUpdate:
        config = self.config
        if config.is_accelerated(self.network):
            return AcceleratedUpdate(self.network, config.epochs, config.batch_size, config.optimizer)
        learned = self.network if self.critic is None else nn.ModuleList([self.network, self.critic])
        loss, optimizer = config.loss.build(IppoLoss), TorchOptimizer(config.optimizer, learned, config.learning_rate)
        return TorchUpdate(self.network, self.critic, loss, optimizer, config.epochs, config.batch_size)

    def _start_rollout(self, first_decision: int) -> None:
        traffic = traffic_at(first_decision / self.config.schedule, self.config.curriculum)
        self.collectors.submit(SoftmaxSampling(snapshot(self.behind)), self.config.rollout, traffic)

    def state(self) -> dict[str, Any]:
        return {
            "chains": self.chains.state(),
            "average": self.average.state(),
            "behind": self.behind.state_dict(),
            "critic": None if self.critic is None else self.critic.state_dict(),
            "optimizer": self.updater.optimizer.state(),
            "collectors": [each.as_data() for each in self.collectors.states],
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.chains.restore(state["chains"])
        self.decisions = self.chains.added
        self.average.restore(state["average"])
        take_weights(self.behind, self.network)  # for the tensors that its state leaves out
        self.behind.load_state_dict(state["behind"])
        if self.critic is not None:
            self.critic.load_state_dict(state["critic"])
        self.updater.optimizer.restore(state["optimizer"])
        self.collectors.states = [CollectorState.from_data(each) for each in state["collectors"]]


@torch.no_grad()
def _values(critic: nn.Module, observations: Floats, episodes: Floats) -> Floats:
    device = next(critic.parameters()).device
    return critic(torch.from_numpy(observations).to(device), torch.from_numpy(episodes).to(device)).cpu().numpy()
