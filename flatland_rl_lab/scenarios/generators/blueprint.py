"""What a `RailNetwork` is generated from, and its generation."""

from dataclasses import dataclass
from enum import IntEnum
from itertools import chain
from typing import NamedTuple

import numpy as np

from flatland_rl_lab.errors import ScenarioError
from flatland_rl_lab.scenarios.generators.rail_network import RailNetwork, connected_network
from flatland_rl_lab.scenarios.track import track_fault

TRACK_TOLERANCE = 0.1
_MAX_ATTEMPTS = 200


class Namespace(IntEnum):
    """Whose random numbers they are. No choice of seed lets a pool draw those of a built-in suite."""

    POOL = 0
    ROUND2 = 1
    CROWDED = 2
    FLATLAND3 = 3
    SINGLE = 4
    LINES = 5
    TEST_SETS = 6


class Stream(IntEnum):
    """What random numbers are used for."""

    BLUEPRINT = 0
    TRACK = 1
    TRAINS = 2


class MapSeed(NamedTuple):
    namespace: Namespace
    seed: int
    number: int

    def sequence(self, stream: Stream, attempt: int = 0) -> np.random.SeedSequence:
        return np.random.SeedSequence(self.seed, spawn_key=(self.namespace, self.number, stream, attempt))


@dataclass(frozen=True)
class Blueprint:
    """Everything that decides a network. Cities, rails and rail pairs are upper bounds, as in Flatland."""

    seed: MapSeed
    height: int
    width: int
    cities: int
    rails_between_cities: int = 2
    rail_pairs_in_city: int = 2
    evenly_spaced: bool = False
    resembles: int | None = None
    """A count of track cells to come close to. It is never met exactly, since that is how official maps are known."""

    def generate(self) -> RailNetwork:
        """The first network that is sound, connected and of the wanted size, from successive sub-seeds."""
        from flatland_rl_lab.scenarios.generators.sparse import lay_track

        for attempt in range(_MAX_ATTEMPTS):
            random = np.random.RandomState(np.random.MT19937(self.seed.sequence(Stream.TRACK, attempt)))
            try:
                rail, hints = lay_track(self, random)
            except (ValueError, IndexError):
                continue  # Flatland's ways of saying that the cities do not fit
            cities = [[(int(row), int(column)) for (row, column), _ in city] for city in hints["train_stations"]]
            if not self._accepts(np.count_nonzero(rail.grid)) or track_fault(rail.grid, chain(*cities)):
                continue
            if network := connected_network(rail.grid, cities):
                return network
        raise ScenarioError(
            f"no network of {self.cities} cities on {self.height} × {self.width} cells in {_MAX_ATTEMPTS} attempts"
        )

    def _accepts(self, track_cells: int) -> bool:
        return self.resembles is None or 0 < abs(track_cells - self.resembles) <= TRACK_TOLERANCE * self.resembles
