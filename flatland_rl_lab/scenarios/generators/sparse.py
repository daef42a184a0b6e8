"""Track from flatland-rl's sparse generator. Importing Flatland is slow, so this module is imported on first use."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from flatland.envs.rail_generators import SparseRailGen
from flatland.envs.rail_grid_transition_map import RailGridTransitionMap

from flatland_rl_lab.scenarios.track import Grid


@dataclass(frozen=True)
class _UncheckedMap:
    grid: Grid

    def validate_new_transition(self, *_: Any) -> bool:
        return True


class _TrackOnlyGenerator(SparseRailGen):
    """Lays the same track as its base class, without the work whose result is thrown away."""

    def _connect_cities(self, cities: Any, gates: Any, city_cells: Any, transitions: Any, grid_map: Any) -> Any:
        # The search validates every move that it tries, ignores the verdict, and caches it for the life of the process.
        return super()._connect_cities(cities, gates, city_cells, transitions, _UncheckedMap(grid_map.grid))

    def _extract_stations_links(self, *_: Any) -> None:
        return None


def lay_track(settings: Any, random: np.random.RandomState) -> tuple[RailGridTransitionMap, dict[str, Any]]:
    """The track for a `Blueprint` or a `Level`, and the hints about its cities that Flatland's line generator takes."""
    generator = _TrackOnlyGenerator(
        max_num_cities=settings.cities,
        grid_mode=settings.evenly_spaced,
        max_rails_between_cities=settings.rails_between_cities,
        max_rail_pairs_in_city=settings.rail_pairs_in_city,
    )
    with warnings.catch_warnings(action="ignore"):  # about cities that did not fit; their number is an upper bound
        rail, extras = generator.generate(settings.width, settings.height, num_agents=0, np_random=random)
    return rail, extras["agents_hints"]
