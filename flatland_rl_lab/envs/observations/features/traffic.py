"""A picture of the traffic, drawn once a step and shared by all trains that are observed in it."""

from typing import NamedTuple

import numpy as np

from flatland_rl_lab._jit import NONE, Records, inline, inner, record
from flatland_rl_lab.sim.railway import Railway, best_branch
from flatland_rl_lab.sim.state import DONE, State, next_move

HORIZON = 30
"""How many steps ahead conflicts are foreseen."""
_SEVERAL = -2

_CELL = record(
    step="i4",  # the other fields count only if this is the present step
    expected="i4",  # the train expected here within the horizon; NONE or _SEVERAL
    times="i8",  # bit t: somebody is expected here t steps from now
    starting="i4",  # trains that have yet to enter the map here
    ending="i4",  # trains on their way here
)


class Traffic(NamedTuple):
    cells: Records
    drawn: Records
    """A single record: the step of the picture."""


def new_traffic(rail: Railway) -> Traffic:
    traffic = Traffic(np.zeros(len(rail.cells), _CELL), np.zeros(1, record(step="i4")))
    traffic.cells["step"] = traffic.drawn["step"] = NONE
    return traffic


@inner
def draw_traffic(traffic: Traffic, rail: Railway, state: State) -> None:
    now = state.clock[0].now
    if traffic.drawn[0].step == now:
        return
    traffic.drawn[0].step = now
    for train in range(len(state.trains)):
        journey, present = rail.journeys[train], state.trains[train]
        if present.status == DONE:
            continue
        traffic.cells[_fresh(traffic, journey.target)].ending += 1
        if present.node == NONE:
            traffic.cells[_fresh(traffic, rail.nodes[journey.start].cell)].starting += 1
            continue
        node, enter, leave = present.node, 0, next_move(rail, state, train) - now
        while enter <= HORIZON and rail.nodes[node].place != journey.target:  # along its shortest path
            cell = traffic.cells[_fresh(traffic, rail.nodes[node].cell)]
            cell.times |= _period(enter, leave)
            cell.expected = train if (cell.expected == NONE or cell.expected == train) else _SEVERAL
            node = rail.nodes[node].exits[best_branch(rail, train, node)]
            enter, leave = leave, leave + journey.steps_per_cell


@inline
def foresees_conflict(traffic: Traffic, cell: int, train: int, enter: int, leave: int) -> bool:
    """Whether another train is expected in ``cell`` within a step of the given period, counted from now."""
    seen = traffic.cells[cell]
    if enter > HORIZON or seen.step != traffic.drawn[0].step or (seen.expected == NONE or seen.expected == train):
        return False
    return seen.times & _period(enter - 1, leave + 1) != 0


@inline
def _period(enter: int, leave: int) -> int:
    return (1 << min(leave, HORIZON + 1)) - (1 << enter)


@inline
def _fresh(traffic: Traffic, cell: int) -> int:
    seen = traffic.cells[cell]
    if seen.step != traffic.drawn[0].step:
        seen.step, seen.expected = traffic.drawn[0].step, NONE
        seen.times = seen.starting = seen.ending = 0
    return cell
