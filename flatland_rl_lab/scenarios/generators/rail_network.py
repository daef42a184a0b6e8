"""A railway network: track, and every journey that a train can make on it."""

from collections import deque
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from flatland_rl_lab.scenarios.track import Grid, Node, Position, nodes_after, nodes_at
from flatland_rl_lab.scenarios.trains import Train

SPEEDS = tuple(Fraction(1, steps) for steps in (1, 2, 3, 4))


@dataclass(frozen=True, eq=False)
class RailNetwork:
    """Journey ``i`` leaves ``starts[i]`` with ``headings[i]`` and can reach ``targets[i]``, in another city.

    Its shortest path takes ``lengths[i]`` moves.
    """

    grid: Grid
    starts: NDArray[np.int16]
    headings: NDArray[np.int16]
    targets: NDArray[np.int16]
    lengths: NDArray[np.int32]
    platforms: NDArray[np.int16]
    """The row, column and city of one cell on each station track."""

    @property
    def track_cells(self) -> int:
        return int(np.count_nonzero(self.grid))

    @property
    def stations(self) -> tuple[tuple[Position, ...], ...]:
        platforms = self.platforms.tolist()
        cities = sorted({city for *_, city in platforms})
        return tuple(tuple((row, column) for row, column, own in platforms if own == city) for city in cities)

    def place_trains(
        self, count: int, rng: np.random.Generator, speeds: int = len(SPEEDS)
    ) -> tuple[tuple[Train, ...], NDArray[np.int32]]:
        """Random journeys, with the first ``speeds`` in equal shares. As in 2019, trains may share a start or a target.

        Also returns their ``lengths``.
        """
        journeys = rng.integers(len(self.headings), size=count)
        classes = (rng.permutation(count) + rng.integers(speeds)) % speeds
        trains = tuple(
            Train(tuple(start), heading, tuple(target), SPEEDS[speed_class])
            for start, heading, target, speed_class in zip(
                self.starts[journeys].tolist(),
                self.headings[journeys].tolist(),
                self.targets[journeys].tolist(),
                classes.tolist(),
                strict=True,
            )
        )
        return trains, self.lengths[journeys]


def connected_network(grid: Grid, cities: list[list[Position]]) -> RailNetwork | None:
    """List the journeys between the cities' stations on sound track. ``None`` if a city cannot reach another."""
    stations = [station for city in cities for station in city]
    city_of = np.repeat(np.arange(len(cities)), [len(city) for city in cities])
    nodes = nodes_at(grid, stations)
    station_of = np.array([stations.index(station) for station, _ in nodes])

    between_nodes = node_distances(grid, nodes)
    to_station = np.stack(
        [between_nodes[:, station_of == number].min(axis=1) for number in range(len(stations))], axis=1
    )
    departure, arrival = np.nonzero(np.isfinite(to_station) & (city_of[station_of][:, None] != city_of))

    linked = np.eye(len(cities), dtype=bool)
    linked[city_of[station_of[departure]], city_of[arrival]] = True
    if len(cities) < 2 or not linked.all():
        return None
    positions = np.array(stations, dtype=np.int16)
    headings = np.array([heading for _, heading in nodes], dtype=np.int16)
    lengths = to_station[departure, arrival].astype(np.int32)
    platforms = np.column_stack([positions, city_of]).astype(np.int16)
    return RailNetwork(
        grid, positions[station_of[departure]], headings[departure], positions[arrival], lengths, platforms
    )


def node_distances(grid: Grid, nodes: list[Node]) -> NDArray[np.float64]:
    """The moves from each of ``nodes`` to each: short walks to the next ones, then Floyd and Warshall's closure."""
    numbers = {node: number for number, node in enumerate(nodes)}
    distances = np.where(np.eye(len(nodes), dtype=bool), 0, np.inf)
    for number, node in enumerate(nodes):
        moves, frontier = {node: 0}, deque([node])
        while frontier:
            here = frontier.popleft()
            for successor in nodes_after(grid, here):
                (row, column), _ = successor
                if successor not in moves and 0 <= row < grid.shape[0] and 0 <= column < grid.shape[1]:
                    moves[successor] = moves[here] + 1
                    if successor in numbers:
                        distances[number, numbers[successor]] = moves[successor]
                    else:
                        frontier.append(successor)
    for via in range(len(nodes)):
        distances = np.minimum(distances, distances[:, via, None] + distances[via])
    return distances
