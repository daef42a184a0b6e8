"""Track from flatland-rl's sparse generator. Importing Flatland is slow, so this module is imported on first use."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from flatland.envs.rail_generators import SparseRailGen

from flatland_rl_lab.scenarios.track import Grid, Position


@dataclass(frozen=True)
class _UncheckedMap:
    grid: Grid

    def validate_new_transition(self, *_: Any) -> bool:
        return True


class TrackOnlyGenerator(SparseRailGen):
    """Lays the same track as its base class, without the work whose result is thrown away."""

    def _connect_cities(self, cities: Any, gates: Any, city_cells: Any, transitions: Any, grid_map: Any) -> Any:
        # The search validates every move that it tries, ignores the verdict, and caches it for the life of the process.
        return super()._connect_cities(cities, gates, city_cells, transitions, _UncheckedMap(grid_map.grid))

    def _extract_stations_links(self, *_: Any) -> None:
        return None


def lay_track(
    height: int, width: int, random: np.random.RandomState, **settings: Any
) -> tuple[Grid, list[list[Position]]]:
    """A grid, and for each city one cell on each of its station tracks. ``settings`` are those of `SparseRailGen`."""
    generator = TrackOnlyGenerator(**settings)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about cities that did not fit; the caller judges the result
        rail, extras = generator.generate(width, height, num_agents=0, np_random=random)
    stations = extras["agents_hints"]["train_stations"]
    return rail.grid, [[(int(row), int(column)) for (row, column), _ in city] for city in stations]
