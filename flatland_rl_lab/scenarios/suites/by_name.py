"""Built-in sets of cases, generated on reserved seeds so that evaluation needs no download."""

import os
from dataclasses import replace
from fnmatch import fnmatchcase
from fractions import Fraction
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from flatland_rl_lab.errors import ScenarioError
from flatland_rl_lab.scenarios.formats.loading import is_pattern, load_matching, load_scenarios
from flatland_rl_lab.scenarios.generators.blueprint import Blueprint, MapSeed, Namespace, Stream
from flatland_rl_lab.scenarios.generators.level_cache import load_levels
from flatland_rl_lab.scenarios.generators.line_generator import LEVELS, LineGenerator, with_bridges
from flatland_rl_lab.scenarios.generators.network_cache import load_networks
from flatland_rl_lab.scenarios.scenario import Scenario
from flatland_rl_lab.scenarios.suites import published
from flatland_rl_lab.scenarios.suites.flatland3 import PREFIX, flatland3_levels
from flatland_rl_lab.scenarios.suites.published import GENERATED, ROUND2, Published
from flatland_rl_lab.scenarios.trains import Malfunctions

T = TypeVar("T")

_TRACK_PER_SPACING = 2.85
"""With double track, the sparse generator lays about this many cells for each unit of ``√(cities × area)``."""

_EXCEPTIONS: dict[str, dict[str, Any]] = {
    "Test_0/Level_1": {"cities": 2, "rails_between_cities": 1},
    # flatland-rl 4.3 fits this much track on 20 × 35 cells only with small, evenly spaced cities.
    "Test_1/Level_0": {"cities": 4, "rail_pairs_in_city": 1, "evenly_spaced": True},
    "Test_1/Level_1": {"cities": 6, "rail_pairs_in_city": 1, "evenly_spaced": True},
}


def round2_suite(part: str = "*") -> list[Scenario]:
    """Twenty generated look-alikes of the public Round 2 cases. They are not the official maps."""
    return _cases({case.case: pair for case, pair in zip(ROUND2, round2_blueprints(), strict=True)}, part)


def round2_blueprints() -> list[tuple[Blueprint, int]]:
    """Each with its number of trains."""
    return [(_look_alike(number, case), case.trains) for number, case in enumerate(ROUND2)]


def crowded_suite(part: str = "*") -> list[Scenario]:
    """Ten single-track maps with more trains than can all be served in a careless order."""
    sides = [(30 + 5 * (number // 2), 30 + 10 * (number % 2)) for number in range(10)]
    blueprints = [
        Blueprint(MapSeed(Namespace.CROWDED, 0, number), height, width, 3 + number // 2, rails_between_cities=1)
        for number, (height, width) in enumerate(sides)
    ]
    return _cases({f"crowded_{number}": (blueprint, 100) for number, blueprint in enumerate(blueprints)}, part)


def single_suite(part: str = "*") -> list[Scenario]:
    """One train with no malfunctions, on fifty ``small`` maps of 20 × 20 cells and fifty ``large`` ones of 35 × 35."""
    blueprints = {
        f"{size}/single_{number}": Blueprint(MapSeed(Namespace.SINGLE, side, number), side, side, cities, 2, pairs)
        for size, side, cities, pairs in (("small", 20, 2, 1), ("large", 35, 5, 2))
        for number in range(50)
    }
    cases = _cases({name: (blueprint, 1) for name, blueprint in blueprints.items()}, part)
    return [
        replace(case, trains=(replace(case.trains[0], speed=Fraction(1)),), malfunctions=Malfunctions())
        for case in cases
    ]


def flatland3_suite(part: str = "*") -> list[Scenario]:
    """150 timetabled maps with the settings of Flatland 3's Round 2. They are not the contest's maps."""
    return load_levels(_select({level.name.removeprefix(PREFIX): level for level in flatland3_levels()}, part))


_LINE_SIZES = {"small": (60, 8, 6), "medium": (90, 16, 12), "large": (120, 28, 24)}
"""The side of the map, its cities and its lines."""


def lines_suite(part: str = "*") -> list[Scenario]:
    """Line timetables in six levels, each on three generated railways with bridges. They are not the contest's."""
    names = {f"level_{level}/{size}": (level, size) for level in range(len(LEVELS)) for size in _LINE_SIZES}
    scenarios = []
    for level, size in _select(names, part):
        (side, cities, lines), number = _LINE_SIZES[size], list(_LINE_SIZES).index(size)
        blueprint = Blueprint(MapSeed(Namespace.LINES, 0, number), side, side, cities)
        railway = with_bridges(f"{GENERATED}lines/level_{level}/{size}", load_networks([blueprint], workers=1)[0])
        generator = LineGenerator(railway, replace(LEVELS[level], lines=lines))
        scenarios.append(generator(np.random.default_rng(blueprint.seed.sequence(Stream.TRAINS, level))))
    return scenarios


SUITES = {
    "round2": round2_suite,
    "crowded": crowded_suite,
    "single": single_suite,
    "flatland3": flatland3_suite,
    "lines": lines_suite,
}


def load_cases(cases: str | Path, warn: bool = True) -> list[Scenario]:
    """A built-in suite by name, or the scenarios at a path or a glob. Write ``./round2`` for a folder of that name.

    A suite may be followed by the part of it to load: ``flatland3/Test_3``, or ``flatland3/Test_*/Level_0``.
    ``warn`` has no effect: no scenario that loads calls for a warning.
    """
    if isinstance(cases, str):
        suite, slash, part = cases.partition("/")
        names_files = os.path.lexists(cases) or Path(part).suffix != ""
        if suite in SUITES and not (slash and names_files):
            return SUITES[suite](part or "*")
    if not (cases and os.path.lexists(Path(cases).expanduser())):
        if is_pattern(cases):
            return load_matching(cases)
        raise ScenarioError(f"{cases}: no such file or folder, and not a built-in suite ({', '.join(SUITES)})")
    return load_scenarios(cases)


def _select(cases: dict[str, T], part: str) -> list[T]:
    """The cases whose name, or whose folder, matches the glob ``part``."""
    pattern = part.rstrip("/")
    chosen = [case for name, case in cases.items() if fnmatchcase(name, pattern) or fnmatchcase(name, f"{pattern}/*")]
    if not chosen:
        first, *_, last = cases
        raise ScenarioError(f"no case matches {part}: the suite runs from {first} to {last}")
    return chosen


def _look_alike(number: int, case: Published) -> Blueprint:
    cities = round((case.track_cells / _TRACK_PER_SPACING) ** 2 / (case.height * case.width))
    seed = MapSeed(Namespace.ROUND2, 0, number)
    blueprint = Blueprint(seed, case.height, case.width, cities, resembles=case.track_cells)
    return replace(blueprint, **_EXCEPTIONS.get(case.case, {}))


def _cases(cases: dict[str, tuple[Blueprint, int]], part: str) -> list[Scenario]:
    """From a blueprint and a number of trains by name, with the step limit and the malfunctions of Round 2."""
    chosen = _select({name: (name, *case) for name, case in cases.items()}, part)
    networks = load_networks([blueprint for _, blueprint, _ in chosen], workers=1)
    return [
        Scenario(
            name=GENERATED + name,
            grid=network.grid,
            trains=network.place_trains(count, np.random.default_rng(blueprint.seed.sequence(Stream.TRAINS)))[0],
            max_steps=published.round2_step_limit(blueprint.height, blueprint.width),
            malfunctions=published.ROUND2_MALFUNCTIONS,
        )
        for (name, blueprint, count), network in zip(chosen, networks, strict=True)
    ]
