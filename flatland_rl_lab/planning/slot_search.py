"""Safe-interval search: the earliest arrival of one train between the slots of a `Timetable`.

A search state is a node and a *gap* of its cell: gap ``g`` is the time between the cell's slots ``g - 1`` and ``g``.
Reaching a gap earlier is never worse, because the train can wait in it.
"""

from typing import NamedTuple

import numpy as np

from flatland_rl_lab.compiled import NEVER, NONE, Records, inline, inner, record
from flatland_rl_lab.planning.heap import Heap, new_heap, pop, push
from flatland_rl_lab.planning.routes import Routes, copy_route, new_routes
from flatland_rl_lab.planning.timetable import Timetable, first_slot_from, has_room
from flatland_rl_lab.sim.railway import Railway, distance
from flatland_rl_lab.sim.state import State, next_move

ANY_BRANCH = NONE
LAST_STEP = 2**26
"""No route ends later."""

_LABEL_BITS, _DISTANCE_BITS = 20, 16
_LABEL = record(node="i4", gap="i4", enter="i4", cells="i4", parent="i4", sibling="i4")
_MARK = record(search="i4", label="i4")  # the latest label of a node; its siblings are the others
_SEARCH = record(count="i4", labels="i4", train="i4", deadline="i4", longest="i4")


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


def new_slot_search(rail: Railway) -> SlotSearch:
    labels = min(8 * len(rail.nodes) * len(rail.journeys), 2**_LABEL_BITS)
    return SlotSearch(
        np.zeros(1, _SEARCH),
        np.zeros(labels, _LABEL),
        np.zeros(len(rail.nodes), _MARK),
        new_heap(labels),
        new_routes(rail, 1),
    )


@inner
def find_slots(
    timetable: Timetable, search: SlotSearch, rail: Railway, state: State, request: Request, routes: Routes, row: int
) -> bool:
    """A* for a train that has no slots in ``timetable``. If there is a route, it is written to ``routes[row]``."""
    train, tally = request.train, search.tally[0]
    journey, node = rail.journeys[train], state.trains[train].node
    tally.count += 1
    tally.labels = search.heap[0] = 0
    tally.train, tally.deadline, tally.longest = train, min(request.deadline, LAST_STEP), routes.visits.shape[1] - 1
    first_move = next_move(rail, state, train)
    if node == NONE:
        _enter_gaps(timetable, search, rail, NONE, journey.start, first_move, request.last_entry, NONE)
    else:  # as if it had entered just in time for its first move
        _add_label(search, rail, NONE, node, 0, first_move - journey.steps_per_cell)

    while search.heap[0] > 0:
        index = pop(search.heap) & ((1 << _LABEL_BITS) - 1)
        label = search.labels[index]
        if label.gap == NONE:
            continue
        here = rail.nodes[label.node]
        if here.cell == journey.target:
            _trace_back(search, state, index, search.found, 0)
            if not has_room(timetable, rail, search.found, 0):
                return False
            copy_route(search.found, 0, routes, row)
            return True
        must_leave, follower = NEVER, NONE
        if label.gap < timetable.counts[here.cell]:
            slot = timetable.slots[here.cell, label.gap]
            must_leave, follower = slot.enter, slot.train
        for branch in range(2):
            barred = label.parent == NONE and request.branch != ANY_BRANCH and branch != request.branch
            if here.exits[branch] != NONE and not barred:
                can_leave = label.enter + journey.steps_per_cell
                _enter_gaps(timetable, search, rail, index, here.exits[branch], can_leave, must_leave, follower)
    return False


@inner
def depart_just_in_time(timetable: Timetable, rail: Railway, train: int, routes: Routes, row: int) -> None:
    """Make every move of a route just found as late as its gaps and its arrival allow, so that it takes less track."""
    span = routes.spans[row]
    for index in range(span.end - 2, span.current, -1):
        enter = routes.visits[row, index + 1].enter - rail.journeys[train].steps_per_cell
        if index > 0 and enter > routes.visits[row, index].enter:
            behind = routes.visits[row, index - 1]
            cell = rail.nodes[behind.node].cell
            place = first_slot_from(timetable, cell, behind.enter)
            if place < timetable.counts[cell]:
                enter = min(enter, timetable.slots[cell, place].enter)
        routes.visits[row, index].enter = enter


@inline
def _enter_gaps(
    timetable: Timetable,
    search: SlotSearch,
    rail: Railway,
    parent: int,
    node: int,
    earliest: int,
    latest: int,
    follower: int,
) -> None:
    """Label each gap of ``node`` that can be entered in that time. ``follower`` takes the cell left at ``latest``."""
    journey, cell = rail.journeys[search.tally[0].train], rail.nodes[node].cell
    stay = 1 if cell == journey.target else journey.steps_per_cell
    last = min(latest, search.tally[0].deadline - distance(rail, search.tally[0].train, node) * journey.steps_per_cell)
    if earliest > last:
        return
    count = timetable.counts[cell]
    for gap in range(first_slot_from(timetable, cell, earliest + stay), count + 1):
        enter = earliest
        if gap > 0:
            before = timetable.slots[cell, gap - 1]
            enter = max(earliest, before.leave)
            if enter > last or (before.leave == latest and before.train == follower):  # too late, or a swap
                return
        if gap == count or enter + stay <= timetable.slots[cell, gap].enter:
            _add_label(search, rail, parent, node, gap, enter)


@inline
def _add_label(search: SlotSearch, rail: Railway, parent: int, node: int, gap: int, enter: int) -> None:
    tally, mark = search.tally[0], search.marks[node]
    cells, to_go = 0 if parent == NONE else search.labels[parent].cells + 1, distance(rail, tally.train, node)
    if cells + to_go > tally.longest or tally.labels == len(search.labels):
        return
    if mark.search != tally.count:
        mark.search, mark.label = tally.count, NONE
    rival = mark.label
    while rival != NONE and search.labels[rival].gap != gap:
        rival = search.labels[rival].sibling
    if rival != NONE:
        if search.labels[rival].enter <= enter:
            return
        search.labels[rival].gap = NONE

    label = search.labels[tally.labels]
    label.node, label.gap, label.enter, label.cells = node, gap, enter, cells
    label.parent, label.sibling, mark.label = parent, mark.label, tally.labels
    estimate = enter + to_go * rail.journeys[tally.train].steps_per_cell
    nearest_first = min(to_go, (1 << _DISTANCE_BITS) - 1)
    push(search.heap, (((estimate << _DISTANCE_BITS) | nearest_first) << _LABEL_BITS) | tally.labels)
    tally.labels += 1


@inline
def _trace_back(search: SlotSearch, state: State, index: int, routes: Routes, row: int) -> None:
    routes.spans[row].end = search.labels[index].cells + 1
    while index != NONE:
        label = search.labels[index]
        routes.visits[row, label.cells].node, routes.visits[row, label.cells].enter = label.node, label.enter
        index = label.parent
    on_map = state.trains[search.tally[0].train].node != NONE
    routes.spans[row].current = 0 if on_map else NONE
    if on_map:
        routes.visits[row, 0].enter = state.clock[0].now
