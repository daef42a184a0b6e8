"""An endless supply of training scenarios: a fixed set of networks, with fresh trains for every episode."""

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from flatland_rl_lab.errors import check_count, check_range
from flatland_rl_lab.scenarios.checks import MAX_TRAINS
from flatland_rl_lab.scenarios.generators.blueprint import Blueprint, MapSeed, Namespace, Stream
from flatland_rl_lab.scenarios.generators.flatland3_timetables import draw_timetable
from flatland_rl_lab.scenarios.generators.line_generator import LineGenerator, with_bridges
from flatland_rl_lab.scenarios.generators.network_cache import load_network, load_networks
from flatland_rl_lab.scenarios.generators.rail_network import SPEEDS, RailNetwork
from flatland_rl_lab.scenarios.scenario import Scenario
from flatland_rl_lab.scenarios.suites.published import GENERATED, ROUND2_MALFUNCTIONS, round2_step_limit
from flatland_rl_lab.scenarios.trains import Malfunctions

_SMALLEST_SIDE, _LARGEST_SIDE = 20, 300
_MAX_ASPECT = 1.75
_CELLS_PER_CITY = (130, 650)
_EVENLY_SPACED = 0.1
"""The share of networks whose cities stand in rows."""

_SMALL_STATIONS = 0.2
"""The share of networks whose stations all have two tracks. The others have two or four."""

_ROOM_FOR_LARGE_STATIONS = 30
"""The longer side that two cities with four tracks need."""

_VARIED_LIMITS, _VARIED_INTERVALS, _DISTURBED = (1 / 3, 4), (200, 1_500), 0.8


@dataclass(frozen=True)
class MapPool:
    """A `ScenarioSource` whose defaults span the 2019 Round 2 cases, and lighter traffic too."""

    networks: int = 48
    seed: int = 0
    """Decides the networks. Pools with different seeds are independent."""
    min_side: int = 20
    max_side: int = 120
    single_track: float = 0.25
    """The share of networks with one rail out of each end of a city. The others have one or two."""
    min_crowding: float = 1.5
    max_crowding: float = 6.0
    """An episode has ``crowding × √(track cells)`` trains. Round 2 ranges from 2.6 to 5.8."""
    max_trains: int = 200
    malfunction_interval: float = 12_000
    """A train's mean number of steps between malfunctions; 0 or less for none."""
    timetabled: float = 0.25
    """The share of episodes that get a timetable and a step limit as in Flatland 3."""
    speeds: int = 4
    """Trains have the speeds 1, 1/2, ... down to 1/``speeds``, in equal shares."""
    height: int | None = None
    width: int | None = None
    """If set, these take the place of the sides drawn."""
    lines: float = 0.0
    """The share of episodes that a `LineGenerator` makes, with bridges, and disturbances and rewards of its own."""
    step_limit: float = 1.0
    """The step limit of an episode with no timetable, over that of Round 2."""
    variety: float = 0.0
    """The share of episodes that stray from these settings. A line timetable has up to eight times the lines. Of the
    others, half have one speed, the step limit is from a third to four times as long, and if trains break down at
    all, they do so never or up to once in 200 steps."""

    def __post_init__(self) -> None:
        check_count("networks", self.networks, 1, 100_000)
        check_count("seed", self.seed, 0, 2**64 - 1)
        check_count("min_side", self.min_side, _SMALLEST_SIDE, _LARGEST_SIDE)
        check_count("max_side", self.max_side, self.min_side, _LARGEST_SIDE)
        check_count("max_trains", self.max_trains, 1, MAX_TRAINS)
        check_range("single_track", self.single_track, 0, 1)
        check_count("speeds", self.speeds, 1, len(SPEEDS))
        for setting, side in ("height", self.height), ("width", self.width):
            check_count(setting, _SMALLEST_SIDE if side is None else side, _SMALLEST_SIDE, _LARGEST_SIDE)
        check_range("lines", self.lines, 0, 1)
        check_range("variety", self.variety, 0, 1)
        check_range("step_limit", self.step_limit, 0.01, 100)
        check_range("timetabled", self.timetabled, 0, 1)
        check_range("min_crowding", self.min_crowding, 0, MAX_TRAINS)
        check_range("max_crowding", self.max_crowding, self.min_crowding, MAX_TRAINS)
        if not self.malfunction_interval <= 0:
            check_range("malfunction_interval (0 for none)", self.malfunction_interval, 1)

    def prepare(self, workers: int = 2) -> None:
        """Load every network now, and generate the missing ones in ``workers`` spawned processes."""
        check_count("workers", workers, 1)
        blueprints = [self.blueprint(number) for number in range(self.networks)]
        self._loaded.update(enumerate(load_networks(blueprints, workers)))

    def __call__(self, rng: np.random.Generator) -> Scenario:
        return self.on_network(int(rng.integers(self.networks)), rng)

    def on_network(self, number: int, rng: np.random.Generator) -> Scenario:
        """Fresh trains on one of the pool's networks."""
        if number not in self._loaded:
            self._loaded[number] = load_network(self.blueprint(number))
        network, name = self._loaded[number], f"{GENERATED}pool_{self.seed}/network_{number}"
        if self.lines and rng.random() < self.lines:
            if number not in self._line_generators:
                self._line_generators[number] = LineGenerator(with_bridges(name, network), max_trains=self.max_trains)
            is_overloaded = self.variety and rng.random() < self.variety
            return self._line_generators[number].draw(rng, _log_scale(1, 8, rng.random()) if is_overloaded else 1)
        settings = self._varied(rng) if self.variety and rng.random() < self.variety else self
        wanted = rng.uniform(self.min_crowding, self.max_crowding) * math.sqrt(network.track_cells)
        trains, lengths = network.place_trains(min(max(round(wanted), 1), self.max_trains), rng, settings.speeds)
        max_steps = round(settings.step_limit * round2_step_limit(*network.grid.shape))
        if self.timetabled and rng.random() < self.timetabled:
            runs = (lengths + 1) / np.array([float(train.speed) for train in trains])
            trains, max_steps = draw_timetable(trains, runs, rng.integers)
        return Scenario(name, network.grid, trains, max_steps, settings._malfunctions)

    def _varied(self, rng: np.random.Generator) -> "MapPool":
        interval = _log_scale(*_VARIED_INTERVALS, rng.random()) if rng.random() < _DISTURBED else 0
        return replace(
            self,
            speeds=1 if rng.random() < 0.5 else self.speeds,
            step_limit=min(max(self.step_limit * _log_scale(*_VARIED_LIMITS, rng.random()), 0.01), 100),
            malfunction_interval=min(interval, self.malfunction_interval),
        )

    def blueprint(self, number: int) -> Blueprint:
        """The plan of one network. It does not depend on ``networks``, so a larger pool extends a smaller one."""
        seed = MapSeed(Namespace.POOL, self.seed, number)
        rng = np.random.default_rng(seed.sequence(Stream.BLUEPRINT))
        # Irrational strides spread sizes and track types evenly over a pool of any size, which random draws do not.
        size_quantile = (number * (math.sqrt(5) - 1) / 2) % 1
        is_single_track = (0.5 + number * math.sqrt(2)) % 1 < self.single_track

        side = _log_scale(self.min_side, self.max_side, size_quantile)
        stretch = math.sqrt(_log_scale(1 / _MAX_ASPECT, _MAX_ASPECT, rng.random()))
        height, width = (
            min(max(round(side * scale), self.min_side), self.max_side) for scale in (stretch, 1 / stretch)
        )
        height, width = self.height or height, self.width or width
        cities = max(2, round(height * width / _log_scale(*_CELLS_PER_CITY, rng.random())))
        has_small_stations = rng.random() < _SMALL_STATIONS or max(height, width) < _ROOM_FOR_LARGE_STATIONS
        return Blueprint(
            seed,
            height,
            width,
            cities,
            rails_between_cities=1 if is_single_track else 2,
            rail_pairs_in_city=1 if has_small_stations else 2,
            evenly_spaced=rng.random() < _EVENLY_SPACED,
        )

    def __getstate__(self) -> dict[str, object]:
        """A worker is sent the settings, and reads the networks from its own cache."""
        return {setting.name: getattr(self, setting.name) for setting in fields(self)}

    def __deepcopy__(self, _: object) -> "MapPool":
        return self

    @cached_property
    def _loaded(self) -> dict[int, RailNetwork]:
        return {}

    @cached_property
    def _line_generators(self) -> dict[int, LineGenerator]:
        return {}

    @property
    def _malfunctions(self) -> Malfunctions:
        if self.malfunction_interval <= 0:
            return Malfunctions()
        return replace(ROUND2_MALFUNCTIONS, rate=1 / self.malfunction_interval)


def _log_scale(low: float, high: float, quantile: float) -> float:
    return low * (high / low) ** quantile
