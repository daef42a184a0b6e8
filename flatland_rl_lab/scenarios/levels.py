"""Levels as Flatland 3 describes them: generator settings and a seed. Each is cached as an ``.npz`` of plain arrays."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import astuple, dataclass
from fractions import Fraction
from pathlib import Path

import numpy as np

from flatland_rl_lab.files import replacing
from flatland_rl_lab.scenarios.cache import cache_path
from flatland_rl_lab.scenarios.scenario import Malfunctions, Scenario, Train

EQUAL_SHARES = ((1.0, 0.25), (0.5, 0.25), (0.33, 0.25), (0.25, 0.25))


@dataclass(frozen=True)
class Level:
    """The arguments of flatland-rl's ``env_generator``. Cities, rails and rail pairs are upper bounds."""

    name: str
    seed: int
    height: int
    width: int
    trains: int
    cities: int
    malfunctions: Malfunctions
    rails_between_cities: int = 2
    rail_pairs_in_city: int = 2
    evenly_spaced: bool = False
    speed_shares: tuple[tuple[float, float], ...] = EQUAL_SHARES


def load_levels(levels: Sequence[Level]) -> list[Scenario]:
    """The cached scenarios. Those that are missing or damaged are generated first, with a progress bar."""
    scenarios = {level: scenario for level in levels if (scenario := _read(level))}
    if missing := [level for level in levels if level not in scenarios]:
        from tqdm import tqdm

        from flatland_rl_lab.scenarios.level_generator import generate_level

        for level in tqdm(missing, "Generating maps", unit="map", disable=None):
            scenarios[level] = generate_level(level)
            _store(level, scenarios[level])
    return [scenarios[level] for level in levels]


def _path(level: Level) -> Path:
    return cache_path("levels", level.height, level.width, astuple(level))


def _read(level: Level) -> Scenario | None:
    path = _path(level)
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            trains = tuple(
                Train((row, column), heading, (target_row, target_column), Fraction(cells, steps), *times)
                for row, column, heading, target_row, target_column, cells, steps, *times in arrays["trains"].tolist()
            )
            return Scenario(level.name, arrays["grid"], trains, int(arrays["max_steps"]), level.malfunctions)
    except Exception:  # A damaged archive fails in zipfile, zlib or NumPy's header parser, each in several ways.
        return None


def _store(level: Level, scenario: Scenario) -> None:
    trains = [
        (
            *train.start,
            train.heading,
            *train.target,
            *train.speed.as_integer_ratio(),
            train.earliest_departure,
            train.latest_arrival,
        )
        for train in scenario.trains
    ]
    # A full disk only costs the time to generate the level again.
    with suppress(OSError), replacing(_path(level)) as partial:
        np.savez_compressed(partial, grid=scenario.grid, trains=np.array(trains), max_steps=scenario.max_steps)
