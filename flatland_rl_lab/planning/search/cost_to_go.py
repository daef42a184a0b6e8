"""The least that the rest of a line costs a train that has the map to itself: which stops to make, and when to leave.

A *side* is the platforms of one stop that are entered with one heading. For each side and each step of arriving there,
a table holds the cost from then on. It is filled backwards from the target, and guides the searches as a lower bound.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flatland_rl_lab._jit import NEVER, NONE, Record, Records, inline, inner, kernel, record, wide
from flatland_rl_lab.planning.search.costs import POINT, PROHIBITIVE, early_cost, late_cost, skipping_cost
from flatland_rl_lab.sim.memory import sparse_zeros
from flatland_rl_lab.sim.railway import Railway, distance, running_steps
from flatland_rl_lab.sim.rewards import cancellation_penalties
from flatland_rl_lab.sim.state import State, arrival_after, initial_state, location

TARGET = NONE
"""In place of a side: the train makes no further stop."""

_MOST_STEPS, _SPARE_STEPS = 4096, 128
"""The table ends a little after the timetable. Later costs are extrapolated."""
_HEAD = record(
    train="i4",
    first_stop="i4",
    first_step="i8",
    steps="i4",
    sides="i4",
    step_cost="i4",  # of arriving one step later
)
_SIDE = record(
    platform="i4",  # its first
    end_platform="i4",
    stop="i4",
    goal="i4",
    to_target="i4",  # cells
)


class CostToGo(NamedTuple):
    """Scratch space, for one train at a time."""

    head: Records
    sides: Records
    table: NDArray[np.int64]


class FreeJourney(NamedTuple):
    """The best that a train can do alone."""

    cost: int
    arrival: int
    cells: int
    halts: int
    platform: int
    """One of the next stop that it makes, or `NONE`."""
    at_platform: int
    """The step on which it gets there."""


def new_cost_to_go(rail: Railway, step_cost: int = 1) -> CostToGo:
    sides = int((rail.journeys["end_platform"] - rail.journeys["first_platform"]).max())
    head = np.array([(NONE, 0, 0, 0, 0, step_cost)], _HEAD)
    return CostToGo(head, np.zeros(sides, _SIDE), sparse_zeros((sides, _MOST_STEPS), np.int64))


def least_penalties(rail: Railway) -> NDArray[np.float64]:
    """What each train is charged at least, in points, whether it runs or is cancelled."""
    running = _least_costs(new_cost_to_go(rail, step_cost=0), rail, initial_state(rail)) / POINT
    return np.minimum(np.minimum(running, cancellation_penalties(rail)), rail.max_steps)


@kernel
def _least_costs(guide: CostToGo, rail: Railway, state: State) -> NDArray[np.int64]:
    costs = np.empty(len(state.trains), np.int64)
    for train in range(len(costs)):
        costs[train] = free_journey(guide, rail, state, train).cost
    return costs


@inner
def tabulate(guide: CostToGo, rail: Railway, state: State, train: int) -> None:
    """Fill the table for a train's remaining stops, unless it holds them already."""
    head, journey = guide.head[0], rail.journeys[train]
    first_stop, first_step = state.trains[train].next_stop, arrival_after(rail, state, train, 0) - 1
    if head.train == train and head.first_stop == first_stop and head.first_step == first_step:
        return
    head.train, head.first_stop, head.first_step, head.sides = train, first_stop, first_step, 0
    last_departure, furthest = first_step, 0
    for row in range(journey.first_platform, journey.end_platform):
        platform = rail.platforms[row]
        if platform.stop >= first_stop:
            _add_platform(guide, rail, row)
            last_departure = max(last_departure, platform.earliest_departure)
            cells = rail.distances[platform.goal, location(rail, state, train)]
            furthest = max(furthest, cells if cells < NEVER else 0)
    steps = max(last_departure - first_step, running_steps(journey, 0, furthest))
    head.steps = min(steps + _SPARE_STEPS, _MOST_STEPS)
    for side in range(head.sides - 1, -1, -1):
        _fill_row(guide, rail, side)


@inner
def best_side(guide: CostToGo, rail: Railway, node: int, stop: int, step: int, progress: int) -> tuple[int, int]:
    """For a train that enters ``node`` on ``step`` and has ``stop`` next: the least cost, and where to halt next."""
    train = guide.head[0].train
    journey, cells = rail.journeys[train], distance(rail, train, node)
    if cells == NEVER:
        return PROHIBITIVE, TARGET
    before = step - running_steps(journey, progress, 0)
    least = _target_cost(guide, rail, before + running_steps(journey, progress, cells))
    least, best = least + skipping_cost(rail, journey.stops - stop), TARGET
    for number in range(guide.head[0].sides - 1, -1, -1):  # so that of two equal ones, it makes the earlier stop
        side = guide.sides[number]
        to_side = rail.distances[side.goal, node]
        if side.stop >= stop and to_side < NEVER and cells > 0:
            arrival = before + running_steps(journey, progress, to_side)
            cost = skipping_cost(rail, side.stop - stop) + _side_cost(guide, rail, number, arrival)
            if cost <= least:
                least, best = cost, number
    return least, best


@inner
def best_departure(guide: CostToGo, rail: Railway, platform: int, earliest: int) -> int:
    """When to leave a platform, at the earliest or later: on time, unless that costs more further on."""
    head, side = guide.head[0], 0
    while guide.sides[side].end_platform <= platform:
        side += 1
    column = earliest - 1 - rail.journeys[head.train].steps_per_cell - head.first_step
    step, column = earliest, max(column, 0)
    while step < rail.platforms[platform].earliest_departure:
        if column + 1 < head.steps and guide.table[side, column + 1] > guide.table[side, column]:
            break
        step, column = step + 1, column + 1
    return step


@inner
def free_journey(guide: CostToGo, rail: Railway, state: State, train: int) -> FreeJourney:
    """From where the train is now."""
    tabulate(guide, rail, state, train)
    present, node, step = state.trains[train], location(rail, state, train), arrival_after(rail, state, train, 0)
    progress = 0 if present.node == NONE else present.progress
    cost, side = best_side(guide, rail, node, present.next_stop, step, progress)
    for number in range(guide.head[0].sides if present.node != NONE else 0):
        here = guide.sides[number]
        if rail.distances[here.goal, node] == 0:  # it has reached this platform already, and may have halted
            staying = skipping_cost(rail, here.stop - present.next_stop)
            staying += late_cost(rail, here.platform, present.entered)
            staying += _onward_cost(guide, rail, number, step - present.halted)
            if staying <= cost:
                cost, side = staying, number
    return follow(guide, rail, cost, side, node, step, progress)


@inner
def follow(guide: CostToGo, rail: Railway, cost: int, side: int, node: int, step: int, progress: int) -> FreeJourney:
    """The journey from entering ``node`` on ``step``, with its next halt at ``side``."""
    train = guide.head[0].train
    journey, cells, halts, first, first_arrival = rail.journeys[train], 0, 0, NONE, step
    standing = step - running_steps(journey, progress, 0)  # the step, less those spent running
    while side != TARGET:
        chosen = guide.sides[side]
        cells, halts = cells + rail.distances[chosen.goal, node], halts + 1
        if first == NONE:
            first, first_arrival = chosen.platform, standing + running_steps(journey, progress, cells)
        ready = standing + running_steps(journey, progress, cells + 1) + 1
        standing += best_departure(guide, rail, chosen.platform, ready) - ready + 1
        step, least, node = standing + running_steps(journey, progress, cells), PROHIBITIVE + 1, NONE
        for row in range(chosen.platform, chosen.end_platform):
            onward, following = best_side(guide, rail, rail.platforms[row].node, chosen.stop + 1, step, 0)
            if onward < least:
                least, side, node = onward, following, rail.platforms[row].node
    cells = min(cells + distance(rail, train, node), NEVER)
    arrival = min(standing + running_steps(journey, progress, cells), NEVER)
    return FreeJourney(wide(cost), wide(arrival), wide(cells), wide(halts), wide(first), wide(first_arrival))


@inline
def _add_platform(guide: CostToGo, rail: Railway, row: int) -> None:
    head, platform = guide.head[0], rail.platforms[row]
    side = guide.sides[max(head.sides - 1, 0)]
    if head.sides == 0 or side.stop != platform.stop or side.goal != platform.goal:
        side = guide.sides[head.sides]
        side.platform, side.stop, side.goal, side.to_target = row, platform.stop, platform.goal, NEVER
        head.sides += 1
    side.end_platform = row + 1
    side.to_target = min(side.to_target, distance(rail, head.train, platform.node))


@inline
def _fill_row(guide: CostToGo, rail: Railway, number: int) -> None:
    """Column ``c`` is for a train that arrived on ``first_step + c``, halts for a step, and may then wait."""
    head, side, row = guide.head[0], guide.sides[number], guide.table[number]
    journey = rail.journeys[head.train]
    if side.to_target == NEVER or side.to_target == 0:  # at its target a train vanishes, and cannot halt
        row[: head.steps] = PROHIBITIVE
        return
    first, skipping = head.first_step + 1, skipping_cost(rail, journey.stops - side.stop - 1)
    to_target = _fewest_steps(journey, side.to_target)
    for column in range(head.steps):
        row[column] = skipping + _target_cost(guide, rail, first + column + to_target)
    for following in range(number + 1, head.sides):
        later, cells = guide.sides[following], NEVER
        for platform in range(side.platform, side.end_platform):
            cells = min(cells, rail.distances[later.goal, rail.platforms[platform].node])
        if later.stop > side.stop and cells < NEVER:
            leg, skipping = _fewest_steps(journey, cells), skipping_cost(rail, later.stop - side.stop - 1)
            for column in range(head.steps):
                row[column] = min(row[column], skipping + _side_cost(guide, rail, following, first + column + leg))
    least = PROHIBITIVE
    for column in range(head.steps - 1, -1, -1):
        leave = first + column + journey.steps_per_cell
        row[column] = least = min(least, row[column] + early_cost(rail, side.platform, leave))


@inline
def _fewest_steps(journey: Record, cells: int) -> int:
    return cells * journey.cell_length // journey.pace


@inline
def _side_cost(guide: CostToGo, rail: Railway, side: int, arrival: int) -> int:
    if arrival >= rail.max_steps:
        return PROHIBITIVE
    return late_cost(rail, guide.sides[side].platform, arrival) + _onward_cost(guide, rail, side, arrival)


@inline
def _onward_cost(guide: CostToGo, rail: Railway, side: int, arrival: int) -> int:
    head = guide.head[0]
    column = max(arrival - head.first_step, 0)
    if column < head.steps:
        return guide.table[side, column]
    to_target, last = _fewest_steps(rail.journeys[head.train], guide.sides[side].to_target), head.steps - 1
    tabulated = _target_cost(guide, rail, head.first_step + last + to_target)
    return guide.table[side, last] + _target_cost(guide, rail, arrival + to_target) - tabulated


@inline
def _target_cost(guide: CostToGo, rail: Railway, arrival: int) -> int:
    head = guide.head[0]
    return head.step_cost * arrival + POINT * max(arrival - rail.journeys[head.train].latest_arrival, 0)
