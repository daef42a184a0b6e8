"""A scenario as flat arrays: the part of an episode that never changes. `graph` explains nodes, cells and branches."""

from dataclasses import astuple, fields
from typing import NamedTuple

import numpy as np

from flatland_rl_lab._jit import NEVER, NONE, Ints, Record, Records, inline, kernel, record
from flatland_rl_lab.errors import ScenarioError, note_once
from flatland_rl_lab.scenarios.reward_factors import RewardFactors
from flatland_rl_lab.scenarios.scenario import Scenario
from flatland_rl_lab.scenarios.track import DIRECTION_NAMES, DIRECTIONS, ENTRY_BITS, without_stray_cells
from flatland_rl_lab.scenarios.trains import Stop
from flatland_rl_lab.sim.graph import DO_NOTHING as DO_NOTHING
from flatland_rl_lab.sim.graph import LEFT as LEFT
from flatland_rl_lab.sim.graph import MOVE_FORWARD as MOVE_FORWARD
from flatland_rl_lab.sim.graph import MOVE_LEFT as MOVE_LEFT
from flatland_rl_lab.sim.graph import MOVE_RIGHT as MOVE_RIGHT
from flatland_rl_lab.sim.graph import RIGHT as RIGHT
from flatland_rl_lab.sim.graph import STOP_MOVING as STOP_MOVING
from flatland_rl_lab.sim.graph import build_graph, find_nodes, measure_distances

JOURNEY = record(
    start="i4",  # a node
    target="i4",  # a place
    goal="i4",  # the target's row in `Railway.distances`
    pace="i4",  # the speed is pace / cell_length
    cell_length="i4",
    steps_per_cell="i4",  # rounded up
    free_run="i4",  # steps from entering the map to arriving, alone and with no stop; NEVER if it cannot arrive
    earliest_departure="i4",
    first_entry="i4",  # the first step on which it can enter the map; it takes one to become ready
    latest_arrival="i4",
    stops="i4",
    first_platform="i4",  # its rows in `Railway.platforms`
    end_platform="i4",
)
PLATFORM = record(
    node="i4",
    stop="i4",  # which of the train's stops it serves
    goal="i4",  # the row in `Railway.distances` of that stop's platforms with this heading
    latest_arrival="i4",
    earliest_departure="i4",
)
RULES = record(
    **{factor.name: "f8" for factor in fields(RewardFactors)},
    malfunction_rate="f8",
    malfunction_steps="f8",  # on average
    departure_delay_rate="f8",
    departure_delay_steps="f8",
)


class Railway(NamedTuple):
    nodes: Records
    cells: Records
    journeys: Records
    """One for each train."""
    distances: Ints
    """Cells to go, by goal and node; `NEVER` where the goal is out of reach."""
    longest: int
    """The most cells on a shortest path to a target, from anywhere, or from a start by the stops."""
    max_steps: int
    time_scale: float
    """The mean free run: the unit of time in observations and rewards, so that they carry over between maps."""
    platforms: Records
    """The nodes at which stops can be made, by train, stop and heading."""
    rules: Records
    """A single record: the reward factors, and how often trains break down."""


def build_railway(scenario: Scenario) -> Railway:
    """A train that cannot reach its target stays off the map. Unless track is cut, there is a note of that."""
    trains = scenario.trains
    ends = (cell for train in trains for cell in (train.start, train.target))
    grid = without_stray_cells(scenario.grid, keep=ends)
    nodes, cells = build_graph(grid, scenario.bridges, [(train.start, train.heading) for train in trains])
    journeys = _journeys(scenario, nodes)
    targets, journeys["goal"] = np.unique(journeys["target"], return_inverse=True)
    goals = {tuple(range(*span)): row for row, span in enumerate(cells[["first_node", "end_node"]][targets].tolist())}
    platforms = _platforms(scenario, grid, nodes, journeys, goals)
    nodes["platform"][platforms["node"]] = True

    members, bounds = [node for goal in goals for node in goal], np.cumsum([0, *map(len, goals)])
    distances = measure_distances(nodes["entries"].copy(), np.array(members, np.int32), bounds.astype(np.int32))
    journeys["free_run"] = free_runs = _free_runs(scenario, journeys, distances)
    time_scale = max(float(free_runs[free_runs < NEVER].mean()), 1.0) if free_runs.min() < NEVER else 1.0
    longest = _longest(distances, len(targets), journeys, platforms)
    max_steps, rules = int(scenario.max_steps), _rules(scenario)
    return Railway(nodes, cells, journeys, distances, longest, max_steps, time_scale, platforms, rules)


@inline
def distance(rail: Railway, train: int, node: int) -> int:
    """Cells between ``node`` and the train's target."""
    return rail.distances[rail.journeys[train].goal, node]


@inline
def can_depart(rail: Railway, train: int) -> bool:
    """False where the track keeps the train from its target, or from entering the map."""
    journey = rail.journeys[train]
    return journey.free_run < NEVER and rail.nodes[journey.start].exits[LEFT] != journey.start


@inline
def best_branch(rail: Railway, train: int, node: int) -> int:
    """The branch of ``node`` on the train's shortest path."""
    return branch_towards(rail, rail.journeys[train].goal, node)


@inline
def branch_towards(rail: Railway, goal: int, node: int) -> int:
    exits = rail.nodes[node].exits
    if exits[RIGHT] != NONE and rail.distances[goal, exits[RIGHT]] < rail.distances[goal, exits[LEFT]]:
        return RIGHT
    return LEFT


@inline
def branch_to(rail: Railway, node: int, following: int) -> int:
    """The branch that leads from ``node`` to ``following``."""
    return LEFT if rail.nodes[node].exits[LEFT] == following else RIGHT


@inline
def running_steps(journey: Record, progress: int, cells: int) -> int:
    """The steps in motion that take a train ``cells`` cells on. What a step leaves over carries into the next cell."""
    remaining = cells * journey.cell_length - progress
    return remaining if journey.pace == 1 else (remaining + journey.pace - 1) // journey.pace


def _journeys(scenario: Scenario, nodes: Records) -> Records:
    trains, width = scenario.trains, scenario.width
    journeys = np.zeros(len(trains), JOURNEY)
    journeys["start"] = find_nodes(nodes, width, [(*train.start, train.heading) for train in trains])
    journeys["target"] = nodes["place"][find_nodes(nodes, width, [(*train.target, 0) for train in trains])]
    journeys["pace"] = [train.speed.numerator for train in trains]
    journeys["cell_length"] = [train.speed.denominator for train in trains]
    journeys["steps_per_cell"] = -(-journeys["cell_length"] // journeys["pace"])
    journeys["earliest_departure"] = [train.earliest_departure for train in trains]
    journeys["first_entry"] = np.maximum(journeys["earliest_departure"], 1) + 1
    journeys["latest_arrival"] = [
        scenario.max_steps if train.latest_arrival is None else train.latest_arrival for train in trains
    ]
    journeys["stops"] = [len(train.stops) for train in trains]
    return journeys


def _platforms(
    scenario: Scenario, grid: np.ndarray, nodes: Records, journeys: Records, goals: dict[tuple[int, ...], int]
) -> Records:
    """Also notes each journey's rows, and adds to ``goals`` each stop's nodes of one heading."""
    known: dict[object, list[tuple[int, int]]] = {}

    def nodes_and_goals(stop: Stop) -> list[tuple[int, int]]:
        if stop.places not in known:
            known[stop.places] = []
            for heading in DIRECTIONS:
                cells = {cell for cell, own in stop.places if own == heading and grid[cell] & ENTRY_BITS[heading]}
                if cells:
                    side = find_nodes(nodes, scenario.width, [(*cell, heading) for cell in sorted(cells)]).tolist()
                    known[stop.places] += [(node, goals.setdefault(tuple(side), len(goals))) for node in side]
        return known[stop.places]

    rows: list[tuple[int, ...]] = []
    for handle in np.flatnonzero(journeys["stops"]).tolist():
        journeys["first_platform"][handle] = len(rows)
        for number, stop in enumerate(scenario.trains[handle].stops):
            window = scenario.max_steps if stop.latest_arrival is None else stop.latest_arrival, stop.earliest_departure
            rows += [(node, number, goal, *window) for node, goal in nodes_and_goals(stop)]
        journeys["end_platform"][handle] = len(rows)
    return np.array(rows, PLATFORM)


def _free_runs(scenario: Scenario, journeys: Records, distances: Ints) -> np.ndarray:
    lengths = distances[journeys["goal"], journeys["start"]].astype(np.int64)
    free_runs, stranded = -(-lengths * journeys["cell_length"] // journeys["pace"]), lengths == NEVER
    for handle in np.flatnonzero((free_runs >= NEVER // 4) & ~stranded):
        train = scenario.trains[handle]
        raise ScenarioError(f"{scenario.name}: train {handle} is too slow, at speed {train.speed}, to reach its target")
    for handle in np.flatnonzero(stranded) if stranded.any() and not scenario.has_cut_track else ():
        train = scenario.trains[handle]
        start = f"{train.start}, heading {DIRECTION_NAMES[train.heading]},"
        note_once(f"{scenario.name}: train {handle} at {start} cannot reach its target; it stays off the map")
    return np.minimum(free_runs, NEVER)


def _rules(scenario: Scenario) -> Records:
    processes = scenario.malfunctions, scenario.departure_delays
    rates = (value for each in processes for value in (each.rate, (each.min_duration + each.max_duration) / 2 + 1))
    return np.array([(*astuple(scenario.rewards), *rates)], RULES)


@kernel
def _longest(distances: Ints, targets: int, journeys: Records, platforms: Records) -> int:
    longest = 0
    for cells in distances[:targets].ravel():
        longest = max(longest, cells if cells < NEVER else 0)
    for journey in journeys:
        total, node, row = 0, journey.start, journey.first_platform
        for stop in range(journey.stops):  # by the nearest platform of each
            nearest, following = NEVER, node
            while row < journey.end_platform and platforms[row].stop == stop:
                if distances[platforms[row].goal, node] < nearest:
                    nearest, following = distances[platforms[row].goal, node], platforms[row].node
                row += 1
            if nearest < NEVER and distances[journey.goal, following] < NEVER:
                total, node = total + nearest, following
                longest = max(longest, total + distances[journey.goal, node])
    return longest
