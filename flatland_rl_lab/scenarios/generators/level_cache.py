"""Each `Level` is generated once, and cached as an ``.npz`` of plain arrays."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import astuple
from pathlib import Path

from flatland_rl_lab._io.files import find_cached
from flatland_rl_lab.errors import LabError
from flatland_rl_lab.scenarios.as_data import FORMAT, read_scenarios, save_scenarios
from flatland_rl_lab.scenarios.generators.levels import Level
from flatland_rl_lab.scenarios.generators.network_cache import cache_path
from flatland_rl_lab.scenarios.scenario import Scenario


def load_levels(levels: Sequence[Level]) -> list[Scenario]:
    """The cached scenarios. Those that are missing or damaged are generated first, with a progress bar."""
    scenarios = {}
    for level in levels:
        with suppress(LabError, OSError):
            scenarios[level] = read_scenarios(find_cached(_path(level)))[0]
    if missing := [level for level in levels if level not in scenarios]:
        from tqdm import tqdm

        from flatland_rl_lab.scenarios.generators.level_generator import generate_level

        for level in tqdm(missing, "Generating maps", unit="map", disable=None):
            scenarios[level] = generate_level(level)
            with suppress(OSError):  # a full disk only costs the time to generate the map again
                save_scenarios(_path(level), [scenarios[level]], durable=False)
    return [scenarios[level] for level in levels]


def _path(level: Level) -> Path:
    return cache_path("levels", level.height, level.width, (FORMAT, *astuple(level)))
