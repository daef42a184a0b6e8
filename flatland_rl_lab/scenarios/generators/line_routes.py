"""Lines on a railway: from one station to another, calling at some of those on the way."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flatland_rl_lab.errors import ScenarioError
from flatland_rl_lab.scenarios.generators.rail_network import node_distances
from flatland_rl_lab.scenarios.scenario import Scenario
from flatland_rl_lab.scenarios.track import Grid, Node, Position, nodes_at

Stations = Sequence[Sequence[Position]]

MAX_PLATFORMS = 1_000
_DETOUR = 1.3
"""Its stops make a line at most this many times as long as the shortest path, and `_SPARE_CELLS` more."""
_SPARE_CELLS = 8
"""A platform counts for a stop if the way by it is at most this much longer than by the best."""
_TRIES = 4
"""A line is the one with the most stops of so many drawn."""


class Line(NamedTuple):
    start: Node
    stops: tuple[tuple[Node, ...], ...]
    """For each stop, the platforms that lie on the way."""
    target: Position
    legs: tuple[int, ...]
    """The moves to each stop from the one before, and then to the target."""
    stations: tuple[int, ...]


class LineRoutes:
    """The distances between all platforms, from which lines are drawn."""

    def __init__(self, grid: Grid, stations: Stations) -> None:
        if sum(map(len, stations)) > MAX_PLATFORMS:
            raise ScenarioError(f"lines can be drawn between at most {MAX_PLATFORMS:,} platforms")
        numbered = {node: number for number, station in enumerate(stations) for node in nodes_at(grid, station)}
        self._nodes, station_of = list(numbered), np.array(list(numbered.values()), np.int64)
        self._members = [np.flatnonzero(station_of == number) for number in np.unique(station_of)]
        self._distances = node_distances(grid, self._nodes)
        self._between = np.array(
            [[self._distances[np.ix_(ours, theirs)].min() for theirs in self._members] for ours in self._members]
        ).reshape(len(self._members), len(self._members))
        self._pairs = np.argwhere(np.isfinite(self._between) & (self._between > 0))
        if not len(self._pairs):
            raise ScenarioError("lines need two stations with track between them")

    def draw(self, rng: np.random.Generator, max_stops: int) -> Line:
        ends = self._pairs[rng.integers(len(self._pairs), size=_TRIES)].tolist()
        line = self._route(max((self._with_stops(first, last, max_stops, rng) for first, last in ends), key=len), rng)
        assert line is not None
        return line

    def reverse(self, line: Line, rng: np.random.Generator) -> Line | None:
        """The same stations the other way round, if the track allows it without a long detour."""
        back = self._route(line.stations[::-1], rng)
        return back if back is not None and sum(back.legs) <= _DETOUR * sum(line.legs) + _SPARE_CELLS else None

    def _with_stops(self, first: int, last: int, max_stops: int, rng: np.random.Generator) -> list[int]:
        longest = _DETOUR * self._between[first, last] + _SPARE_CELLS
        near = np.flatnonzero(self._between[first] + self._between[:, last] <= longest)
        stops: list[int] = []
        for station in rng.permutation(near).tolist():
            if len(stops) < max_stops and station not in (first, last):
                trial = sorted([*stops, station], key=self._between[first].__getitem__)
                if self._moves([first, *trial, last])[-1].min() <= longest:
                    stops = trial
        return [first, *stops, last]

    def _moves(self, stations: Sequence[int], backwards: bool = False) -> list[NDArray[np.float64]]:
        """For each platform of each station, the fewest moves from the first station by all those between."""
        distances, order = (self._distances.T, stations[::-1]) if backwards else (self._distances, stations)
        moves = [np.zeros(len(self._members[order[0]]))]
        for before, after in pairwise(order):
            moves.append((moves[-1][:, None] + distances[self._members[before]][:, self._members[after]]).min(axis=0))
        return moves[::-1] if backwards else moves

    def _route(self, stations: Sequence[int], rng: np.random.Generator) -> Line | None:
        behind, ahead = self._moves(stations), self._moves(stations, backwards=True)
        if not np.isfinite(shortest := ahead[0].min()):
            return None
        usable = [before + after <= shortest + _SPARE_CELLS for before, after in zip(behind, ahead, strict=True)]
        way = [int(rng.choice(self._members[stations[0]][usable[0]]))]
        for station, to_go in zip(stations[1:], ahead[1:], strict=True):
            totals = self._distances[way[-1], self._members[station]] + to_go
            spare = _SPARE_CELLS if station == stations[-1] else 0  # any near platform may be the target
            way.append(int(rng.choice(self._members[station][totals <= totals.min() + spare])))
        stops = tuple(
            tuple(self._nodes[node] for node in self._members[station][chosen])
            for station, chosen in zip(stations[1:-1], usable[1:-1], strict=True)
        )
        legs = tuple(int(self._distances[pair]) for pair in pairwise(way))
        return Line(self._nodes[way[0]], stops, self._nodes[way[-1]][0], legs, tuple(stations))


def stations_of(scenario: Scenario) -> Stations:
    """Those that its file lists. Failing that, its trains' waypoints, where the places of a stop make one station."""
    if scenario.stations:
        return scenario.stations
    groups = {frozenset(cell for cell, _ in stop.places) for train in scenario.trains for stop in train.stops}
    groups |= {frozenset([cell]) for train in scenario.trains for cell in (train.start, train.target)}
    station_at: dict[Position, frozenset[Position]] = {}
    for group in groups:
        merged = group.union(*(station_at.get(cell, ()) for cell in group))
        station_at |= dict.fromkeys(merged, merged)
    return sorted(tuple(sorted(station)) for station in set(station_at.values()))
