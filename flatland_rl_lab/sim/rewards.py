"""The terms of Flatland's ``DefaultRewards``. Each adds to a train's reward for the step, and to a table of totals."""

import numpy as np
from numpy.typing import NDArray

from flatland_rl_lab._jit import NEVER, NONE, inline, inner, kernel
from flatland_rl_lab.sim.railway import Railway, distance, running_steps
from flatland_rl_lab.sim.state import DONE, State, location
from flatland_rl_lab.sim.stops import stop_penalties

Penalties = NDArray[np.float64]
"""By train and kind, as positive numbers."""

PENALTIES = (
    "late_at_target",
    "target_not_reached",
    "cancellation",
    "stop_not_served",
    "late_at_stop",
    "early_from_stop",
    "forced_halt",
)
LATE, NOT_REACHED, CANCELLATION, NOT_SERVED, LATE_AT_STOP, EARLY, FORCED_HALT = range(len(PENALTIES))


@inner
def charge_for_forced_halt(rail: Railway, state: State, train: int, penalties: Penalties) -> None:
    speed = rail.journeys[train].pace / rail.journeys[train].cell_length
    _charge(state, train, penalties, FORCED_HALT, speed * rail.rules[0].collision_factor)


@inner
def charge_for_journey(rail: Railway, state: State, train: int, penalties: Penalties) -> None:
    """On arrival, or else at the step limit."""
    rules, journey, present, now = rail.rules[0], rail.journeys[train], state.trains[train], state.clock[0].now
    if present.status == DONE:
        _charge(state, train, penalties, LATE, max(now - journey.latest_arrival, 0))
    elif present.node == NONE:
        _charge(state, train, penalties, CANCELLATION, cancellation_penalty(rail, train))
    else:
        late = now + _travel_time(rail, train, location(rail, state, train)) - journey.latest_arrival
        _charge(state, train, penalties, NOT_REACHED, max(late, rules.target_not_reached_minimum_penalty))
    unserved, late_at_stops, early = stop_penalties(rail, state, train, journey.stops)
    _charge(state, train, penalties, NOT_SERVED, unserved * rules.intermediate_not_served_penalty)
    _charge(state, train, penalties, LATE_AT_STOP, late_at_stops)
    _charge(state, train, penalties, EARLY, early)


@kernel
def cancellation_penalties(rail: Railway) -> NDArray[np.float64]:
    """What each train costs, with its stops, if it never departs."""
    penalties = rail.journeys["stops"] * rail.rules[0].intermediate_not_served_penalty
    for train in range(len(penalties)):
        penalties[train] += cancellation_penalty(rail, train)
    return penalties


@inline
def cancellation_penalty(rail: Railway, train: int) -> float:
    rules = rail.rules[0]
    return rules.cancellation_factor * (
        _travel_time(rail, train, rail.journeys[train].start) + rules.cancellation_time_buffer
    )


@inline
def _travel_time(rail: Railway, train: int, node: int) -> int:
    to_go = distance(rail, train, node)
    cells = 0 if to_go == NEVER else to_go + 1  # Flatland counts both ends, and no cells where it finds no path
    return running_steps(rail.journeys[train], 0, cells)


@inline
def _charge(state: State, train: int, penalties: Penalties, kind: int, amount: float) -> None:
    state.trains[train].reward -= amount
    penalties[train, kind] += amount
