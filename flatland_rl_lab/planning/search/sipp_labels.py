"""The labels of a SIPP search: their records, which of them beat which, and the order in which they are expanded."""

from typing import Any, NamedTuple

import numpy as np

from flatland_rl_lab._jit import NONE, Records, inline, record
from flatland_rl_lab.planning.heap import Heap, exchange, new_heap, pop, push
from flatland_rl_lab.planning.reservations.routes import Routes, new_routes
from flatland_rl_lab.planning.search.cost_to_go import TARGET, CostToGo, best_side, new_cost_to_go
from flatland_rl_lab.planning.search.costs import early_cost
from flatland_rl_lab.sim.graph import halting_is_forced
from flatland_rl_lab.sim.memory import blank_copy, sparse_zeros
from flatland_rl_lab.sim.railway import Railway, running_steps

ANY_BRANCH = NONE
LAST_STEP = 2**26
"""No route ends later."""
BEATEN = NONE
"""In place of a label's gap: another is as early and as cheap, so this one is not expanded."""

ESTIMATE_BITS, _DISTANCE_BITS, _LABEL_BITS = 27, 16, 20
"""A label's *key* packs its estimated cost, its distance to go and its index, so that the least key is the best."""
NO_KEY = 2**63 - 1
_STOP_DISTANCE = 2_048
"""Among equally cheap labels, one that is a stop further on counts as this many cells nearer."""
_LABEL = record(
    node="i4",
    gap="i4",
    enter="i4",  # the step on which the train enters the node
    cells="i4",  # that it has passed before
    parent="i4",  # the label in the cell before
    sibling="i4",  # the label made before this one at the same node
    stop="i4",  # the train's next
    halt="i4",  # the platform at which the train halted in the cell before, or NONE
    cost="i8",  # of the stops and forced halts so far
)
_MARK = record(
    search="i4",  # the last that reached this node. The other fields are of that one
    label="i4",  # the node's latest; its siblings are the others
    gaps="i8",  # a bit for each of their gaps, modulo 64
)
_TALLY = record(
    searches="i4",
    labels="i4",  # of this search
    work="i8",  # the labels of all searches so far: a measure of time that is the same on every machine
    front="i8",  # a key kept out of the heap, or NO_KEY. The label made last is mostly the next to be expanded
)


class SippState(NamedTuple):
    """Scratch space."""

    tally: Records
    labels: Records
    marks: Records
    heap: Heap
    found: Routes
    guide: CostToGo

    def __reduce__(self) -> tuple[Any, ...]:
        return SippState, tuple(self._replace(labels=blank_copy(self.labels), heap=blank_copy(self.heap)))


class Request(NamedTuple):
    """Make each field an int64, by `wide` if need be, or the whole search is compiled once more."""

    train: int
    branch: int
    """The branch by which it must leave its node, or `ANY_BRANCH`."""
    last_entry: int
    """The last step on which it may enter the map; or its next cell, if it is on the map."""
    deadline: int
    """The last step on which it may arrive."""
    max_cost: int


class Trip(NamedTuple):
    """What stays the same throughout a search."""

    request: Request
    goal: int
    target: int
    progress: int
    pace: int
    cell_length: int
    margin: int
    halt_cost: int
    has_stops: bool
    base_cost: int
    """It is taken off the estimate in each key, so that this fits into its bits."""


class Move(NamedTuple):
    """Leaving the cell of the label ``parent``, on any step from ``earliest`` to ``latest``."""

    parent: int
    earliest: int
    latest: int
    follower: int
    """The train that takes the cell at ``latest``."""
    unforced: int
    """Leaving after this step takes a forced halt."""
    stop: int
    """This and the next two are as in the labels that the move leads to."""
    halt: int
    cost: int


def new_sipp_state(rail: Railway) -> SippState:
    labels = min(8 * len(rail.nodes) * (len(rail.journeys) + 2 * int(rail.journeys["stops"].sum())), 2**_LABEL_BITS)
    return SippState(
        np.zeros(1, _TALLY),
        sparse_zeros((labels,), _LABEL),
        np.zeros(len(rail.nodes), _MARK),
        new_heap(labels),
        new_routes(rail, 1),
        new_cost_to_go(rail),
    )


@inline
def has_costs(trip: Trip) -> bool:
    """Whether anything but the arrival counts."""
    return trip.has_stops or trip.halt_cost > 0


@inline
def add_label(
    search: SippState, rail: Railway, trip: Trip, move: Move, node: int, gap: int, enter: int, cells: int, running: int
) -> None:
    """Open a label, unless another beats it or it costs too much. Alone, the train has ``running`` steps to go."""
    tally, mark, index = search.tally[0], search.marks[node], search.tally[0].labels
    cost = move.cost + (trip.halt_cost if enter > move.unforced else 0)
    if move.halt != NONE:
        cost += early_cost(rail, move.halt, enter)
    if index == len(search.labels):
        return
    if mark.search != tally.searches:
        mark.search, mark.label, mark.gaps = tally.searches, NONE, 0
    bit = 1 << (gap & 63)
    rival = mark.label if mark.gaps & bit else NONE
    while rival != NONE:
        other = search.labels[rival]
        if other.gap == gap and (other.stop == move.stop or not trip.has_stops):
            may_wait = trip.halt_cost == 0 or other.enter == enter or not halting_is_forced(rail.nodes, node)
            if may_wait and other.enter <= enter and (other.cost <= cost or not has_costs(trip)):
                return
            if may_wait and enter <= other.enter and (cost <= other.cost or not has_costs(trip)):
                other.gap = BEATEN
            if not has_costs(trip):  # then there is only one
                break
        rival = other.sibling

    estimate, nearness = enter + running, rail.distances[trip.goal, node]
    if trip.has_stops:
        estimate, nearness = _estimate_with_stops(search.guide, rail, trip, node, move.stop, enter, cells)
    if cost + estimate > trip.request.max_cost:
        return
    label = search.labels[index]
    label.node, label.gap, label.enter, label.cells = node, gap, enter, cells
    label.parent, label.sibling = move.parent, mark.label
    label.stop, label.halt, label.cost = move.stop, move.halt, cost
    mark.label, mark.gaps = index, mark.gaps | bit
    tally.labels += 1
    estimate = min(max(cost + estimate - trip.base_cost, 0), (1 << ESTIMATE_BITS) - 2)
    key = (((estimate << _DISTANCE_BITS) | min(nearness, (1 << _DISTANCE_BITS) - 1)) << _LABEL_BITS) | index
    if tally.front != NO_KEY:
        push(search.heap, max(key, tally.front))
    tally.front = min(key, tally.front)


@inline
def _estimate_with_stops(
    guide: CostToGo, rail: Railway, trip: Trip, node: int, stop: int, enter: int, cells: int
) -> tuple[int, int]:
    """The cost to go, and how far the train then has to go."""
    progress = trip.progress + running_steps(trip, trip.progress, cells) * trip.pace - cells * trip.cell_length
    cost, side = best_side(guide, rail, node, stop, enter, progress)
    if side == TARGET:
        return cost, rail.distances[trip.goal, node]
    chosen = guide.sides[side]
    stops_left = rail.journeys[trip.request.train].stops - chosen.stop
    return cost, stops_left * _STOP_DISTANCE + rail.distances[chosen.goal, node]


@inline
def add_first_label(search: SippState, node: int, enter: int, stop: int) -> None:
    """Open label 0, where a train on the map stands. Its cell's first gap is the one that it is in."""
    label = search.labels[0]
    label.node, label.gap, label.enter, label.cells = node, 0, enter, 0
    label.parent = label.sibling = label.halt = NONE
    label.stop, label.cost = stop, 0
    search.tally[0].labels, search.tally[0].front = 1, 0


@inline
def take_best(search: SippState) -> int:
    """Close the open label with the least key, and return its index."""
    key = search.tally[0].front
    search.tally[0].front = NO_KEY
    if search.heap[0] > 0 and search.heap[1] < key:
        key = pop(search.heap) if key == NO_KEY else exchange(search.heap, key)
    return key & ((1 << _LABEL_BITS) - 1)
