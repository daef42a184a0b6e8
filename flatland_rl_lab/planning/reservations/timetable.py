"""Reservations in time: each train's route, and each cell's visits in order.

Invariant: from the present on, the booked routes are a valid plan. No two slots of a cell overlap, no two trains swap
cells, and no train is booked to move before it can. `catch_up` restores this after delays without changing any cell's
order of visits, so trains that move exactly when they are booked to never deadlock.

A slot lasts until its train moves on, and for the timetable's ``margin`` after that.
"""

from typing import Any, NamedTuple

import numpy as np

from flatland_rl_lab._jit import NEVER, NONE, Ints, inline, inner
from flatland_rl_lab.planning.heap import Heap, new_heap, pop, push
from flatland_rl_lab.planning.reservations.routes import Routes, first_branch, new_routes
from flatland_rl_lab.planning.reservations.slots import (
    Slots,
    first_from,
    insert_slot,
    new_slots,
    remove_slot,
    slot_count,
)
from flatland_rl_lab.sim.graph import halting_is_forced
from flatland_rl_lab.sim.memory import blank_copy, sparse_zeros
from flatland_rl_lab.sim.railway import Railway
from flatland_rl_lab.sim.state import DONE, State, next_move

_PASSES, _SPARE = 2, 4
"""A cell takes so many slots for each train, one for each platform, and so many more."""
_TOLERATED_RISK = 0.01
"""The expected penalty for each step on which a train follows another nose to tail."""


class Timetable(NamedTuple):
    routes: Routes
    slots: Slots
    delays: Ints
    """Scratch for `catch_up`, by train and visit; otherwise all zero."""
    heap: Heap
    unsettled: Ints
    """Scratch for `catch_up` and `close_up`: by train, a visit before which nothing needs looking at."""
    margin: int
    """The steps for which a cell stays empty between two trains."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Timetable, tuple(self._replace(delays=blank_copy(self.delays), heap=blank_copy(self.heap)))


def safe_margin(rail: Railway) -> int:
    """A train that asks for a cell as another leaves it is halted by force if that one breaks down in the same step."""
    rules = rail.rules[0]
    risk = rules["collision_factor"] * (rules["malfunction_rate"] + rules["departure_delay_rate"])
    return int(risk > _TOLERATED_RISK)


def new_timetable(rail: Railway, margin: int = 0) -> Timetable:
    """The large arrays are sized for the worst case; only the pages that get used take memory."""
    routes = new_routes(rail, len(rail.journeys))
    in_a_cell = _PASSES * len(rail.journeys) + len(rail.platforms) + _SPARE
    return Timetable(
        routes=routes,
        slots=new_slots(len(rail.cells), routes.visits.size, in_a_cell),
        delays=sparse_zeros(routes.visits.shape, np.int32),
        heap=new_heap(3 * routes.visits.size),
        unsettled=np.zeros(len(rail.journeys), np.int32),
        margin=margin,
    )


@inner
def book(timetable: Timetable, rail: Railway, train: int) -> None:
    """Enter the train's route, which must fit between the others, into the cells."""
    span, place = timetable.routes.spans[train], 0
    for index in range(max(span.current, 0), span.end):
        visit = timetable.routes.visits[train, index]
        cell = rail.nodes[visit.node].cell
        place = first_from(timetable.slots, cell, visit.enter + 1, place)
        slot = insert_slot(timetable.slots, cell, place)
        slot.enter, slot.leave, slot.train, slot.visit = visit.enter, _leave(timetable, train, index), train, index


@inner
def release(timetable: Timetable, rail: Railway, train: int) -> None:
    """Take the train's slots out of the cells. Its route stays, so that `book` undoes this."""
    span, place = timetable.routes.spans[train], 0
    for index in range(max(span.current, 0), span.end):
        place = _drop_visit(timetable, rail, train, index, place)


@inner
def fits(timetable: Timetable, rail: Railway, train: int) -> bool:
    """Whether the route of a train that is off the map and has no slots could be booked as it is."""
    routes, slots, ahead, gap = timetable.routes, timetable.slots, NONE, 0
    for index in range(routes.spans[train].end):
        visit, leave = routes.visits[train, index], _leave(timetable, train, index)
        cell = rail.nodes[visit.node].cell
        gap = first_from(slots, cell, visit.enter, gap)
        if gap > 0:
            before = slots[cell, gap - 1]
            if before.leave > visit.enter or (
                before.leave == visit.enter and before.train == ahead and not timetable.margin
            ):
                return False
        ahead = NONE  # the train that takes this cell on the step when ours leaves; it must not come from the next
        if gap < slot_count(slots, cell) and slots[cell, gap].enter <= leave:
            if slots[cell, gap].enter < leave:
                return False
            ahead = slots[cell, gap].train
    return has_room(timetable, rail, routes, train)


@inner
def has_room(timetable: Timetable, rail: Railway, routes: Routes, row: int) -> bool:
    """Whether the cells can take the slots of one more route."""
    enough, most = True, _PASSES * len(rail.journeys) + len(rail.platforms) + _SPARE
    for change in (1, -1):
        for index in range(max(routes.spans[row].current, 0), routes.spans[row].end):
            shelf = timetable.slots.shelves[rail.nodes[routes.visits[row, index].node].cell]
            shelf.count += change
            enough &= shelf.count <= most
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
                _drop_visit(timetable, rail, train, span.current, 0)
            span.current += 1
        late = next_move(rail, state, train) - timetable.routes.visits[train, span.current + 1].enter
        if span.current != NONE and timetable.routes.visits[train, span.current].platform != NONE:
            late += not present.halted  # a malfunction is no halt
        _raise_delay(timetable, train, span.current + 1, late)
    delayed = timetable.heap[0] > 0
    if delayed:
        _spread_delays(timetable, rail)
        _apply_delays(timetable, rail)
    _avoid_forced_halts(timetable, rail)
    return delayed


@inner
def put_off(timetable: Timetable, rail: Railway, train: int, delay: int) -> None:
    """Make a booked train's next move later, and push back all that this holds up."""
    _raise_delay(timetable, train, timetable.routes.spans[train].current + 1, delay)
    _spread_delays(timetable, rail)
    _apply_delays(timetable, rail)
    _avoid_forced_halts(timetable, rail)


@inline
def latest_entry(timetable: Timetable, rail: Railway, routes: Routes, row: int, index: int) -> int:
    """The last step to which a visit can be put off, by waiting in the cell before, without moving any other."""
    enter = routes.visits[row, index + 1].enter - routes.visits[row, index].stay
    if index > 0 and enter > routes.visits[row, index].enter:
        behind = routes.visits[row, index - 1]
        cell = rail.nodes[behind.node].cell
        place = first_from(timetable.slots, cell, behind.enter + 1, 0)
        if place < slot_count(timetable.slots, cell):
            enter = min(enter, timetable.slots[cell, place].enter - timetable.margin)
    return enter


@inline
def _avoid_forced_halts(timetable: Timetable, rail: Railway) -> None:
    if rail.rules[0].collision_factor > 0:
        for train in range(len(timetable.routes.spans)):
            _avoid_forced_halt(timetable, rail, train)


@inner
def _avoid_forced_halt(timetable: Timetable, rail: Railway, train: int) -> None:
    """If the train would have to wait in its next cell, and a halt there is charged, it waits where it is."""
    routes, index = timetable.routes, timetable.routes.spans[train].current + 1
    if index + 1 >= routes.spans[train].end or not halting_is_forced(rail.nodes, routes.visits[train, index].node):
        return
    visit, enter = routes.visits[train, index], latest_entry(timetable, rail, routes, train, index)
    if enter > visit.enter and enter + visit.stay == routes.visits[train, index + 1].enter:
        release(timetable, rail, train)
        visit.enter = enter
        book(timetable, rail, train)


@inner
def _spread_delays(timetable: Timetable, rail: Railway) -> None:
    """A delay passes to the moves that wait for it, less their slack. Taken largest first, each is settled once."""
    width = timetable.delays.shape[1]
    while timetable.heap[0] > 0:
        key = pop(timetable.heap)
        train, index = divmod(key & 0xFFFFFFFF, width)
        if NEVER - (key >> 32) == timetable.delays[train, index]:
            _pass_on(timetable, rail, train, index)


@inline
def _pass_on(timetable: Timetable, rail: Railway, train: int, first: int) -> None:
    """Settle the train's visits from ``first`` on, for as long as no slack lessens the delay."""
    visits, end = timetable.routes.visits, timetable.routes.spans[train].end
    delay, place = timetable.delays[train, first], 0
    for index in range(first, end):
        enter = visits[train, index].enter + delay
        if index > 0:
            place = _delay_next_visitor(timetable, rail, train, index - 1, enter, place)
        if index + 1 == end:
            _delay_next_visitor(timetable, rail, train, index, enter + 1, place)
            return
        onward = enter + visits[train, index].stay - visits[train, index + 1].enter
        if onward != delay or onward <= timetable.delays[train, index + 1]:
            _raise_delay(timetable, train, index + 1, onward)
            return
        timetable.delays[train, index + 1] = delay


@inline
def _delay_next_visitor(timetable: Timetable, rail: Railway, train: int, index: int, leave: int, guess: int) -> int:
    """Returns that visitor's place."""
    visit, slots = timetable.routes.visits[train, index], timetable.slots
    cell = rail.nodes[visit.node].cell
    place = first_from(slots, cell, visit.enter + 1, guess)
    if place < slot_count(slots, cell):
        slot = slots[cell, place]
        _raise_delay(timetable, slot.train, slot.visit, leave + timetable.margin - slot.enter)
    return place


@inline
def _raise_delay(timetable: Timetable, train: int, index: int, delay: int) -> None:
    if delay > timetable.delays[train, index]:
        timetable.delays[train, index] = delay
        timetable.unsettled[train] = min(timetable.unsettled[train], index)
        push(timetable.heap, ((NEVER - delay) << 32) | (train * timetable.delays.shape[1] + index))


@inner
def _apply_delays(timetable: Timetable, rail: Railway) -> None:
    for train in range(len(timetable.routes.spans)):
        span, delays, place = timetable.routes.spans[train], timetable.delays[train], 0
        first, timetable.unsettled[train] = max(span.current, timetable.unsettled[train] - 1, 0), NEVER
        for index in range(first, span.end):
            leaves_later = delays[min(index + 1, span.end - 1)]
            if delays[index] or leaves_later:
                place = _delay_visit(timetable, rail, train, index, leaves_later, place)


@inline
def _delay_visit(timetable: Timetable, rail: Railway, train: int, index: int, leaves_later: int, guess: int) -> int:
    """Returns its slot's place. Slots before it may have been delayed past it already, so bisection can fall short."""
    visit, slots = timetable.routes.visits[train, index], timetable.slots
    cell = rail.nodes[visit.node].cell
    first = first_from(slots, cell, visit.enter, guess)
    visit.enter += timetable.delays[train, index]
    timetable.delays[train, index] = 0
    for place in range(first, slot_count(slots, cell)):
        slot = slots[cell, place]
        if slot.train == train and slot.visit == index:
            slot.enter, slot.leave = visit.enter, slot.leave + leaves_later
            return place
    return first


@inline
def _leave(timetable: Timetable, train: int, index: int) -> int:
    """A train vanishes from its target on the step it enters, so another may enter on the next."""
    if index + 1 == timetable.routes.spans[train].end:
        return timetable.routes.visits[train, index].enter + 1 + timetable.margin
    return timetable.routes.visits[train, index + 1].enter + timetable.margin


@inline
def _drop_visit(timetable: Timetable, rail: Railway, train: int, index: int, guess: int) -> int:
    """Returns the place that its slot had."""
    visit = timetable.routes.visits[train, index]
    cell = rail.nodes[visit.node].cell
    place = first_from(timetable.slots, cell, visit.enter, guess)
    remove_slot(timetable.slots, cell, place)
    return place
