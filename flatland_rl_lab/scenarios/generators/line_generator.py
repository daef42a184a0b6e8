"""Line timetables: lines that run again and again, from slack to tight, and from calm to heavily disturbed."""

import math
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from pathlib import Path

import numpy as np

from flatland_rl_lab.errors import LabError, ScenarioError, check_count, check_range, naming
from flatland_rl_lab.scenarios.checks import MAX_STEPS, MAX_STOPS, MAX_TRAINS
from flatland_rl_lab.scenarios.formats.loading import load_railway
from flatland_rl_lab.scenarios.generators.line_routes import Line, LineRoutes, stations_of
from flatland_rl_lab.scenarios.generators.rail_network import RailNetwork
from flatland_rl_lab.scenarios.reward_factors import REWARD_FACTORS
from flatland_rl_lab.scenarios.scenario import Scenario
from flatland_rl_lab.scenarios.suites.published import GENERATED
from flatland_rl_lab.scenarios.track import CROSSING
from flatland_rl_lab.scenarios.trains import DepartureDelays, Malfunctions, Stop, Train

_ENTERING_STEPS = 2


@dataclass(frozen=True)
class Service:
    """The settings of a line timetable. It has ``lines × runs`` trains."""

    lines: int = 8
    """Every second one is the line before it in reverse, where the track allows."""
    runs: int = 5
    """Trains on each line."""
    period: int = 120
    """Steps between them. The first leaves at a random step of the first period; with 0, all leave at once."""
    travel_factor: float = 1.3
    """The time allowed from stop to stop, over that of a train alone on the map."""
    max_stops: int = 4
    dwell: int = 2
    """Steps from the latest arrival at a stop to the earliest departure."""
    speeds: tuple[float, ...] = (1.0, 1.0, 0.8, 0.8, 0.6, 0.5)
    """Each pair of lines draws one."""
    malfunctions: Malfunctions = field(default_factory=Malfunctions)
    departure_delays: DepartureDelays = field(default_factory=DepartureDelays)

    def __post_init__(self) -> None:
        check_count("lines", self.lines, 1, MAX_TRAINS)
        check_count("runs", self.runs, 1, MAX_TRAINS // self.lines)
        check_count("period", self.period, 0, MAX_STEPS // 4 // self.runs)
        check_range("travel_factor", self.travel_factor, 0.1, 100)
        check_count("max_stops", self.max_stops, 0, MAX_STOPS)
        check_count("dwell", self.dwell, 0, 10_000)
        if not self.speeds:
            raise LabError("speeds must hold at least one")
        for speed in self.speeds:
            check_range("speeds", speed, 0.001, 1)

    def trains(self, network: LineRoutes, rng: np.random.Generator) -> tuple[Train, ...]:
        trains: list[Train] = []
        line, speed = None, Fraction(1)
        for number in range(self.lines):
            line = network.reverse(line, rng) if line and number % 2 else None
            if line is None:
                line = network.draw(rng, self.max_stops)
                speed = Fraction(self.speeds[rng.integers(len(self.speeds))]).limit_denominator(1_000)
            first = int(rng.integers(max(self.period, 1)))
            trains += [self._run(line, speed, first + run * self.period) for run in range(self.runs)]
        return tuple(trains)

    def _run(self, line: Line, speed: Fraction, departure: int) -> Train:
        *to_stops, to_target = (math.ceil(self.travel_factor * moves / float(speed)) for moves in line.legs)
        stops, step = [], departure + _ENTERING_STEPS
        for places, steps in zip(line.stops, to_stops, strict=True):
            stops.append(Stop(places, step + steps, step + steps + self.dwell))
            step += steps + self.dwell
        return Train(*line.start, line.target, speed, departure, step + to_target, tuple(stops))


_BREAKDOWNS, _DELAYS = Malfunctions(1 / 540, 20, 50), DepartureDelays(0.1, 2, 5)
_SLACK, _TIGHT = Service(runs=5, period=160, travel_factor=1.4), Service(runs=12, period=80, travel_factor=1.15)
LEVELS = (
    Service(runs=1, period=0, travel_factor=1.15),
    _SLACK,
    _TIGHT,
    replace(_SLACK, malfunctions=_BREAKDOWNS),
    replace(_TIGHT, malfunctions=_BREAKDOWNS, departure_delays=_DELAYS),
    replace(_TIGHT, malfunctions=Malfunctions(1 / 300, 25, 60), departure_delays=DepartureDelays(0.2, 3, 8)),
)
"""In the manner of the ECML 2026 contest's first six levels."""


@dataclass(frozen=True)
class LineGenerator:
    """A `ScenarioSource` of fresh line timetables on one railway.

    Args:
        railway: A scenario or its file. Its track, bridges and stations are used. Where it lists no stations, they
            are taken from its trains' starts, stops and targets.
        service: The timetable's settings. By default they are drawn for each episode, around the six `LEVELS`, with
            the contest's rewards three times out of four.
        max_trains: The most trains when they are drawn.
    """

    railway: Scenario | str | Path
    service: Service | None = None
    max_trains: int = 200

    def __post_init__(self) -> None:
        check_count("max_trains", self.max_trains, 1, MAX_TRAINS)
        if self.service is not None:
            object.__setattr__(self, "max_trains", self.service.lines * self.service.runs)
        self._routes  # noqa: B018  # a railway with no lines is refused now, not in the first episode

    def __call__(self, rng: np.random.Generator) -> Scenario:
        return self.draw(rng)

    def draw(self, rng: np.random.Generator, load: float = 1.0) -> Scenario:
        """With no ``service``, it has ``load`` times as many lines as usual, as far as ``max_trains`` allows."""
        railway, service = self._railway, self.service or self._draw_service(rng, load)
        trains = service.trains(self._routes, rng)
        return replace(
            railway,
            name=GENERATED + railway.name.removeprefix(GENERATED),
            trains=trains,
            max_steps=2 * max(train.latest_arrival or 0 for train in trains),
            malfunctions=service.malfunctions,
            departure_delays=service.departure_delays,
            rewards=REWARD_FACTORS["ecml2026"] if self.service is None and rng.random() < 0.75 else railway.rewards,
        )

    def __getstate__(self) -> dict[str, object]:
        """A worker works out the distances itself."""
        return {name: value for name, value in vars(self).items() if name != "_routes"}

    @cached_property
    def _railway(self) -> Scenario:
        given = self.railway if isinstance(self.railway, Scenario) else load_railway(self.railway)
        return replace(given, stations=tuple(map(tuple, stations_of(given))))

    @cached_property
    def _routes(self) -> LineRoutes:
        with naming(self._railway.name, ScenarioError):
            return LineRoutes(self._railway.grid, self._railway.stations)

    def _draw_service(self, rng: np.random.Generator, load: float) -> Service:
        level = LEVELS[rng.integers(len(LEVELS))]
        lines = load * rng.uniform(0.15, 0.5) * math.sqrt(self._railway.track_cells)
        lines = min(max(round(lines), 2), self.max_trains)
        return replace(
            level,
            lines=lines,
            runs=max(min(round(level.runs * rng.uniform(0.5, 1.2)), self.max_trains // lines), 1),
            period=round(level.period * rng.uniform(0.7, 1.4)),
            travel_factor=level.travel_factor * rng.uniform(0.9, 1.25),
        )


def with_bridges(name: str, network: RailNetwork) -> Scenario:
    """A generated network as a railway for `LineGenerator`, with a bridge at each of its diamond crossings."""
    bridges = tuple(map(tuple, np.argwhere(network.grid == CROSSING).tolist()))
    trains, _ = network.place_trains(1, np.random.default_rng(0))
    return Scenario(name, network.grid, trains, 1, bridges=bridges, stations=network.stations)
