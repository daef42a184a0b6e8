"""Closing a timetable up: every move as early as its cell's order of visits allows.

Time that a train gains now is a buffer against its next breakdown, and a train that has moved on is in fewer others'
way. Under frequent malfunctions this is worth more than a larger search.
"""

from flatland_rl_lab._jit import NEVER, NONE, inline, inner
from flatland_rl_lab.planning.reservations.slots import first_from, slot_count
from flatland_rl_lab.planning.reservations.timetable import Timetable
from flatland_rl_lab.sim.graph import halting_is_forced
from flatland_rl_lab.sim.railway import Railway
from flatland_rl_lab.sim.state import State, next_move

_SWEEPS = 8
"""At most. Each leaves a valid plan, and the next call goes on where this one has stopped."""


@inner
def close_up(timetable: Timetable, rail: Railway, state: State) -> None:
    timetable.unsettled[:] = 0
    for _ in range(_SWEEPS):
        changed = False
        for train in range(len(state.trains)):
            if timetable.unsettled[train] < timetable.routes.spans[train].end:
                changed |= _hurry(timetable, rail, state, train)
        if not changed:
            return


@inline
def _hurry(timetable: Timetable, rail: Railway, state: State, train: int) -> bool:
    slots, span, visits = timetable.slots, timetable.routes.spans[train], timetable.routes.visits[train]
    ready, changed, place = next_move(rail, state, train), False, 0
    if span.current != NONE and visits[span.current].platform != NONE:
        ready += not state.trains[train].halted
    first = span.current + 1
    if timetable.unsettled[train] > first and rail.rules[0].collision_factor == 0:  # or else a move looks further ahead
        first = timetable.unsettled[train]
        ready = visits[first - 1].enter + visits[first - 1].stay
    timetable.unsettled[train] = NEVER
    for index in range(first, span.end):
        visit = visits[index]
        if ready < visit.enter:
            cell = rail.nodes[visit.node].cell
            place = first_from(slots, cell, visit.enter, place)
            enter = max(ready, slots[cell, place - 1].leave) if place > 0 else ready
            if index > 0 and visits[index - 1].platform != NONE:
                enter = max(enter, rail.platforms[visits[index - 1].platform].earliest_departure)
            if rail.rules[0].collision_factor > 0:
                enter = max(enter, _clear_run(timetable, rail, train, index))
            if enter < visit.enter:
                _bring_forward(timetable, rail, train, index, place, enter)
                changed = True
        ready = visit.enter + visit.stay
    return changed


@inline
def _clear_run(timetable: Timetable, rail: Railway, train: int, index: int) -> int:
    """The first step on which a visit can begin without leading to a halt where halting is charged."""
    visits, earliest, running = timetable.routes.visits[train], 0, 0
    while index + 1 < timetable.routes.spans[train].end and halting_is_forced(rail.nodes, visits[index].node):
        running, index = running + visits[index].stay, index + 1
        cell = rail.nodes[visits[index].node].cell
        place = first_from(timetable.slots, cell, visits[index].enter, 0)
        if place > 0:
            earliest = max(earliest, timetable.slots[cell, place - 1].leave - running)
    return earliest


@inline
def _bring_forward(timetable: Timetable, rail: Railway, train: int, index: int, place: int, enter: int) -> None:
    slots, visit = timetable.slots, timetable.routes.visits[train, index]
    cell = rail.nodes[visit.node].cell
    slot = slots[cell, place]
    if index + 1 == timetable.routes.spans[train].end:
        _leave_earlier(timetable, cell, place, slot.leave - (visit.enter - enter))
    visit.enter = slot.enter = enter
    if index > 0:
        behind = timetable.routes.visits[train, index - 1]
        cell = rail.nodes[behind.node].cell
        _leave_earlier(timetable, cell, first_from(slots, cell, behind.enter, place), enter + timetable.margin)


@inline
def _leave_earlier(timetable: Timetable, cell: int, place: int, leave: int) -> None:
    timetable.slots[cell, place].leave = leave
    if place + 1 < slot_count(timetable.slots, cell):
        following = timetable.slots[cell, place + 1]
        timetable.unsettled[following.train] = min(timetable.unsettled[following.train], following.visit)
