"""An episode's most delayed train, and those that held it up, as the lines of a time-distance diagram."""

from collections import Counter, defaultdict
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from flatland_rl_lab._jit import NEVER, NONE
from flatland_rl_lab.evaluation.trains import TrainSteps, lost_steps, train_steps
from flatland_rl_lab.sim.delays import begin_counting, count_delays, new_delays
from flatland_rl_lab.sim.mirror import mirror
from flatland_rl_lab.sim.railway import Railway
from flatland_rl_lab.sim.state import initial_state

_MOST_OTHERS = 8
_CELLS_AHEAD = 3
"""A train that passes one of so many cells ahead of a standing train is taken to be what that waits for."""

Line = list[tuple[int, int]]
"""Steps, each with the cells along the delayed train's route."""


class Visit(NamedTuple):
    cell: int
    entered: int
    left: int


class Holdups(NamedTuple):
    train: int
    lost: int
    ready: int
    """The step on which it could have departed."""
    cells: int
    """Of its route, with the shortest path on from where it ended."""
    line: Line
    others: list[tuple[int, int, list[Line]]]
    """Each train that held it up, for how many steps, and its passages along the route."""


class Onlooker:
    """Follows the trains of a stock ``RailEnv``. Make one before the first step, and call `note` after each."""

    def __init__(self, rail_env: Any, rail: Railway) -> None:
        self._rail_env, self._rail = rail_env, rail
        self._state, self._delays = initial_state(rail), new_delays(rail)
        self._moves: dict[int, list[tuple[int, int]]] = defaultdict(list)
        """By train, each step on which it changed its node, and the new one."""
        begin_counting(rail, self._delays)

    def note(self) -> None:
        state = self._state
        mirror(self._rail_env, self._rail, state)
        moved = np.flatnonzero(state.trains["node"] != self._delays["node"])
        for train, node in zip(moved.tolist(), state.trains["node"][moved].tolist(), strict=True):
            self._moves[train].append((self._rail_env._elapsed_steps, node))
        count_delays(self._rail, state, self._delays)

    @property
    def trains(self) -> TrainSteps:
        return train_steps(self._state, self._delays)

    def holdups(self) -> Holdups:
        lost, end = lost_steps(self.trains).sum(axis=1), int(self._state.clock["now"][0])
        worst = int(lost.argmax())
        visits = {train: self._visits(moves, end) for train, moves in self._moves.items()}
        own, ready = visits.pop(worst, []), int(self._rail.journeys["first_entry"][worst])
        route = [visit.cell for visit in own] + self._way_on(worst)
        pace = int(self._rail.journeys["steps_per_cell"][worst])
        waits = [(0, ready, own[0].entered if own else end)]
        waits += [(place + 1, visit.entered + pace, visit.left) for place, visit in enumerate(own)]
        blamed = _blame(waits, route, visits).most_common(_MOST_OTHERS)
        line = [(step, place) for place, visit in enumerate(own) for step in (visit.entered, visit.left - 1)]
        others = [(train, steps, _passages(visits[train], route)) for train, steps in blamed]
        return Holdups(worst, int(lost[worst]), ready, len(route), line, others)

    def _visits(self, moves: list[tuple[int, int]], end: int) -> list[Visit]:
        cells = self._rail.nodes["cell"]
        pairs = pairwise([*moves, (end + 1, NONE)])
        return [Visit(int(cells[node]), step, left) for (step, node), (left, _) in pairs if node != NONE]

    def _way_on(self, train: int) -> list[int]:
        """The cells after its last one, by the shortest path."""
        journey, nodes = self._rail.journeys[train], self._rail.nodes
        to_go, passed = self._rail.distances[journey["goal"]], [node for _, node in self._moves[train] if node != NONE]
        path = [passed[-1] if passed else int(journey["start"])]
        while 0 < to_go[path[-1]] < NEVER:
            path.append(min((node for node in nodes["exits"][path[-1]].tolist() if node != NONE), key=to_go.item))
        return nodes["cell"][path[bool(passed) :]].tolist()


def _blame(waits: list[tuple[int, int, int]], route: list[int], visits: dict[int, list[Visit]]) -> Counter[int]:
    """Each step of a wait goes to the next train to leave the cells ahead. A wait is a place, a start and an end."""
    by_cell = defaultdict(list)
    for train, of_train in visits.items():
        for visit in of_train:
            by_cell[visit.cell].append((visit.left, visit.entered, train))
    blamed: Counter[int] = Counter()
    for place, since, until in waits:
        ahead = sorted(each for cell in route[place : place + _CELLS_AHEAD] for each in by_cell[cell])
        for left, entered, train in ahead:
            if entered < until and min(left, until) > since:
                blamed[train] += min(left, until) - since
                since = min(left, until)
    return blamed


def _passages(visits: list[Visit], route: list[int]) -> list[Line]:
    """Where the route has a cell twice, a passage goes on at the place next to its last."""
    places = defaultdict(list)
    for place, cell in enumerate(route):
        places[cell].append(place)
    lines: list[Line] = []
    for visit in (visit for visit in visits if visit.cell in places):
        step, last = lines[-1][-1] if lines else (NONE, NONE)
        onward = [place for place in places[visit.cell] if abs(place - last) == 1 and visit.entered == step + 1]
        if not onward:
            lines.append([])
        place = (onward or places[visit.cell])[0]
        lines[-1] += [(visit.entered, place), (visit.left - 1, place)]
    return lines
