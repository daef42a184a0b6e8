"""What a learner is, and what it is given."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any

import torch
from torch import nn

from flatland_rl_lab._plugins.registry import Part
from flatland_rl_lab.agents.acting.inference import Inference
from flatland_rl_lab.agents.acting.networks import snapshot
from flatland_rl_lab.agents.network import NetworkConfig
from flatland_rl_lab.agents.network.copies import moved
from flatland_rl_lab.envs.batch.env import BatchEnv
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.errors import LabError
from flatland_rl_lab.scenarios import ScenarioSource
from flatland_rl_lab.teacher.teacher import Teacher
from flatland_rl_lab.workers import Workers


class DivergenceError(LabError):
    def __init__(self, decisions: int) -> None:
        super().__init__(
            f"the loss is not finite by decision {decisions}; lower agent.learning_rate or the scale of the rewards. "
            "The checkpoints are from before that."
        )


@dataclass(frozen=True)
class Task:
    """A task as a learner is given it: built from the settings of a run, with all that differs from its file."""

    setup: Setup
    maps: ScenarioSource
    seed: int
    device: torch.device
    teacher: Teacher | None = None
    workers: Workers = field(default_factory=Workers)
    resumed: bool = False
    """The weights and the learner's state are about to be restored."""
    threads: int = 1
    """Those on which this process may step episodes."""

    @property
    def acts_on_device(self) -> bool:
        """Or else workers act, on the CPU. Those of a cluster always do."""
        return self.device.type != "cpu" and not self.workers.remote

    def build(self, network: NetworkConfig) -> nn.Module:
        """The network for this task, with weights from the seed, on the device."""
        return moved(network.build(self.setup, self.seed), self.device)

    def batch_env(self, num_envs: int, **settings: Any) -> BatchEnv:
        """`lab.batch_env` for this task. Its observations are flat, as networks from `build` take them."""
        return BatchEnv(self.maps, self.setup, num_envs, self.threads, flat=True, **settings)


class AgentConfig(Part):
    """The settings of a learner."""

    network: NetworkConfig
    accelerate: bool = True
    """Whether the compiled network may stand in for the default one."""

    def is_accelerated(self, network: nn.Module) -> bool:
        """Whether compiled code would update this network on a CPU."""
        return False

    @abstractmethod
    def learner(self, task: Task) -> "Learner":
        """Check the settings against the task, quickly. Slow work belongs in `Learner.prepare`."""


class Learner(ABC):
    """A learning algorithm, as the training loop sees it."""

    config: AgentConfig
    task: Task
    network: nn.Module
    """The one that is updated."""
    decisions: int
    """Collected so far."""
    total: int
    policy_temperature = 0.0
    """See `Checkpoint.temperature`."""

    @property
    def demonstrations(self) -> int:
        """The teacher's decisions that it learns from."""
        return 0

    @property
    def policy_network(self) -> nn.Module:
        """The one that is validated and saved."""
        return self.network

    def snapshot(self, network: nn.Module) -> Inference:
        """A copy of a network to act with, where this run acts."""
        return snapshot(network, compiled=self.config.accelerate, on_cpu=not self.task.acts_on_device)

    @abstractmethod
    def prepare(self) -> None:
        """Called once before `learn`, and after `restore`."""

    @abstractmethod
    def learn(self, until: int) -> dict[str, float]:
        """Learn until ``decisions`` is at least ``until``, and return metrics to log."""

    @abstractmethod
    def state(self) -> dict[str, Any]:
        """Tensors and plain data from which, with the network's weights, `restore` carries on."""

    @abstractmethod
    def restore(self, state: dict[str, Any]) -> None:
        """Carry on from what `state` returned."""

    def close(self) -> None:
        """Called once as the run ends, however it does."""
        return

    def seed_for(self, update: int) -> int:
        """For torch's random numbers in an update, so that a resumed run draws the same ones."""
        return (self.task.seed * 2**32 + self.task.seed + update) % 2**63

    def check_finite(self, metrics: dict[str, float]) -> None:
        are_finite = [weights.isfinite().all() for weights in self.network.parameters()]
        if not (math.isfinite(metrics.get("train/loss", 0.0)) and (not are_finite or torch.stack(are_finite).all())):
            raise DivergenceError(self.decisions)
