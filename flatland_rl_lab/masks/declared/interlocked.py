"""``mask=interlocked``: each move is checked against the declared routes. There is no timetable and no search.

A train's *berth* is the cell up to which it has been cleared. It locks the track to there against all but those that
follow it. A train is *blocked by* another if the other's berth lies on its route, before the next refuge.

Invariant: no trains block each other in a circle. So once all have reached their berths, some train has a free run to
a refuge or to its target; when it has gone, another has; and so on. From one refuge to the next, nothing is then in
the way. No malfunction changes that, since no times are involved. This is the banker's algorithm, with cells for
resources.
"""

from dataclasses import dataclass

import numpy as np

from flatland_rl_lab._jit import NONE, Flags, Ints, Records, inline, inner, kernel
from flatland_rl_lab.masks import base
from flatland_rl_lab.masks.base import STOP, Mask
from flatland_rl_lab.masks.declared.berths import Interlocking as Interlocking
from flatland_rl_lab.masks.declared.berths import (
    berth_on_draft,
    berth_on_own_route,
    cell_of,
    clear,
    is_open,
    new_interlocking,
)
from flatland_rl_lab.masks.declared.driving import (
    branch_ahead,
    declared_arrival,
    has_branch,
    may_get_offer,
    offer_draft,
    stay,
)
from flatland_rl_lab.masks.declared.refuges import count_move, count_route
from flatland_rl_lab.planning.reservations.routes import copy_route, first_branch, has_route, time_free_run
from flatland_rl_lab.routing.blame import assign_blame, blame_of
from flatland_rl_lab.routing.declarations import (
    Declarations,
    declare,
    draft_row,
    follow,
    is_cleared,
    is_decision_point,
    is_making_a_stop,
    withdraw,
)
from flatland_rl_lab.routing.drafting import draft_route
from flatland_rl_lab.routing.neighbours import find_neighbours
from flatland_rl_lab.sim.graph import measure_distances
from flatland_rl_lab.sim.railway import Railway
from flatland_rl_lab.sim.state import State, next_move

_RETRY_AT_HOME, _LONGEST_RETRY = 4, 16
"""A train off the map that got no offer is checked again after 4 steps, then after 8, and so on up to 16."""
_JAM = 8
"""A column that has stood for longer starts one train at a time, which spares looking along it on every step."""
_REDRAFT = 4
"""One on the map has its own route checked on every step, and new ones drafted once in so many."""


@dataclass(frozen=True)
class InterlockedMask(Mask):
    """``mask=interlocked``: a branch is allowed if free track leads by it to a cell that is safe to stand in."""

    name = "interlocked"
    safe = True

    def start(self, rail: Railway) -> Interlocking:
        return new_interlocking(rail)


@base.UPDATE.of(Interlocking)
def _update(mask: Interlocking, rail: Railway, state: State) -> None:
    """Unlock the cell that each train has entered."""
    routes = mask.declared.routes
    for train in range(len(state.trains)):
        visit = routes.spans[train].current + 1
        if follow(mask.declared, rail, state, train):
            count_move(mask.track, routes, train, visit, not has_route(routes, train))
            cell = mask.cells[cell_of(rail, routes, train, visit)]
            if cell.locked_by == train and cell.locked_until == visit:
                cell.locked_by = NONE
    assign_blame(mask.declared, rail, state)


@base.MAY_BE_LOST.of(Interlocking)
def _may_be_lost(mask: Interlocking, train: int) -> bool:
    return mask.declared.trains[train].lost


@base.BLAME.of(Interlocking)
def _blame(mask: Interlocking, train: int) -> tuple[int, int]:
    return blame_of(mask.declared, train)


@base.NEIGHBOURS.of(Interlocking)
def _neighbours(mask: Interlocking, rail: Railway, state: State, train: int, offers: Records, found: Records) -> None:
    find_neighbours(mask.declared, rail, state, train, offers, found)


@base.OFFER_TO.of(Interlocking)
def _offer(
    mask: Interlocking, rail: Railway, state: State, demand: Records, train: int, pause: int, offers: Records
) -> None:
    """To a train at its berth or off the map: each branch by which it can reach a new berth, and a wait."""
    declared, notes = mask.declared, mask.declared.trains[train]
    offers[STOP].allowed = True
    if is_cleared(declared, train) and mask.trains[train].declined:  # only where trains are asked in every cell
        branch = first_branch(rail, declared.routes, train)
        _draft_own_route(declared, rail, state, train, branch)
        offer_draft(declared, rail, state, demand, train, branch, offers[branch])
    if is_cleared(declared, train) or not may_get_offer(declared, rail, state, train):
        return
    own, is_on_map = mask.trains[train], state.trains[train].node != NONE
    for branch in range(2 * is_on_map):
        if has_branch(rail, state, train, branch):
            _let_run_on(mask, rail, state, _occupant(rail, state, rail.nodes[state.trains[train].node].exits[branch]))
    if not is_on_map or own.refused % _REDRAFT == 0 or berth_on_own_route(mask, rail, state, train) != NONE:
        for branch in range(2):
            if has_branch(rail, state, train, branch):
                notes.reach[branch] = _draft_to_a_berth(mask, rail, state, train, branch)
                if notes.reach[branch] != NONE:
                    offer_draft(declared, rail, state, demand, train, branch, offers[branch])
    own.refused = 0 if offers[0].allowed or offers[1].allowed else own.refused + 1
    if own.refused and not is_on_map:
        notes.offer_at = state.clock[0].now + min(_RETRY_AT_HOME * own.refused, _LONGEST_RETRY)


@inner
def _draft_to_a_berth(mask: Interlocking, rail: Railway, state: State, train: int, branch: int) -> int:
    """Draft a route by the branch, and return the visit that would be its berth, or `NONE`.

    If a new route will not do, the one that the train holds is tried. The invariant rests on that one.
    """
    declared, row, node = mask.declared, draft_row(train, branch), state.trains[train].node
    first = rail.journeys[train].start if node == NONE else rail.nodes[node].exits[branch]
    if not is_open(mask, state, train, rail.nodes[first].cell):
        return NONE
    if _draft(mask, rail, state, train, branch):
        span = declared.drafts.spans[row]
        berth = berth_on_draft(mask, rail, state, train, row, span.current + 1, span.end)
        if berth != NONE:
            return berth
    if not has_route(declared.routes, train) or first_branch(rail, declared.routes, train) != branch:
        return NONE
    _draft_own_route(declared, rail, state, train, branch)
    berth = berth_on_own_route(mask, rail, state, train)
    return NONE if berth == NONE else berth - declared.routes.spans[train].current


@inline
def _draft_own_route(declared: Declarations, rail: Railway, state: State, train: int, branch: int) -> None:
    copy_route(declared.routes, train, declared.drafts, draft_row(train, branch))
    time_free_run(rail, state, train, declared.drafts, draft_row(train, branch))


@inner
def _draft(mask: Interlocking, rail: Railway, state: State, train: int, branch: int) -> bool:
    """Draft a route by the branch that passes no lost train, if there is one."""
    declared, row = mask.declared, draft_row(train, branch)
    if not draft_route(declared, rail, state, train, branch):
        return False
    if not mask.any_lost[0] or not _passes_a_lost_train(mask, rail, state, row):
        return True
    visits, to_go = declared.drafts.visits[row], mask.around_lost[rail.journeys[train].goal]
    end = to_go[visits[1].node] + 2
    if declared.drafts.spans[row].end == 1 or end > len(visits):
        return False
    for visit in range(2, end):
        left, right = rail.nodes[visits[visit - 1].node].exits
        visits[visit].node = right if right != NONE and to_go[right] < to_go[left] else left
        visits[visit].platform = visits[visit - 1].platform = NONE
    declared.drafts.spans[row].end = end
    time_free_run(rail, state, train, declared.drafts, row)
    return not _passes_a_lost_train(mask, rail, state, row)


@inner
def _let_run_on(mask: Interlocking, rail: Railway, state: State, train: int) -> None:
    """Clear a train that is due to move on unasked, and first those right ahead of it. So a column keeps closed up."""
    routes = mask.declared.routes
    while _runs_on(mask, rail, state, train):
        front = train
        for _ in range(len(state.trains)):
            ahead = _occupant(rail, state, routes.visits[front, routes.spans[front].current + 1].node)
            if not _runs_on(mask, rail, state, ahead) or mask.declared.trains[ahead].stood > _JAM:
                break
            front = ahead
        berth = berth_on_own_route(mask, rail, state, front)
        if berth == NONE:
            return
        clear(mask, rail, front, berth)


@inline
def _runs_on(mask: Interlocking, rail: Railway, state: State, train: int) -> bool:
    """Whether the train is about to leave its berth, where it is not asked."""
    declared = mask.declared
    if train == NONE or not has_route(declared.routes, train) or is_cleared(declared, train):
        return False
    is_due = next_move(rail, state, train) == state.clock[0].now + 1
    is_asked = is_decision_point(rail, state.trains[train].node)
    return is_due and not is_asked and not is_making_a_stop(declared, rail, state, train)


@inline
def _occupant(rail: Railway, state: State, node: int) -> int:
    return state.occupants[rail.nodes[node].cell]


@inner
def _passes_a_lost_train(mask: Interlocking, rail: Railway, state: State, row: int) -> bool:
    """Trains are lost only when the dispatcher is overruled."""
    drafts = mask.declared.drafts
    for visit in range(drafts.spans[row].end):
        other = state.occupants[cell_of(rail, drafts, row, visit)]
        if other != NONE and mask.declared.trains[other].lost:
            return True
    return False


@inline
def _declare(mask: Interlocking, rail: Railway, train: int, row: int, berth: int) -> None:
    count_route(mask.track, mask.declared.routes, train, -1)
    declare(mask.declared, train, row)
    count_route(mask.track, mask.declared.routes, train, 1)
    clear(mask, rail, train, berth)


@base.ACCEPT.of(Interlocking)
def _accept(mask: Interlocking, rail: Railway, state: State, train: int, branch: int) -> None:
    mask.trains[train].declined = False
    if not is_cleared(mask.declared, train):
        _declare(mask, rail, train, draft_row(train, branch), mask.declared.trains[train].reach[branch])


@base.DECLINE.of(Interlocking)
def _decline(mask: Interlocking, rail: Railway, state: State, train: int, pause: int) -> None:
    mask.trains[train].declined = True
    stay(mask.declared, rail, state, train, pause)


@base.STEER.of(Interlocking)
def _steer(mask: Interlocking, rail: Railway, state: State, train: int) -> int:
    """Between decision points, a train is cleared unasked as soon as that is safe."""
    declared = mask.declared
    if not has_route(declared.routes, train) or is_making_a_stop(declared, rail, state, train):
        return NONE
    _let_run_on(mask, rail, state, train)
    return branch_ahead(declared, rail, state, train) if is_cleared(declared, train) else NONE


@base.EXPECTED_ARRIVAL.of(Interlocking)
def _expected_arrival(mask: Interlocking, rail: Railway, state: State, train: int) -> int:
    return declared_arrival(mask.declared, rail, state, train)


@base.HAS_NEWS.of(Interlocking)
def _has_news(mask: Interlocking, train: int) -> bool:
    return False


def take_over(mask: Interlocking, rail: Railway, state: State, kept: Flags, parked: Ints) -> bool:
    """After an overruling: give each train on the map a route, with its berth where it stands.

    The ``kept`` trains try their own routes first. Returns False if the invariant could not be restored.
    """
    mask.any_lost[0] = (parked != NONE).any()
    if mask.any_lost[0]:
        entries, cells = rail.nodes["entries"].copy(), rail.nodes["cell"]
        is_closed = np.isin(cells, cells[parked[parked != NONE]])
        entries[is_closed[:, None] | is_closed[entries]] = NONE
        for goal, to_go in enumerate(mask.around_lost):
            targets = np.flatnonzero(rail.distances[goal] == 0).astype(np.int32)
            to_go[:] = measure_distances(entries, targets, np.array([0, len(targets)], np.int32))[0]
    return _declare_all(mask, rail, state, kept, parked)


@kernel
def _declare_all(mask: Interlocking, rail: Railway, state: State, kept: Flags, parked: Ints) -> bool:
    declared = mask.declared
    for cell in mask.cells:
        cell.locked_by = cell.berth_of = NONE
    for stretch in mask.track.stretches:
        stretch.users = 0
    for train in range(len(parked)):
        follow(declared, rail, state, train)
        copy_route(declared.routes, train, declared.drafts, draft_row(train, 0))
        withdraw(declared, train)
        mask.trains[train].berth, mask.trains[train].declined = NONE, False
        declared.trains[train].lost = parked[train] != NONE
    for train in range(len(parked)):
        if state.trains[train].node != NONE and parked[train] == NONE:
            row = _route_from_here(mask, rail, state, train, kept[train])
            if row == NONE:
                return False
            _declare(mask, rail, train, row, 0)
    return True


@inner
def _route_from_here(mask: Interlocking, rail: Railway, state: State, train: int, has_draft: bool) -> int:
    """The row of a draft that closes no circle, or `NONE`. If it ``has_draft`` in its first row, that goes first."""
    if has_draft and _is_safe_here(mask, rail, state, train, draft_row(train, 0)):
        return draft_row(train, 0)
    for branch in range(2):
        arrives = has_branch(rail, state, train, branch) and _draft(mask, rail, state, train, branch)
        if arrives and _is_safe_here(mask, rail, state, train, draft_row(train, branch)):
            return draft_row(train, branch)
    return NONE


@inline
def _is_safe_here(mask: Interlocking, rail: Railway, state: State, train: int, row: int) -> bool:
    if mask.declared.drafts.spans[row].end < 2 or _passes_a_lost_train(mask, rail, state, row):
        return False
    return berth_on_draft(mask, rail, state, train, row, 0, 1) == 0
