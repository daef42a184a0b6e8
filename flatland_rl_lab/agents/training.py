"""The loop around any learner: progress bar, TensorBoard, validation and checkpoints."""

import math
import time
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np
import torch
from torch import nn
from torch.utils.tensorboard import SummaryWriter
from tqdm import tqdm

from flatland_rl_lab.agents.acting import network_rule
from flatland_rl_lab.agents.checkpoint import BEST, LAST, Checkpoint
from flatland_rl_lab.agents.network import NetworkConfig
from flatland_rl_lab.envs.outcome import Outcome
from flatland_rl_lab.envs.rules import Rule, greedy, play
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.errors import LabError, check_range
from flatland_rl_lab.plugins import Part
from flatland_rl_lab.scenarios import MapPool, Scenario
from flatland_rl_lab.teacher.teacher import Teacher
from flatland_rl_lab.workers import available_cores

_LOGS_PER_RUN = 200
_MAPS_AT_ONCE = 40
"""In validation. Each holds its reservations in memory."""


@dataclass(frozen=True)
class Task:
    """What a learner is given."""

    setup: Setup
    maps: MapPool
    seed: int
    device: torch.device
    teacher: Teacher | None = None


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


@dataclass(frozen=True)
class ValidationConfig:
    maps: int = 80
    times: int = 10
    unseen: bool = True

    def __post_init__(self) -> None:
        check_range("validation.maps", self.maps, 1, 1000)
        check_range("validation.times", self.times, 1, 10_000)

    def scenarios(self, training_maps: MapPool) -> list[Scenario]:
        pool = replace(training_maps, networks=self.maps, seed=training_maps.seed + 1) if self.unseen else training_maps
        pool.prepare(available_cores())
        rng = np.random.default_rng(pool.seed)
        return [pool.on_network(number % pool.networks, rng) for number in range(self.maps)]


class Training:
    def __init__(self, learner: Learner, validation: ValidationConfig, folder: Path, last: Checkpoint | None) -> None:
        self.learner, self.validation, self.folder = learner, validation, folder
        self.best: dict[str, float] | None = None
        if last is not None:
            if last.learner is None:
                raise LabError(f"{folder / LAST}: holds no state to resume from")
            learner.network.load_state_dict(last.network.state_dict())
            learner.restore(last.learner["state"])
            self.best = last.learner["best"]

    def run(self) -> None:
        learner = self.learner
        scenarios = self.validation.scenarios(learner.task.maps)
        learner.prepare()
        baseline = _try_out(greedy, learner.task.setup, scenarios)
        with (
            SummaryWriter(str(self.folder), purge_step=learner.decisions + 1) as log,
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
                figures["speed/decisions_per_second"] = (learner.decisions - before) / (time.perf_counter() - started)
                if learner.decisions >= validation_due:
                    result = self._validate(scenarios)
                    figures |= {f"validation/{name}": value for name, value in result.items()}
                    figures |= {f"validation_greedy/{name}": value for name, value in baseline.items()}
                    bar.set_postfix_str(_in_words(result), refresh=False)
                for name, value in figures.items():
                    log.add_scalar(name, value, learner.decisions)
                bar.update(min(learner.decisions, learner.total) - bar.n)
        if self.best is not None:
            print(f"On {len(scenarios)} validation maps: best {_in_words(self.best)}; greedy {_in_words(baseline)}")

    def _next_mark(self, marks: int) -> int:
        """The next of ``marks`` evenly spaced counts of decisions, the last of which ends the run."""
        learner = self.learner
        return math.ceil((learner.decisions * marks // learner.total + 1) * learner.total / marks)

    def _validate(self, scenarios: list[Scenario]) -> dict[str, float]:
        learner, setup = self.learner, self.learner.task.setup
        if not all(weights.isfinite().all() for weights in learner.network.parameters()):
            raise LabError(f"training diverged by decision {learner.decisions}; lower agent.learning_rate")
        result = _try_out(network_rule(learner.network), setup, scenarios)
        notes = {"decisions": learner.decisions, "seed": learner.task.seed, "validation": result}
        checkpoint = Checkpoint(learner.config.name, setup, learner.config.network, learner.network, notes)
        if self.best is None or _merit(result) > _merit(self.best):
            self.best = result
            checkpoint.save(self.folder / BEST)
        replace(checkpoint, learner={"state": learner.state(), "best": self.best}).save(self.folder / LAST)
        return result


def summarise(outcomes: list[Outcome]) -> dict[str, float]:
    """Means over episodes. ``arrived`` and ``deadlocked`` are shares of the trains."""
    return {
        "arrived": fmean(outcome.arrived / outcome.trains for outcome in outcomes),
        "deadlocked": fmean(outcome.deadlocked / outcome.trains for outcome in outcomes),
        "mean_arrival": fmean(outcome.mean_arrival for outcome in outcomes),
        "lateness": fmean(outcome.lateness for outcome in outcomes),
    }


def _try_out(rule: Rule, setup: Setup, scenarios: list[Scenario]) -> dict[str, float]:
    firsts = range(0, len(scenarios), _MAPS_AT_ONCE)
    groups = [play(rule, setup, scenarios[first : first + _MAPS_AT_ONCE], seed=first) for first in firsts]
    return summarise([outcome for group in groups for outcome in group])


def _merit(result: dict[str, float]) -> float:
    """Arrivals come first: a point of them is worth four of arrival time."""
    return 4 * result["arrived"] - result["mean_arrival"] - result["lateness"]


def _in_words(result: dict[str, float]) -> str:
    return f"{result['arrived']:.1%} arrived, mean_arrival {result['mean_arrival']:.3f}"
