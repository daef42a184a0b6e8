"""``mask=cpr``: complete path reservation (thesis §6.7 and §6.8.9.4).

Invariant: every train on the map holds a path to its target, and no border is held both ways by different trains.
So no two trains ever want each other's cell, and trains can only wait in a circle by filling a ring. A full ring
rotates, because the dispatcher keeps others from contesting it and does not let all trains stop.

A path leads from stop to stop, and a train waits at each until its earliest departure.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flatland_rl_lab._jit import NEVER, NONE, Flags, Ints, Records, inline, inner, kernel, record, wide
from flatland_rl_lab.errors import check_range
from flatland_rl_lab.masks import base
from flatland_rl_lab.masks.base import STOP, Mask, describe_route
from flatland_rl_lab.masks.demand import oncoming
from flatland_rl_lab.planning.reservations.routes import (
    Routes,
    arrival,
    copy_route,
    count_halts,
    first_branch,
    has_route,
    new_routes,
    time_free_run,
)
from flatland_rl_lab.planning.search.cost_to_go import TARGET, CostToGo, best_side, free_journey, new_cost_to_go
from flatland_rl_lab.planning.search.free_path import (
    CLOSED,
    MAX_OBSTACLES,
    Leg,
    PathSearch,
    find_free_path,
    new_path_search,
)
from flatland_rl_lab.sim.railway import LEFT, Railway, branch_towards, distance, running_steps
from flatland_rl_lab.sim.state import DONE, State, arrival_after, free_arrival, has_stops_ahead, location, next_move
from flatland_rl_lab.sim.stops import must_wait_at, platform_at

# What stood in the way of a waiting train's last search. Searching again is useless until one of them is released.
_WATCH = record(refused="?", count="i4", obstacles=("i4", MAX_OBSTACLES))


class PathReservations(NamedTuple):
    routes: Routes
    drafts: Routes
    holders: Ints
    """For each node, how many trains have yet to cross its border."""
    clear_at: Ints
    """For each held node, when its last holder is expected to cross."""
    boarding: Ints
    """For each cell, the train that holds a path from it and has yet to enter the map."""
    watches: Records
    search: PathSearch
    guide: CostToGo
    max_detour: int


@dataclass(frozen=True)
class CprMask(Mask):
    """``mask=cpr``: a branch is allowed if a whole path by it is free of reservations in the opposite direction."""

    name = "cpr"
    safe = True

    max_detour: int | None = None
    """Offer no path that is more than this many cells longer than the shortest. The thesis has no such limit."""

    def __post_init__(self) -> None:
        check_range("mask.max_detour", self.max_detour or 0, 0, NEVER)

    def start(self, rail: Railway) -> PathReservations:
        trains, nodes = len(rail.journeys), len(rail.nodes)
        return PathReservations(
            routes=new_routes(rail, trains),
            drafts=new_routes(rail, 2),
            holders=np.zeros(nodes, np.int32),
            clear_at=np.zeros(nodes, np.int32),
            boarding=np.full(len(rail.cells), NONE, np.int32),
            watches=np.zeros(trains, _WATCH),
            search=new_path_search(rail),
            guide=new_cost_to_go(rail),
            max_detour=NEVER if self.max_detour is None else self.max_detour,
        )


@base.UPDATE.of(PathReservations)
def _update(mask: PathReservations, rail: Railway, state: State) -> None:
    for train in range(len(state.trains)):
        span, present = mask.routes.spans[train], state.trains[train]
        if span.end == 0:
            continue
        reached = mask.routes.visits[train, span.current + 1].node
        if present.node == reached or present.status == DONE:
            if span.current == NONE:
                mask.boarding[rail.nodes[reached].cell] = NONE
            else:
                mask.holders[reached] -= 1
            span.current += 1
            if present.status == DONE:
                span.end = 0


@base.OFFER_TO.of(PathReservations)
def _offer(
    mask: PathReservations, rail: Railway, state: State, demand: Records, train: int, pause: int, offers: Records
) -> None:
    offers[STOP].allowed = True
    held = first_branch(rail, mask.routes, train) if has_route(mask.routes, train) else NONE
    if held == NONE and not _may_board(mask, rail, state, train):
        return
    _hold(mask, train, -1)
    earned = 0
    if held != NONE:
        copy_route(mask.routes, train, mask.drafts, held)
        earned, if_stopped = _offer_draft(mask, rail, state, demand, train, held, pause, offers)
        offers[held].held = True
        offers[STOP].toll = if_stopped - earned
    mask.search.tally[0].obstacles = 0
    for branch in range(2):
        if _draft(mask, rail, state, train, branch, held):
            offers[branch].toll = _offer_draft(mask, rail, state, demand, train, branch, pause, offers)[0] - earned
    _hold(mask, train, 1)

    watch = mask.watches[train]
    watch.refused = not (offers[0].allowed or offers[1].allowed)
    watch.count = mask.search.tally[0].obstacles
    for index in range(min(watch.count, MAX_OBSTACLES)):
        watch.obstacles[index] = mask.search.obstacles[index]


@inline
def _may_board(mask: PathReservations, rail: Railway, state: State, train: int) -> bool:
    watch = mask.watches[train]
    if watch.refused and watch.count <= MAX_OBSTACLES and not base.has_news(mask, train):
        return False
    cell = rail.nodes[rail.journeys[train].start].cell
    ahead = state.occupants[cell]
    return mask.boarding[cell] == NONE and (ahead == NONE or next_move(rail, state, ahead) == state.clock[0].now + 1)


@inner
def _draft(mask: PathReservations, rail: Railway, state: State, train: int, branch: int, held: int) -> bool:
    """Draft the shortest free path by ``branch``. By the ``held`` branch, only a shorter one than is held."""
    origin = location(rail, state, train)
    if rail.nodes[origin].exits[branch] == NONE:
        return False
    if distance(rail, train, origin) == 0:  # it starts on its target
        _begin_draft(mask.drafts, branch, origin)
        return branch == LEFT
    if has_stops_ahead(rail, state, train):
        keeps_its_stops = held != NONE and count_halts(mask.routes, train) > 0
        return not keeps_its_stops and _draft_line(mask, rail, state, train, branch, held)
    return _draft_direct(mask, rail, train, origin, branch, held)


@inline
def _begin_draft(drafts: Routes, row: int, origin: int) -> None:
    drafts.visits[row, 0].node, drafts.visits[row, 0].platform, drafts.spans[row].end = origin, NONE, 1


@inline
def _draft_direct(mask: PathReservations, rail: Railway, train: int, origin: int, branch: int, held: int) -> bool:
    drafts, journey, kept = mask.drafts, rail.journeys[train], mask.drafts.spans[branch].end
    limit = kept - 2 if branch == held else distance(rail, train, origin) + mask.max_detour
    _begin_draft(drafts, branch, origin)
    leg = Leg(wide(journey.goal), wide(branch), wide(journey.target))
    if find_free_path(rail, mask.search, mask.holders, leg, limit, drafts, branch):
        return True
    drafts.spans[branch].end = kept
    return False


@inner
def _draft_line(mask: PathReservations, rail: Railway, state: State, train: int, branch: int, held: int) -> bool:
    """By the stops that the train would make alone on the map. It waits off the map until such a path is free."""
    drafts, journey, origin = mask.drafts, rail.journeys[train], location(rail, state, train)
    if held != NONE or free_journey(mask.guide, rail, state, train).platform == NONE:
        return _draft_direct(mask, rail, train, origin, branch, held)
    _begin_draft(drafts, branch, origin)
    stop, step = wide(state.trains[train].next_stop), arrival_after(rail, state, train, 0)
    while True:
        first, last = drafts.spans[branch].end, drafts.visits[branch, drafts.spans[branch].end - 1]
        side = best_side(mask.guide, rail, last.node, stop, step, 0)[1]
        goal = journey.goal if side == TARGET else mask.guide.sides[side].goal
        if rail.distances[goal, last.node] > 0:
            way = branch if first == 1 else branch_towards(rail, goal, last.node)
            leg = Leg(wide(goal), wide(way), wide(journey.target))
            limit = rail.distances[goal, last.node] + mask.max_detour
            if not find_free_path(rail, mask.search, mask.holders, leg, limit, drafts, branch):
                # Where the target or a deadlock lies before the stop, no path will ever be free.
                return mask.search.tally[0].obstacles == 0 and _draft_direct(mask, rail, train, origin, branch, held)
        last = drafts.visits[branch, drafts.spans[branch].end - 1]
        if rail.nodes[last.node].place == journey.target:
            return True
        last.platform = platform_at(rail, train, last.node, mask.guide.sides[side].stop)
        step += running_steps(journey, 0, drafts.spans[branch].end - first) + 1
        stop, step = mask.guide.sides[side].stop + 1, max(step, rail.platforms[last.platform].earliest_departure - 1)


@inner
def _offer_draft(
    mask: PathReservations,
    rail: Railway,
    state: State,
    demand: Records,
    train: int,
    branch: int,
    pause: int,
    offers: Records,
) -> tuple[int, int]:
    """Allow a drafted branch. Returns its toll if the train goes now, and if it goes after a ``pause``.

    The toll is the steps by which the draft keeps track closed for longer, times the waiting trains it is closed to.
    """
    drafts, now = mask.drafts, state.clock[0].now
    time_free_run(rail, state, train, drafts, branch)
    describe_route(rail, state, train, drafts, branch, offers[branch])
    at_once = later = 0
    for index in range(1, drafts.spans[branch].end):
        waiting = oncoming(rail, demand, drafts, branch, index)
        if waiting != 0:
            visit = drafts.visits[branch, index]
            closed_until = max(mask.clear_at[visit.node], now) if mask.holders[visit.node] > 0 else now
            at_once += max(visit.enter - closed_until, 0) * waiting
            later += max(visit.enter + pause - closed_until, 0) * waiting
    return at_once, later


@inline
def _hold(mask: PathReservations, train: int, count: int) -> None:
    span = mask.routes.spans[train]
    for index in range(max(span.current, 0) + 1, span.end):
        mask.holders[mask.routes.visits[train, index].node] += count


@base.ACCEPT.of(PathReservations)
def _accept(mask: PathReservations, rail: Railway, state: State, train: int, branch: int) -> None:
    _hold(mask, train, -1)
    copy_route(mask.drafts, branch, mask.routes, train)
    for index in range(1, mask.routes.spans[train].end):
        visit = mask.routes.visits[train, index]
        if mask.holders[visit.node] == 0 or mask.clear_at[visit.node] < visit.enter:
            mask.clear_at[visit.node] = visit.enter
    _hold(mask, train, 1)
    if state.trains[train].node == NONE:
        mask.boarding[rail.nodes[rail.journeys[train].start].cell] = train


@base.STEER.of(PathReservations)
def _steer(mask: PathReservations, rail: Railway, state: State, train: int) -> int:
    current = mask.routes.spans[train].current
    if current != NONE and must_wait_at(rail, state, train, mask.routes.visits[train, current].platform):
        return NONE
    return first_branch(rail, mask.routes, train)


@base.EXPECTED_ARRIVAL.of(PathReservations)
def _expected_arrival(mask: PathReservations, rail: Railway, state: State, train: int) -> int:
    span = mask.routes.spans[train]
    if span.end == 0:
        return free_arrival(rail, state, train)
    running = arrival_after(rail, state, train, span.end - 1 - max(span.current, 0))
    return max(running, arrival(mask.routes, train)) if has_stops_ahead(rail, state, train) else running


@base.HAS_NEWS.of(PathReservations)
def _has_news(mask: PathReservations, train: int) -> bool:
    watch = mask.watches[train]
    for index in range(min(watch.count, MAX_OBSTACLES)):
        if mask.holders[watch.obstacles[index]] == 0:
            return True
    return False


@kernel
def free_path_lengths(mask: PathReservations, rail: Railway, state: State) -> Ints:
    """The cells of each train's shortest path that nobody holds against it; `NEVER` where it has none."""
    base.update(mask, rail, state)
    lengths = np.full(len(state.trains), NEVER, np.int32)
    for train in range(len(state.trains)):
        if state.trains[train].status != DONE:
            _hold(mask, train, -1)
            for branch in range(2):
                if _draft(mask, rail, state, train, branch, NONE):
                    lengths[train] = min(lengths[train], mask.drafts.spans[branch].end - 1)
            _hold(mask, train, 1)
    return lengths


@kernel
def take_over(mask: PathReservations, rail: Railway, state: State, kept: Flags, parked: Ints) -> bool:
    """Reserve anew: the ``kept`` paths, and a free one for each other train on the map. False if one gets none."""
    mask.holders[:], mask.boarding[:] = 0, NONE
    for train, node in enumerate(parked):
        mask.watches[train].refused = False
        mask.routes.spans[train].end *= kept[train]
        _hold(mask, train, 1)
        if kept[train] and mask.routes.spans[train].current == NONE and has_route(mask.routes, train):
            mask.boarding[rail.nodes[rail.journeys[train].start].cell] = train
        if node != NONE:
            mask.boarding[rail.nodes[node].cell] = train
            for way_in in range(
                rail.cells[rail.nodes[node].cell].first_node, rail.cells[rail.nodes[node].cell].end_node
            ):
                mask.holders[rail.nodes[way_in].opposite] += CLOSED * (rail.nodes[way_in].cell == rail.nodes[node].cell)
    base.update(mask, rail, state)
    for train in range(len(parked)):
        if state.trains[train].node != NONE and parked[train] == NONE and not has_route(mask.routes, train):
            best, mask.search.tally[0].obstacles = NONE, 0
            for branch in range(2):
                if _draft(mask, rail, state, train, branch, NONE) and mask.drafts.spans[branch].end > 1:
                    best = (
                        branch if best == NONE or mask.drafts.spans[branch].end < mask.drafts.spans[best].end else best
                    )
            if best == NONE:
                return False
            time_free_run(rail, state, train, mask.drafts, best)
            base.accept(mask, rail, state, train, best)
    return True
