"""The evolution strategy: augmented random search (Mania, Guy and Recht, 2018), along a few chosen directions.

A train's reward is only a guess at what it does to the others. Here whole episodes are the judge. Each scenario is
played twice, with the weights moved one way and the opposite way, and they then take a step towards the better.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.utils import parameters_to_vector

from flatland_rl_lab.agents.acting.choosers import NetworkRule
from flatland_rl_lab.agents.acting.networks import snapshot
from flatland_rl_lab.agents.network.copies import copy_of, moved
from flatland_rl_lab.agents.training import Task
from flatland_rl_lab.agents.tuning.directions import find_directions, tuned_weights
from flatland_rl_lab.agents.tuning.trials import survey, try_each
from flatland_rl_lab.envs.batch.lockstep import NO_CHOICE
from flatland_rl_lab.envs.outcome import Outcome
from flatland_rl_lab.errors import LabError, check_range
from flatland_rl_lab.scenarios import Scenario

_COUNTERS = ("decisions", "generations")
_SURVEY_EVERY = 64
"""Generations. The directions are then found anew."""
_FIRST_HALVING = 192
"""The generations after which the rate has fallen by half. It falls as one over their square root."""


@dataclass(frozen=True)
class TuningConfig:
    """conf/agent/dqn.yaml explains the settings."""

    enabled: bool = False
    scenarios: int = 32
    directions: int = 12
    noise: float = 0.25
    rate: float = 0.025
    arrivals: float = 0.25
    clip: float = 0.05

    def __post_init__(self) -> None:
        check_range("agent.tuning.scenarios", self.scenarios, 1, 10_000)
        check_range("agent.tuning.directions", self.directions, 1, 500)
        check_range("agent.tuning.noise", self.noise, 1e-6, 1e6)
        check_range("agent.tuning.rate", self.rate, 0, 1)
        check_range("agent.tuning.clip", self.clip, 1e-6)
        check_range("agent.tuning.arrivals", self.arrivals, 0, 1e6)

    def team_score(self, outcome: Outcome) -> float:
        return outcome.score - outcome.mean_arrival + self.arrivals * outcome.arrived / outcome.trains


class Evolution:
    """Tunes ``network`` in place, to the mean of the weights that the search has been at. The later count more."""

    def __init__(
        self, config: TuningConfig, task: Task, network: nn.Module, temperature: float, compiled: bool
    ) -> None:
        self.config, self._task, self._network = config, task, network
        self._temperature, self._compiled = temperature, compiled
        self.decisions = self.generations = 0
        self._centre = self._directions = torch.empty(0)
        """Where the search is; and by row, where it may go."""

    def generation(self) -> list[Outcome]:
        """Take one step. Returns the outcomes of its episodes."""
        config, task = self.config, self._task
        rng = np.random.default_rng([task.seed, self.generations])
        candidate = moved(copy_of(self._network), "cpu").eval()
        if not self.generations:
            self._centre = weights_of(candidate)
        if self.generations % _SURVEY_EVERY == 0:
            self._directions = self._find_directions(candidate, rng)

        draws = rng.standard_normal((config.scenarios, len(self._directions)), np.float32)
        moves, jobs = config.noise * torch.from_numpy(draws) @ self._directions, []
        for move, scenario in zip(moves, self._scenarios(rng), strict=True):
            rules = [self._rule(candidate, self._centre + sign * move) for sign in (1, -1)]
            jobs.append(partial(try_each, rules, task.setup, scenario, int(rng.integers(2**31))))
        pairs = task.workers.map(jobs)
        if not (decisions := sum(trial.decisions for pair in pairs for trial in pair)):
            raise LabError(NO_CHOICE)

        gains = torch.tensor([config.team_score(up.outcome) - config.team_score(down.outcome) for up, down in pairs])
        gains = gains.clip(-config.clip, config.clip)
        rate = config.rate / (1 + 3 * self.generations / _FIRST_HALVING) ** 0.5
        self._centre = self._centre + rate * gains / (gains.square().mean().sqrt() + 1e-9) @ moves
        set_weights(self._network, weights_of(self._network).lerp(self._centre, 4 / (self.generations + 4)))
        self.decisions, self.generations = self.decisions + decisions, self.generations + 1
        return [trial.outcome for pair in pairs for trial in pair]

    def state(self) -> dict[str, Any]:
        counters = {name: getattr(self, name) for name in _COUNTERS}
        return counters | {"centre": self._centre, "directions": self._directions}

    def restore(self, state: dict[str, Any]) -> None:
        self.decisions, self.generations = (int(state[name]) for name in _COUNTERS)
        self._centre, self._directions = state["centre"], state["directions"]

    def _find_directions(self, candidate: nn.Module, rng: np.random.Generator) -> Tensor:
        rule, seed = self._rule(candidate, self._centre), int(rng.integers(2**31))
        parts, decisions = survey(rule, self._task.setup, self._scenarios(rng), seed)
        if not decisions:
            raise LabError(NO_CHOICE)
        self.decisions += decisions
        return find_directions(candidate, parts, self.config.directions, torch.Generator().manual_seed(seed))

    def _scenarios(self, rng: np.random.Generator) -> list[Scenario]:
        """The largest first, so that the workers end together."""
        return sorted((self._task.maps(rng) for _ in range(self.config.scenarios)), key=lambda each: -len(each.trains))

    def _rule(self, candidate: nn.Module, weights: Tensor) -> NetworkRule:
        set_weights(candidate, weights)
        return NetworkRule(snapshot(candidate, compiled=self._compiled), self._temperature)


def weights_of(network: nn.Module) -> Tensor:
    return parameters_to_vector(tuned_weights(network)).detach().float().cpu()


@torch.no_grad()
def set_weights(network: nn.Module, vector: Tensor) -> None:
    """By copying, since compiled code shares the parameters' memory."""
    tensors = tuned_weights(network)
    for tensor, part in zip(tensors, vector.split([each.numel() for each in tensors]), strict=True):
        tensor.copy_(part.view_as(tensor))
