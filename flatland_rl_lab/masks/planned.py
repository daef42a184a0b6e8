"""``mask=planned``: the optimiser keeps a plan for all trains, and the dispatcher says whether each goes or waits.

The plan is a `Timetable` at all times, so it is as safe as ``mask=timed``. But no route is given for good: after a
breakdown, trains are planned anew singly and in groups. After a choice against the plan, only singly.

A train is asked in two cases. When it is *due*, booked to move in the coming step, it may wait. When it stands at a
stop of its route, it may *run on*.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from flatland_rl_lab._jit import NEVER, NONE, Records, inline, inner, record, wide
from flatland_rl_lab.errors import check_count, check_range
from flatland_rl_lab.masks import base
from flatland_rl_lab.masks.base import STOP, Mask, describe_route
from flatland_rl_lab.planning.lns.improve import work_done
from flatland_rl_lab.planning.online.rolling import RollingPlan, new_rolling_plan, plan_first, repair
from flatland_rl_lab.planning.reservations.encounters import (
    WIDEST_BUFFER,
    list_encounters,
    new_encounters,
    time_to_spare,
)
from flatland_rl_lab.planning.reservations.routes import (
    Routes,
    arrival,
    copy_route,
    first_branch,
    has_route,
    new_routes,
)
from flatland_rl_lab.planning.reservations.timetable import Timetable, book, branch_due, put_off, release
from flatland_rl_lab.planning.search.costs import ANY_COST, POINT, route_cost
from flatland_rl_lab.planning.search.sipp import find_slots
from flatland_rl_lab.planning.search.sipp_labels import ANY_BRANCH, Request
from flatland_rl_lab.sim.graph import halting_is_forced
from flatland_rl_lab.sim.railway import Railway
from flatland_rl_lab.sim.state import State, free_arrival, initial_state, next_move
from flatland_rl_lab.sim.stops import must_wait_at, platform_at

_WORK_PER_TRAIN, _ITERATIONS = 200_000, 4_000
"""At an effort of 1: the work of a whole episode, and the most iterations for its first plan."""
_LEAST_WORK = 20_000
"""Trains that are held up may look for another route with this much, however little is left."""
_MOST_ENCOUNTERS = 16
_ASK_AGAIN = 16
"""The steps after which a train that waits at a stop is again offered to run on."""

_LEDGER = record(
    work="f8",  # the most for the whole episode. What the dispatcher's choices take is added to it
    chose_otherwise="?",  # some train did not do as planned in the last step
)
_TRAIN = record(
    waits_until="i4",  # by its own choice
    waiting_left="i8",  # of `PlannedMask.waiting`
    skipping_left="i8",  # of `PlannedMask.skipping`, as a cost
    declined="?",  # and has not been told to go since
    offered_at="i4",  # the step on which it was last offered to run on
    called="?",  # it is to be asked in this step
)


class PlanReservations(NamedTuple):
    plan: RollingPlan
    ledger: Records
    """A single record."""
    trains: Records
    as_planned: Records
    """The trains' states, in which one that has chosen to wait is broken for as long."""
    encounters: Records
    """Scratch."""
    draft: Routes
    """The route by which a train would run on."""

    @property
    def timetable(self) -> Timetable:
        return self.plan.lns.timetable


@dataclass(frozen=True)
class PlannedMask(Mask):
    """``mask=planned``: a train may wait where the plan has it move, and run on where the plan has it make a stop."""

    name = "planned"
    safe = calls_trains = True

    effort: float = 0.1
    """How much it searches in an environment. 1 is about 30 ms for each train, counted so that episodes repeat."""
    policy_effort: float = 1.0
    """The same in a policy, where time matters less than in training."""
    seed: int = 0
    waiting: int = 16
    """Once its waits that delay some train add up to so many steps, a train may wait only where that delays none.

    This bounds the harm that a policy can do by waiting, in traffic that it was not trained on.
    """
    skipping: float = 16.0
    """The points that a train may lose in all by running on at stops. So it is offered where it is a close call."""

    def __post_init__(self) -> None:
        check_range("mask.effort", self.effort, 0, 1_000)
        check_range("mask.policy_effort", self.policy_effort, 0, 1_000)
        check_count("mask.waiting", self.waiting, 0, NEVER)
        check_range("mask.skipping", self.skipping, 0, NEVER)
        check_count("mask.seed", self.seed, 0, 2**64 - 1)

    def in_policy(self) -> "PlannedMask":
        return replace(self, effort=self.policy_effort)

    def start(self, rail: Railway) -> PlanReservations:
        plan, state = new_rolling_plan(rail, self.seed, int(self.effort * _ITERATIONS)), initial_state(rail)
        ledger, trains = np.zeros(1, _LEDGER), np.zeros(len(rail.journeys), _TRAIN)
        ledger["work"] = work = self.effort * _WORK_PER_TRAIN * len(rail.journeys)
        trains["waiting_left"], trains["skipping_left"] = self.waiting, POINT * self.skipping
        trains["offered_at"] = NONE
        plan_first(plan, rail, state, work)
        encounters, draft = new_encounters(_MOST_ENCOUNTERS), new_routes(rail, 1)
        return PlanReservations(plan, ledger, trains, state.trains, encounters, draft)


@base.UPDATE.of(PlanReservations)
def _update(mask: PlanReservations, rail: Railway, state: State) -> None:
    """After a step: repair the plan, and note which trains are to be asked."""
    _repair(mask, rail, state)
    for train in range(len(state.trains)):
        notes = mask.trains[train]
        if _is_due(mask, state, train):
            notes.called = notes.declined or _may_wait(rail, state, train)
        else:
            notes.called = _may_run_on(mask, rail, state, train)
            if notes.called:
                notes.offered_at = state.clock[0].now


@inline
def _repair(mask: PlanReservations, rail: Railway, state: State) -> None:
    """Repair the plan as if the trains that have chosen to wait were broken.

    A choice neither earns a neighbourhood search nor uses up work, or a learner would make it for the sake of that.
    """
    ledger, before, has_broken_down = mask.ledger[0], work_done(mask.plan.lns), False
    for train in range(len(state.trains)):
        has_broken_down |= state.trains[train].broken > mask.as_planned[train].broken
        mask.as_planned[train] = state.trains[train]
        wait = mask.trains[train].waits_until - state.clock[0].now
        mask.as_planned[train].broken = max(state.trains[train].broken, wait)
    as_planned = State(state.clock, mask.as_planned, state.occupants, state.calls)
    by_choice = ledger.chose_otherwise and not has_broken_down
    ledger.chose_otherwise = False
    has_searched = repair(mask.plan, rail, as_planned, ledger.work - before, _LEAST_WORK, by_choice)
    if by_choice and not has_searched:
        ledger.work += work_done(mask.plan.lns) - before


@inline
def _is_due(mask: PlanReservations, state: State, train: int) -> bool:
    routes = mask.plan.lns.timetable.routes
    following = routes.visits[train, routes.spans[train].current + 1]
    return has_route(routes, train) and following.enter == state.clock[0].now + 1


@inline
def _may_wait(rail: Railway, state: State, train: int) -> bool:
    """Off the map, before a join, and at its own platforms. Elsewhere a wait lets nobody pass."""
    present = state.trains[train]
    if present.node == NONE:
        return True
    if halting_is_forced(rail.nodes, present.node):
        return False
    return rail.nodes[present.node].before_join or platform_at(rail, train, present.node, present.next_stop) != NONE


@inline
def _may_run_on(mask: PlanReservations, rail: Railway, state: State, train: int) -> bool:
    """At a planned stop: just before the halt, and now and then while it waits there for its time of departure."""
    routes, present, notes = mask.plan.lns.timetable.routes, state.trains[train], mask.trains[train]
    now = state.clock[0].now
    can_move = present.node != NONE and next_move(rail, state, train) <= now + 1
    if notes.declined or not can_move or not has_route(routes, train):
        return False
    platform = routes.visits[train, routes.spans[train].current].platform
    return must_wait_at(rail, state, train, platform) and (not present.halted or now >= notes.offered_at + _ASK_AGAIN)


@base.OFFER_TO.of(PlanReservations)
def _offer(
    mask: PlanReservations, rail: Railway, state: State, demand: Records, train: int, pause: int, offers: Records
) -> None:
    """To a train that is due: its planned move, and a wait if that is harmless or it has some waiting left."""
    routes = mask.plan.lns.timetable.routes
    if not _is_due(mask, state, train):
        if mask.trains[train].offered_at == state.clock[0].now:
            _offer_to_run_on(mask, rail, state, train, offers)
        return
    branch = first_branch(rail, routes, train)
    describe_route(rail, state, train, routes, train, offers[branch])
    offers[branch].held = True
    if _may_wait(rail, state, train):
        own_delay = max(pause - time_to_spare(routes, train), 0)
        toll = _delay_to_others(mask, rail, train, pause)
        if own_delay + toll == 0 or mask.trains[train].waiting_left > 0:
            offers[STOP].allowed, offers[STOP].toll = True, toll
            offers[STOP].arrival = arrival(routes, train) + own_delay


@inner
def _offer_to_run_on(mask: PlanReservations, rail: Railway, state: State, train: int, offers: Records) -> None:
    """To a train at a stop: a route that leaves now, fits between all others, and arrives no later than planned.

    It delays nobody. Its ``toll`` is the steps that it gains, so that no reward pays for leaving passengers behind.
    """
    lns, now, before = mask.plan.lns, state.clock[0].now, work_done(mask.plan.lns)
    planned_arrival = wide(arrival(lns.timetable.routes, train))
    request = Request(train, ANY_BRANCH, last_entry=now + 1, deadline=planned_arrival, max_cost=ANY_COST)
    release(lns.timetable, rail, train)
    found = find_slots(lns.timetable, lns.search, rail, state, request, mask.draft, 0)
    book(lns.timetable, rail, train)
    mask.ledger[0].work += work_done(lns) - before
    leaves_now = found and mask.draft.visits[0, 1].enter == now + 1
    if leaves_now and _loss(mask, rail, state, train) <= mask.trains[train].skipping_left:
        going = offers[first_branch(rail, mask.draft, 0)]
        describe_route(rail, state, train, mask.draft, 0, going)
        going.toll = planned_arrival - going.arrival
        offers[STOP].allowed = offers[STOP].held = True
        offers[STOP].arrival = planned_arrival


@inline
def _loss(mask: PlanReservations, rail: Railway, state: State, train: int) -> int:
    """By how much the draft costs more than the planned route."""
    planned = route_cost(rail, state, train, mask.plan.lns.timetable.routes, train)
    return max(route_cost(rail, state, train, mask.draft, 0) - planned, 0)


@inner
def _delay_to_others(mask: PlanReservations, rail: Railway, train: int, pause: int) -> int:
    """The steps by which a wait would hold up the trains that come next in the train's cells, before any repair."""
    timetable, widest, delay = mask.plan.lns.timetable, max(pause, WIDEST_BUFFER), 0
    for number in range(list_encounters(timetable, rail, train, mask.encounters, pause, widest)):
        if not mask.encounters[number].goes_first:
            delay += max(pause - mask.encounters[number].buffer, 0)
    return delay


@base.ACCEPT.of(PlanReservations)
def _accept(mask: PlanReservations, rail: Railway, state: State, train: int, branch: int) -> None:
    """A train that is due keeps its route. One that runs on swaps it for the draft."""
    timetable = mask.plan.lns.timetable
    mask.trains[train].declined = False
    if not _is_due(mask, state, train):
        mask.ledger[0].chose_otherwise = True
        mask.trains[train].skipping_left -= _loss(mask, rail, state, train)
        release(timetable, rail, train)
        copy_route(mask.draft, 0, timetable.routes, train)
        book(timetable, rail, train)
        mask.plan.trains[train].promised = 0  # it counts as held up, so the next repair closes the plan up


@base.DECLINE.of(PlanReservations)
def _decline(mask: PlanReservations, rail: Railway, state: State, train: int, pause: int) -> None:
    """Put the train's move off. No repair yet: it could bring forward a train that has had its turn to be asked."""
    timetable, notes = mask.plan.lns.timetable, mask.trains[train]
    notes.declined = True
    if _is_due(mask, state, train):
        if time_to_spare(timetable.routes, train) < pause or _delay_to_others(mask, rail, train, pause) > 0:
            notes.waiting_left -= pause
        notes.waits_until = state.clock[0].now + pause
        mask.as_planned[train].broken = pause  # so that the next step does not take the wait for a breakdown
        mask.ledger[0].chose_otherwise = True
        put_off(timetable, rail, train, pause)


@base.STEER.of(PlanReservations)
def _steer(mask: PlanReservations, rail: Railway, state: State, train: int) -> int:
    timetable = mask.plan.lns.timetable
    return branch_due(timetable, rail, state, train) if has_route(timetable.routes, train) else NONE


@base.EXPECTED_ARRIVAL.of(PlanReservations)
def _expected_arrival(mask: PlanReservations, rail: Railway, state: State, train: int) -> int:
    lns = mask.plan.lns
    if has_route(lns.timetable.routes, train):
        return arrival(lns.timetable.routes, train)
    return free_arrival(rail, state, train) if lns.excluded[train] else NEVER


@base.HAS_NEWS.of(PlanReservations)
def _has_news(mask: PlanReservations, train: int) -> bool:
    return mask.trains[train].called
