"""The loop that the DQN and IPPO share: collect a rollout, learn from it, and again. Tuning may follow."""

import sys
from abc import abstractmethod
from typing import Any, Protocol

import numpy as np
from torch import nn

from flatland_rl_lab.agents.acting.choosers import Actor
from flatland_rl_lab.agents.checkpoint import load_weights
from flatland_rl_lab.agents.experience.collectors import Collectors, Experience, traffic_at
from flatland_rl_lab.agents.network import NetworkConfig
from flatland_rl_lab.agents.training import Learner, Task
from flatland_rl_lab.agents.training.average import Average
from flatland_rl_lab.agents.tuning.evolution import Evolution, TuningConfig
from flatland_rl_lab.agents.validation import episode_metrics, summarise


class RolloutSettings(Protocol):
    """What the loop reads of a learner's config."""

    @property
    def decisions(self) -> int: ...
    @property
    def schedule(self) -> int: ...
    @property
    def envs(self) -> int: ...
    @property
    def collectors(self) -> int: ...
    @property
    def rollout(self) -> int: ...
    @property
    def curriculum(self) -> float: ...
    @property
    def averaging(self) -> float: ...
    @property
    def start_from(self) -> str | None: ...
    @property
    def network(self) -> NetworkConfig: ...
    @property
    def accelerate(self) -> bool: ...
    @property
    def tuning(self) -> TuningConfig: ...


class RolloutLearner(Learner):
    """Collectors are always one rollout ahead, so they play while the network learns."""

    def __init__(self, settings: RolloutSettings, task: Task, **for_collectors: Any) -> None:
        self._settings, self.task, self.total, self.decisions = settings, task, settings.decisions, 0
        self.network = task.build(settings.network)
        if settings.start_from is not None and not task.resumed:
            load_weights(settings.start_from, self.network, task.setup.observation)
        self.average = Average(self.network, settings.averaging)
        self.rng = np.random.default_rng(task.seed)
        collectors, traffic = min(settings.collectors, settings.envs), traffic_at(0, settings.curriculum)
        self.collectors = Collectors(task, collectors, settings.envs, self.rng, traffic, **for_collectors)
        self.evolution = Evolution(
            settings.tuning, task, self.policy_network, self.policy_temperature, settings.accelerate
        )

    @property
    def policy_network(self) -> nn.Module:
        return self.average.network

    @property
    def progress(self) -> float:
        """The share of the schedule that has passed. The run's length plays no part, so a run can be extended."""
        return min(self.decisions / self._settings.schedule, 1.0)

    @property
    def tuning_from(self) -> int:
        """The decision at which learning from rollouts ends."""
        return self._settings.schedule if self._settings.tuning.enabled else sys.maxsize

    def learn(self, until: int) -> dict[str, float]:
        last = min(until, self.tuning_from)
        metrics = self._learn_from_rollouts(last) if self.decisions < last else {}
        return metrics | (self._tune(until) if self.decisions < until else {})

    def _tune(self, until: int) -> dict[str, float]:
        outcomes, untuned = [], self.decisions - self.evolution.decisions
        while self.decisions < until:
            outcomes += self.evolution.generation()
            self.decisions = untuned + self.evolution.decisions
        return {f"episodes/{name}": value for name, value in summarise(outcomes).items()}

    def _learn_from_rollouts(self, until: int) -> dict[str, float]:
        finished, length = [], self._settings.rollout * self._settings.envs
        if not self.collectors.under_way:  # the run has just begun or been resumed
            self._start_rollout(first_decision=self.decisions)
        while self.decisions < until:
            self.before_acting()
            self._start_rollout(first_decision=self.decisions + length)
            experience = self.collectors.gather()  # the rollout that was played meanwhile
            finished += experience.finished
            self.learn_from(experience)
            self.average.add(self.decisions, self.decisions + length)
            self.decisions += length
        return self.take_metrics() | episode_metrics(finished)

    @abstractmethod
    def before_acting(self) -> None:
        """Bring the weights that are to act up to date."""

    @abstractmethod
    def actor(self, first_decision: int) -> Actor:
        """For the rollout that begins with that decision."""

    @abstractmethod
    def learn_from(self, experience: Experience) -> None:
        """``decisions`` does not count it yet."""

    @abstractmethod
    def take_metrics(self) -> dict[str, float]:
        """Those of the updates since the last call."""

    def state(self) -> dict[str, Any]:
        return {
            "average": self.average.state(),
            "collectors": self.collectors.state(),
            "tuning": self.evolution.state(),
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.average.restore(state.get("average", {}))
        self.collectors.restore(state["collectors"])
        self.evolution.restore(state.get("tuning", self.evolution.state()))

    def close(self) -> None:
        self.collectors.close()

    def _start_rollout(self, first_decision: int) -> None:
        settings = self._settings
        traffic = traffic_at(first_decision / settings.schedule, settings.curriculum)
        self.collectors.submit(self.actor(first_decision), settings.rollout, traffic)
