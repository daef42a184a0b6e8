"""Safe-interval path planning (SIPP): the cheapest route of one train between the slots of a `Timetable`.

A search state is a node, a *gap* of its cell, and the train's next stop. Gap ``g`` is the time between the cell's slots
``g - 1`` and ``g``. Reaching a gap earlier is never worse, because the train can wait in it. A *label* is one way
to reach a state. Each state keeps the labels that no other beats in both time and cost. With no stop to make, the
cheapest route is that which arrives first.
"""

from flatland_rl_lab._jit import NEVER, NONE, Record, inline, inner, wide
from flatland_rl_lab.planning.reservations.routes import Routes, copy_route, stay_in_cell
from flatland_rl_lab.planning.reservations.slots import Slots, first_from, slot_count
from flatland_rl_lab.planning.reservations.timetable import Timetable, has_room, latest_entry
from flatland_rl_lab.planning.search.cost_to_go import best_departure, best_side, tabulate
from flatland_rl_lab.planning.search.costs import forced_halt_cost, late_cost, skipping_cost
from flatland_rl_lab.planning.search.sipp_labels import (
    ANY_BRANCH,
    BEATEN,
    ESTIMATE_BITS,
    LAST_STEP,
    NO_KEY,
    Move,
    Request,
    SippState,
    Trip,
    add_first_label,
    add_label,
    has_costs,
    take_best,
)
from flatland_rl_lab.sim.graph import halting_is_forced
from flatland_rl_lab.sim.railway import Railway, can_depart, running_steps
from flatland_rl_lab.sim.state import MOVING, State, arrival_after, has_stops_ahead, location
from flatland_rl_lab.sim.stops import platform_at


@inner
def find_slots(
    timetable: Timetable, search: SippState, rail: Railway, state: State, request: Request, routes: Routes, row: int
) -> bool:
    """A* for a train that has no slots in ``timetable``. If there is a route, it is written to ``routes[row]``."""
    slots, tally, present = timetable.slots, search.tally[0], state.trains[request.train]
    trip = _new_trip(timetable, search, rail, state, request)
    tally.searches += 1
    tally.labels = search.heap[0] = 0
    tally.front = NO_KEY
    first = arrival_after(rail, state, request.train, 0)  # on the map: as if it had entered just in time to run on
    if present.node != NONE:
        add_first_label(search, present.node, first, present.next_stop)
    elif can_depart(rail, request.train):
        latest, stop = request.last_entry, wide(present.next_stop)
        departure = Move(
            parent=NONE, earliest=first, latest=latest, follower=NONE, unforced=NEVER, stop=stop, halt=NONE, cost=0
        )
        _enter_gaps_by_call(slots, search, rail, trip, departure, rail.journeys[request.train].start)

    is_plain = trip.pace == 1 and trip.margin == 0 and not has_costs(trip)
    last = _search_plain(slots, search, rail, state, trip) if is_plain else _search(slots, search, rail, state, trip)
    tally.work += tally.labels * (2 if trip.has_stops else 1)
    if last == NONE:
        return False
    _trace_back(timetable, search, rail, state, request.train, last)
    if not has_room(timetable, rail, search.found, 0):
        return False
    copy_route(search.found, 0, routes, row)
    return True


@inner
def depart_just_in_time(timetable: Timetable, rail: Railway, routes: Routes, row: int) -> None:
    """Make every move of a route just found as late as its gaps and its arrivals allow, so that it takes less track."""
    span, charged = routes.spans[row], rail.rules[0].collision_factor > 0
    for index in range(span.end - 2, span.current, -1):
        visit, enter = routes.visits[row, index], latest_entry(timetable, rail, routes, row, index)
        if visit.platform != NONE:
            enter = min(enter, max(visit.enter, rail.platforms[visit.platform].latest_arrival), rail.max_steps - 1)
        earliest = visit.enter
        visit.enter = max(earliest, enter)
        if index > 0 and charged and halting_is_forced(rail.nodes, routes.visits[row, index - 1].node):
            behind = routes.visits[row, index - 1]  # where it must not wait
            reached = behind.enter
            if index > span.current + 1:
                reached = latest_entry(timetable, rail, routes, row, index - 1)
            visit.enter = max(earliest, min(visit.enter, reached + behind.stay))


@inline
def _new_trip(timetable: Timetable, search: SippState, rail: Railway, state: State, request: Request) -> Trip:
    """Gather what the search reads most. For a train with stops, also fill the table of its costs to go."""
    train, journey, present = request.train, rail.journeys[request.train], state.trains[request.train]
    progress = 0 if present.node == NONE else present.progress
    has_stops, base_cost = has_stops_ahead(rail, state, train), 0
    if has_stops:
        tabulate(search.guide, rail, state, train)
        step = arrival_after(rail, state, train, 0)
        alone = best_side(search.guide, rail, location(rail, state, train), present.next_stop, step, progress)[0]
        base_cost = max(alone - (1 << ESTIMATE_BITS - 1), 0)
    return Trip(
        request,
        journey.goal,
        journey.target,
        progress,
        pace=wide(journey.pace),
        cell_length=journey.cell_length,
        margin=timetable.margin,
        halt_cost=forced_halt_cost(rail, train),
        has_stops=has_stops,
        base_cost=base_cost,
    )


@inner
def _search_plain(slots: Slots, search: SippState, rail: Railway, state: State, trip: Trip) -> int:
    """`_search` for a speed of 1/k with no stop, margin or forced halt. Given as constants, their code drops out."""
    plain = Trip(
        trip.request,
        trip.goal,
        trip.target,
        trip.progress,
        pace=1,
        cell_length=trip.cell_length,
        margin=0,
        halt_cost=0,
        has_stops=False,
        base_cost=0,
    )
    return _search(slots, search, rail, state, plain)


@inline
def _search(slots: Slots, search: SippState, rail: Railway, state: State, trip: Trip) -> int:
    """Expand labels, the best first, until one is at the target, and return that one; or `NONE`."""
    while search.heap[0] > 0 or search.tally[0].front != NO_KEY:
        index = take_best(search)
        label = search.labels[index]
        if label.gap == BEATEN:
            continue
        here = rail.nodes[label.node]
        if here.place == trip.target:
            return index
        move = _leave(slots, search, rail, state, trip, index)
        for branch in range(2):
            barred = label.parent == NONE and trip.request.branch != ANY_BRANCH and branch != trip.request.branch
            if here.exits[branch] != NONE and not barred:
                _enter_gaps(slots, search, rail, trip, move, here.exits[branch])
                if trip.has_stops and here.platform:
                    _halt_and_enter(slots, search, rail, state, trip, move, here.exits[branch])
    return NONE


@inline
def _steps_between(trip: Trip, cells: int, more: int) -> int:
    """The steps in motion that ``more`` cells take, after the first ``cells`` of the route."""
    if trip.pace == 1:
        return more * trip.cell_length
    return running_steps(trip, trip.progress, cells + more) - running_steps(trip, trip.progress, cells)


@inline
def _end_of_gap(slots: Slots, rail: Railway, trip: Trip, label: Record) -> tuple[int, int]:
    """The step by which the train must leave the label's cell, and who comes next."""
    cell = rail.nodes[label.node].cell
    if label.gap == slot_count(slots, cell):
        return NEVER, NONE
    return slots[cell, label.gap].enter - trip.margin, slots[cell, label.gap].train


@inline
def _leave(slots: Slots, search: SippState, rail: Railway, state: State, trip: Trip, index: int) -> Move:
    """The move out of a label's cell that makes no stop there."""
    label, present = search.labels[index], state.trains[trip.request.train]
    earliest, unforced = label.enter + _steps_between(trip, label.cells, 1), NEVER
    latest, follower = _end_of_gap(slots, rail, trip, label)
    if index == 0 and present.node != NONE and trip.request.last_entry < latest:
        latest, follower = trip.request.last_entry, NONE
    if trip.halt_cost > 0 and halting_is_forced(rail.nodes, label.node):
        if label.parent != NONE:  # it can wait in the cell before
            unforced = _end_of_gap(slots, rail, trip, search.labels[label.parent])[0] + earliest - label.enter
        elif present.status == MOVING:
            unforced = earliest
    cost = label.cost if has_costs(trip) else 0
    return Move(index, earliest, latest, wide(follower), unforced, stop=wide(label.stop), halt=NONE, cost=cost)


@inner
def _halt_and_enter(
    slots: Slots, search: SippState, rail: Railway, state: State, trip: Trip, passing: Move, node: int
) -> None:
    """If the train has a stop where it is, go on after a halt: at once, on time, or when it pays best."""
    train, label = trip.request.train, search.labels[passing.parent]
    platform = platform_at(rail, train, label.node, label.stop)
    is_there = label.parent == NONE and state.trains[train].node != NONE
    if platform == NONE or label.enter >= rail.max_steps:
        return
    stop, has_halted = rail.platforms[platform].stop, is_there and state.trains[train].halted
    earliest = passing.earliest + (0 if has_halted else 1)  # a halt takes a step
    cost = label.cost + skipping_cost(rail, stop - label.stop)
    cost += late_cost(rail, platform, state.trains[train].entered if is_there else label.enter)
    unforced = 0 if passing.unforced < NEVER else NEVER  # where halting is charged, this halt is too
    best, tried = best_departure(search.guide, rail, platform, earliest), NONE
    for wanted in (earliest, best, max(earliest, rail.platforms[platform].earliest_departure)):
        leave = max(min(wanted, passing.latest), earliest)
        if leave != tried:
            move = Move(
                passing.parent,
                leave,
                passing.latest,
                passing.follower,
                unforced,
                stop=stop + 1,
                halt=platform,
                cost=cost,
            )
            _enter_gaps_by_call(slots, search, rail, trip, move, node)
        tried = leave


@inner
def _enter_gaps_by_call(slots: Slots, search: SippState, rail: Railway, trip: Trip, move: Move, node: int) -> None:
    """`_enter_gaps` outside the hot loop, where a copy of its code would only take time to compile."""
    _enter_gaps(slots, search, rail, trip, move, node)


@inline
def _enter_gaps(slots: Slots, search: SippState, rail: Railway, trip: Trip, move: Move, node: int) -> None:
    """Label each gap of ``node`` that the move can enter."""
    cells, guess = 0, 0
    if move.parent != NONE:
        cells, guess = search.labels[move.parent].cells + 1, max(search.labels[move.parent].gap, 0)
    to_go = rail.distances[trip.goal, node]
    running = _steps_between(trip, cells, to_go)
    last = min(move.latest, min(trip.request.deadline, LAST_STEP) - running)
    if move.earliest > last or cells + to_go >= search.found.visits.shape[1]:
        return
    cell = rail.nodes[node].cell
    stay = (1 if to_go == 0 else _steps_between(trip, cells, 1)) + trip.margin  # the least that the gap must last
    count = slot_count(slots, cell)
    for gap in range(first_from(slots, cell, move.earliest + stay, guess), count + 1):
        enter = move.earliest
        if gap > 0:
            before = slots[cell, gap - 1]
            enter = max(enter, before.leave)
            swaps = before.leave == move.latest and before.train == move.follower and trip.margin == 0
            if enter > last or swaps:
                return
        if gap == count or enter + stay <= slots[cell, gap].enter:
            add_label(search, rail, trip, move, node, gap, enter, cells, running)


@inner
def _trace_back(timetable: Timetable, search: SippState, rail: Railway, state: State, train: int, index: int) -> None:
    """Write the route that ends in the label ``index`` to ``search.found``."""
    found, halt = search.found, NONE
    found.spans[0].current, found.spans[0].end = NONE, search.labels[index].cells + 1
    while index != NONE:
        label = search.labels[index]
        visit = found.visits[0, label.cells]
        visit.node, visit.enter, visit.platform = label.node, label.enter, halt
        visit.stay = stay_in_cell(rail, state, train, label.cells) + (halt != NONE)
        index, halt = label.parent, label.halt
    if state.trains[train].node != NONE:
        found.spans[0].current, found.visits[0, 0].enter = 0, state.clock[0].now
    if rail.rules[0].collision_factor > 0:  # move each wait out of a cell where halting is charged
        for index in range(found.spans[0].end - 2, found.spans[0].current, -1):
            if halting_is_forced(rail.nodes, found.visits[0, index].node) and found.visits[0, index].platform == NONE:
                found.visits[0, index].enter = latest_entry(timetable, rail, found, 0, index)
