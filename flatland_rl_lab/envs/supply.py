"""Where an environment gets its next scenario."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import TypeAlias

import numpy as np

from flatland_rl_lab.errors import LabError
from flatland_rl_lab.scenarios import MapPool, Scenario, ScenarioSource

Scenarios: TypeAlias = Scenario | ScenarioSource | Iterable[Scenario] | None
"""One scenario, a function of a NumPy generator such as a `MapPool`, a list to draw from, or an iterator."""

SMALL_MAPS = MapPool(networks=8, max_side=40, max_crowding=3.0, max_trains=40)
"""What an environment plays when it is given nothing."""


def as_source(scenarios: Scenarios) -> ScenarioSource:
    if scenarios is None:
        return SMALL_MAPS
    if isinstance(scenarios, Scenario):
        scenarios = [scenarios]
    if callable(scenarios):
        return scenarios
    if isinstance(scenarios, Sequence) and scenarios and all(isinstance(item, Scenario) for item in scenarios):
        return _Listed(scenarios)
    if isinstance(scenarios, Iterator):
        return _Streamed(scenarios)
    raise LabError(f"scenario must be a Scenario, or a list, iterator or function that gives them, not {scenarios!r}")


def most_trains(source: ScenarioSource) -> int:
    """How many trains a scenario of ``source`` has at most. If it does not say, as many as one drawn from it."""
    declared = getattr(source, "max_trains", None)
    return len(example_of(source).trains) if declared is None else int(declared)


def example_of(source: ScenarioSource) -> Scenario:
    """A scenario of ``source``, without using up an iterator's."""
    return source.first if isinstance(source, _Streamed) else source(np.random.default_rng(0))


class _Listed:
    def __init__(self, scenarios: Sequence[Scenario]) -> None:
        self._scenarios = list(scenarios)
        self.max_trains = max(len(scenario.trains) for scenario in scenarios)

    def __call__(self, rng: np.random.Generator) -> Scenario:
        return self._scenarios[rng.integers(len(self._scenarios))]


class _Streamed:
    def __init__(self, scenarios: Iterator[Scenario]) -> None:
        self._scenarios = scenarios
        self.first = self._next()
        self.max_trains = getattr(scenarios, "max_trains", None)
        self._scenarios = chain([self.first], scenarios)

    def __call__(self, rng: np.random.Generator) -> Scenario:
        return self._next()

    def _next(self) -> Scenario:
        scenario = next(self._scenarios, None)
        if not isinstance(scenario, Scenario):
            raise LabError(f"the scenario iterator {'has run out' if scenario is None else f'gave {scenario!r}'}")
        return scenario
