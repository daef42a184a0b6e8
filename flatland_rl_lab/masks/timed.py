"""``mask=timed``: complete path reservation with time slots.

A train holds a whole path and its place in the order of visits to each cell. The `Timetable` keeps that order however
late trains run, and the order came from a valid plan, so somebody can always move.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flatland_rl_lab._jit import NEVER, NONE, Ints, Record, Records, inline, inner, record
from flatland_rl_lab.masks import base
from flatland_rl_lab.masks.base import STOP, Mask, describe_route
from flatland_rl_lab.planning.reservations.routes import (
    Routes,
    arrival,
    copy_route,
    first_branch,
    has_route,
    new_routes,
)
from flatland_rl_lab.planning.reservations.slots import first_from, slot_count
from flatland_rl_lab.planning.reservations.timetable import (
    Timetable,
    book,
    branch_due,
    catch_up,
    new_timetable,
    release,
    safe_margin,
)
from flatland_rl_lab.planning.search.cost_to_go import free_journey
from flatland_rl_lab.planning.search.costs import ANY_COST, POINT, arrival_cost, route_cost
from flatland_rl_lab.planning.search.sipp import find_slots
from flatland_rl_lab.planning.search.sipp_labels import Request, SippState, new_sipp_state
from flatland_rl_lab.sim.railway import LEFT, Railway, distance
from flatland_rl_lab.sim.state import State, arrival_after, free_arrival, has_stops_ahead, location

CONVOY_HEADWAY = 40
"""Trains that follow each other within this many steps share the toll."""
URGENT = 0.65
"""A train is urgent if it would arrive after this share of the step limit even on a free run."""
_WORTH_A_SEARCH = 3 * POINT
"""The least that a train with stops must stand to gain. Its cost alone on the map is known only to a few steps."""

_TRAIN = record(
    retry_at="i4",  # a waiting train that got no offer is not searched for again before this step
    stale="?",  # trains have run late since its route was found, so there may be a better one
    keeps="i4",  # the branch whose draft is just the route that it holds
)


class SlotReservations(NamedTuple):
    timetable: Timetable
    drafts: Routes
    search: SippState
    trains: Records


@dataclass(frozen=True)
class TimedMask(Mask):
    """``mask=timed``: a branch is allowed if a whole route by it fits between the other trains' time slots."""

    name = "timed"
    safe = True

    def start(self, rail: Railway) -> SlotReservations:
        trains = np.zeros(len(rail.journeys), _TRAIN)
        return SlotReservations(
            new_timetable(rail, safe_margin(rail)), new_routes(rail, 2), new_sipp_state(rail), trains
        )

    def asking_order(self, rail: Railway) -> Ints:
        """Urgent trains first: behind the slots of all faster ones, none might be left that arrives in time."""
        order = super().asking_order(rail)
        free_arrivals = (rail.journeys["first_entry"].astype(np.int64) + rail.journeys["free_run"])[order]
        return order[np.argsort(free_arrivals <= URGENT * rail.max_steps, kind="stable")]


@base.UPDATE.of(SlotReservations)
def _update(mask: SlotReservations, rail: Railway, state: State) -> None:
    if catch_up(mask.timetable, rail, state):
        for train in range(len(mask.trains)):
            mask.trains[train].stale = True


@base.OFFER_TO.of(SlotReservations)
def _offer(
    mask: SlotReservations, rail: Railway, state: State, demand: Records, train: int, pause: int, offers: Records
) -> None:
    mask.trains[train].keeps = NONE
    if has_route(mask.timetable.routes, train):
        _offer_other_routes(mask, rail, state, demand, train, offers)
        return
    offers[STOP].allowed = True
    now = state.clock[0].now  # it may enter on any step until it would be asked again
    if now < mask.trains[train].retry_at:
        return
    start = rail.journeys[train].start
    for branch in range(2):
        if rail.nodes[start].exits[branch] != NONE and (branch == LEFT or distance(rail, train, start) > 0):
            _offer_branch(mask, rail, state, demand, Request(train, branch, now + pause, NEVER, ANY_COST), offers)
    if not (offers[0].allowed or offers[1].allowed):
        mask.trains[train].retry_at = now + pause


@inner
def _offer_other_routes(
    mask: SlotReservations, rail: Railway, state: State, demand: Records, train: int, offers: Records
) -> None:
    """The route held; and after delays, by either branch, one that is cheaper."""
    routes, notes = mask.timetable.routes, mask.trains[train]
    held, booked = first_branch(rail, routes, train), arrival(routes, train)
    copy_route(routes, train, mask.drafts, held)
    describe_route(rail, state, train, mask.drafts, held, offers[held])
    offers[held].held, notes.keeps = True, held

    if not notes.stale:
        return
    other = rail.nodes[location(rail, state, train)].exits[1 - held]
    cost = route_cost(rail, state, train, routes, train)
    if has_stops_ahead(rail, state, train):
        deadline, max_cost = NEVER, cost - 1
        try_held = free_journey(mask.search.guide, rail, state, train).cost + _WORTH_A_SEARCH < cost
        try_other = try_held and other != NONE
    else:
        deadline, max_cost = booked - 1, cost - arrival_cost(rail, train, booked) + booked - 1
        try_held = free_arrival(rail, state, train) < booked
        try_other = other != NONE and arrival_after(rail, state, train, distance(rail, train, other) + 1) < booked
    if not (try_held or try_other):
        return
    notes.stale = False
    release(mask.timetable, rail, train)
    by_held = try_held and _offer_branch(
        mask, rail, state, demand, Request(train, held, NEVER, deadline, max_cost), offers
    )
    by_other = try_other and _offer_branch(
        mask, rail, state, demand, Request(train, 1 - held, NEVER, deadline, max_cost), offers
    )
    earned = _toll(mask.timetable, rail, demand, routes, train) if by_held or by_other else 0.0
    if by_held:
        offers[held].toll -= earned
        notes.keeps = NONE
    if by_other:
        offers[1 - held].toll -= earned
    book(mask.timetable, rail, train)


@inner
def _offer_branch(
    mask: SlotReservations, rail: Railway, state: State, demand: Records, request: Request, offers: Records
) -> bool:
    branch = request.branch
    if not find_slots(mask.timetable, mask.search, rail, state, request, mask.drafts, branch):
        return False
    describe_route(rail, state, request.train, mask.drafts, branch, offers[branch])
    offers[branch].toll = _toll(mask.timetable, rail, demand, mask.drafts, branch)
    return True


@inner
def _toll(timetable: Timetable, rail: Railway, demand: Records, routes: Routes, row: int) -> float:
    """The steps that the route spends in each cell, times the waiting trains that want the cell the other way.

    Close to another train in its own direction, the track is closed to them anyway, and it pays only a share.
    """
    toll, gap = 0.0, 0
    for index in range(max(routes.spans[row].current, 0), routes.spans[row].end - 1):
        visit, leave = routes.visits[row, index], routes.visits[row, index + 1].enter
        node = rail.nodes[visit.node]
        oncoming = demand[node.opposite].crossing
        if oncoming > 0:
            gap = first_from(timetable.slots, node.cell, visit.enter, gap)
            headway = _headway(timetable, node.cell, gap, visit, leave)
            toll += oncoming * (leave - visit.enter) * headway / CONVOY_HEADWAY
    return toll


@inline
def _headway(timetable: Timetable, cell: int, gap: int, visit: Record, leave: int) -> int:
    """The steps between a visit and its neighbours in the cell that run the same way; `CONVOY_HEADWAY` at most."""
    headway = CONVOY_HEADWAY
    for place in range(max(gap - 1, 0), min(gap + 1, slot_count(timetable.slots, cell))):
        slot = timetable.slots[cell, place]
        if timetable.routes.visits[slot.train, slot.visit].node == visit.node:
            headway = min(headway, leave - slot.leave if place < gap else slot.enter - visit.enter)
    return headway


@base.ACCEPT.of(SlotReservations)
def _accept(mask: SlotReservations, rail: Railway, state: State, train: int, branch: int) -> None:
    if branch != mask.trains[train].keeps:
        release(mask.timetable, rail, train)
        copy_route(mask.drafts, branch, mask.timetable.routes, train)
        book(mask.timetable, rail, train)
        mask.trains[train].stale = False


@base.STEER.of(SlotReservations)
def _steer(mask: SlotReservations, rail: Railway, state: State, train: int) -> int:
    return branch_due(mask.timetable, rail, state, train)


@base.EXPECTED_ARRIVAL.of(SlotReservations)
def _expected_arrival(mask: SlotReservations, rail: Railway, state: State, train: int) -> int:
    routes = mask.timetable.routes
    return arrival(routes, train) if has_route(routes, train) else free_arrival(rail, state, train)


@base.HAS_NEWS.of(SlotReservations)
def _has_news(mask: SlotReservations, train: int) -> bool:
    return False
