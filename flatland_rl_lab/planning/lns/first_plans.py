"""Several ways to a first plan. Neighbourhood search moves a few trains at a time, and cannot turn one into another."""

from flatland_rl_lab._jit import NEVER, Ints, inner, kernel
from flatland_rl_lab.planning.lns.improve import GROUP_SIZE, improve, work_done
from flatland_rl_lab.planning.lns.state import LnsState, plan_in_order, restore_routes, train_costs
from flatland_rl_lab.planning.reservations.routes import Routes, copy_routes, has_route
from flatland_rl_lab.planning.reservations.timetable import book
from flatland_rl_lab.planning.search.costs import ANY_COST
from flatland_rl_lab.planning.search.sipp import depart_just_in_time, find_slots
from flatland_rl_lab.planning.search.sipp_labels import ANY_BRANCH, Request
from flatland_rl_lab.sim.railway import Railway, can_depart
from flatland_rl_lab.sim.state import State, next_move

RATIOS = (0.0, 1.5, 1.15, 2.0)
"""Of the threshold rule, for each plan that is tried. 0 stands for prioritized planning."""
_SLACK, _PAUSE = 10, 8


def best_first_plan(lns: LnsState, rail: Railway, state: State, order: Ints, rounds: int, work: int) -> None:
    """Plan the trains of ``order``, which have no routes, in each way. Improve each by ``rounds``, and keep the best.

    The first way is followed to its end; the others only until the searches have done so much ``work``.
    """
    routes, enough = lns.timetable.routes, lns.work + work
    empty = copy_routes(routes)
    plans: list[tuple[float, Routes]] = []
    for ratio in RATIOS[:1] if rail.journeys["stops"][order].all() else RATIOS:
        if plans:
            restore_routes(lns, rail, empty)
        if ratio and not _dispatch_by_threshold(lns, rail, state, order, ratio, enough):
            break
        plan_in_order(lns, rail, state, order)
        is_delayed = improve(lns, rail, state, rounds, GROUP_SIZE, temperature=0.0, work=enough - lns.work)
        if not is_delayed or (not plans and lns.work >= enough):
            return
        plans.append((train_costs(lns, rail, state).sum(dtype=float), copy_routes(routes)))
    restore_routes(lns, rail, min(plans, key=lambda plan: plan[0])[1])


@kernel
def _dispatch_by_threshold(lns: LnsState, rail: Railway, state: State, order: Ints, ratio: float, enough: int) -> bool:
    """As time goes on, let each train depart that would take at most ``ratio`` times its free run. This forms convoys.

    Trains with stops, and those left at the step limit, get no route. Returns False if it ran out of work.
    """
    for step in range(state.clock[0].now + _PAUSE, rail.max_steps, _PAUSE):
        left = 0
        for train in order:
            may_run = can_depart(rail, train) and not rail.journeys[train].stops
            if may_run and not has_route(lns.timetable.routes, train):
                left += not (next_move(rail, state, train) <= step and _depart_by(lns, rail, state, train, step, ratio))
        lns.search.tally[0].work += len(order)
        if left == 0 or work_done(lns) >= enough:
            return left == 0
    return True


@inner
def _depart_by(lns: LnsState, rail: Railway, state: State, train: int, step: int, ratio: float) -> bool:
    timetable, present = lns.timetable, state.trains[train]
    deadline = min(step - _PAUSE + int(ratio * rail.journeys[train].free_run) + _SLACK, NEVER)
    broken = present.broken
    present.broken += max(step - _PAUSE - next_move(rail, state, train), 0)  # earlier steps have been tried
    request = Request(train, ANY_BRANCH, last_entry=step, deadline=deadline, max_cost=ANY_COST)
    found = find_slots(timetable, lns.search, rail, state, request, timetable.routes, train)
    present.broken = broken
    if found:
        depart_just_in_time(timetable, rail, timetable.routes, train)
        book(timetable, rail, train)
    return found
