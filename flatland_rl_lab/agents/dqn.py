"""Double DQN over the decisions of single trains. All trains share one network."""

import copy
import math
import sys
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from flatland_rl_lab.agents.acting import snapshot
from flatland_rl_lab.agents.adam import Adam
from flatland_rl_lab.agents.checkpoint import load_weights
from flatland_rl_lab.agents.collector import Collectors
from flatland_rl_lab.agents.labelling import episodes_due, label_own_episodes
from flatland_rl_lab.agents.loss import Terms, dqn_loss
from flatland_rl_lab.agents.network import NetworkConfig
from flatland_rl_lab.agents.passes import new_passes
from flatland_rl_lab.agents.replay import Replay, ReplayConfig
from flatland_rl_lab.agents.rollouts import Bookmark
from flatland_rl_lab.agents.training import AgentConfig, DivergenceError, Learner, Task
from flatland_rl_lab.agents.validation import summarise
from flatland_rl_lab.errors import LabError, check_range

_COUNTERS = ("decisions", "updates", "updates_due", "labelled_episodes")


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

    decisions: int = 1_200_000
    schedule: int = 1_200_000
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

    def __post_init__(self) -> None:
        for setting in ("decisions", "schedule", "decisions_per_update", "n_step", "target_period"):
            check_range(f"agent.{setting}", getattr(self, setting), 1)
        for setting in ("learning_rate", "final_learning_rate", "gamma", "final_epsilon", "exploration"):
            check_range(f"agent.{setting}", getattr(self, setting), 0, 1)
        check_range("agent.envs", self.envs, 1, 4096)
        check_range("agent.collectors", self.collectors, 1)
        check_range("agent.rollout", self.rollout, 1)
        if self.envs * self.rollout > self.replay.capacity:
            raise LabError(
                f"agent.replay.capacity={self.replay.capacity} must hold one rollout: "
                f"agent.envs × agent.rollout = {self.envs} × {self.rollout} decisions"
            )
        check_range("agent.reward_scale", self.reward_scale, 0)
        check_range("agent.warmup", self.warmup, 0)
        check_range("agent.batch_size", self.batch_size, 1, 2**16)
        check_range("agent.action_gap", self.action_gap, 0, 0.99)

    def learner(self, task: Task) -> "DqnLearner":
        self.network.check_trainable()
        if not task.resumed:
            self._warn_if_too_short()
        return DqnLearner(self, task)

    def _warn_if_too_short(self) -> None:
        at_once = self.envs * self.rollout
        if self.decisions <= (first_update := max(math.ceil(self.warmup / at_once), 1) * at_once):
            hint = "raise agent.decisions, or lower agent.warmup or agent.rollout"
            print(f"This run ends before it learns from its first {first_update} decisions; {hint}", file=sys.stderr)
        elif self.decisions < self.schedule:
            hint = f"agent.schedule={self.decisions}"
            print(f"This run ends before epsilon and the learning rate have fallen; {hint} fits them", file=sys.stderr)


class DqnLearner(Learner):
    config: DqnConfig

    def __init__(self, config: DqnConfig, task: Task) -> None:
        self.config, self.task, self.total = config, task, config.decisions
        self.network = config.network.build(task.setup, task.seed).to(task.device)
        if config.start_from is not None and not task.resumed:
            load_weights(config.start_from, self.network)
        self.target = copy.deepcopy(self.network).requires_grad_(False)
        self.optimizer = Adam(self.network)
        self.passes = new_passes(self.network, self.target)
        self.rng = np.random.default_rng(task.seed)
        self.replay = Replay(config.replay, task.setup.observation.stored_length, task.setup.actions)
        self.collectors = Collectors(task, min(config.collectors, config.envs), config.envs, self.rng)
        self.decisions = self.updates = self.updates_due = self.labelled_episodes = 0

    @property
    def progress(self) -> float:
        """Apart from the length of the run, so that a run that is extended goes as a longer one would have."""
        return min(self.decisions / self.config.schedule, 1.0)

    def epsilon(self, decisions: int) -> float:
        """Falls geometrically: a train that is asked a hundred times whether to leave must not leave by accident."""
        config, progress = self.config, min(decisions / self.config.schedule, 1.0)
        return float(config.final_epsilon ** (progress / config.exploration if progress < config.exploration else 1))

    def prepare(self) -> None:
        task = self.task
        if task.teacher is not None and self.decisions == 0:
            self.replay.keep(task.teacher.demonstrations(task.setup, task.maps, task.workers))
            while self.replay.kept and self.updates < self.config.imitation.pretraining:
                self.update(labelled_share=1.0)

    def learn(self, until: int) -> dict[str, float]:
        config, seen, finished = self.config, [], []
        while self.decisions < until:
            self._label_own_episodes()
            if not self.collectors.under_way:
                self._send_out(self.decisions)
            share = config.imitation.batch_share * (1 - self.progress) ** 2 if self.replay.kept else 0.0
            seen += [self.update(share) for _ in range(self.updates_due)]
            # The rollout under way has the weights from before these updates, so that workers need not wait for them.
            self._send_out(self.decisions + config.rollout * config.envs)
            finished += self.collectors.bring_in(self.replay)
            before, self.decisions = self.decisions, self.replay.added
            due = self.decisions // config.decisions_per_update - before // config.decisions_per_update
            self.updates_due = due if self.decisions >= config.warmup and self.replay.ready else 0

        figures = {"train/epsilon": self.epsilon(self.decisions)}
        if seen:
            figures["train/loss"], figures["train/q_value"] = np.mean(seen, axis=0).tolist()
        if finished:
            figures |= {f"episodes/{name}": value for name, value in summarise(finished).items()}
        return figures

    def update(self, labelled_share: float) -> tuple[float, float]:
        """One gradient step. Returns the loss and the mean Q-value."""
        config, imitation, progress = self.config, self.config.imitation, self.progress
        labelled = round(labelled_share * config.batch_size)
        rows = self.replay.draw(self.rng, config.batch_size - labelled, labelled)
        sample = self.replay.sample(rows, config.n_step, float(config.gamma))
        values = self.passes.forward(sample.observations, sample.transitions["discount"] != 0)
        margin_weight = imitation.weight ** (1 - progress) * imitation.final_weight**progress
        terms = Terms(*map(float, (config.reward_scale, config.action_gap, imitation.margin, margin_weight)))
        loss, slopes, errors = dqn_loss(values, sample, terms)
        if not math.isfinite(loss):
            raise DivergenceError(self.decisions)
        self.passes.backward(slopes)
        self.optimizer.step(config.learning_rate + (config.final_learning_rate - config.learning_rate) * progress)
        self.replay.reprioritize(rows, errors)
        self.updates += 1
        if self.updates % config.target_period == 0:
            self.target.load_state_dict(self.network.state_dict())
        return loss, float(values.online[np.arange(len(rows)), sample.transitions["action"]].mean())

    def _send_out(self, decisions: int) -> None:
        self.collectors.send_out(snapshot(self.network), self.epsilon(decisions), self.config.rollout)

    def _label_own_episodes(self) -> None:
        due = episodes_due(self.config.imitation.labelled_episodes, 2 * self.progress)
        if self.task.teacher is not None and due > self.labelled_episodes:
            label_own_episodes(self, self.replay, due - self.labelled_episodes, self.rng)
            self.labelled_episodes = due

    def state(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _COUNTERS} | {
            "target": self.target.state_dict(),
            "optimizer": self.optimizer.state(),
            "rng": self.rng.bit_generator.state,
            "replay": self.replay.state(),
            "collectors": [bookmark.as_data() for bookmark in self.collectors.bookmarks],
        }

    def restore(self, state: dict[str, Any]) -> None:
        for name in _COUNTERS:
            setattr(self, name, int(state[name]))
        self.target.load_state_dict(state["target"])
        self.optimizer.restore(state["optimizer"])
        self.rng.bit_generator.state = state["rng"]
        self.replay.restore(state["replay"])
        self.collectors.bookmarks = [Bookmark.from_data(bookmark) for bookmark in state["collectors"]]
