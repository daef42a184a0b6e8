"""A rolling plan: trains are planned as their departure comes near, and planned anew when they are held up.

It aims at Flatland's score. But a train is cancelled only if it cannot arrive, unless cancelling is dear anyway.
"""

import math
from typing import NamedTuple

import numpy as np

from flatland_rl_lab.compiled import NEVER, NONE, Ints, Records, inline, inner, kernel, record, wide
from flatland_rl_lab.planning.lns.first_plans import RATIOS, best_first_plan, restore_routes
from flatland_rl_lab.planning.lns.improve import replan_alone, work_done
from flatland_rl_lab.planning.lns.state import (
    LnsState,
    booked_arrival,
    cancellation_costs,
    cost_of_arriving,
    plan_train,
    price_free_journey,
    train_costs,
)
from flatland_rl_lab.planning.reservations.closing_up import close_up
from flatland_rl_lab.planning.reservations.routes import Routes, copy_routes, has_route
from flatland_rl_lab.planning.reservations.timetable import catch_up
from flatland_rl_lab.planning.search.costs import POINT, PROHIBITIVE, skipping_cost
from flatland_rl_lab.planning.search.orders import fast_first
from flatland_rl_lab.sim.railway import Railway
from flatland_rl_lab.sim.state import DONE, State

_OUTLOOK = 2.0
"""A train is planned once its departure is fewer than this many malfunctions away. Earlier, the plan would not hold."""
_LEAST_OUTLOOK = 10
"""In steps."""
_SLACK_WORTH, _MOST_SLACK_WORTH = 6.0, 0.6
"""A step of slack is worth so many points, times the share of its time that a train is broken; and at most so many."""

_FIRST_PLAN = 0.5
"""The share of a budget that goes to the first plan, where malfunctions are few."""
_OTHER_FIRST_PLANS = 0.4
"""The most of that which goes to trying several."""
_TRIAL_ROUNDS = 2
"""Of neighbourhood search for each train, before first plans are compared."""
REPAIR = 0.1
"""The share of the first plan's iterations that goes to one repair, and the most of the budget left."""

_ROW = record(
    delays="f8",  # how often it is expected to be held up on its way
    promised="i4",  # its arrival, as of the last repair
    held_up="i4",  # scratch: a list of the trains to plan anew
)


class RollingPlan(NamedTuple):
    lns: LnsState
    """Its ``fixed`` trains are those that have not been planned yet."""
    trains: Records
    order: Ints
    outlook: int
    end: int
    """About when the last train will arrive."""


class News(NamedTuple):
    """How many trains a step has brought that are worth a search."""

    admitted: int
    held_up: int


def new_rolling_plan(lns: LnsState, rail: Railway) -> RollingPlan:
    journeys, rules = rail.journeys, rail.rules[0]
    costs, timetabled = lns.costs, journeys["latest_arrival"] < rail.max_steps
    costs["due"] = journeys["latest_arrival"]
    costs["cancel"] = np.where(timetabled, cancellation_costs(rail), PROHIBITIVE)  # without, arrivals come first
    costs["miss"][timetabled] = POINT * rules["target_not_reached_minimum_penalty"]
    malfunction_rate = min(rules["malfunction_rate"], 1.0)
    broken = malfunction_rate * rules["malfunction_steps"]
    costs["slack_cost"][timetabled] = POINT * min(_SLACK_WORTH * broken, _MOST_SLACK_WORTH)
    lns.fixed[:] = True
    trains, runs = np.zeros(len(journeys), _ROW), np.where(journeys["free_run"] < NEVER, journeys["free_run"], 0)
    trains["delays"] = runs * malfunction_rate + journeys["stops"] * rules["departure_delay_rate"]
    end = int(min((journeys["first_entry"] + 2.0 * runs).max(), rail.max_steps))
    rate = trains["delays"].sum() / end
    outlook = math.ceil(max(_OUTLOOK / max(rate, _OUTLOOK / NEVER), _LEAST_OUTLOOK))
    return RollingPlan(lns, trains, fast_first(rail), outlook, end)


def first_share(plan: RollingPlan) -> float:
    """How much of an episode's budget the first plan is worth."""
    return _FIRST_PLAN * min(plan.outlook / plan.end, 1)


@kernel
def repair_share(plan: RollingPlan, rail: Railway, state: State) -> float:
    """How much of the budget left a repair may take, so that it lasts for those that are still to be expected."""
    events, last = 0.0, 0
    for train in range(len(plan.trains)):
        if state.trains[train].status != DONE:
            events += plan.trains[train].delays + plan.lns.fixed[train]
            if has_route(plan.lns.timetable.routes, train):
                last = max(last, booked_arrival(plan.lns, train))
            elif plan.lns.fixed[train]:
                last = max(last, plan.end)
    steps = max(min(last, rail.max_steps) - state.clock[0].now, 1)
    return 1 / (steps * -math.expm1(-events / steps) + 1 / REPAIR)


def make_first_plan(plan: RollingPlan, rail: Railway, state: State, iterations: int, work: float) -> None:
    """For the trains within the outlook. It takes a part of the ``iterations`` and ``work`` meant for improving it."""
    due = _admit_all_due(plan, rail, state)
    rounds = min(int(_OTHER_FIRST_PLANS * iterations / len(RATIOS)), _TRIAL_ROUNDS * len(due))
    best_first_plan(plan.lns, rail, state, due, rounds, int(_OTHER_FIRST_PLANS * work))


def offer_routes(plan: RollingPlan, rail: Railway, state: State, routes: Routes) -> None:
    """Take another valid plan for all trains, if it is cheaper."""
    own, cost = copy_routes(plan.lns.timetable.routes), train_costs(plan.lns, rail, state).sum(dtype=float)
    restore_routes(plan.lns, rail, routes)
    settle(plan, rail, state)
    if train_costs(plan.lns, rail, state).sum(dtype=float) >= cost:
        restore_routes(plan.lns, rail, own)
        settle(plan, rail, state)


def resume_plan(plan: RollingPlan) -> None:
    """After a `Recovery` has put trains on other routes. The next `roll_on` plans those that it left off the map."""
    plan.lns.fixed[:] = plan.lns.timetable.routes.spans["end"] == 0
    plan.lns.costs["free_from"], plan.trains["promised"] = NONE, 0


@kernel
def roll_on(plan: RollingPlan, rail: Railway, state: State, work: int) -> News:
    """Take in the last step. If there is news, the caller may improve the plan, and must then `settle` it.

    Trains that are held up look for another route, as far as ``work`` goes.
    """
    catch_up(plan.lns.timetable, rail, state)
    held_up, admitted, enough = _list_held_up(plan), 0, work_done(plan.lns) + work
    for place in range(held_up):
        if work_done(plan.lns) < enough:
            replan_alone(plan.lns, rail, state, plan.trains[place].held_up)
    for train in plan.order:
        if _is_due(plan, rail, state, train):
            _admit(plan.lns, rail, state, train)
            plan_train(plan.lns, rail, state, train, PROHIBITIVE - 1)
            admitted += 1
    return News(wide(admitted), wide(held_up))


@kernel
def settle(plan: RollingPlan, rail: Railway, state: State) -> None:
    """Close the plan up, and take its arrivals as promised."""
    close_up(plan.lns.timetable, rail, state)
    for train in range(len(plan.trains)):
        plan.trains[train].promised = booked_arrival(plan.lns, train)


@kernel
def _admit_all_due(plan: RollingPlan, rail: Railway, state: State) -> Ints:
    due = np.zeros(len(plan.order), np.bool_)
    for place, train in enumerate(plan.order):
        if _is_due(plan, rail, state, train):
            _admit(plan.lns, rail, state, train)
            due[place] = True
    return plan.order[due]


@inline
def _is_due(plan: RollingPlan, rail: Railway, state: State, train: int) -> bool:
    present, is_near = state.trains[train], rail.journeys[train].first_entry <= state.clock[0].now + plan.outlook
    return plan.lns.fixed[train] and is_near and present.node == NONE and present.status != DONE


@inner
def _admit(lns: LnsState, rail: Railway, state: State, train: int) -> None:
    lns.fixed[train], costs = False, lns.costs[train]
    price_free_journey(lns, rail, state, train)
    costs.slack_from = costs.free_arrival
    if rail.rules[0].cancellation_factor <= 1:  # so cheap that it would drop trains for being a little late
        last_arrival = cost_of_arriving(lns, rail, train, rail.max_steps)
        costs.cancel = max(costs.cancel, last_arrival + skipping_cost(rail, rail.journeys[train].stops) + 1)


@inner
def _list_held_up(plan: RollingPlan) -> int:
    """The trains that now arrive later than promised, the earliest first."""
    count, lns = 0, plan.lns
    for train in range(len(plan.trains)):
        arrival = booked_arrival(lns, train)
        if has_route(lns.timetable.routes, train) and arrival > plan.trains[train].promised:
            place, count = count, count + 1
            while place > 0 and booked_arrival(lns, plan.trains[place - 1].held_up) > arrival:
                plan.trains[place].held_up = plan.trains[place - 1].held_up
                place -= 1
            plan.trains[place].held_up = train
    return count
