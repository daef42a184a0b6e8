"""Scoring a policy on the twin while it learns."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from flatland_rl_lab.envs.dispatch import Dispatch
from flatland_rl_lab.envs.outcome import Outcome
from flatland_rl_lab.envs.rules import Rule, greedy, play_out, threshold_for
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.envs.standstill import StandstillWatch
from flatland_rl_lab.envs.supply import Listed
from flatland_rl_lab.errors import check_range
from flatland_rl_lab.scenarios import MapPool, Scenario, ScenarioSource
from flatland_rl_lab.scenarios.kinds import kinds_of
from flatland_rl_lab.sim.delays import CAUSES, begin_counting, lost_shares
from flatland_rl_lab.workers import Workers

_MAPS_AT_ONCE = 8
"""In one job, unless the rule has an ``episodes_at_once`` of its own."""
_SEEDS_PER_CASE = 8
_LEAST_OF_A_KIND = 8
"""With fewer episodes, a kind's result is mostly luck."""
_WORST_KIND_WEIGHT = 0.5


@dataclass(frozen=True)
class ValidationConfig:
    maps: int = 80
    times: int = 10
    unseen: bool = True
    cases: Any = None
    patience: int | None = None

    def __post_init__(self) -> None:
        check_range("validation.maps", self.maps, 1, 1000)
        check_range("validation.times", self.times, 1, 10_000)
        if self.patience is not None:
            check_range("validation.patience", self.patience, 1)


class _Played(NamedTuple):
    outcome: Outcome
    kinds: list[str]
    lost: list[float]


class Validation:
    def __init__(
        self,
        config: ValidationConfig,
        setup: Setup,
        training_maps: ScenarioSource,
        workers: Workers,
        maps: ScenarioSource | None = None,
    ) -> None:
        self.config, self._setup, self._workers = config, setup, workers
        if maps is None and config.unseen and isinstance(training_maps, MapPool):
            maps = replace(training_maps, networks=config.maps, seed=training_maps.seed + 1)
        self.maps = training_maps if maps is None else maps
        self.episodes = config.maps
        if isinstance(self.maps, Listed):
            self.episodes = min(config.maps, _SEEDS_PER_CASE * len(self.maps))

    @property
    def baselines(self) -> dict[str, dict[str, float]]:
        """The fixed rules behind the same mask."""
        return {name: _summarise_with_causes(played) for name, played in self._rules.items()}

    def evaluate(self, rule: Rule, *, here: bool = False) -> dict[str, float]:
        """`summarise`, the time lost by cause, and ``worst_kind``: the least lead over a fixed rule on a kind of map.

        A rule that cannot be sent to a worker plays ``here``.
        """
        played = self._play(rule, Workers() if here else self._workers)
        scores, rules = _by_kind(played), list(map(_by_kind, self._rules.values()))
        leads = [score - max(other[kind] for other in rules) for kind, score in scores.items()]
        return _summarise_with_causes(played) | {"worst_kind": min(leads, default=0.0)}

    def rehearse(self) -> None:
        """The last worker compiles what the fixed rules need, while the first compiles what collecting needs."""
        for rule in self._fixed_rules.values() if self._workers.count > 1 else ():
            self._workers.submit(partial(_play, rule, self._setup, self.maps, range(1), self.episodes), -1)

    @property
    def _fixed_rules(self) -> dict[str, Rule]:
        return {"threshold": threshold_for(self._setup.mask), "greedy": greedy}

    @cached_property
    def _rules(self) -> dict[str, list[_Played]]:
        return {name: self._play(rule, self._workers) for name, rule in self._fixed_rules.items()}

    def _play(self, rule: Rule, workers: Workers) -> list[_Played]:
        count = math.ceil(self.episodes / getattr(rule, "episodes_at_once", _MAPS_AT_ONCE))
        groups = [range(*ends) for ends in pairwise(self.episodes * number // count for number in range(count + 1))]
        jobs = [partial(_play, rule, self._setup, self.maps, group, self.episodes) for group in groups]
        return [each for played in workers.map(jobs) for each in played]


def _summarise_with_causes(played: list[_Played]) -> dict[str, float]:
    lost = np.mean([each.lost for each in played], axis=0).tolist()
    return summarise([each.outcome for each in played]) | dict(zip(CAUSES, lost, strict=True))


def _by_kind(played: list[_Played]) -> dict[str, float]:
    outcomes = defaultdict(list)
    for each in played:
        for kind in each.kinds:
            outcomes[kind].append(each.outcome)
    return {kind: selection_score(summarise(some)) for kind, some in outcomes.items() if len(some) >= _LEAST_OF_A_KIND}


def summarise(outcomes: list[Outcome]) -> dict[str, float]:
    """Means over episodes. ``arrived`` and ``deadlocked`` are shares of the trains."""
    return {
        "arrived": fmean(outcome.arrived / outcome.trains for outcome in outcomes),
        "deadlocked": fmean(outcome.deadlocked / outcome.trains for outcome in outcomes),
        "mean_arrival": fmean(outcome.mean_arrival for outcome in outcomes),
        "lateness": fmean(outcome.lateness for outcome in outcomes),
        "score": fmean(outcome.score for outcome in outcomes),
    }


def selection_score(result: dict[str, float]) -> float:
    """Arrivals come first: a point of them is worth four of arrival time, or of Flatland's score."""
    mean = 4 * result["arrived"] - result["mean_arrival"] - result["lateness"] + result.get("score", 1.0)
    return mean + _WORST_KIND_WEIGHT * result.get("worst_kind", 0.0)


def is_better(result: dict[str, float], best: dict[str, float]) -> bool:
    """By the metrics that ``best`` has. That of a run from an earlier release has no ``score`` or ``worst_kind``."""
    return selection_score({name: result[name] for name in result if name in best}) > selection_score(best)


def in_words(result: dict[str, float]) -> str:
    return f"{result['arrived']:.1%} arrived, mean_arrival {result['mean_arrival']:.3f}"


def episode_metrics(finished: list[tuple[Outcome, float]]) -> dict[str, float]:
    """Of training episodes, each with its return."""
    if not finished:
        return {}
    metrics = summarise([outcome for outcome, _ in finished])
    metrics["return"] = fmean(total for _, total in finished)
    metrics["return_per_train"] = fmean(total / outcome.trains for outcome, total in finished)
    return {f"episodes/{name}": value for name, value in metrics.items()}


def _play(rule: Rule, setup: Setup, maps: ScenarioSource, numbers: range, episodes: int) -> list[_Played]:
    scenarios = [_scenario(maps, number, episodes) for number in numbers]
    dispatch = Dispatch(setup)
    simulations = [dispatch.start(env, each, numbers.start + env).simulation for env, each in enumerate(scenarios)]
    for simulation in simulations:
        begin_counting(simulation.rail, simulation.delays)
    play_out(rule, dispatch, StandstillWatch())
    lost = [lost_shares(each.rail, each.delays) for each in simulations]
    return [_Played(dispatch.outcome(env), kinds_of(each), lost[env]) for env, each in enumerate(scenarios)]


def _scenario(maps: ScenarioSource, number: int, episodes: int) -> Scenario:
    if isinstance(maps, MapPool):
        return maps.on_network(number % maps.networks, np.random.default_rng([maps.seed, number]))
    if isinstance(maps, Listed):
        return maps[number * len(maps) // episodes]
    return maps(np.random.default_rng([1, number]))
