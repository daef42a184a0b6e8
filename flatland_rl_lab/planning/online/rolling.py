"""A rolling plan: trains are *admitted* to it as their departure comes near, and planned anew when they are held up.

The planner and ``mask=planned`` both call `plan_first` once, and `repair` after each step. The plan aims at Flatland's
score. But where Flatland charges little for cancelling a train, the plan cancels only one that cannot arrive.
"""

import math
from typing import NamedTuple

import numpy as np

from flatland_rl_lab._jit import NEVER, NONE, Ints, Records, inline, inner, kernel, record
from flatland_rl_lab.planning.budget import Budget
from flatland_rl_lab.planning.lns.first_plans import RATIOS, best_first_plan
from flatland_rl_lab.planning.lns.improve import GROUP_SIZE, UNLIMITED, batches, improve, replan_alone, work_done
from flatland_rl_lab.planning.lns.state import (
    LnsState,
    booked_arrival,
    cost_of_arriving,
    new_lns_state,
    plan_train,
    price_free_journey,
)
from flatland_rl_lab.planning.reservations.closing_up import close_up
from flatland_rl_lab.planning.reservations.routes import has_route
from flatland_rl_lab.planning.reservations.timetable import catch_up, safe_margin
from flatland_rl_lab.planning.search.costs import ANY_COST, POINT, PROHIBITIVE, cancellation_costs, skipping_cost
from flatland_rl_lab.planning.search.orders import fast_first
from flatland_rl_lab.sim.railway import Railway
from flatland_rl_lab.sim.state import DONE, State

_OUTLOOK_DELAYS, _LEAST_OUTLOOK_STEPS = 2.0, 10
"""A train is admitted once so few delays of any train are expected before it departs. Earlier, no plan would hold."""
_SLACK_WORTH, _MOST_SLACK_WORTH = 6.0, 0.6
"""A step of slack is worth so many points, times the share of its time that a train is broken; and at most so many."""

_FIRST_PLAN = 0.5
"""The share of an episode's work that goes to the first plan, if all trains are admitted at once."""
_TRIALS = 0.4
"""The most of that which goes to trying several first plans."""
_TRIAL_ROUNDS = 2
"""Of neighbourhood search for each train, before first plans are compared."""
_REPAIR_ROUNDS, _REPAIRS_IN_RESERVE = 0.1, 10
"""A repair gets this share of the first plan's rounds. Work is kept for so many more repairs than are expected."""

_TRAIN = record(
    delays="f8",  # how often it is expected to break down or be late from a stop
    promised="i4",  # its arrival, as of the last repair. It is *held up* if it is booked to arrive later
)


class RollingPlan(NamedTuple):
    lns: LnsState
    """Its ``excluded`` trains are those that have yet to be admitted."""
    trains: Records
    held_up: Ints
    """Scratch for `_list_held_up`."""
    order: Ints
    """In which trains that are admitted together get their routes."""
    iterations: int
    """The most rounds of neighbourhood search for the first plan."""
    outlook: int
    """A train is admitted so many steps before it can depart."""
    end: int
    """About when the last train will arrive."""


def new_rolling_plan(rail: Railway, seed: int, iterations: int) -> RollingPlan:
    """With no train admitted yet."""
    journeys, rules, lns = rail.journeys, rail.rules[0], new_lns_state(rail, seed, safe_margin(rail))
    lns.excluded[:] = True
    malfunction_rate = min(rules["malfunction_rate"], 1.0)
    broken_share = malfunction_rate * rules["malfunction_steps"]
    costs, timetabled = lns.costs, journeys["latest_arrival"] < rail.max_steps
    costs["due"] = journeys["latest_arrival"]
    costs["cancel"] = np.where(timetabled, cancellation_costs(rail), PROHIBITIVE)  # without, arrivals come first
    costs["miss"][timetabled] = POINT * rules["target_not_reached_minimum_penalty"]
    costs["slack_cost"][timetabled] = POINT * min(_SLACK_WORTH * broken_share, _MOST_SLACK_WORTH)

    runs, trains = np.where(journeys["free_run"] < NEVER, journeys["free_run"], 0), np.zeros(len(journeys), _TRAIN)
    trains["delays"] = runs * malfunction_rate + journeys["stops"] * rules["departure_delay_rate"]
    end = int(min((journeys["first_entry"] + 2.0 * runs).max(), rail.max_steps))  # traffic about doubles a free run
    delays_per_step = max(trains["delays"].sum() / end, _OUTLOOK_DELAYS / NEVER)
    outlook = math.ceil(max(_OUTLOOK_DELAYS / delays_per_step, _LEAST_OUTLOOK_STEPS))
    return RollingPlan(lns, trains, np.zeros(len(trains), np.int32), fast_first(rail), iterations, outlook, end)


def plan_first(plan: RollingPlan, rail: Railway, state: State, work: float, seconds: float | None = None) -> None:
    """Admit the trains within the outlook, try several plans for them, improve the best, and close it up.

    It takes a share of the whole episode's ``work``. If that only estimates ``seconds``, the clock ends the improving.
    """
    lns, share = plan.lns, _FIRST_PLAN * min(plan.outlook / plan.end, 1)
    work, budget = share * work, None if seconds is None else Budget(share * seconds, plan.iterations)
    admitted = _admit_all_near(plan, rail, state)
    trial_rounds = min(int(_TRIALS * plan.iterations / len(RATIOS)), _TRIAL_ROUNDS * len(admitted))
    best_first_plan(lns, rail, state, admitted, trial_rounds, int(_TRIALS * work))
    if budget is None:
        improve(lns, rail, state, plan.iterations, GROUP_SIZE, temperature=0.0, work=int(work - lns.work))
    else:
        for rounds in batches(budget):
            if not improve(lns, rail, state, rounds, GROUP_SIZE, temperature=0.0, work=UNLIMITED):
                break
    settle(plan, rail, state)


@kernel
def repair(plan: RollingPlan, rail: Railway, state: State, work_left: float, least_work: int, by_choice: bool) -> bool:
    """Take in the last step, and make the plan cheap again. Returns whether that called for a neighbourhood search.

    It takes a share of the episode's ``work_left``. Trains that are held up get ``least_work`` more to find other
    routes, one by one. If they are held up ``by_choice`` and not by a breakdown, that is all they get.
    """
    lns, before = plan.lns, work_done(plan.lns)
    work = int(max(work_left, 0) * _repair_share(plan, rail, state))
    catch_up(lns.timetable, rail, state)
    held_up = _list_held_up(plan)
    for place in range(held_up):
        if work_done(lns) - before < least_work + (0 if by_choice else work):
            replan_alone(lns, rail, state, plan.held_up[place])
    admitted = 0
    for train in plan.order:
        if _admit_if_near(plan, rail, state, train):
            plan_train(lns, rail, state, train, ANY_COST)
            admitted += 1
    searches = admitted > 0 or (held_up > 0 and not by_choice)
    if searches:
        rounds = math.ceil(_REPAIR_ROUNDS * plan.iterations)
        improve(lns, rail, state, rounds, GROUP_SIZE, temperature=0.0, work=before + work - work_done(lns))
    if admitted or held_up:
        settle(plan, rail, state)
    return searches


def resume_plan(plan: RollingPlan) -> None:
    """After a `Recovery` has put trains on other routes. The next `repair` admits those that it left off the map."""
    plan.lns.excluded[:] = plan.lns.timetable.routes.spans["end"] == 0
    plan.lns.costs["free_from"] = NONE
    plan.trains["promised"] = 0  # so all count as held up


@inner
def _repair_share(plan: RollingPlan, rail: Railway, state: State) -> float:
    """The share of the work left that one repair may take, so that it lasts for all that are still to be expected.

    Each delay and each admission is an event. Spread at random over the steps left, they miss a given step with the
    probability exp(-events / steps), and every other step has one repair.
    """
    events, last_arrival = 0.0, 0
    for train in range(len(plan.trains)):
        if state.trains[train].status != DONE:
            events += plan.trains[train].delays + plan.lns.excluded[train]
            if has_route(plan.lns.timetable.routes, train):
                last_arrival = max(last_arrival, booked_arrival(plan.lns, train))
            elif plan.lns.excluded[train]:
                last_arrival = max(last_arrival, plan.end)
    steps = max(min(last_arrival, rail.max_steps) - state.clock[0].now, 1)
    repairs = steps * -math.expm1(-events / steps)  # steps * (1 - exp(-events / steps))
    return 1 / (repairs + _REPAIRS_IN_RESERVE)


@inner
def _list_held_up(plan: RollingPlan) -> int:
    """Fill ``held_up`` with the trains that arrive later than promised, the earliest first. Returns their number."""
    count, lns = 0, plan.lns
    for train in range(len(plan.trains)):
        arrival = booked_arrival(lns, train)
        if has_route(lns.timetable.routes, train) and arrival > plan.trains[train].promised:
            place = count
            while place > 0 and booked_arrival(lns, plan.held_up[place - 1]) > arrival:
                plan.held_up[place] = plan.held_up[place - 1]
                place -= 1
            plan.held_up[place] = train
            count += 1
    return count


@kernel
def _admit_all_near(plan: RollingPlan, rail: Railway, state: State) -> Ints:
    """Returns those admitted, in the plan's order."""
    admitted = np.zeros(len(plan.order), np.bool_)
    for place, train in enumerate(plan.order):
        admitted[place] = _admit_if_near(plan, rail, state, train)
    return plan.order[admitted]


@inline
def _admit_if_near(plan: RollingPlan, rail: Railway, state: State, train: int) -> bool:
    """Hand a train that can depart within the outlook over to the search, and set its costs. It gets no route yet."""
    lns, present, costs = plan.lns, state.trains[train], plan.lns.costs[train]
    is_near = rail.journeys[train].first_entry <= state.clock[0].now + plan.outlook
    if not (lns.excluded[train] and is_near and present.node == NONE and present.status != DONE):
        return False
    lns.excluded[train] = False
    price_free_journey(lns, rail, state, train)
    costs.slack_from = costs.free_arrival
    if rail.rules[0].cancellation_factor <= 1:  # so cheap that it would drop trains for being a little late
        last_arrival = cost_of_arriving(lns, rail, train, rail.max_steps)
        costs.cancel = max(costs.cancel, last_arrival + skipping_cost(rail, rail.journeys[train].stops) + 1)
    return True


@kernel
def settle(plan: RollingPlan, rail: Railway, state: State) -> None:
    """Close the plan up, and take its arrivals as promised."""
    close_up(plan.lns.timetable, rail, state)
    for train in range(len(plan.trains)):
        plan.trains[train].promised = booked_arrival(plan.lns, train)
