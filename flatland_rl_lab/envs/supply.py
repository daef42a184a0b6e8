"""Where an environment gets its next scenario."""

import logging
import pickle
import reprlib
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain, islice
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from flatland_rl_lab._plugins.settings import check_arguments
from flatland_rl_lab.errors import LabError
from flatland_rl_lab.scenarios import LineGenerator, MapPool, Scenario, ScenarioSource, load_cases

Scenarios: TypeAlias = Scenario | ScenarioSource | Iterable[Any] | str | PathLike[str] | None
"""A scenario or a ``RailEnv``; a file, a folder or a suite's name; a list of any of those to draw from; an iterator; or
a function of a NumPy generator, such as a `MapPool`. An iterator or a function may give a ``RailEnv`` or a file too."""

SMALL_MAPS = MapPool(networks=8, max_side=40, max_crowding=3.0, max_trains=40)
"""What an environment plays when it is given nothing."""
_FROM_AN_ITERATOR = 1000
"""So many are read where a list is needed: a run must be able to play an episode again."""
_log = logging.getLogger(__name__)


def as_source(scenarios: Scenarios) -> ScenarioSource:
    if scenarios is None:
        return SMALL_MAPS
    if isinstance(scenarios, MapPool | LineGenerator | Listed | FreshTimetables | _Drawn | _Streamed):
        return scenarios
    if callable(scenarios):
        return _Drawn(scenarios)
    if isinstance(scenarios, Iterator):
        return _Streamed(scenarios)
    note_fixed_episodes(scenarios)
    return Listed(as_scenarios(scenarios))


def note_fixed_episodes(given: Any) -> None:
    """Where maps are drawn again and again: say that a ``RailEnv`` gives the same one each time."""
    for each in given if isinstance(given, list | tuple) else [given]:
        if hasattr(each, "rail_generator") and not _repeats_itself(each):
            _log.warning(
                "A RailEnv stands for the one episode that it was last reset to. For a fresh track and timetable each "
                "time, give a function: lambda rng: (env.reset(random_seed=int(rng.integers(1, 2**31))), env)[1]"
            )
            return


def _repeats_itself(rail_env: Any) -> bool:
    """Whether its timetable comes from a scenario or a file, and so is the same after each reset."""
    makers = "_Generators.", "FileTimetableGenerator.", "timetable_from_file."
    return getattr(rail_env.timetable_generator, "__qualname__", "").startswith(makers)


def as_scenarios(given: Any) -> list[Scenario]:
    """Those that a scenario, a ``RailEnv``, a path, a suite's name, or a list or iterator of them stands for."""
    if isinstance(given, Scenario):
        return [given]
    if isinstance(given, str | PathLike):
        return load_cases(given if isinstance(given, str) else Path(given))
    if hasattr(given, "rail_generator"):
        return [Scenario.from_rail_env(given)]
    if isinstance(given, Iterator):
        given = list(islice(given, _FROM_AN_ITERATOR))
    if isinstance(given, Collection) and len(given) and not isinstance(given, bytes | Mapping):
        return [scenario for item in given for scenario in as_scenarios(item)]
    raise LabError(
        f"scenario must be a Scenario, a RailEnv or a path, or a list, iterator or function of them, not {given!r}"
    )


def largest_sides(source: ScenarioSource) -> tuple[int, int]:
    """The greatest height and width of its maps. If it does not say, those of one drawn from it."""
    if isinstance(source, MapPool):
        return source.height or source.max_side, source.width or source.max_side
    scenarios = source.scenarios if isinstance(source, Listed) else [example_of(source)]
    return max(scenario.height for scenario in scenarios), max(scenario.width for scenario in scenarios)


def most_trains(source: ScenarioSource) -> int:
    """How many trains a scenario of ``source`` has at most. If it does not say, as many as one drawn from it."""
    declared = getattr(source, "max_trains", None)
    return len(example_of(source).trains) if declared is None else int(declared)


def example_of(source: ScenarioSource) -> Scenario:
    """A scenario of ``source``, without using up an iterator's."""
    return source.first if isinstance(source, _Streamed) else source(np.random.default_rng(0))


def with_fewer_trains(scenario: Scenario, most: int, rng: np.random.Generator) -> Scenario:
    """With a random choice of its trains, if it has more than ``most``."""
    if len(scenario.trains) <= most:
        return scenario
    handles = np.sort(rng.choice(len(scenario.trains), most, replace=False))
    return replace(scenario, trains=tuple(scenario.trains[handle] for handle in handles))


class Listed:
    """Draws from a list. It is quick to send to a worker, which unpacks only the scenarios that it draws."""

    def __init__(self, scenarios: Sequence[Scenario]) -> None:
        self._scenarios: list[Scenario | bytes] = list(scenarios)
        self.max_trains = max(len(scenario.trains) for scenario in scenarios)

    def __len__(self) -> int:
        return len(self._scenarios)

    def __getitem__(self, index: int) -> Scenario:
        item = self._scenarios[index]
        scenario = self._scenarios[index] = pickle.loads(item) if isinstance(item, bytes) else item
        return scenario

    def __call__(self, rng: np.random.Generator) -> Scenario:
        return self[int(rng.integers(len(self)))]

    @property
    def scenarios(self) -> list[Scenario]:
        return [self[index] for index in range(len(self))]

    @cached_property
    def _pickled(self) -> list[bytes]:
        return [item if isinstance(item, bytes) else pickle.dumps(item) for item in self._scenarios]

    def __getstate__(self) -> dict[str, Any]:
        return {"_scenarios": self._pickled.copy(), "max_trains": self.max_trains}


class FreshTimetables:
    """Draws from a list, and gives a ``share`` of the episodes a new line timetable on the railway drawn."""

    def __init__(self, railways: Listed, share: float, max_trains: int) -> None:
        self.railways, self._share, self._generated_trains = railways, share, max_trains
        self.max_trains = max(max_trains, railways.max_trains)
        self._generators: dict[int, LineGenerator] = {}
        for index in range(len(railways)):  # one with no lines is refused now
            self._generator(index)

    def __call__(self, rng: np.random.Generator) -> Scenario:
        index = int(rng.integers(len(self.railways)))
        return self._generator(index)(rng) if rng.random() < self._share else self.railways[index]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_generators": {}}

    def _generator(self, index: int) -> LineGenerator:
        if index not in self._generators:
            self._generators[index] = LineGenerator(self.railways[index], max_trains=self._generated_trains)
        return self._generators[index]


class _Drawn:
    """A user's function of a generator."""

    def __init__(self, draw: Callable[[np.random.Generator], Any]) -> None:
        check_arguments("scenario", draw, {}, "a NumPy generator")
        self._draw, self.max_trains = draw, getattr(draw, "max_trains", None)

    def __call__(self, rng: np.random.Generator) -> Scenario:
        return _one_scenario("function", self._draw(rng))


class _Streamed:
    def __init__(self, scenarios: Iterator[Scenario]) -> None:
        self._scenarios = scenarios
        self.first = self._next()
        self.max_trains = getattr(scenarios, "max_trains", None)
        self._scenarios = chain([self.first], scenarios)

    def __call__(self, rng: np.random.Generator) -> Scenario:
        return self._next()

    def _next(self) -> Scenario:
        if (given := next(self._scenarios, None)) is None:
            raise LabError("the scenario iterator has run out")
        return _one_scenario("iterator", given)


def _one_scenario(source: str, given: Any) -> Scenario:
    is_one = isinstance(given, Scenario | str | PathLike) or hasattr(given, "rail_generator")
    if not is_one or len(scenarios := as_scenarios(given)) != 1:
        raise LabError(f"the scenario {source} gave {reprlib.repr(given)}, not one Scenario, RailEnv or file")
    return scenarios[0]
