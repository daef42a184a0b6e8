"""``mask=interlocked``: each move is checked against the declared routes. There is no timetable and no search.

A train's *berth* is the cell up to which it has been cleared. It locks the track to there, and holds no other.
A train is *blocked by* another if the other's berth lies on the rest of its route.

Invariant: no trains block each other in a circle. So once all have reached their berths, some train has a free run to
its target; when it has gone, another has; and so on. No malfunction changes that, since no times are involved.
This is the banker's algorithm, with cells for resources.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flatland_rl_lab.compiled import NONE, Flags, Ints, Records, inline, inner, kernel, record
from flatland_rl_lab.masks import base
from flatland_rl_lab.masks.base import STOP, Mask
from flatland_rl_lab.masks.declared.declarations import (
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
from flatland_rl_lab.masks.declared.drafting import draft_route
from flatland_rl_lab.masks.declared.driving import (
    branch_ahead,
    declared_arrival,
    has_branch,
    may_get_offer,
    offer_draft,
    stay,
)
from flatland_rl_lab.planning.reservations.routes import Routes, copy_route, first_branch, has_route, time_free_run
from flatland_rl_lab.sim.graph import measure_distances
from flatland_rl_lab.sim.memory import sparse_zeros
from flatland_rl_lab.sim.railway import Railway
from flatland_rl_lab.sim.state import State

_RETRY_AT_HOME, _RETRY_IN_A_JAM, _JAM = 4, 2, 8
"""The steps after which a train that got no offer is checked again: off the map, and once it has stood for long."""

_CELL = record(
    locked_by="i4",
    locked_until="i4",  # that train's last visit here, of those that it is cleared for
    berth_of="i4",
)
_TRAIN = record(
    berth="i4",  # NONE if it has no route, or is cleared right to its target
    is_blocked="?",  # scratch
)


class Interlocking(NamedTuple):
    declared: Declarations
    cells: Records
    trains: Records
    blocked: Ints
    """Scratch: a list of trains."""
    around_lost: Ints
    """Once trains have been lost: like `Railway.distances` to the targets, but with their cells closed."""

    @property
    def routes(self) -> Routes:
        return self.declared.routes


@dataclass(frozen=True)
class InterlockedMask(Mask):
    """``mask=interlocked``: a branch is allowed if free track leads by it to a cell that is safe to stand in."""

    name = "interlocked"
    safe = True

    def start(self, rail: Railway) -> Interlocking:
        cells, trains = np.zeros(len(rail.cells), _CELL), np.zeros(len(rail.journeys), _TRAIN)
        cells["locked_by"] = cells["berth_of"] = trains["berth"] = NONE
        around_lost = sparse_zeros((rail.journeys["goal"].max() + 1, len(rail.nodes)), np.int32)
        return Interlocking(new_declarations(rail), cells, trains, np.zeros(len(trains), np.int32), around_lost)


@base.UPDATE.of(Interlocking)
def _update(mask: Interlocking, rail: Railway, state: State) -> None:
    """Unlock the cell that each train has entered."""
    routes = mask.declared.routes
    for train in range(len(state.trains)):
        visit = routes.spans[train].current + 1
        if follow(mask.declared, rail, state, train):
            cell = mask.cells[_cell_of(rail, routes, train, visit)]
            if cell.locked_by == train and cell.locked_until == visit:
                cell.locked_by = NONE


@base.OFFER_TO.of(Interlocking)
def _offer(
    mask: Interlocking, rail: Railway, state: State, demand: Records, train: int, pause: int, offers: Records
) -> None:
    """To a train at its berth or off the map: each branch by which it can reach a new berth, and a wait."""
    declared, notes = mask.declared, mask.declared.trains[train]
    offers[STOP].allowed = True
    if is_cleared(declared, train) or not may_get_offer(declared, rail, state, train):
        return
    for branch in range(2):
        if has_branch(rail, state, train, branch):
            notes.reach[branch] = _draft_to_a_berth(mask, rail, state, train, branch)
            if notes.reach[branch] != NONE:
                offer_draft(declared, rail, state, demand, train, branch, offers[branch])
    if not (offers[0].allowed or offers[1].allowed):
        wait = _RETRY_AT_HOME if state.trains[train].node == NONE else _RETRY_IN_A_JAM * (notes.stood > _JAM)
        notes.offer_at = state.clock[0].now + wait


@inner
def _draft_to_a_berth(mask: Interlocking, rail: Railway, state: State, train: int, branch: int) -> int:
    """Draft a route by the branch, and return the visit that would be its berth, or `NONE`.

    If a new route will not do, the one that the train holds is tried. The invariant rests on that one.
    """
    declared, row, node = mask.declared, draft_row(train, branch), state.trains[train].node
    first = rail.journeys[train].start if node == NONE else rail.nodes[node].exits[branch]
    if not _is_open(mask, state, train, rail.nodes[first].cell):
        return NONE
    if _draft(mask, rail, state, train, branch):
        berth = _next_berth(mask, rail, state, train, declared.drafts, row)
        if berth != NONE:
            return berth
    if not has_route(declared.routes, train) or first_branch(rail, declared.routes, train) != branch:
        return NONE
    copy_route(declared.routes, train, declared.drafts, row)
    time_free_run(rail, state, train, declared.drafts, row)
    return _next_berth(mask, rail, state, train, declared.drafts, row)


@inner
def _draft(mask: Interlocking, rail: Railway, state: State, train: int, branch: int) -> bool:
    """Draft a route by the branch that passes no lost train, if there is one."""
    declared, row = mask.declared, draft_row(train, branch)
    if not draft_route(declared, rail, state, train, branch):
        return False
    if not _passes_a_lost_train(mask, rail, state, row):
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
def _next_berth(mask: Interlocking, rail: Railway, state: State, train: int, routes: Routes, row: int) -> int:
    """The first visit of a route at which the train could safely stand, if the track to it is open; or `NONE`."""
    span = routes.spans[row]
    for visit in range(span.current + 1, span.end):
        if not _is_open(mask, state, train, _cell_of(rail, routes, row, visit)):
            return NONE
        if visit == span.end - 1 or not _closes_a_circle(mask, rail, train, routes, row, visit):
            return visit
    return NONE


@inline
def _is_open(mask: Interlocking, state: State, train: int, cell: int) -> bool:
    """No other train has locked the cell, and any that is in it has been cleared to leave."""
    other = state.occupants[cell]
    return mask.cells[cell].locked_by == NONE and (other in (NONE, train) or is_cleared(mask.declared, other))


@inner
def _closes_a_circle(mask: Interlocking, rail: Railway, train: int, routes: Routes, row: int, visit: int) -> bool:
    """Whether the train, with that visit for its berth, would be blocked by one that it blocks, directly or not."""
    count = _add_blocked(mask, rail, train, _cell_of(rail, routes, row, visit), 0)
    done = 0
    while done < count:
        berth = mask.trains[mask.blocked[done]].berth
        if berth != NONE:
            count = _add_blocked(mask, rail, train, berth, count)
        done += 1
    closes = False
    for later in range(visit + 1, routes.spans[row].end if count else 0):
        other = mask.cells[_cell_of(rail, routes, row, later)].berth_of
        if other != NONE and mask.trains[other].is_blocked:
            closes = True
            break
    for place in range(count):
        mask.trains[mask.blocked[place]].is_blocked = False
    return closes


@inline
def _add_blocked(mask: Interlocking, rail: Railway, train: int, cell: int, count: int) -> int:
    """Add to the first ``count`` of ``mask.blocked`` all but ``train`` that a berth in the cell blocks."""
    declared = mask.declared
    for node in range(rail.cells[cell].first_node, rail.cells[cell].end_node):
        number = declared.first_listing[node] if rail.nodes[node].cell == cell else NONE  # not the bridge's other track
        while number != NONE:
            other, visit = declared.listings[number].train, declared.listings[number].visit
            if other != train and visit > declared.trains[other].cleared_to and not mask.trains[other].is_blocked:
                mask.trains[other].is_blocked = True
                mask.blocked[count] = other
                count += 1
            number = declared.listings[number].next
    return count


@inner
def _passes_a_lost_train(mask: Interlocking, rail: Railway, state: State, row: int) -> bool:
    """Trains are lost only when the dispatcher is overruled."""
    drafts = mask.declared.drafts
    for visit in range(drafts.spans[row].end):
        other = state.occupants[_cell_of(rail, drafts, row, visit)]
        if other != NONE and mask.declared.trains[other].lost:
            return True
    return False


@inner
def _clear(mask: Interlocking, rail: Railway, train: int, berth: int) -> None:
    """Lock the train's route up to that visit, and move its berth there."""
    routes, own = mask.declared.routes, mask.trains[train]
    for visit in range(routes.spans[train].current + 1, berth + 1):
        cell = mask.cells[_cell_of(rail, routes, train, visit)]
        cell.locked_by, cell.locked_until = train, visit
    mask.declared.trains[train].cleared_to = berth
    if own.berth != NONE:
        mask.cells[own.berth].berth_of = NONE
    own.berth = NONE if berth == routes.spans[train].end - 1 else _cell_of(rail, routes, train, berth)
    if own.berth != NONE:
        mask.cells[own.berth].berth_of = train


@inline
def _cell_of(rail: Railway, routes: Routes, row: int, visit: int) -> int:
    return rail.nodes[routes.visits[row, visit].node].cell


@base.ACCEPT.of(Interlocking)
def _accept(mask: Interlocking, rail: Railway, state: State, train: int, branch: int) -> None:
    declare(mask.declared, train, draft_row(train, branch))
    _clear(mask, rail, train, mask.declared.trains[train].reach[branch])


@base.DECLINE.of(Interlocking)
def _decline(mask: Interlocking, rail: Railway, state: State, train: int, pause: int) -> None:
    stay(mask.declared, state, train, pause)


@base.STEER.of(Interlocking)
def _steer(mask: Interlocking, rail: Railway, state: State, train: int) -> int:
    """Between decision points, a train is cleared unasked as soon as that is safe."""
    declared, node = mask.declared, state.trains[train].node
    if not has_route(declared.routes, train) or is_making_a_stop(declared, rail, state, train):
        return NONE
    if not is_cleared(declared, train) and not is_decision_point(rail, node):
        berth = _next_berth(mask, rail, state, train, declared.routes, train)
        if berth != NONE:
            _clear(mask, rail, train, berth)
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
    if (parked != NONE).any():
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
    for train in range(len(parked)):
        follow(declared, rail, state, train)
        copy_route(declared.routes, train, declared.drafts, draft_row(train, 0))
        withdraw(declared, train)
        mask.trains[train].berth = NONE
        declared.trains[train].lost = parked[train] != NONE
    for train in range(len(parked)):
        if state.trains[train].node != NONE and parked[train] == NONE:
            row = _route_from_here(mask, rail, state, train, kept[train])
            if row == NONE:
                return False
            declare(declared, train, row)
            _clear(mask, rail, train, 0)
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
    return not _closes_a_circle(mask, rail, train, mask.declared.drafts, row, 0)
