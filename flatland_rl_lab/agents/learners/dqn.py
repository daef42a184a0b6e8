"""Double DQN over the decisions of single trains. All trains share one network. The update is in ``updates/dqn.py``."""

import logging
import math
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from torch import nn

from flatland_rl_lab.agents.acting.choosers import Actor, EpsilonGreedy
from flatland_rl_lab.agents.compiled.update import CompiledUpdate
from flatland_rl_lab.agents.compiled.weights import has_kernels
from flatland_rl_lab.agents.experience.collectors import Experience
from flatland_rl_lab.agents.experience.demonstrations import Lessons
from flatland_rl_lab.agents.experience.replay import Replay, ReplayConfig
from flatland_rl_lab.agents.learners.base import RolloutLearner
from flatland_rl_lab.agents.network import NetworkConfig
from flatland_rl_lab.agents.network.copies import copy_of, take_weights
from flatland_rl_lab.agents.training import AgentConfig, DivergenceError, Task
from flatland_rl_lab.agents.tuning.evolution import TuningConfig
from flatland_rl_lab.agents.updates.dqn import DqnLoss, LossWeights, TorchUpdate
from flatland_rl_lab.agents.updates.loss import LossConfig
from flatland_rl_lab.agents.updates.optimizer import OptimizerConfig, TorchOptimizer
from flatland_rl_lab.envs.batch.env import MOST_ENVS
from flatland_rl_lab.errors import LabError, check_range

_COUNTERS = ("decisions", "updates", "updates_due")
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ImitationConfig:
    """How the teacher's labels are used (DQN from demonstrations). conf/agent/dqn.yaml explains the settings."""

    pretraining: int = 1000
    batch_share: float = 0.25
    margin: float = 0.1
    weight: float = 1.0
    final_weight: float = 0.01
    labelled_episodes: int = 12
    final_batch_share: float = 0.0

    def __post_init__(self) -> None:
        for setting in fields(self):
            check_range(f"agent.imitation.{setting.name}", getattr(self, setting.name), 0)
        for share in ("batch_share", "final_batch_share"):
            check_range(f"agent.imitation.{share}", getattr(self, share), 0, 1)

    def share_at(self, progress: float) -> float:
        return self.final_batch_share + (self.batch_share - self.final_batch_share) * (1 - progress) ** 2


@dataclass(frozen=True)
class DqnConfig(AgentConfig):
    """conf/agent/dqn.yaml explains the settings."""

    name = "dqn"

    decisions: int = 800_000
    schedule: int = 800_000
    envs: int = 32
    collectors: int = 2
    rollout: int = 128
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
    loss: LossConfig = field(default_factory=LossConfig)
    optimizer: OptimizerConfig = field(default_factory=OptimizerConfig)
    demonstrations: str | None = None
    accelerate: bool = True
    curriculum: float = 0.0
    temperature: float = 0.0
    averaging: float = 0.0
    huber_delta: float = 1.0
    tuning: TuningConfig = field(default_factory=TuningConfig)

    def __post_init__(self) -> None:
        for setting in ("decisions", "schedule", "decisions_per_update", "n_step", "target_period"):
            check_range(f"agent.{setting}", getattr(self, setting), 1)
        for setting in ("learning_rate", "final_learning_rate", "gamma", "final_epsilon", "exploration", "curriculum"):
            check_range(f"agent.{setting}", getattr(self, setting), 0, 1)
        check_range("agent.envs", self.envs, 1, MOST_ENVS)
        check_range("agent.collectors", self.collectors, 1)
        check_range("agent.rollout", self.rollout, 1)
        if self.envs * self.rollout > self.replay.capacity:
            raise LabError(
                f"agent.replay.capacity={self.replay.capacity} must hold one rollout: "
                f"agent.envs × agent.rollout = {self.envs} × {self.rollout} decisions"
            )
        check_range("agent.reward_scale", self.reward_scale, 0)
        check_range("agent.temperature", self.temperature, 0)
        check_range("agent.averaging", self.averaging, 0, 1)
        check_range("agent.huber_delta", self.huber_delta, 1e-6)
        check_range("agent.warmup", self.warmup, 0)
        check_range("agent.batch_size", self.batch_size, 1, 2**16)
        check_range("agent.action_gap", self.action_gap, 0, 0.99)

    def learner(self, task: Task) -> "DqnLearner":
        self.network.check_trainable()
        if not task.resumed:
            self._warn_if_too_short()
        return DqnLearner(self, task)

    def is_accelerated(self, network: nn.Module) -> bool:
        has_defaults = self.loss == LossConfig() and self.optimizer.has_compiled_form
        return self.accelerate and has_kernels(network) and has_defaults

    def _warn_if_too_short(self) -> None:
        at_once = self.envs * self.rollout
        if self.decisions <= (first_update := max(math.ceil(self.warmup / at_once), 1) * at_once):
            hint = "raise agent.decisions, or lower agent.warmup or agent.rollout"
            _log.warning("This run ends before it learns from its first %s decisions; %s", first_update, hint)
        elif self.decisions < self.schedule:
            _log.warning("This run ends before the learning rate has fallen; agent.schedule=%s fits it", self.decisions)


class DqnLearner(RolloutLearner):
    config: DqnConfig

    def __init__(self, config: DqnConfig, task: Task) -> None:
        super().__init__(config, task)
        self.config, self.target = config, copy_of(self.network).requires_grad_(False).eval()
        self.updater: CompiledUpdate | TorchUpdate
        if config.is_accelerated(self.network):
            self.updater = CompiledUpdate(self.network, self.target, config.optimizer)
        else:
            optimizer = TorchOptimizer(config.optimizer, self.network, config.learning_rate)
            self.updater = TorchUpdate(self.network, self.target, config.loss.build(DqnLoss), optimizer)
        self.replay = Replay(config.replay, task.setup.observation.stored_length, task.setup.actions, task.device)
        self.lessons = Lessons(task, self.replay, config.demonstrations, compiled=config.accelerate)
        self.updates = self.updates_due = 0
        self._results: list[tuple[float, float]] = []

    @property
    def demonstrations(self) -> int:
        return self.replay.labelled_rows

    def epsilon(self, decisions: int) -> float:
        """The share of random choices. It falls geometrically, since a waiting train is asked again and again."""
        config, progress = self.config, min(decisions / self.config.schedule, 1.0)
        return float(config.final_epsilon ** (progress / config.exploration if progress < config.exploration else 1))

    def prepare(self) -> None:
        """Learn from the demonstrations alone."""
        if self.decisions == 0:
            self.lessons.add_demonstrations()
            while self.replay.labelled_rows and self.updates < self.config.imitation.pretraining:
                self.update(labelled_share=1.0)

    def before_acting(self) -> None:
        """Update, for the decisions stored in the turn before. Those of a run's last turn wait for a resume."""
        imitation, share_due = self.config.imitation, 2 * self.progress  # the teacher labels during the first half
        self.lessons.add_own_episodes(self.network, imitation.labelled_episodes, share_due, self.rng)
        labelled_share = imitation.share_at(self.progress) if self.replay.labelled_rows else 0.0
        self._results += [self.update(labelled_share) for _ in range(self.updates_due)]

    def actor(self, first_decision: int) -> Actor:
        return EpsilonGreedy(self.snapshot(self.network), self.epsilon(first_decision), self.config.temperature)

    def learn_from(self, experience: Experience) -> None:
        experience.store_in(self.replay)
        self.updates_due = self._updates_earned(self.decisions, self.replay.added)

    def take_metrics(self) -> dict[str, float]:
        metrics, results, self._results = {"train/epsilon": self.epsilon(self.decisions)}, self._results, []
        if results:
            metrics["train/loss"], metrics["train/q_value"] = np.mean(results, axis=0).tolist()
        return metrics

    def update(self, labelled_share: float) -> tuple[float, float]:
        """One gradient step. Returns the loss and the mean Q-value."""
        config, imitation, progress = self.config, self.config.imitation, self.progress
        labelled = round(labelled_share * config.batch_size)
        rows = self.replay.draw(self.rng, config.batch_size - labelled, labelled)
        sample = self.replay.sample(rows, config.n_step, float(config.gamma))
        margin_weight = imitation.weight ** (1 - progress) * imitation.final_weight**progress
        terms = config.reward_scale, config.action_gap, imitation.margin, margin_weight, config.huber_delta
        weights = LossWeights(*map(float, terms))
        learning_rate = config.learning_rate + (config.final_learning_rate - config.learning_rate) * progress
        result = self.updater(sample, weights, learning_rate, self.seed_for(self.updates))
        if not math.isfinite(result.loss):
            raise DivergenceError(self.decisions)
        self.replay.reprioritize(rows, result.td_errors)
        self.updates += 1
        if self.updates % config.target_period == 0:
            take_weights(self.target, self.network)
        return result.loss, result.q_value

    def _updates_earned(self, before: int, after: int) -> int:
        """One for every ``decisions_per_update`` between these two counts of decisions, but none in the warm-up."""
        if after < self.config.warmup or not self.replay.ready:
            return 0
        return after // self.config.decisions_per_update - before // self.config.decisions_per_update

    def state(self) -> dict[str, Any]:
        return {
            **super().state(),
            **{name: getattr(self, name) for name in _COUNTERS},
            "labelled_episodes": self.lessons.labelled_episodes,
            "target": self.target.state_dict(),
            "optimizer": self.updater.optimizer.state(),
            "rng": self.rng.bit_generator.state,
            "replay": self.replay.state(),
        }

    def restore(self, state: dict[str, Any]) -> None:
        for name in _COUNTERS:
            setattr(self, name, int(state[name]))
        self.lessons.labelled_episodes = int(state["labelled_episodes"])
        super().restore(state)
        take_weights(self.target, self.network)  # for the tensors that its state leaves out
        self.target.load_state_dict(state["target"])
        self.updater.optimizer.restore(state["optimizer"])
        self.rng.bit_generator.state = state["rng"]
        self.replay.restore(state["replay"])
