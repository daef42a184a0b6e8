"""The interlocking's state, and its check of where a train may go. `interlocked.py` has the rules in words."""

from typing import NamedTuple

import numpy as np

from flatland_rl_lab._jit import NONE, Flags, Ints, Records, inline, inner, record
from flatland_rl_lab.masks.declared.refuges import Stretches, count_route, is_refuge, new_stretches
from flatland_rl_lab.planning.reservations.routes import Routes
from flatland_rl_lab.routing import train_sets
from flatland_rl_lab.routing.declarations import (
    Declarations,
    is_cleared,
    is_decision_point,
    new_declarations,
    other_users,
)
from flatland_rl_lab.routing.train_sets import TrainSets, bit_in, first_of
from flatland_rl_lab.sim.memory import sparse_zeros
from flatland_rl_lab.sim.railway import LEFT, Railway
from flatland_rl_lab.sim.state import State

_CELL = record(
    locked_by="i4",  # of several trains that follow each other, the last
    locked_until="i4",  # that train's last visit here, of those that it is cleared for
    berth_of="i4",
)
_TRAIN = record(
    berth="i4",  # NONE if it has no route, or is cleared right to its target
    refused="i4",  # the times in a row that it has got no offer
    declined="?",  # its last choice was to wait
    # For the search for a circle.
    looks_at="i4",  # the next visit of its route to look at
    blocks="i4",  # the train from which the search came to it
)
_UNSHELTERED, _SEEN, _DONE = range(3)
"""The rows of `Interlocking.scratch`. The first has the trains whose refuge a new route would do away with."""


class Interlocking(NamedTuple):
    declared: Declarations
    track: Stretches
    cells: Records
    trains: Records
    scratch: TrainSets
    any_lost: Flags
    """A single flag."""
    around_lost: Ints
    """Once trains have been lost: like `Railway.distances` to the targets, but with their cells closed."""

    @property
    def routes(self) -> Routes:
        return self.declared.routes


def new_interlocking(rail: Railway) -> Interlocking:
    cells, trains = np.zeros(len(rail.cells), _CELL), np.zeros(len(rail.journeys), _TRAIN)
    cells["locked_by"] = cells["berth_of"] = trains["berth"] = NONE
    return Interlocking(
        declared=new_declarations(rail),
        track=new_stretches(rail),
        cells=cells,
        trains=trains,
        scratch=train_sets.new_sets(3, len(trains)),
        any_lost=np.zeros(1, np.bool_),
        around_lost=sparse_zeros((rail.journeys["goal"].max() + 1, len(rail.nodes)), np.int32),
    )


@inline
def cell_of(rail: Railway, routes: Routes, row: int, visit: int) -> int:
    return rail.nodes[routes.visits[row, visit].node].cell


@inline
def is_open(mask: Interlocking, state: State, train: int, cell: int) -> bool:
    """No other train has locked the cell, and any that is in it has been cleared to leave."""
    other = state.occupants[cell]
    return mask.cells[cell].locked_by == NONE and (other in (NONE, train) or is_cleared(mask.declared, other))


@inner
def berth_on_own_route(mask: Interlocking, rail: Railway, state: State, train: int) -> int:
    """The visit to which a train at its berth could be cleared, or `NONE`."""
    routes, visit = mask.declared.routes, mask.declared.routes.spans[train].current + 1
    if not is_open(mask, state, train, cell_of(rail, routes, train, visit)):
        return NONE
    if _is_as_safe(mask, rail, train, routes.visits[train, visit].node, routes.visits[train, visit - 1].node):
        return visit
    train_sets.clear(mask.scratch, _UNSHELTERED)
    return _first_safe_berth(mask, rail, state, train, routes, train, visit, routes.spans[train].end)


@inner
def berth_on_draft(mask: Interlocking, rail: Railway, state: State, train: int, row: int, first: int, end: int) -> int:
    """The same if the train declared a draft instead. The visits from ``first`` to before ``end`` are tried."""
    track, routes, drafts = mask.track, mask.declared.routes, mask.declared.drafts
    count_route(track, routes, train, -1)
    _count_draft(mask, rail, train, row)
    berth = _first_safe_berth(mask, rail, state, train, drafts, row, first, end)
    count_route(track, drafts, row, -1)
    count_route(track, routes, train, 1)
    return berth


@inner
def clear(mask: Interlocking, rail: Railway, train: int, berth: int) -> None:
    """Lock the train's route up to that visit, and move its berth there."""
    routes, own = mask.declared.routes, mask.trains[train]
    for visit in range(routes.spans[train].current + 1, berth + 1):
        cell = mask.cells[cell_of(rail, routes, train, visit)]
        cell.locked_by, cell.locked_until = train, visit
    mask.declared.trains[train].cleared_to = berth
    if own.berth != NONE:
        mask.cells[own.berth].berth_of = NONE
    own.berth = NONE if berth == routes.spans[train].end - 1 else cell_of(rail, routes, train, berth)
    if own.berth != NONE:
        mask.cells[own.berth].berth_of = train


@inline
def _count_draft(mask: Interlocking, rail: Railway, train: int, row: int) -> None:
    """Like `count_route`. It also notes the users of each refuge that the draft overfills or runs against."""
    track, drafts, visit = mask.track, mask.declared.drafts, 0
    train_sets.clear(mask.scratch, _UNSHELTERED)
    while visit < drafts.spans[row].end:
        place = track.nodes[drafts.visits[row, visit].node]
        visit += place.to_end
        if place.stretch == NONE:
            continue
        own = track.stretches[place.stretch]
        ends = own.reverse if own.users == 0 else place.stretch if own.users == own.cells else NONE
        if is_refuge(track, ends) and track.stretches[ends].users > 0:
            node = track.stretches[ends].first
            for _ in range(own.cells):
                for word in range(mask.scratch.shape[1]):
                    mask.scratch[_UNSHELTERED, word] |= other_users(mask.declared, node, word, train)
                node = rail.nodes[node].exits[LEFT]
        own.users += 1


@inner
def _first_safe_berth(
    mask: Interlocking, rail: Railway, state: State, train: int, routes: Routes, row: int, first: int, end: int
) -> int:
    visits = routes.visits[row]
    for visit in range(first, end):
        if not _may_enter(mask, rail, state, train, routes, row, visit):
            return NONE
        if (
            visit > first
            and visit + 1 < end
            and _is_as_safe(mask, rail, train, visits[visit - 1].node, visits[visit].node)
        ):
            continue  # the last was no worse, and has failed
        if not _closes_a_circle(mask, rail, train, routes, row, visit):
            return visit if visit == first else _leaving_room(mask, rail, state, train, routes, row, visit)
    return NONE


@inline
def _leaving_room(
    mask: Interlocking, rail: Railway, state: State, train: int, routes: Routes, row: int, berth: int
) -> int:
    """Move a distant berth up the track that the train would run unasked, so that a follower finds one behind it."""
    visits = routes.visits[row]
    while berth + 1 < routes.spans[row].end and not is_decision_point(rail, visits[berth].node):
        is_as_safe = _is_as_safe(mask, rail, train, visits[berth + 1].node, visits[berth].node)
        if not (is_as_safe and _may_enter(mask, rail, state, train, routes, row, berth + 1)):
            break
        berth += 1
    return berth


@inline
def _may_enter(
    mask: Interlocking, rail: Railway, state: State, train: int, routes: Routes, row: int, visit: int
) -> bool:
    """Whether the cell is open, or locked by a train that this one would follow, and that is cleared beyond it."""
    cell = cell_of(rail, routes, row, visit)
    leader, its_visit = mask.cells[cell].locked_by, mask.cells[cell].locked_until
    if leader == NONE:
        return is_open(mask, state, train, cell)
    if visit < 2 or its_visit == 0 or mask.cells[cell].berth_of != NONE or mask.declared.trains[leader].loops:
        return False
    own, its = routes.visits[row], mask.declared.routes.visits[leader]
    return own[visit].node == its[its_visit].node and own[visit - 1].node == its[its_visit - 1].node


@inline
def _is_as_safe(mask: Interlocking, rail: Railway, train: int, node: int, other: int) -> bool:
    """Whether a berth is on the same plain stretch as another, and in the way of no more trains."""
    stretch = mask.track.nodes[node].stretch
    if stretch == NONE or stretch != mask.track.nodes[other].stretch:
        return False
    for word in range(mask.scratch.shape[1]):
        if _in_the_way_of(mask, rail, train, node, word) & ~_in_the_way_of(mask, rail, train, other, word):
            return False
    return True


@inline
def _in_the_way_of(mask: Interlocking, rail: Railway, train: int, node: int, word: int) -> int:
    """One word of the set of the other trains that have the node's place on their routes."""
    place, users = rail.cells[rail.nodes[node].cell], 0
    for each in range(place.first_node, place.end_node):
        users |= other_users(mask.declared, each, word, train)
    return users


@inner
def _closes_a_circle(mask: Interlocking, rail: Railway, train: int, routes: Routes, row: int, berth: int) -> bool:
    """Whether trains would block each other in a circle, if this one had that route and that visit for its berth.

    There is none so far, so a new one would lead through this train, or through one that loses its refuge.
    """
    sets, node = mask.scratch, routes.visits[row, berth].node
    train_sets.clear(sets, _SEEN)
    train_sets.clear(sets, _DONE)
    may_block = berth + 1 < routes.spans[row].end and not is_refuge(mask.track, mask.track.nodes[node].stretch)
    blocks = False
    for word in range(sets.shape[1] if may_block else 0):
        blocks |= _in_the_way_of(mask, rail, train, node, word) != 0
    for word in range(sets.shape[1]):
        roots = sets[_UNSHELTERED, word] | (bit_in(word, train) if blocks else 0)
        while roots:
            root, roots = first_of(word, roots)
            if _finds_a_circle(mask, rail, train, routes, row, berth, root):
                return True
    return False


@inner
def _finds_a_circle(
    mask: Interlocking, rail: Railway, train: int, routes: Routes, row: int, berth: int, root: int
) -> bool:
    """Depth first from ``root``, from each train to those that block it."""
    sets, declared = mask.scratch, mask.declared
    cell = NONE if berth + 1 == routes.spans[row].end else cell_of(rail, routes, row, berth)
    blocked, blocker = NONE, root
    while blocker != NONE or blocked != NONE:
        if blocker == NONE:  # all that block it have been followed
            train_sets.add(sets, _DONE, blocked)
            blocked = mask.trains[blocked].blocks
        elif not train_sets.contains(sets, _SEEN, blocker):
            train_sets.add(sets, _SEEN, blocker)
            visit = berth if blocker == train else declared.trains[blocker].cleared_to
            place = mask.track.nodes[
                routes.visits[row, visit].node if blocker == train else declared.routes.visits[blocker, visit].node
            ]
            mask.trains[blocker].looks_at = visit + (place.to_end if is_refuge(mask.track, place.stretch) else 1)
            mask.trains[blocker].blocks, blocked = blocked, blocker
        elif not train_sets.contains(sets, _DONE, blocker):
            return True
        if blocked == NONE:
            return False
        if blocked == train:
            blocker = _next_blocker(mask, rail, blocked, routes, row, train, cell)
        else:
            blocker = _next_blocker(mask, rail, blocked, declared.routes, blocked, train, cell)
    return False


@inline
def _next_blocker(
    mask: Interlocking, rail: Railway, blocked: int, routes: Routes, row: int, moved: int, berth: int
) -> int:
    """The next train with its berth on a route before a refuge, or `NONE`. That of ``moved`` is now ``berth``."""
    for visit in range(mask.trains[blocked].looks_at, routes.spans[row].end):
        node = routes.visits[row, visit].node
        if is_refuge(mask.track, mask.track.nodes[node].stretch):
            break
        cell = rail.nodes[node].cell
        other = moved if cell == berth else mask.cells[cell].berth_of
        if other not in (NONE, blocked) and (other != moved or cell == berth):
            mask.trains[blocked].looks_at = visit + 1
            return other
    return NONE
