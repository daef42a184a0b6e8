"""Each `Level` is generated once, and cached as an ``.npz`` of plain arrays."""

import sys
from collections.abc import Sequence
from dataclasses import astuple
from fractions import Fraction
from pathlib import Path

from flatland_rl_lab.scenarios.generators.levels import Level
from flatland_rl_lab.scenarios.generators.network_cache import cache_path, read_cached, write_cached
from flatland_rl_lab.scenarios.scenario import Scenario
from flatland_rl_lab.scenarios.trains import Train


def load_levels(levels: Sequence[Level]) -> list[Scenario]:
    """The cached scenarios. Those that are missing or damaged are generated first, with a progress bar."""
    scenarios = {level: scenario for level in levels if (scenario := _read(level))}
    if missing := [level for level in levels if level not in scenarios]:
        from tqdm import tqdm

        from flatland_rl_lab.scenarios.generators.level_generator import generate_level

        for level in tqdm(missing, "Generating maps", unit="map", disable=None):
            scenarios[level] = generate_level(level)
            _store(level, scenarios[level])
    return [scenarios[level] for level in levels]


def _path(level: Level) -> Path:
    return cache_path("levels", level.height, level.width, astuple(level))


def _read(level: Level) -> Scenario | None:
    arrays = read_cached(_path(level))
    try:
        trains = tuple(
            Train((row, column), heading, (target_row, target_column), Fraction(cells, steps), *times)
            for row, column, heading, target_row, target_column, cells, steps, *times in arrays["trains"].tolist()
        )
        return Scenario(level.name, arrays["grid"], trains, arrays["max_steps"].item(), level.malfunctions)
    except (KeyError, TypeError, ValueError, ZeroDivisionError):
        return None


def _store(level: Level, scenario: Scenario) -> None:
    trains = [
        (
            *train.start,
            train.heading,
            *train.target,
            *train.speed.as_integer_ratio(),
            train.earliest_departure,
            sys.maxsize if train.latest_arrival is None else train.latest_arrival,
        )
        for train in scenario.trains
    ]
    write_cached(_path(level), grid=scenario.grid, trains=trains, max_steps=scenario.max_steps)
