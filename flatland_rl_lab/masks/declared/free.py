"""``mask=free``: every move that the track allows. Trains declare routes, but nothing holds them to those."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flatland_rl_lab._jit import NEVER, NONE, Flags, Records, inline
from flatland_rl_lab.masks import base
from flatland_rl_lab.masks.base import STOP, Mask
from flatland_rl_lab.masks.declared.driving import (
    branch_ahead,
    declared_arrival,
    has_branch,
    may_get_offer,
    offer_draft,
    stay,
)
from flatland_rl_lab.routing.blame import assign_blame, blame_of
from flatland_rl_lab.routing.declarations import (
    Declarations,
    declare,
    draft_row,
    follow,
    is_cleared,
    is_decision_point,
    is_making_a_stop,
    new_declarations,
    withdraw,
)
from flatland_rl_lab.routing.drafting import draft_route
from flatland_rl_lab.routing.neighbours import find_neighbours
from flatland_rl_lab.sim.deadlocks import mark_deadlocked
from flatland_rl_lab.sim.railway import Railway, best_branch
from flatland_rl_lab.sim.state import MOVING, State


class FreeRoutes(NamedTuple):
    declared: Declarations
    deadlocked: Flags
    scratch: Flags


@dataclass(frozen=True)
class FreeMask(Mask):
    """``mask=free``: every branch and every wait is allowed, so trains can deadlock. Each declares its route."""

    name = "free"
    safe = False

    def start(self, rail: Railway) -> FreeRoutes:
        return FreeRoutes(new_declarations(rail), *np.zeros((2, len(rail.journeys)), np.bool_))


@base.UPDATE.of(FreeRoutes)
def _update(mask: FreeRoutes, rail: Railway, state: State) -> None:
    """Follow each train along its route. One that has left it, by somebody else's doing, gets a new one."""
    declared = mask.declared
    mark_deadlocked(rail, state, mask.deadlocked, mask.scratch)
    for train in range(len(state.trains)):
        follow(declared, rail, state, train)
        node, span = state.trains[train].node, declared.routes.spans[train]
        declared.trains[train].lost = mask.deadlocked[train]
        if node == NONE:
            continue
        is_on_route = 0 <= span.current < span.end - 1 and declared.routes.visits[train, span.current].node == node
        if not is_on_route:
            withdraw(declared, train)
            branch = best_branch(rail, train, node)
            draft_route(declared, rail, state, train, branch)
            declare(declared, train, draft_row(train, branch))
    assign_blame(declared, rail, state)


@base.MAY_BE_LOST.of(FreeRoutes)
def _may_be_lost(mask: FreeRoutes, train: int) -> bool:
    return mask.declared.trains[train].lost


@base.BLAME.of(FreeRoutes)
def _blame(mask: FreeRoutes, train: int) -> tuple[int, int]:
    return blame_of(mask.declared, train)


@base.NEIGHBOURS.of(FreeRoutes)
def _neighbours(mask: FreeRoutes, rail: Railway, state: State, train: int, offers: Records, found: Records) -> None:
    find_neighbours(mask.declared, rail, state, train, offers, found)


@base.OFFER_TO.of(FreeRoutes)
def _offer(
    mask: FreeRoutes, rail: Railway, state: State, demand: Records, train: int, pause: int, offers: Records
) -> None:
    """Every branch and a wait. A train that cannot move at all is not asked until it can."""
    declared = mask.declared
    offers[STOP].allowed = True
    if not may_get_offer(declared, rail, state, train) or _is_shut_in(rail, state, train):
        declared.trains[train].cleared_to = declared.routes.spans[train].current
        return
    for branch in range(2):
        if has_branch(rail, state, train, branch):
            arrives = draft_route(declared, rail, state, train, branch)
            offer_draft(declared, rail, state, demand, train, branch, offers[branch])
            declared.trains[train].reach[branch] = declared.drafts.spans[draft_row(train, branch)].current + 1
            if not arrives:
                offers[branch].arrival = offers[branch].cells = NEVER


@inline
def _is_shut_in(rail: Railway, state: State, train: int) -> bool:
    """Whether a train stands still in each cell that it could move to."""
    node = state.trains[train].node
    if node == NONE:
        return False
    for following in rail.nodes[node].exits:
        if following != NONE:
            ahead = state.occupants[rail.nodes[following].cell]
            if ahead == NONE or state.trains[ahead].status == MOVING:
                return False
    return True


@base.ACCEPT.of(FreeRoutes)
def _accept(mask: FreeRoutes, rail: Railway, state: State, train: int, branch: int) -> None:
    declare(mask.declared, train, draft_row(train, branch))
    mask.declared.trains[train].cleared_to += 1


@base.DECLINE.of(FreeRoutes)
def _decline(mask: FreeRoutes, rail: Railway, state: State, train: int, pause: int) -> None:
    stay(mask.declared, rail, state, train, pause)


@base.STEER.of(FreeRoutes)
def _steer(mask: FreeRoutes, rail: Railway, state: State, train: int) -> int:
    """Between decision points a train runs on unasked."""
    declared, node = mask.declared, state.trains[train].node
    may_move = is_cleared(declared, train) or (node != NONE and not is_decision_point(rail, node))
    if not may_move or is_making_a_stop(declared, rail, state, train):
        return NONE
    return branch_ahead(declared, rail, state, train)


@base.EXPECTED_ARRIVAL.of(FreeRoutes)
def _expected_arrival(mask: FreeRoutes, rail: Railway, state: State, train: int) -> int:
    return declared_arrival(mask.declared, rail, state, train)


@base.HAS_NEWS.of(FreeRoutes)
def _has_news(mask: FreeRoutes, train: int) -> bool:
    return False
