"""A timetable as an order of visits: checking that trains keep to it, timing it anew, and parking trains in it."""

import numpy as np

from flatland_rl_lab._jit import NEVER, NONE, Flags, Ints, inline, kernel
from flatland_rl_lab.planning.reservations.routes import Routes
from flatland_rl_lab.planning.reservations.slots import clear_slots, insert_slot, slot_count
from flatland_rl_lab.planning.reservations.timetable import Timetable, book, catch_up, release
from flatland_rl_lab.planning.search.costs import ANY_COST
from flatland_rl_lab.planning.search.sipp import find_slots
from flatland_rl_lab.planning.search.sipp_labels import ANY_BRANCH, LAST_STEP, Request, SippState
from flatland_rl_lab.sim.railway import Railway
from flatland_rl_lab.sim.state import DONE, State, next_move

_FOR_EVER = NEVER // 2


@kernel
def off_their_routes(routes: Routes, state: State, parked: Ints, timed: bool) -> Flags:
    """The trains that are not where their routes, or ``parked``, allow after one more step. Being late is allowed."""
    astray = np.zeros(len(state.trains), np.bool_)
    for train, present in enumerate(state.trains):
        span = routes.spans[train]
        if span.end == 0:
            astray[train] = present.node != parked[train]
            continue
        following = routes.visits[train, span.current + 1]
        if present.status == DONE or present.node == following.node:
            skipped = present.status == DONE and span.current + 2 != span.end
            astray[train] = skipped or (timed and following.enter > state.clock[0].now)
        else:
            astray[train] = present.node != (NONE if span.current == NONE else routes.visits[train, span.current].node)
    return astray


@kernel
def drop_and_catch_up(timetable: Timetable, rail: Railway, state: State, astray: Flags) -> None:
    """Forget the routes of those astray, and the parked trains. All others then make a valid plan again."""
    for train in range(len(astray)):
        if astray[train]:
            timetable.routes.spans[train].end = 0
    rebook(timetable, rail, np.full(len(astray), NONE, np.int32))
    catch_up(timetable, rail, state)


@kernel
def rebook(timetable: Timetable, rail: Railway, parked: Ints) -> None:
    """Fill the cells anew from the routes, and close that of each train that is parked on a node."""
    clear_slots(timetable.slots)
    for train in range(len(parked)):
        book(timetable, rail, train)
    for train, node in enumerate(parked):
        if node != NONE:
            close_cell(timetable, rail.nodes[node].cell, train)


@kernel
def close_cell(timetable: Timetable, cell: int, train: int) -> None:
    """No route may lead through it already."""
    slot = insert_slot(timetable.slots, cell, 0)
    slot.enter, slot.leave, slot.train, slot.visit = 0, _FOR_EVER, train, 0


@kernel
def insert(timetable: Timetable, search: SippState, rail: Railway, state: State, train: int) -> bool:
    """Give a train that has no route one between those booked, if there is one."""
    request = Request(train, ANY_BRANCH, last_entry=NEVER, deadline=NEVER, max_cost=ANY_COST)
    if not find_slots(timetable, search, rail, state, request, timetable.routes, train):
        return False
    book(timetable, rail, train)
    return True


@kernel
def reroute(timetable: Timetable, search: SippState, rail: Railway, state: State, train: int) -> None:
    """Give a booked train its cheapest route around the others."""
    release(timetable, rail, train)
    if not insert(timetable, search, rail, state, train):
        book(timetable, rail, train)


@kernel
def evict(timetable: Timetable, rail: Railway, train: int) -> None:
    release(timetable, rail, train)
    timetable.routes.spans[train].end = 0


@kernel
def visitors(timetable: Timetable, cell: int) -> Ints:
    """The trains booked through a cell, in order."""
    trains = np.empty(slot_count(timetable.slots, cell), np.int32)
    for place in range(len(trains)):
        trains[place] = timetable.slots[cell, place].train
    return trains


@kernel
def retime(timetable: Timetable, rail: Railway, state: State, floors: Ints, stretch: int) -> None:
    """Keep each cell's order, make each move as early as that and ``floors`` allow, and slow it all by ``stretch``.

    No cell may be closed. Call `rebook` afterwards.
    """
    routes, now = timetable.routes, state.clock[0].now
    moves = _moves_in_order(timetable)
    for train, index, _, _ in moves:
        routes.visits[train, index].enter = floors[train, index]
    changed, last = True, now + 1
    while changed:  # more than once only for trains that move on the same step
        changed = False
        for train, index, ahead, its_visit in moves:
            step = _own_earliest(routes, rail, state, train, index)
            if ahead != NONE:
                arrives = its_visit + 1 == routes.spans[ahead].end
                leaves = (
                    routes.visits[ahead, its_visit].enter + 1 if arrives else routes.visits[ahead, its_visit + 1].enter
                )
                step = max(step, leaves + timetable.margin)
            if step > routes.visits[train, index].enter:
                routes.visits[train, index].enter, changed = step, True
            last = max(last, routes.visits[train, index].enter)
    stretch = max(min(stretch, (LAST_STEP // 2 - now) // (last - now)), 1)
    for train, index, _, _ in moves:
        routes.visits[train, index].enter = now + (routes.visits[train, index].enter - now) * stretch


@inline
def _own_earliest(routes: Routes, rail: Railway, state: State, train: int, index: int) -> int:
    if index > routes.spans[train].current + 1:
        return routes.visits[train, index - 1].enter + routes.visits[train, index - 1].stay
    must_halt = index > 0 and routes.visits[train, index - 1].platform != NONE and not state.trains[train].halted
    return next_move(rail, state, train) + must_halt


@kernel
def _moves_in_order(timetable: Timetable) -> Ints:
    """For each visit to come, by its step: its train and index, and those of the visit before it in its cell."""
    slots, total = timetable.slots, 0
    for cell in range(len(slots.shelves) - 1):
        total += slot_count(slots, cell)
    moves, steps, count = np.full((total, 4), NONE, np.int32), np.empty(total, np.int32), 0
    for cell in range(len(slots.shelves) - 1):
        for place in range(slot_count(slots, cell)):
            slot = slots[cell, place]
            if slot.visit > timetable.routes.spans[slot.train].current:
                moves[count, 0], moves[count, 1], steps[count] = slot.train, slot.visit, slot.enter
                if place > 0:
                    moves[count, 2], moves[count, 3] = slots[cell, place - 1].train, slots[cell, place - 1].visit
                count += 1
    return moves[np.argsort(steps[:count])]
