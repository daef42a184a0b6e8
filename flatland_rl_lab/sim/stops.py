"""Which stops a train has served, and what Flatland charges for them."""

from flatland_rl_lab._jit import NONE, inline, inner, kernel
from flatland_rl_lab.sim.railway import Railway
from flatland_rl_lab.sim.state import STOPPED, State


@inner
def note_step(rail: Railway, state: State, train: int, before: int) -> None:
    """Call this after each step for a train that has stops. It was on node ``before``."""
    present, now = state.trains[train], state.clock[0].now
    if present.node != before:
        if before != NONE and rail.nodes[before].platform:
            _note_departure(rail, state, train, before)
        present.entered, present.halted = now, False
    if present.status == STOPPED and not present.halted:
        present.halted = True
        for row in range(rail.journeys[train].first_platform, rail.journeys[train].end_platform):
            state.calls[row].halted |= rail.platforms[row].node == present.node


@inline
def platform_at(rail: Railway, train: int, node: int, first_stop: int) -> int:
    """The train's platform at ``node`` for the first stop from ``first_stop`` on that has one there, or `NONE`."""
    if rail.nodes[node].platform:
        for row in range(rail.journeys[train].first_platform, rail.journeys[train].end_platform):
            if rail.platforms[row].node == node and rail.platforms[row].stop >= first_stop:
                return row
    return NONE


@inline
def must_wait_at(rail: Railway, state: State, train: int, platform: int) -> bool:
    """Whether a train at one of its platforms has yet to halt, or would leave early. False for `NONE`."""
    if platform == NONE:
        return False
    return not state.trains[train].halted or state.clock[0].now + 1 < rail.platforms[platform].earliest_departure


@kernel
def count_served(rail: Railway, state: State) -> int:
    served = 0
    for train, journey in enumerate(rail.journeys):
        served += journey.stops - stop_penalties(rail, state, train, journey.stops)[0]
    return served


@inline
def penalty_so_far(rail: Railway, state: State, train: int) -> float:
    """For the stops that the train has behind it."""
    unserved, late, early = stop_penalties(rail, state, train, state.trains[train].next_stop)
    return unserved * rail.rules[0].intermediate_not_served_penalty + late + early


@inner
def stop_penalties(rail: Railway, state: State, train: int, stops: int) -> tuple[int, float, float]:
    """Of the train's first ``stops`` stops: how many are not served, and the penalties for being late and early.

    Flatland takes the best visit to any platform at which the train has ever stood still.
    """
    journey, present = rail.journeys[train], state.trains[train]
    unserved, total_late, total_early, row = 0, 0.0, 0.0, journey.first_platform
    for stop in range(stops):
        served, late, early = False, 0.0, 0.0
        while row < journey.end_platform and rail.platforms[row].stop == stop:
            call = state.calls[row]
            if call.halted and call.left and (not served or call.late + call.early < late + early):
                served, late, early = True, call.late, call.early
            if call.halted and rail.platforms[row].node == present.node:
                lateness = _lateness(rail, row, present.entered)
                if not served or lateness < late + early:
                    served, late, early = True, lateness, 0.0
            row += 1
        unserved, total_late, total_early = unserved + (not served), total_late + late, total_early + early
    return unserved, total_late, total_early


@inline
def _note_departure(rail: Railway, state: State, train: int, node: int) -> None:
    present, factor = state.trains[train], rail.rules[0].intermediate_early_departure_penalty_factor
    for row in range(rail.journeys[train].first_platform, rail.journeys[train].end_platform):
        if rail.platforms[row].node == node:
            call, late = state.calls[row], _lateness(rail, row, present.entered)
            early = factor * max(rail.platforms[row].earliest_departure - state.clock[0].now, 0)
            if not call.left or late + early < call.late + call.early:
                call.left, call.late, call.early = True, late, early
    served = platform_at(rail, train, node, present.next_stop) if present.halted else NONE
    if served != NONE:
        present.next_stop = rail.platforms[served].stop + 1


@inline
def _lateness(rail: Railway, row: int, arrival: int) -> float:
    return rail.rules[0].intermediate_late_arrival_penalty_factor * max(arrival - rail.platforms[row].latest_arrival, 0)
