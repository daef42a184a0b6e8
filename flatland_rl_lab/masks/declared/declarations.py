"""Declared routes: where each train that has set off says it will go, for the other trains to read.

Invariant: each node lists the visits to it that are declared and have not begun, and no others.
"""

from typing import NamedTuple

import numpy as np

from flatland_rl_lab.compiled import NONE, Ints, Records, inline, inner, record
from flatland_rl_lab.planning.reservations.routes import Routes, copy_route, has_route, new_routes
from flatland_rl_lab.planning.search.cost_to_go import CostToGo, new_cost_to_go
from flatland_rl_lab.sim.memory import sparse_zeros
from flatland_rl_lab.sim.railway import RIGHT, Railway
from flatland_rl_lab.sim.state import DONE, MOVING, State, arrival_after
from flatland_rl_lab.sim.stops import must_wait_at

_LISTING = record(train="i4", visit="i4", next="i4", previous="i4")
_TRAIN = record(
    cleared_to="i4",  # the last visit of its route that it may make without asking
    stood="i4",  # the steps for which it has not moved, apart from those of its stops
    lost="?",  # it will never move again
    offer_at="i4",  # it gets no offer before this step
    reach=("i4", 2),  # by branch, the visit to which its latest offer would clear it
    meeting="i4",  # scratch, for the observation
)
_START = record(step="i4", train="i4")


class Declarations(NamedTuple):
    routes: Routes
    """By train."""
    drafts: Routes
    """The routes of each train's latest offer; see `draft_row`."""
    listings: Records
    """One for each visit of ``routes``. Those to one node are linked in a list."""
    first_listing: Ints
    """By node."""
    trains: Records
    starts: Records
    """By cell, the last offer to depart from it."""
    guide: CostToGo


def new_declarations(rail: Railway) -> Declarations:
    trains = np.zeros(len(rail.journeys), _TRAIN)
    trains["cleared_to"] = NONE
    routes = new_routes(rail, len(trains))
    starts = np.zeros(len(rail.cells), _START)
    starts["step"] = NONE
    return Declarations(
        routes=routes,
        drafts=new_routes(rail, 2 * len(trains)),
        listings=sparse_zeros((routes.visits.size,), _LISTING),
        first_listing=np.full(len(rail.nodes), NONE, np.int32),
        trains=trains,
        starts=starts,
        guide=new_cost_to_go(rail),
    )


@inline
def draft_row(train: int, branch: int) -> int:
    return 2 * train + branch


@inline
def is_decision_point(rail: Railway, node: int) -> bool:
    """A fork, or the last cell before a join."""
    return rail.nodes[node].exits[RIGHT] != NONE or rail.nodes[node].before_join


@inline
def is_cleared(declared: Declarations, train: int) -> bool:
    """Whether the train may make its next move."""
    span = declared.routes.spans[train]
    return span.end > 0 and declared.trains[train].cleared_to > span.current


@inline
def is_making_a_stop(declared: Declarations, rail: Railway, state: State, train: int) -> bool:
    span = declared.routes.spans[train]
    if span.end == 0 or span.current == NONE:
        return False
    return must_wait_at(rail, state, train, declared.routes.visits[train, span.current].platform)


@inline
def expected_entry(declared: Declarations, rail: Railway, state: State, train: int, visit: int) -> int:
    """The step on which a train would begin a visit of its route, if it were not held up any further."""
    cells = visit - max(declared.routes.spans[train].current, 0)
    return max(arrival_after(rail, state, train, cells), declared.routes.visits[train, visit].enter)


@inner
def declare(declared: Declarations, train: int, row: int) -> None:
    """Make a draft the train's route. It is not yet cleared to move along it."""
    withdraw(declared, train)
    copy_route(declared.drafts, row, declared.routes, train)
    span = declared.routes.spans[train]
    for visit in range(span.current + 1, span.end):
        _list(declared, train, visit)
    declared.trains[train].cleared_to = span.current


@inner
def withdraw(declared: Declarations, train: int) -> None:
    span = declared.routes.spans[train]
    if span.end > 0:
        for visit in range(span.current + 1, span.end):
            _unlist(declared, train, visit)
    span.end = 0


@inner
def follow(declared: Declarations, rail: Railway, state: State, train: int) -> bool:
    """Take note of the step just played. Returns whether the train has begun the next visit of its route."""
    span, present, notes = declared.routes.spans[train], state.trains[train], declared.trains[train]
    if not has_route(declared.routes, train):
        return False
    is_standing = present.status != MOVING and not is_making_a_stop(declared, rail, state, train)
    notes.stood = notes.stood + 1 if is_standing else 0
    if present.status == DONE:
        withdraw(declared, train)
        return True
    if span.current + 1 == span.end or present.node != declared.routes.visits[train, span.current + 1].node:
        return False
    span.current += 1
    _unlist(declared, train, span.current)
    return True


@inline
def _list(declared: Declarations, train: int, visit: int) -> None:
    node, number = declared.routes.visits[train, visit].node, train * declared.routes.visits.shape[1] + visit
    listing = declared.listings[number]
    listing.train, listing.visit = train, visit
    listing.previous, listing.next = NONE, declared.first_listing[node]
    if listing.next != NONE:
        declared.listings[listing.next].previous = number
    declared.first_listing[node] = number


@inline
def _unlist(declared: Declarations, train: int, visit: int) -> None:
    listing = declared.listings[train * declared.routes.visits.shape[1] + visit]
    if listing.previous == NONE:
        declared.first_listing[declared.routes.visits[train, visit].node] = listing.next
    else:
        declared.listings[listing.previous].next = listing.next
    if listing.next != NONE:
        declared.listings[listing.next].previous = listing.previous
