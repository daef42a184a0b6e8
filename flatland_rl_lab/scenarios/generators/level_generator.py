"""The scenario that flatland-rl's ``env_generator`` makes of a `Level`, without its slow path searches.

Track and lines come from Flatland's own generators, which draw from one random state in the order of a ``reset``.
"""

from typing import Any

import numpy as np
from flatland.envs.line_generators import SparseLineGen
from flatland.envs.step_utils.speed_counter import SpeedCounter
from flatland.utils.seeding import np_random

from flatland_rl_lab.errors import ScenarioError
from flatland_rl_lab.scenarios.generators.flatland3_timetables import draw_timetable
from flatland_rl_lab.scenarios.generators.levels import Level
from flatland_rl_lab.scenarios.generators.rail_network import node_distances
from flatland_rl_lab.scenarios.generators.sparse import lay_track
from flatland_rl_lab.scenarios.scenario import Scenario
from flatland_rl_lab.scenarios.track import DIRECTIONS, NORTH, Grid, Position, nodes_at, track_fault
from flatland_rl_lab.scenarios.trains import Train


class _Lines(SparseLineGen):
    """Places the same trains as its base class, from one table of the moves between all stations."""

    def __init__(self, level: Level, grid: Grid, stations: list[Position]) -> None:
        super().__init__(dict(level.speed_shares))
        nodes = nodes_at(grid, stations)
        self._numbers = {node: number for number, node in enumerate(nodes)}
        self._distances = node_distances(grid, nodes)

    def cells(self, start: Position, heading: int, target: Position) -> int:
        """The cells of the shortest path, with both ends. As in Flatland, 0 if there is none."""
        if (start, heading) not in self._numbers:
            return 0
        arrivals = [self._numbers[target, arrival] for arrival in DIRECTIONS if (target, arrival) in self._numbers]
        moves = self._distances[self._numbers[start, heading], arrivals].min(initial=np.inf)
        return int(moves) + 1 if np.isfinite(moves) else 0

    def decide_orientation(self, _: Any, start: Any, target: Any, headings: Any, state: np.random.RandomState) -> int:
        feasible = [heading for heading in headings if self.cells(start[0], heading, target[0])]
        return int(state.choice(feasible)) if feasible else NORTH


def generate_level(level: Level) -> Scenario:
    state, _ = np_random(level.seed)
    try:
        rail, hints = lay_track(level, state)
    except (ValueError, IndexError):  # Flatland's ways of saying that the cities do not fit
        raise ScenarioError(
            f"{level.name}: flatland-rl cannot fit its cities on {level.height} × {level.width} cells"
        ) from None
    stations = [cell for city in hints["train_stations"] for cell, _ in city]
    if fault := track_fault(rail.grid, stations):
        raise ScenarioError(f"{level.name}: flatland-rl lays faulty track with seed {level.seed}: {fault}")
    lines = _Lines(level, rail.grid, stations)
    line = lines.generate(rail, level.trains, hints, np_random=state)
    trains = [
        Train(start.position, int(start.direction), targets[0].position, SpeedCounter(speed).max_speed)
        for ([start], targets), speed in zip(line.agent_waypoints.values(), line.agent_speeds, strict=True)
    ]
    runs = np.array([float(lines.cells(train.start, train.heading, train.target) / train.speed) for train in trains])
    if not runs.all():
        raise ScenarioError(
            f"{level.name}: with seed {level.seed}, train {runs.argmin()} gets a target that it cannot reach"
        )
    longest_limit = 3 * int(8 * (level.width + level.height + level.trains / len(hints["city_positions"])))
    timetabled, max_steps = draw_timetable(trains, runs, state.randint, longest_limit)
    return Scenario(level.name, rail.grid, timetabled, max_steps, level.malfunctions)
