"""The loop around any learner: progress bar, TensorBoard, validation and checkpoints."""

import math
import time
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np
import torch
from torch import nn
from tqdm import tqdm

from flatland_rl_lab.agents.acting import as_rule, snapshot
from flatland_rl_lab.agents.checkpoint import BEST, LAST, Checkpoint, load_checkpoint
from flatland_rl_lab.agents.event_log import event_log
from flatland_rl_lab.agents.network import NetworkConfig
from flatland_rl_lab.envs.outcome import Outcome
from flatland_rl_lab.envs.rules import Rule, greedy, play
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.errors import LabError, check_range
from flatland_rl_lab.plugins import Part
from flatland_rl_lab.scenarios import MapPool
from flatland_rl_lab.teacher.teacher import Teacher
from flatland_rl_lab.workers import Workers, available_cores

_LOGS_PER_RUN = 200
_MAPS_AT_ONCE = 8
"""In one job of validation."""


class DivergenceError(LabError):
    def __init__(self, decisions: int) -> None:
        super().__init__(
            f"the loss is not finite by decision {decisions}; lower agent.learning_rate or the scale of the rewards. "
            "The checkpoints are from before that."
        )


@dataclass(frozen=True)
class Task:
    """What a learner is given."""

    setup: Setup
    maps: MapPool
    seed: int
    device: torch.device
    teacher: Teacher | None = None
    workers: Workers = field(default_factory=Workers)


class AgentConfig(Part):
    network: NetworkConfig

    @abstractmethod
    def learner(self, task: Task) -> "Learner":
        """Check the settings against the task, quickly. Slow work belongs in `Learner.prepare`."""


class Learner(ABC):
    config: AgentConfig
    task: Task
    network: nn.Module
    """Its highest allowed output is the policy."""
    decisions: int
    """Learned from so far."""
    total: int

    @abstractmethod
    def prepare(self) -> None:
        """Called once before `learn`, and after `restore`."""

    @abstractmethod
    def learn(self, until: int) -> dict[str, float]:
        """Learn until ``decisions`` is at least ``until``, and return figures to log."""

    @abstractmethod
    def state(self) -> dict[str, Any]:
        """Tensors and plain data from which, with the network's weights, `restore` carries on."""

    @abstractmethod
    def restore(self, state: dict[str, Any]) -> None: ...

    def check_finite(self, figures: dict[str, float]) -> None:
        loss, parameters = figures.get("train/loss", 0.0), self.network.parameters()
        if not (math.isfinite(loss) and all(weights.isfinite().all() for weights in parameters)):
            raise DivergenceError(self.decisions)


@dataclass(frozen=True)
class ValidationConfig:
    maps: int = 80
    times: int = 10
    unseen: bool = True

    def __post_init__(self) -> None:
        check_range("validation.maps", self.maps, 1, 1000)
        check_range("validation.times", self.times, 1, 10_000)

    def pool(self, training_maps: MapPool) -> MapPool:
        return replace(training_maps, networks=self.maps, seed=training_maps.seed + 1) if self.unseen else training_maps


class Training:
    def __init__(self, learner: Learner, validation: ValidationConfig, folder: Path) -> None:
        self.learner, self.validation, self.folder = learner, validation, folder
        self.best: dict[str, float] | None = None
        self._pool = validation.pool(learner.task.maps)

    def restore(self) -> None:
        """Go back to the folder's last checkpoint, if the run came as far as one."""
        if not (path := self.folder / LAST).exists():
            return
        last = load_checkpoint(path)
        if last.learner is None:
            raise LabError(f"{path}: holds no state to resume from")
        try:
            self.learner.network.load_state_dict(last.network.state_dict())
            self.learner.restore(last.learner["state"])
            self.best = last.learner["best"]
        except (AttributeError, IndexError, KeyError, RuntimeError, TypeError, ValueError) as error:
            raise LabError(f"{path}: damaged, or not of the run in config.yaml ({error!r})") from error

    def run(self) -> None:
        learner, workers = self.learner, self.learner.task.workers
        for place in range(workers.count):  # they import torch while this process prepares
            workers.submit(_wake, place)
        learner.task.maps.prepare(available_cores())
        self._pool.prepare(available_cores())
        learner.prepare()
        with (
            event_log(self.folder, learner.decisions + 1) as log,
            tqdm(
                desc="training",
                total=learner.total,
                initial=learner.decisions,
                unit=" decisions",
                unit_scale=True,
                smoothing=0.05,
                mininterval=1.0,
            ) as bar,
        ):
            while learner.decisions < learner.total:
                validation_due = self._next_mark(self.validation.times)
                before, started = learner.decisions, time.perf_counter()
                figures = learner.learn(min(validation_due, self._next_mark(_LOGS_PER_RUN)))
                learner.check_finite(figures)
                figures["speed/decisions_per_second"] = (learner.decisions - before) / (time.perf_counter() - started)
                if learner.decisions >= validation_due:
                    result = self._validate()
                    figures |= {f"validation/{name}": value for name, value in result.items()}
                    figures |= {f"validation_greedy/{name}": value for name, value in self._baseline.items()}
                    bar.set_postfix_str(_in_words(result), refresh=False)
                log(figures, learner.decisions)
                bar.update(min(learner.decisions, learner.total) - bar.n)
        if self.best is not None:
            best, baseline = _in_words(self.best), _in_words(self._baseline)
            print(f"On {self.validation.maps} validation maps: best {best}; greedy {baseline}")

    @cached_property
    def _baseline(self) -> dict[str, float]:
        return self._try_out(greedy)

    def _try_out(self, rule: Rule) -> dict[str, float]:
        task, maps = self.learner.task, range(self.validation.maps)
        groups = [maps[first : first + _MAPS_AT_ONCE] for first in maps[::_MAPS_AT_ONCE]]
        played = task.workers.map([partial(_play, rule, task.setup, self._pool, group) for group in groups])
        return summarise([outcome for outcomes in played for outcome in outcomes])

    def _next_mark(self, marks: int) -> int:
        """The next of ``marks`` evenly spaced counts of decisions, the last of which ends the run."""
        learner = self.learner
        return math.ceil((learner.decisions * marks // learner.total + 1) * learner.total / marks)

    def _validate(self) -> dict[str, float]:
        learner, setup = self.learner, self.learner.task.setup
        result = self._try_out(as_rule(snapshot(learner.network)))
        notes = {"decisions": learner.decisions, "seed": learner.task.seed, "validation": result}
        checkpoint = Checkpoint(learner.config.name, setup, learner.config.network, learner.network, notes)
        if self.best is None or _merit(result) > _merit(self.best):
            self.best = result
            checkpoint.save(self.folder / BEST)
        replace(checkpoint, learner={"state": _on_cpu(learner.state()), "best": self.best}).save(self.folder / LAST)
        return result


def summarise(outcomes: list[Outcome]) -> dict[str, float]:
    """Means over episodes. ``arrived`` and ``deadlocked`` are shares of the trains."""
    return {
        "arrived": fmean(outcome.arrived / outcome.trains for outcome in outcomes),
        "deadlocked": fmean(outcome.deadlocked / outcome.trains for outcome in outcomes),
        "mean_arrival": fmean(outcome.mean_arrival for outcome in outcomes),
        "lateness": fmean(outcome.lateness for outcome in outcomes),
    }


def _on_cpu(state: Any) -> Any:
    if isinstance(state, dict):
        return {key: _on_cpu(value) for key, value in state.items()}
    return state.cpu() if isinstance(state, torch.Tensor) else state


def _wake() -> None:
    """Unpickling this imports all that a worker needs."""


def _play(rule: Rule, setup: Setup, pool: MapPool, maps: range) -> list[Outcome]:
    scenarios = [pool.on_network(number % pool.networks, np.random.default_rng([pool.seed, number])) for number in maps]
    return play(rule, setup, scenarios, seed=maps.start)


def _merit(result: dict[str, float]) -> float:
    """Arrivals come first: a point of them is worth four of arrival time."""
    return 4 * result["arrived"] - result["mean_arrival"] - result["lateness"]


def _in_words(result: dict[str, float]) -> str:
    return f"{result['arrived']:.1%} arrived, mean_arrival {result['mean_arrival']:.3f}"
