"""A timetable under construction, what each train in it costs, and planning trains into it one after another."""

from typing import NamedTuple

import numpy as np

from flatland_rl_lab._jit import NEVER, NONE, Flags, Ints, Records, inline, inner, kernel, record, wide
from flatland_rl_lab.planning.reservations.routes import Routes, arrival, copy_route, has_route, new_routes
from flatland_rl_lab.planning.reservations.slots import clear_slots
from flatland_rl_lab.planning.reservations.timetable import Timetable, book, fits, has_room, new_timetable
from flatland_rl_lab.planning.search.cost_to_go import free_journey
from flatland_rl_lab.planning.search.costs import ANY_COST, POINT, PROHIBITIVE, arrival_cost, cost_on_the_way
from flatland_rl_lab.planning.search.sipp import depart_just_in_time, find_slots
from flatland_rl_lab.planning.search.sipp_labels import ANY_BRANCH, LAST_STEP, Request, SippState, new_sipp_state
from flatland_rl_lab.sim.railway import Railway, can_depart
from flatland_rl_lab.sim.state import DONE, State, free_arrival, has_stops_ahead, next_move
from flatland_rl_lab.sim.xorshift import Stream, new_stream

MAX_GROUP = 16

_MEMBER = record(train="i4", rank="f4", on_the_way="i8")
_COSTS = record(
    due="i4",  # the step after which arriving counts as late
    miss="i8",  # of arriving after the step limit
    cancel="i8",  # of never departing; PROHIBITIVE where that is not allowed
    slack_cost="i8",  # of each step by which it arrives after `slack_from`: slack is a buffer against malfunctions
    slack_from="i8",
    # These are kept from one round of the search to the next.
    on_the_way="i8",  # of the stops and forced halts on its route
    free="i8",  # of its best journey alone
    free_on_the_way="i8",
    free_arrival="i8",
    free_from="i8",  # the next move for which those were worked out
)


class LnsState(NamedTuple):
    timetable: Timetable
    search: SippState
    costs: Records
    """One for each train."""
    excluded: Flags
    """The trains that the search leaves alone: with the routes that they have, or with none."""
    group: Records
    saved: Routes
    """The routes that the group had before."""
    stream: Stream

    @property
    def work(self) -> int:
        """What the searches have done so far, in labels. Compiled code calls `work_done`."""
        return int(self.search.tally["work"][0])


def new_lns_state(rail: Railway, seed: int, margin: int) -> LnsState:
    """As many arrivals as possible come first, and then the sum of their steps, until the caller changes the costs."""
    costs = np.zeros(len(rail.journeys), _COSTS)
    costs["due"], costs["miss"], costs["cancel"] = NEVER, 4 * POINT * rail.max_steps, PROHIBITIVE
    return LnsState(
        timetable=new_timetable(rail, margin),
        search=new_sipp_state(rail),
        costs=costs,
        excluded=np.zeros(len(costs), np.bool_),
        group=np.zeros(MAX_GROUP, _MEMBER),
        saved=new_routes(rail, MAX_GROUP),
        stream=new_stream(seed),
    )


def restore_routes(lns: LnsState, rail: Railway, routes: Routes) -> None:
    """Replace all routes by a copy of these, which must be a valid plan from the present state."""
    for array, saved in zip(lns.timetable.routes, routes, strict=True):
        array.view(np.uint8)[:] = saved.view(np.uint8)
    _book_all(lns.timetable, rail)


@kernel
def _book_all(timetable: Timetable, rail: Railway) -> None:
    """Fill the cells anew from the routes. One for which a cell has no room is dropped."""
    clear_slots(timetable.slots)
    for train in range(len(timetable.routes.spans)):
        if not has_room(timetable, rail, timetable.routes, train):
            timetable.routes.spans[train].end = 0
        book(timetable, rail, train)


@kernel
def plan_in_order(lns: LnsState, rail: Railway, state: State, order: Ints) -> None:
    """Give each train of ``order`` that has no route its cheapest around those that have one."""
    for train in order:
        if state.trains[train].status != DONE and not has_route(lns.timetable.routes, train):
            plan_train(lns, rail, state, train, ANY_COST)


@kernel
def plan_around(lns: LnsState, rail: Railway, state: State, firm: Routes) -> None:
    """Make the ``firm`` routes ours, and exclude their trains. The others keep their routes where those still fit."""
    timetable, routes = lns.timetable, lns.timetable.routes
    clear_slots(timetable.slots)
    for train in range(len(state.trains)):
        lns.excluded[train] = has_route(firm, train) or state.trains[train].status == DONE
        if lns.excluded[train]:
            copy_route(firm, train, routes, train)
            book(timetable, rail, train)
    for train in range(len(state.trains)):
        if has_route(routes, train) and not lns.excluded[train]:
            if routes.visits[train, 0].enter >= next_move(rail, state, train) and fits(timetable, rail, train):
                book(timetable, rail, train)
            else:
                routes.spans[train].end = 0


@kernel
def train_costs(lns: LnsState, rail: Railway, state: State) -> np.ndarray:
    """What the search minimises, for each train that has yet to arrive."""
    costs = np.zeros(len(state.trains), np.int64)
    for train in range(len(costs)):
        if state.trains[train].status != DONE:
            price_route(lns, rail, state, train)
            costs[train] = booked_cost(lns, rail, state, train)
    return costs


@inner
def plan_train(lns: LnsState, rail: Railway, state: State, train: int, max_cost: int) -> bool:
    """Book the train's cheapest route, or cancel it if that is cheaper. False if both cost more than ``max_cost``."""
    timetable, costs = lns.timetable, lns.costs[train]
    cancel = costs.cancel if state.trains[train].node == NONE else PROHIBITIVE
    most = min(max_cost, cancel - 1)
    searched = most if has_stops_ahead(rail, state, train) or rail.rules[0].collision_factor > 0 else ANY_COST
    deadline = _deadline(lns, rail, train, most)
    request = Request(train, ANY_BRANCH, last_entry=NEVER, deadline=deadline, max_cost=searched)
    if find_slots(timetable, lns.search, rail, state, request, timetable.routes, train):
        depart_just_in_time(timetable, rail, timetable.routes, train)
        costs.on_the_way = cost_on_the_way(rail, state, train, timetable.routes, train)
        if booked_cost(lns, rail, state, train) <= most:
            book(timetable, rail, train)
            return True
    timetable.routes.spans[train].end = 0
    return cancel <= max_cost


@inline
def price_route(lns: LnsState, rail: Railway, state: State, train: int) -> None:
    """Bring the cost of the train's route up to date."""
    routes = lns.timetable.routes
    lns.costs[train].on_the_way = cost_on_the_way(rail, state, train, routes, train) if has_route(routes, train) else 0


@inner
def price_free_journey(lns: LnsState, rail: Railway, state: State, train: int) -> None:
    """Bring the least that the train can cost up to date."""
    costs = lns.costs[train]
    if not can_depart(rail, train):
        costs.free_arrival = LAST_STEP
    elif not has_stops_ahead(rail, state, train):
        costs.free_arrival, costs.free_on_the_way = free_arrival(rail, state, train), 0
    elif costs.free_from != next_move(rail, state, train):
        journey = free_journey(lns.search.guide, rail, state, train)
        costs.free_from, costs.free_arrival = next_move(rail, state, train), journey.arrival
        costs.free_on_the_way = journey.cost - arrival_cost(rail, train, journey.arrival)
    costs.free = costs.free_on_the_way + cost_of_arriving(lns, rail, train, costs.free_arrival)
    if state.trains[train].node == NONE:
        costs.free = min(costs.free, costs.cancel)


@inline
def booked_cost(lns: LnsState, rail: Railway, state: State, train: int) -> int:
    if has_route(lns.timetable.routes, train):
        return lns.costs[train].on_the_way + cost_of_arriving(lns, rail, train, arrival(lns.timetable.routes, train))
    never = cost_of_arriving(lns, rail, train, LAST_STEP)
    return min(never, lns.costs[train].cancel) if state.trains[train].node == NONE else never


@inline
def booked_arrival(lns: LnsState, train: int) -> int:
    return arrival(lns.timetable.routes, train) if has_route(lns.timetable.routes, train) else LAST_STEP


@inline
def cost_of_arriving(lns: LnsState, rail: Railway, train: int, step: int) -> int:
    costs = lns.costs[train]
    lateness = POINT * max(step - costs.due, 0) + costs.slack_cost * max(step - costs.slack_from, 0)
    return step + lateness + (costs.miss if step > rail.max_steps else 0)


@inline
def _deadline(lns: LnsState, rail: Railway, train: int, max_cost: int) -> int:
    """The last arrival that costs no more than ``max_cost``."""
    costs = lns.costs[train]
    if max_cost >= cost_of_arriving(lns, rail, train, rail.max_steps + 1):
        max_cost, last = max_cost - costs.miss, LAST_STEP
    else:
        last = rail.max_steps
    # The cost is convex, so each of its four lines gives a bound, and the least is met.
    for late in (0, POINT):
        for slack in (wide(0), costs.slack_cost):
            last = min(last, (max_cost + late * costs.due + slack * costs.slack_from) // (1 + late + slack))
    return last
