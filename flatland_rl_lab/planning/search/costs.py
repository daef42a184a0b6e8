"""What the searches minimise: Flatland's penalties first, and the step of arrival second, in one whole number."""

import numpy as np

from flatland_rl_lab._jit import NONE, inline, inner
from flatland_rl_lab.planning.reservations.routes import Routes, arrival
from flatland_rl_lab.sim.graph import halting_is_forced
from flatland_rl_lab.sim.railway import Railway
from flatland_rl_lab.sim.rewards import cancellation_penalties
from flatland_rl_lab.sim.state import MOVING, State, next_move

POINT = 1_000
"""What one point of penalty costs, where arriving a step later costs 1."""
PROHIBITIVE = 2**60
ANY_COST = PROHIBITIVE - 1
"""As the most that a route may cost."""


def cancellation_costs(rail: Railway) -> np.ndarray:
    """Like any train's penalty, that of a cancelled one counts up to the step limit at most."""
    return rail.max_steps + (POINT * np.minimum(cancellation_penalties(rail), rail.max_steps)).astype(np.int64)


@inline
def arrival_cost(rail: Railway, train: int, step: int) -> int:
    return step + POINT * max(step - rail.journeys[train].latest_arrival, 0)


@inline
def skipping_cost(rail: Railway, stops: int) -> int:
    return stops * int(POINT * rail.rules[0].intermediate_not_served_penalty)


@inline
def late_cost(rail: Railway, platform: int, step: int) -> int:
    """Of reaching a platform on that step."""
    steps = max(step - rail.platforms[platform].latest_arrival, 0)
    return steps * int(POINT * rail.rules[0].intermediate_late_arrival_penalty_factor)


@inline
def early_cost(rail: Railway, platform: int, step: int) -> int:
    """Of leaving a platform on that step."""
    steps = max(rail.platforms[platform].earliest_departure - step, 0)
    return steps * int(POINT * rail.rules[0].intermediate_early_departure_penalty_factor)


@inline
def forced_halt_cost(rail: Railway, train: int) -> int:
    journey = rail.journeys[train]
    return int(POINT * rail.rules[0].collision_factor * journey.pace / journey.cell_length)


@inner
def cost_on_the_way(rail: Railway, state: State, train: int, routes: Routes, row: int) -> int:
    """What is left of a route costs for its stops, made or skipped, and its forced halts."""
    span, present, halt_cost = routes.spans[row], state.trains[train], forced_halt_cost(rail, train)
    skipped, cost = rail.journeys[train].stops - present.next_stop, 0
    if skipped == 0 and halt_cost == 0:
        return 0
    for index in range(max(span.current, 0), span.end - 1):
        visit, leave, is_there = routes.visits[row, index], routes.visits[row, index + 1].enter, index == span.current
        if visit.platform != NONE and rail.platforms[visit.platform].stop >= present.next_stop:
            cost += late_cost(rail, visit.platform, present.entered if is_there else visit.enter)
            cost += early_cost(rail, visit.platform, leave)
            skipped -= 1
        if halt_cost > 0 and halting_is_forced(rail.nodes, visit.node):
            if is_there:
                cost += halt_cost * (present.status == MOVING and leave > next_move(rail, state, train))
            else:
                cost += halt_cost * (visit.platform != NONE or leave > visit.enter + visit.stay)
    return cost + skipping_cost(rail, skipped)


@inline
def route_cost(rail: Railway, state: State, train: int, routes: Routes, row: int) -> int:
    return cost_on_the_way(rail, state, train, routes, row) + arrival_cost(rail, train, arrival(routes, row))
