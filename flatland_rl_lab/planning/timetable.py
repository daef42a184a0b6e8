"""Reservations in time: each train's route, and each cell's visits in order.

Invariant: from the present on, the booked routes are a valid plan. No two slots of a cell overlap, no two trains swap
cells, and no train is booked to move before it can. `catch_up` restores this after delays without changing any cell's
order of visits, so trains that move exactly when they are booked to never deadlock.
"""

from typing import NamedTuple

import numpy as np

from flatland_rl_lab.compiled import NEVER, NONE, Ints, Records, inline, inner, record
from flatland_rl_lab.planning.heap import Heap, new_heap, pop, push
from flatland_rl_lab.planning.routes import Routes, first_branch, new_routes
from flatland_rl_lab.sim.railway import Railway
from flatland_rl_lab.sim.state import DONE, State, next_move

SLOT = record(
    enter="i4",
    leave="i4",  # the step on which the train moves on, and on which another may enter
    train="i4",
    visit="i4",  # its index in the train's route
)


class Timetable(NamedTuple):
    routes: Routes
    slots: Records
    """By cell, in order of time."""
    counts: Ints
    """The slots in use in each cell."""
    delays: Ints
    """Scratch for `catch_up`, by train and visit; otherwise all zero."""
    heap: Heap


def new_timetable(rail: Railway) -> Timetable:
    """The large arrays are sized for the worst case; only the pages that get used take memory."""
    trains = len(rail.journeys)
    routes = new_routes(rail, trains)
    return Timetable(
        routes=routes,
        slots=np.zeros((len(rail.cells), 2 * trains + 4), SLOT),
        counts=np.zeros(len(rail.cells), np.int32),
        delays=np.zeros(routes.visits.shape, np.int32),
        heap=new_heap(3 * routes.visits.size),
    )


@inline
def first_slot_from(timetable: Timetable, cell: int, step: int) -> int:
    """The index of the cell's first slot that begins at ``step`` or later."""
    low, high = 0, timetable.counts[cell]
    while low < high:
        middle = (low + high) >> 1
        if timetable.slots[cell, middle].enter < step:
            low = middle + 1
        else:
            high = middle
    return low


@inner
def book(timetable: Timetable, rail: Railway, train: int) -> None:
    """Enter the train's route, which must fit between the others, into the cells."""
    span = timetable.routes.spans[train]
    for index in range(max(span.current, 0), span.end):
        visit = timetable.routes.visits[train, index]
        cell = rail.nodes[visit.node].cell
        place = timetable.counts[cell]
        timetable.counts[cell] += 1
        while place > 0 and timetable.slots[cell, place - 1].enter > visit.enter:
            timetable.slots[cell, place] = timetable.slots[cell, place - 1]
            place -= 1
        slot = timetable.slots[cell, place]
        slot.enter, slot.leave, slot.train, slot.visit = visit.enter, _leave(timetable, train, index), train, index


@inner
def release(timetable: Timetable, rail: Railway, train: int) -> None:
    """Take the train's slots out of the cells. Its route stays, so that `book` undoes this."""
    span = timetable.routes.spans[train]
    for index in range(max(span.current, 0), span.end):
        _remove_slot(timetable, rail, train, index)


@inner
def fits(timetable: Timetable, rail: Railway, train: int) -> bool:
    """Whether the route of a train that is off the map and has no slots could be booked as it is."""
    routes, ahead = timetable.routes, NONE
    for index in range(routes.spans[train].end):
        visit, leave = routes.visits[train, index], _leave(timetable, train, index)
        cell = rail.nodes[visit.node].cell
        gap = first_slot_from(timetable, cell, visit.enter)
        if gap > 0:
            before = timetable.slots[cell, gap - 1]
            if before.leave > visit.enter or (before.leave == visit.enter and before.train == ahead):
                return False
        ahead = NONE  # the train that takes this cell on the step when ours leaves; it must not come from the next
        if gap < timetable.counts[cell] and timetable.slots[cell, gap].enter <= leave:
            if timetable.slots[cell, gap].enter < leave:
                return False
            ahead = timetable.slots[cell, gap].train
    return has_room(timetable, rail, routes, train)


@inner
def has_room(timetable: Timetable, rail: Railway, routes: Routes, row: int) -> bool:
    """Whether the cells can take the slots of one more route. They have room for every train to pass twice."""
    enough = True
    for change in (1, -1):
        for index in range(max(routes.spans[row].current, 0), routes.spans[row].end):
            cell = rail.nodes[routes.visits[row, index].node].cell
            timetable.counts[cell] += change
            enough &= timetable.counts[cell] <= timetable.slots.shape[1]
    return enough


@inline
def branch_due(timetable: Timetable, rail: Railway, state: State, train: int) -> int:
    """The branch that a booked train is to take in the coming step, or `NONE` if its time has not come."""
    following = timetable.routes.visits[train, timetable.routes.spans[train].current + 1]
    return first_branch(rail, timetable.routes, train) if following.enter == state.clock[0].now + 1 else NONE


@inner
def catch_up(timetable: Timetable, rail: Railway, state: State) -> bool:
    """Drop the visits made in the last step, and push back all that late trains hold up. True if any is late."""
    for train in range(len(state.trains)):
        span, present = timetable.routes.spans[train], state.trains[train]
        if span.end == 0:
            continue
        if present.status == DONE:
            release(timetable, rail, train)
            span.end = 0
            continue
        if present.node == timetable.routes.visits[train, span.current + 1].node:
            if span.current != NONE:
                _remove_slot(timetable, rail, train, span.current)
            span.current += 1
        late = next_move(rail, state, train) - timetable.routes.visits[train, span.current + 1].enter
        _raise_delay(timetable, train, span.current + 1, late)
    if timetable.heap[0] == 0:
        return False
    _spread_delays(timetable, rail)
    _apply_delays(timetable)
    return True


@inner
def _spread_delays(timetable: Timetable, rail: Railway) -> None:
    """A delay passes to the moves that wait for it, less their slack. Taken largest first, each is settled once."""
    routes, width = timetable.routes, timetable.delays.shape[1]
    while timetable.heap[0] > 0:
        key = pop(timetable.heap)
        delay, train, index = NEVER - (key >> 32), (key & 0xFFFFFFFF) // width, (key & 0xFFFFFFFF) % width
        if delay != timetable.delays[train, index]:
            continue
        enter = routes.visits[train, index].enter + delay
        if index + 1 < routes.spans[train].end:
            leave = enter + rail.journeys[train].steps_per_cell
            _raise_delay(timetable, train, index + 1, leave - routes.visits[train, index + 1].enter)
        else:
            _delay_next_visitor(timetable, rail, train, index, enter + 1)
        if index > 0:
            _delay_next_visitor(timetable, rail, train, index - 1, enter)


@inline
def _delay_next_visitor(timetable: Timetable, rail: Railway, train: int, index: int, leave: int) -> None:
    visit = timetable.routes.visits[train, index]
    cell = rail.nodes[visit.node].cell
    place = first_slot_from(timetable, cell, visit.enter + 1)
    if place < timetable.counts[cell]:
        slot = timetable.slots[cell, place]
        _raise_delay(timetable, slot.train, slot.visit, leave - slot.enter)


@inline
def _raise_delay(timetable: Timetable, train: int, index: int, delay: int) -> None:
    if delay > timetable.delays[train, index]:
        timetable.delays[train, index] = delay
        push(timetable.heap, ((NEVER - delay) << 32) | (train * timetable.delays.shape[1] + index))


@inner
def _apply_delays(timetable: Timetable) -> None:
    routes = timetable.routes
    for train in range(len(routes.spans)):
        for index in range(routes.spans[train].current + 1, routes.spans[train].end):
            routes.visits[train, index].enter += timetable.delays[train, index]
            timetable.delays[train, index] = 0
    for cell in range(len(timetable.counts)):
        for place in range(timetable.counts[cell]):
            slot = timetable.slots[cell, place]
            slot.enter = routes.visits[slot.train, slot.visit].enter
            slot.leave = _leave(timetable, slot.train, slot.visit)


@inline
def _leave(timetable: Timetable, train: int, index: int) -> int:
    """A train vanishes from its target on the step it enters, so another may enter on the next."""
    if index + 1 == timetable.routes.spans[train].end:
        return timetable.routes.visits[train, index].enter + 1
    return timetable.routes.visits[train, index + 1].enter


@inline
def _remove_slot(timetable: Timetable, rail: Railway, train: int, index: int) -> None:
    visit = timetable.routes.visits[train, index]
    cell = rail.nodes[visit.node].cell
    first = first_slot_from(timetable, cell, visit.enter)
    timetable.counts[cell] -= 1
    for place in range(first, timetable.counts[cell]):
        timetable.slots[cell, place] = timetable.slots[cell, place + 1]
