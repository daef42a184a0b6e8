"""Declared routes: where each train that has set off says it will go, for the other trains to read.

Invariant: a node's users are the trains whose routes have a visit to it that has not begun, and no others.
"""

from typing import NamedTuple

import numpy as np

from flatland_rl_lab._jit import NONE, Ints, Records, inline, inner, record
from flatland_rl_lab.errors import ScenarioError
from flatland_rl_lab.planning.reservations.routes import Routes, copy_route, has_route, new_routes
from flatland_rl_lab.planning.search.cost_to_go import CostToGo, new_cost_to_go
from flatland_rl_lab.routing import train_sets
from flatland_rl_lab.routing.lanes import measure_lanes
from flatland_rl_lab.routing.train_sets import TrainSets
from flatland_rl_lab.sim.memory import sparse_zeros
from flatland_rl_lab.sim.railway import RIGHT, Railway
from flatland_rl_lab.sim.state import DONE, MOVING, State, arrival_after
from flatland_rl_lab.sim.stops import must_wait_at

_MOST_TRAINS_BY_NODES = 2**29
_TRAIN = record(
    cleared_to="i4",  # the last visit of its route that it may make without asking
    stood="i4",  # the steps for which it has not moved, apart from those of its stops
    lost="?",  # it will never move again
    offer_at="i4",  # it gets no offer before this step
    reach=("i4", 2),  # by branch, the visit to which its latest offer would clear it
    loops="?",  # its route has a node twice
    # These are kept by blame.py.
    waits_for="i4",  # the train that holds it up, or NONE
    queue="i4",  # the trains that wait for it, directly or not
    is_gridlocked="?",  # it waits in or behind a circle of waiting trains, or behind a lost one
    gridlocked="i4",  # the steps for which it has
    held_up="i4",  # the steps that others have stood in queues that it headed
    seen_by="i4",  # scratch
    meeting="i4",  # scratch, for the observation
)
_START = record(step="i4", train="i4")


class Declarations(NamedTuple):
    routes: Routes
    """By train."""
    drafts: Routes
    """The routes of each train's latest offer; see `draft_row`."""
    users: TrainSets
    """By node."""
    load: Ints
    """By node, the number of its users."""
    visit_at: Ints
    """By train and node, the next visit of a user."""
    lanes: Ints
    """The distance maps that drafts follow."""
    trains: Records
    starts: Records
    """By cell, the last offer to depart from it."""
    guide: CostToGo


def new_declarations(rail: Railway) -> Declarations:
    if len(rail.journeys) * len(rail.nodes) > _MOST_TRAINS_BY_NODES:
        raise ScenarioError(f"{len(rail.journeys):,} trains are too many to declare routes on so much track")
    trains = np.zeros(len(rail.journeys), _TRAIN)
    trains["cleared_to"] = NONE
    routes = new_routes(rail, len(trains))
    starts = np.zeros(len(rail.cells), _START)
    starts["step"] = NONE
    return Declarations(
        routes=routes,
        drafts=new_routes(rail, 2 * len(trains)),
        users=train_sets.new_sets(len(rail.nodes), len(trains)),
        load=np.zeros(len(rail.nodes), np.int32),
        visit_at=sparse_zeros((len(trains), len(rail.nodes)), np.int32),
        lanes=measure_lanes(rail),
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
    step = arrival_after(rail, state, train, visit - max(declared.routes.spans[train].current, 0))
    return max(step, declared.routes.visits[train, visit].enter) if rail.journeys[train].stops else step


@inline
def expected_at(declared: Declarations, rail: Railway, state: State, train: int, node: int) -> int:
    """`expected_entry`, for a user of the node."""
    return expected_entry(declared, rail, state, train, declared.visit_at[train, node])


@inline
def other_users(declared: Declarations, node: int, word: int, train: int) -> int:
    """One word of the set of the node's users, without ``train``."""
    return declared.users[node, word] & ~train_sets.bit_in(word, train)


@inline
def leaves_by(declared: Declarations, train: int, node: int) -> bool:
    """Whether that is the next node of the train's route."""
    span = declared.routes.spans[train]
    return span.current + 1 < span.end and declared.routes.visits[train, span.current + 1].node == node


@inner
def declare(declared: Declarations, train: int, row: int) -> None:
    """Make a draft the train's route. It is not yet cleared to move along it."""
    withdraw(declared, train)
    copy_route(declared.drafts, row, declared.routes, train)
    span = declared.routes.spans[train]
    declared.trains[train].loops = False
    for visit in range(span.end - 1, span.current, -1):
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
    for visit in range(span.current + 1, span.end if notes.loops else 0):
        if declared.routes.visits[train, visit].node == present.node:
            _list(declared, train, visit)
            break
    return True


@inline
def _list(declared: Declarations, train: int, visit: int) -> None:
    node = declared.routes.visits[train, visit].node
    if train_sets.contains(declared.users, node, train):
        declared.trains[train].loops = True
    else:
        train_sets.add(declared.users, node, train)
        declared.load[node] += 1
    declared.visit_at[train, node] = visit


@inline
def _unlist(declared: Declarations, train: int, visit: int) -> None:
    node = declared.routes.visits[train, visit].node
    declared.load[node] -= train_sets.contains(declared.users, node, train)
    train_sets.remove(declared.users, node, train)
