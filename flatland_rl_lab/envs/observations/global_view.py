"""``observation=global``: the whole map in the 44 channels of thesis §6.8.5.

Nearly all of those values are 0. Learners store and move the few others, as places and values with a cell's sixteen
transitions in one number, and expand them only for the batch in hand.
"""

from dataclasses import dataclass

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray

from flatland_rl_lab._jit import NEVER, NONE, Floats, Ints
from flatland_rl_lab.envs.core.episode import View
from flatland_rl_lab.envs.observations.base import Observation, Observer
from flatland_rl_lab.errors import LabError, check_range
from flatland_rl_lab.scenarios.scenario import Scenario
from flatland_rl_lab.sim.state import DONE, MOVING

CHANNELS = 44
TRANSITIONS, STARTING, ENDING, OWN, OWN_DISTANCE, OWN_TARGET, OTHERS, OTHERS_DISTANCE = 0, 16, 20, 21, 28, 32, 33, 40
"""The first channel of each group of Tables 30 to 32, counted from 0."""
SPEED = 3
"""Within `OWN` and `OTHERS`. It is never 0, so it marks the train's cell."""


@dataclass(frozen=True)
class GlobalObservation(Observation):
    """Channels × ``height`` × ``width``, within ±1. A smaller map is padded with empty cells.

    Departures from the thesis: values are scaled; the counts of malfunctions are 0, since malfunctions are independent;
    and the train's own distances fill all track, relative to its present one, so that the way can be read locally.
    """

    name = "global"

    height: int = 35
    width: int = 35
    values_per_side: int = 60
    """At most this many times the longer side of the values can differ from 0."""

    def __post_init__(self) -> None:
        check_range("observation.height", self.height, 1, 600)
        check_range("observation.width", self.width, 1, 600)
        check_range("observation.values_per_side", self.values_per_side, 1, 10_000)

    @property
    def stored_length(self) -> int:
        return 2 * self.values_per_side * max(self.height, self.width)

    def space(self) -> Box:
        return Box(-1, 1, (CHANNELS, self.height, self.width), np.float32)

    def observer(self) -> Observer:
        return _GlobalObserver(self)

    def expand(self, stored: Floats) -> Floats:
        places, values = np.split(stored, 2, axis=1)
        rows, columns = np.nonzero(values)
        places, values, area = places[rows, columns].astype(np.intp), values[rows, columns], self.height * self.width
        channels = np.zeros((len(stored), CHANNELS * area), np.float32)
        channels[rows, places] = values
        track = places < area
        bits = (values[track, None].astype(np.int64) >> np.arange(15, -1, -1)) & 1
        channels[rows[track, None], places[track, None] + area * np.arange(16)] = bits
        return channels.reshape(-1, CHANNELS, self.height, self.width)


class _GlobalObserver:
    def __init__(self, observation: GlobalObservation) -> None:
        self._observation = observation
        self._episodes: dict[int, tuple[Scenario, View]] = {}

    def watch(self, env: int, scenario: Scenario, view: View) -> None:
        if scenario.height > self._observation.height or scenario.width > self._observation.width:
            size = f"{scenario.height} × {scenario.width}"
            raise LabError(f"{scenario.name} has {size} cells, more than observation.height and observation.width")
        self._episodes[env] = scenario, view

    def observe(self, envs: Ints, trains: Ints) -> Floats:
        stored = np.zeros((len(envs), 2, self._observation.stored_length // 2), np.float32)
        for row, (env, train) in enumerate(zip(envs.tolist(), trains.tolist(), strict=True)):
            places, values = self._values(*self._episodes[env], train)
            if len(places) > stored.shape[2]:
                raise LabError(
                    f"{self._episodes[env][0].name} has too much track and traffic; raise observation.values_per_side"
                )
            stored[row, :, : len(places)] = places, values
        return stored.reshape(len(envs), self._observation.stored_length)

    def _values(self, scenario: Scenario, view: View, train: int) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        rail, trains, journeys = view.rail, view.state.trains, view.rail.journeys
        cell_of, heading_of = rail.nodes["place"], rail.nodes["key"] % 4
        planes = np.zeros((CHANNELS, len(rail.cells)))
        planes[TRANSITIONS] = scenario.grid[rail.cells["row"], rail.cells["column"]]
        planes[TRANSITIONS, cell_of.max() + 1 :] = 0  # the second tracks of bridges

        unfinished, off_map = trains["status"] != DONE, trains["node"] == NONE
        starts = journeys["start"][unfinished & off_map]
        np.add.at(planes, (STARTING + heading_of[starts], cell_of[starts]), 1)
        np.add.at(planes[ENDING], journeys["target"][unfinished], 1)
        planes[STARTING:OWN] /= planes[STARTING:OWN] + 1

        nodes, handles = np.where(off_map, journeys["start"], trains["node"]), np.arange(len(trains))
        properties = np.array(
            [
                (handles + 1) / len(trains),
                (heading_of[nodes] + 1) / 4,
                trains["status"] == MOVING,
                journeys["pace"] / journeys["cell_length"],
                trains["progress"] / journeys["cell_length"],
                trains["broken"] / (trains["broken"] + 20),
            ]
        )
        planes[OWN : OWN + len(properties), cell_of[nodes[train]]] = properties[:, train]
        planes[OWN_TARGET, journeys["target"][train]] = 1
        own = rail.distances[journeys["goal"][train]].astype(np.int64)
        planes[OWN_DISTANCE + heading_of, cell_of] = np.where(
            own == NEVER, 1, np.clip((own - own[nodes[train]]) / 2, -1, 1)
        )
        for other in handles[~off_map & (handles != train)]:
            cell = cell_of[nodes[other]]
            planes[OTHERS : OTHERS + len(properties), cell] = properties[:, other]
            arms = np.arange(rail.cells["first_node"][cell], rail.cells["end_node"][cell])
            to_go = rail.distances[journeys["goal"][other], arms]
            planes[OTHERS_DISTANCE + heading_of[arms], cell] = to_go / (to_go + 50)

        channels, cells = np.nonzero(planes)
        height, width = self._observation.height, self._observation.width
        return (channels * height + rail.cells["row"][cells]) * width + rail.cells["column"][cells], planes[
            channels, cells
        ]
