"""Independent PPO: each train learns from its own trajectory, and all share one network.

The update is in ``updates/ippo.py``.
"""

import math
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import torch
from torch import nn

from flatland_rl_lab._io.files import GB
from flatland_rl_lab._jit import Floats
from flatland_rl_lab.agents.acting.choosers import Actor, SoftmaxSampling
from flatland_rl_lab.agents.acting.devices import seeded
from flatland_rl_lab.agents.acting.inference import Array
from flatland_rl_lab.agents.compiled.ippo import CompiledUpdate
from flatland_rl_lab.agents.compiled.weights import has_kernels
from flatland_rl_lab.agents.experience.advantages import NEIGHBOURS, AdvantageEstimator
from flatland_rl_lab.agents.experience.collectors import Experience
from flatland_rl_lab.agents.learners.base import RolloutLearner
from flatland_rl_lab.agents.network import NetworkConfig
from flatland_rl_lab.agents.network.copies import copy_of, take_weights
from flatland_rl_lab.agents.network.critic import EpisodeCritic
from flatland_rl_lab.agents.network.inputs import memory_size_of
from flatland_rl_lab.agents.training import AgentConfig, DivergenceError, Task
from flatland_rl_lab.agents.tuning.evolution import TuningConfig
from flatland_rl_lab.agents.updates.ippo import Closed, IppoLoss, LossWeights, TorchUpdate
from flatland_rl_lab.agents.updates.loss import LossConfig
from flatland_rl_lab.agents.updates.optimizer import OptimizerConfig, TorchOptimizer
from flatland_rl_lab.envs.batch.env import MOST_ENVS
from flatland_rl_lab.errors import LabError, check_choice, check_range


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
    sequence_length: int = 8
    tuning: TuningConfig = field(default_factory=TuningConfig)

    def __post_init__(self) -> None:
        for setting in ("decisions", "schedule", "collectors", "rollout", "epochs", "batch_size", "sequence_length"):
            check_range(f"agent.{setting}", getattr(self, setting), 1)
        for setting in ("learning_rate", "final_learning_rate", "gamma", "gae_lambda", "clip"):
            check_range(f"agent.{setting}", getattr(self, setting), 0, 1)
        for setting in ("entropy", "final_entropy", "curriculum", "averaging"):
            check_range(f"agent.{setting}", getattr(self, setting), 0, 1)
        check_choice("agent.critic", self.critic, ("own", "episode"))
        check_range("agent.envs", self.envs, 1, MOST_ENVS)
        for setting in ("reward_scale", "value_weight", "cooperation", "policy_temperature"):
            check_range(f"agent.{setting}", getattr(self, setting), 0)

    def is_accelerated(self, network: nn.Module) -> bool:
        has_defaults = self.loss == LossConfig() and self.optimizer.has_compiled_form
        return self.accelerate and has_kernels(network) and has_defaults and self.critic == "own"

    def learner(self, task: Task) -> "IppoLearner":
        self.network.check_trainable(with_memory=True)
        if (size := 4 * self.envs * self.rollout * task.setup.observation.stored_length) > GB:
            raise LabError(f"agent.envs × agent.rollout observations take {size / GB:.1f} GB; the limit is 1 GB")
        return IppoLearner(self, task)


class IppoLearner(RolloutLearner):
    config: IppoConfig

    def __init__(self, config: IppoConfig, task: Task) -> None:
        has_critic, neighbours = config.critic == "episode", NEIGHBOURS if config.cooperation else 0
        self.config, self.policy_temperature = config, float(config.policy_temperature)
        super().__init__(config, task, global_features=has_critic, neighbours=neighbours)
        self.critic: nn.Module | None = None
        if has_critic:
            with seeded(task.seed):
                self.critic = EpisodeCritic(task.setup.observation.stored_length).to(task.device)
        self.updater = self._new_updater()
        self.estimator = AdvantageEstimator(
            None if self.critic is None else partial(_values, self.critic), config.cooperation
        )
        self.behind = copy_of(self.network)
        """The weights that play the rollout under way. They are one update behind."""
        self._metrics: dict[str, float] = {}

    def prepare(self) -> None:
        """There is nothing to do before the first rollout."""

    def before_acting(self) -> None:
        take_weights(self.behind, self.network)

    def actor(self, first_decision: int) -> Actor:
        return SoftmaxSampling(self.snapshot(self.behind))

    def learn_from(self, experience: Experience) -> None:
        config = self.config
        closed = self.estimator.close(experience, config.reward_scale, config.gamma, config.gae_lambda)
        if len(closed.actions):
            self._metrics = self.update(closed)
            if not math.isfinite(self._metrics["train/loss"]):
                raise DivergenceError(self.estimator.added)

    def take_metrics(self) -> dict[str, float]:
        metrics, self._metrics = self._metrics, {}
        return metrics

    def update(self, closed: Closed) -> dict[str, float]:
        config, progress = self.config, self.progress
        rate = config.learning_rate + (config.final_learning_rate - config.learning_rate) * progress
        entropy = config.entropy + (config.final_entropy - config.entropy) * progress
        weights = LossWeights(*map(float, (config.clip, config.value_weight, entropy)))
        return self.updater(closed, weights, rate, self.seed_for(self.decisions))

    def _new_updater(self) -> CompiledUpdate | TorchUpdate:
        config = self.config
        if config.is_accelerated(self.network):
            return CompiledUpdate(self.network, config.epochs, config.batch_size, config.optimizer)
        learned = self.network if self.critic is None else nn.ModuleList([self.network, self.critic])
        loss, optimizer = config.loss.build(IppoLoss), TorchOptimizer(config.optimizer, learned, config.learning_rate)
        length = config.sequence_length if memory_size_of(self.network) else 1
        return TorchUpdate(self.network, self.critic, loss, optimizer, config.epochs, config.batch_size, length)

    def state(self) -> dict[str, Any]:
        return super().state() | {
            "chains": self.estimator.state(),
            "behind": self.behind.state_dict(),
            "critic": None if self.critic is None else self.critic.state_dict(),
            "optimizer": self.updater.optimizer.state(),
        }

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        self.estimator.restore(state["chains"])
        self.decisions = self.estimator.added + self.evolution.decisions
        take_weights(self.behind, self.network)  # for the tensors that its state leaves out
        self.behind.load_state_dict(state["behind"])
        if self.critic is not None:
            self.critic.load_state_dict(state["critic"])
        self.updater.optimizer.restore(state["optimizer"])


@torch.no_grad()
def _values(critic: nn.Module, observations: Array, episodes: Floats) -> Floats:
    device = next(critic.parameters()).device
    return critic(*(torch.as_tensor(each).to(device) for each in (observations, episodes))).cpu().numpy()
