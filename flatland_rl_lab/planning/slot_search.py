"""Safe-interval search: the earliest arrival of one train between the slots of a `Timetable`.

A search state is a node and a *gap* of its cell: gap ``g`` is the time between the cell's slots ``g - 1`` and ``g``.
Reaching a gap earlier is never worse, because the train can wait in it.
"""

from typing import NamedTuple

import numpy as np

from flatland_rl_lab.compiled import NEVER, NONE, Records, inline, inner, record
from flatland_rl_lab.planning.heap import Heap, exchange, new_heap, pop, push
from flatland_rl_lab.planning.routes import Routes, copy_route, new_routes
from flatland_rl_lab.planning.slots import Slots, first_from, slot_count
from flatland_rl_lab.planning.timetable import Timetable, has_room
from flatland_rl_lab.sim.memory import sparse_zeros
from flatland_rl_lab.sim.railway import Railway
from flatland_rl_lab.sim.state import State, next_move

ANY_BRANCH = NONE
LAST_STEP = 2**26
"""No route ends later."""

_LABEL_BITS, _DISTANCE_BITS = 20, 16
_LABEL = record(node="i4", gap="i4", enter="i4", cells="i4", parent="i4", sibling="i4")
_MARK = record(
    search="i4",
    label="i4",  # the latest label of a node; its siblings are the others
    gaps="i8",  # a bit for each of their gaps, modulo 64
)
_SEARCH = record(
    count="i4",
    labels="i4",
    held="i8",  # a key kept out of the heap. The label made last is mostly the next to be expanded
)
_NO_KEY = 2**63 - 1


class SlotSearch(NamedTuple):
    """Scratch space."""

    tally: Records
    labels: Records
    marks: Records
    heap: Heap
    found: Routes


class Request(NamedTuple):
    train: int
    branch: int
    """The branch by which it must leave its node, or `ANY_BRANCH`."""
    last_entry: int
    """The last step on which it may enter the map."""
    deadline: int
    """The last step on which it may arrive."""


class _Trip(NamedTuple):
    """What stays the same throughout a search."""

    goal: int
    target: int
    steps_per_cell: int
    deadline: int
    longest: int


def new_slot_search(rail: Railway) -> SlotSearch:
    labels = min(8 * len(rail.nodes) * len(rail.journeys), 2**_LABEL_BITS)
    return SlotSearch(
        np.zeros(1, _SEARCH),
        sparse_zeros((labels,), _LABEL),
        np.zeros(len(rail.nodes), _MARK),
        new_heap(labels),
        new_routes(rail, 1),
    )


@inner
def find_slots(
    timetable: Timetable, search: SlotSearch, rail: Railway, state: State, request: Request, routes: Routes, row: int
) -> bool:
    """A* for a train that has no slots in ``timetable``. If there is a route, it is written to ``routes[row]``."""
    slots, tally = timetable.slots, search.tally[0]
    journey, node = rail.journeys[request.train], state.trains[request.train].node
    deadline, longest = min(request.deadline, LAST_STEP), routes.visits.shape[1] - 1
    trip = _Trip(journey.goal, journey.target, journey.steps_per_cell, deadline, longest)
    tally.count += 1
    tally.labels = search.heap[0] = 0
    tally.held = _NO_KEY
    first_move = next_move(rail, state, request.train)
    if node == NONE:
        _enter_gaps(slots, search, rail, trip, NONE, journey.start, first_move, request.last_entry, NONE)
    else:  # as if it had entered just in time for its first move
        _add_label(search, rail, trip, NONE, node, 0, first_move - trip.steps_per_cell)

    while search.heap[0] > 0 or tally.held != _NO_KEY:
        index = _take_best(search)
        label = search.labels[index]
        if label.gap == NONE:
            continue
        here = rail.nodes[label.node]
        if here.cell == trip.target:
            _trace_back(search, state, request.train, index)
            if not has_room(timetable, rail, search.found, 0):
                return False
            copy_route(search.found, 0, routes, row)
            return True
        can_leave, must_leave, follower = label.enter + trip.steps_per_cell, NEVER, NONE
        if label.gap < slot_count(slots, here.cell):
            slot = slots[here.cell, label.gap]
            must_leave, follower = slot.enter, slot.train
        for branch in range(2):
            barred = label.parent == NONE and request.branch != ANY_BRANCH and branch != request.branch
            if here.exits[branch] != NONE and not barred:
                _enter_gaps(slots, search, rail, trip, index, here.exits[branch], can_leave, must_leave, follower)
    return False


@inner
def depart_just_in_time(timetable: Timetable, rail: Railway, train: int, routes: Routes, row: int) -> None:
    """Make every move of a route just found as late as its gaps and its arrival allow, so that it takes less track."""
    span, slots, place = routes.spans[row], timetable.slots, 0
    for index in range(span.end - 2, span.current, -1):
        enter = routes.visits[row, index + 1].enter - rail.journeys[train].steps_per_cell
        if index > 0 and enter > routes.visits[row, index].enter:
            behind = routes.visits[row, index - 1]
            cell = rail.nodes[behind.node].cell
            place = first_from(slots, cell, behind.enter, place)
            if place < slot_count(slots, cell):
                enter = min(enter, slots[cell, place].enter)
        routes.visits[row, index].enter = enter


@inline
def _enter_gaps(
    slots: Slots,
    search: SlotSearch,
    rail: Railway,
    trip: _Trip,
    parent: int,
    node: int,
    earliest: int,
    latest: int,
    follower: int,
) -> None:
    """Label each gap of ``node`` that can be entered in that time. ``follower`` takes the cell left at ``latest``."""
    last = min(latest, trip.deadline - rail.distances[trip.goal, node] * trip.steps_per_cell)
    if earliest > last:
        return
    cell = rail.nodes[node].cell
    stay, count = 1 if cell == trip.target else trip.steps_per_cell, slot_count(slots, cell)
    guess = 0 if parent == NONE else max(search.labels[parent].gap, 0)
    for gap in range(first_from(slots, cell, earliest + stay, guess), count + 1):
        enter = earliest
        if gap > 0:
            before = slots[cell, gap - 1]
            enter = max(earliest, before.leave)
            if enter > last or (before.leave == latest and before.train == follower):  # too late, or a swap
                return
        if gap == count or enter + stay <= slots[cell, gap].enter:
            _add_label(search, rail, trip, parent, node, gap, enter)


@inline
def _add_label(search: SlotSearch, rail: Railway, trip: _Trip, parent: int, node: int, gap: int, enter: int) -> None:
    tally, mark = search.tally[0], search.marks[node]
    index, to_go = tally.labels, rail.distances[trip.goal, node]
    cells = 0 if parent == NONE else search.labels[parent].cells + 1
    if cells + to_go > trip.longest or index == len(search.labels):
        return
    if mark.search != tally.count:
        mark.search, mark.label, mark.gaps = tally.count, NONE, 0
    bit = 1 << (gap & 63)
    rival = mark.label if mark.gaps & bit else NONE
    while rival != NONE and search.labels[rival].gap != gap:
        rival = search.labels[rival].sibling
    if rival != NONE:
        if search.labels[rival].enter <= enter:
            return
        search.labels[rival].gap = NONE

    label = search.labels[index]
    label.node, label.gap, label.enter, label.cells = node, gap, enter, cells
    label.parent, label.sibling = parent, mark.label
    mark.label, mark.gaps, tally.labels = index, mark.gaps | bit, index + 1
    estimate, nearest_first = enter + to_go * trip.steps_per_cell, min(to_go, (1 << _DISTANCE_BITS) - 1)
    key = (((estimate << _DISTANCE_BITS) | nearest_first) << _LABEL_BITS) | index
    if tally.held != _NO_KEY:
        push(search.heap, max(key, tally.held))
    tally.held = min(key, tally.held)


@inline
def _take_best(search: SlotSearch) -> int:
    """The open label with the least key."""
    key, search.tally[0].held = search.tally[0].held, _NO_KEY
    if search.heap[0] > 0 and search.heap[1] < key:
        key = pop(search.heap) if key == _NO_KEY else exchange(search.heap, key)
    return key & ((1 << _LABEL_BITS) - 1)


@inline
def _trace_back(search: SlotSearch, state: State, train: int, index: int) -> None:
    visits, span = search.found.visits, search.found.spans[0]
    span.current, span.end = NONE, search.labels[index].cells + 1
    while index != NONE:
        label = search.labels[index]
        visits[0, label.cells].node, visits[0, label.cells].enter = label.node, label.enter
        index = label.parent
    if state.trains[train].node != NONE:
        span.current, visits[0, 0].enter = 0, state.clock[0].now
