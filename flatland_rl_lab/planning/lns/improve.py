"""Large neighbourhood search (LNS): take a few trains out of the timetable, and put them back otherwise."""

from collections.abc import Iterator

import numpy as np

from flatland_rl_lab._jit import NEVER, NONE, inline, inner, kernel
from flatland_rl_lab.planning.budget import Budget
from flatland_rl_lab.planning.lns.state import (
    LnsState,
    booked_arrival,
    booked_cost,
    plan_train,
    price_free_journey,
    price_route,
)
from flatland_rl_lab.planning.reservations.routes import copy_route
from flatland_rl_lab.planning.reservations.slots import first_from, insert_slot, remove_slot, slot_count
from flatland_rl_lab.planning.reservations.timetable import Timetable, book, release
from flatland_rl_lab.planning.search.costs import POINT
from flatland_rl_lab.sim.railway import Railway, branch_towards
from flatland_rl_lab.sim.state import DONE, State, location, next_move
from flatland_rl_lab.sim.xorshift import below, uniform

GROUP_SIZE = 8
UNLIMITED = 2**60
"""An amount of work."""
_ROUND_WORK = 100
"""What a round takes apart from its searches, with a little for each train."""
_HEAVIEST = 100 * POINT
"""No train is picked more often than one whose delay costs this."""
_ROUNDS_BETWEEN_CLOCK_READS = 8


@kernel
def improve(
    lns: LnsState, rail: Railway, state: State, rounds: int, group_size: int, temperature: float, work: int
) -> bool:
    """Try ``rounds`` groups, or fewer if the searches have then done so much ``work``.

    A worse result is kept with odds that fall by e for each ``temperature`` of cost. Returns False once no train is
    delayed.
    """
    if work <= 0 or rounds <= 0:
        return True
    enough = work_done(lns) + work
    for train in range(len(state.trains)):
        if state.trains[train].status != DONE and not lns.excluded[train]:
            price_route(lns, rail, state, train)
            price_free_journey(lns, rail, state, train)
    for _ in range(rounds):
        train = _pick_delayed(lns, rail, state)
        if train == NONE:
            return False
        size = _gather(lns, rail, state, train, 2 + below(lns.stream, group_size - 1))
        _replan(lns, rail, state, size, int(-temperature * np.log(1.0 - uniform(lns.stream))))
        lns.search.tally[0].work += len(state.trains) // 8 + _ROUND_WORK
        if work_done(lns) >= enough:
            break
    return True


def batches(budget: Budget) -> Iterator[int]:
    """The rounds for one call of `improve` after another, for as long as the budget allows."""
    done = 0
    while budget.allows(done):
        yield min(_ROUNDS_BETWEEN_CLOCK_READS, UNLIMITED if budget.iterations is None else budget.iterations - done)
        done += _ROUNDS_BETWEEN_CLOCK_READS


@inner
def replan_alone(lns: LnsState, rail: Railway, state: State, train: int) -> None:
    """Give the train its cheapest route from where it stands, around all others."""
    price_route(lns, rail, state, train)
    price_free_journey(lns, rail, state, train)
    if booked_cost(lns, rail, state, train) > lns.costs[train].free:
        lns.group[0].train = train
        _replan(lns, rail, state, 1, 0)


@inline
def work_done(lns: LnsState) -> int:
    return lns.search.tally[0].work


@inner
def _pick_delayed(lns: LnsState, rail: Railway, state: State) -> int:
    """A train drawn with odds that grow with what its delay costs."""
    chosen, total = NONE, 0.0
    for train in range(len(state.trains)):
        if state.trains[train].status == DONE or lns.excluded[train]:
            continue
        excess = booked_cost(lns, rail, state, train) - lns.costs[train].free
        if excess > 0:
            weight = np.sqrt(min(excess, _HEAVIEST))
            total += weight
            if uniform(lns.stream) * total < weight:
                chosen = train
    return chosen


@inner
def _gather(lns: LnsState, rail: Railway, state: State, train: int, wanted: int) -> int:
    """Fill the group with ``train``, trains in its way, and trains in theirs. Returns its size."""
    lns.group[0].train, size = train, 1
    for attempt in range(2 * wanted):
        if size == wanted:
            break
        walker = train if attempt == 0 else lns.group[below(lns.stream, size)].train
        size = _add_those_in_the_way(lns, rail, state, walker, size, wanted)
    return size


@inner
def _add_those_in_the_way(lns: LnsState, rail: Railway, state: State, train: int, size: int, wanted: int) -> int:
    """Run the train on a short path, at a time that would bring it home sooner, and add those that it meets."""
    slots, place, journey = lns.timetable.slots, 0, rail.journeys[train]
    pace = journey.cell_length / journey.pace
    slack = min(booked_arrival(lns, train), 2 * rail.max_steps) - lns.costs[train].free_arrival
    node, step = location(rail, state, train), float(next_move(rail, state, train))
    wait = below(lns.stream, max(slack, 1))
    step, spare = step + wait, float(slack - wait)
    platform = _next_platform(rail, train, node, state.trains[train].next_stop)
    while rail.nodes[node].place != journey.target:
        cell = rail.nodes[node].cell
        place = max(first_from(slots, cell, int(step), place) - 1, 0)
        while place < slot_count(slots, cell) and slots[cell, place].enter <= step + pace:
            if slots[cell, place].leave >= step:
                size = _add_member(lns, slots[cell, place].train, size)
                if size == wanted:
                    return size
            place += 1
        while platform != NONE and rail.distances[rail.platforms[platform].goal, node] == 0:
            step = max(step + 1, rail.platforms[platform].earliest_departure - pace)
            platform = _next_platform(rail, train, node, rail.platforms[platform].stop + 1)
        to_go = rail.distances[journey.goal if platform == NONE else rail.platforms[platform].goal]
        if to_go[node] == NEVER:
            break
        best = branch_towards(rail, journey.goal if platform == NONE else rail.platforms[platform].goal, node)
        following, other = rail.nodes[node].exits[best], rail.nodes[node].exits[1 - best]
        if other != NONE and uniform(lns.stream) < 0.25:
            longer = (to_go[other] - to_go[following]) * pace
            if longer < spare and to_go[other] < NEVER:
                following, spare = other, spare - longer
        node, step = following, step + pace
    return size


@inline
def _next_platform(rail: Railway, train: int, node: int, stop: int) -> int:
    """The nearest of the first stop from ``stop`` on that can be reached, or `NONE`."""
    best, nearest = NONE, NEVER
    for row in range(rail.journeys[train].first_platform, rail.journeys[train].end_platform):
        platform = rail.platforms[row]
        if best != NONE and platform.stop > rail.platforms[best].stop:
            break
        if platform.stop >= stop and rail.distances[platform.goal, node] < nearest:
            best, nearest = row, rail.distances[platform.goal, node]
    return best


@inline
def _add_member(lns: LnsState, train: int, size: int) -> int:
    if lns.excluded[train]:
        return size
    for member in range(size):
        if lns.group[member].train == train:
            return size
    lns.group[size].train = train
    return size + 1


@inner
def _replan(lns: LnsState, rail: Railway, state: State, size: int, tolerance: int) -> None:
    """Plan the group anew in a random order; put its old routes back if that costs more than ``tolerance`` extra."""
    timetable, group = lns.timetable, lns.group
    _shuffle_group(lns, rail, state, size)
    spare = tolerance  # what the group's delays may cost
    for member in range(size):
        train = group[member].train
        spare += booked_cost(lns, rail, state, train) - lns.costs[train].free
        group[member].on_the_way = lns.costs[train].on_the_way
        copy_route(timetable.routes, train, lns.saved, member)
        release(timetable, rail, train)
        _hold_cell(timetable, rail, state, train)

    planned = 0
    while planned < size:
        train = group[planned].train
        _free_cell(timetable, rail, state, train)
        spare += lns.costs[train].free
        if not plan_train(lns, rail, state, train, spare):
            break
        spare -= booked_cost(lns, rail, state, train)
        planned += 1
    if planned == size:
        return
    for member in range(planned + 1, size):
        _free_cell(timetable, rail, state, group[member].train)
    for member in range(planned):
        release(timetable, rail, group[member].train)
    for member in range(size):
        train = group[member].train
        copy_route(lns.saved, member, timetable.routes, train)
        lns.costs[train].on_the_way = group[member].on_the_way
        book(timetable, rail, train)


@inline
def _hold_cell(timetable: Timetable, rail: Railway, state: State, train: int) -> None:
    """While a train has no route, keep others out of its cell for as long as it cannot leave it."""
    if state.trains[train].node != NONE:
        slot = insert_slot(timetable.slots, rail.nodes[state.trains[train].node].cell, 0)
        slot.enter, slot.leave = 0, next_move(rail, state, train) + timetable.margin
        slot.train, slot.visit = train, 0


@inline
def _free_cell(timetable: Timetable, rail: Railway, state: State, train: int) -> None:
    if state.trains[train].node != NONE:
        remove_slot(timetable.slots, rail.nodes[state.trains[train].node].cell, 0)


@inline
def _shuffle_group(lns: LnsState, rail: Railway, state: State, size: int) -> None:
    """The delayed train mostly goes first. Trains on the map go before those that can wait off it."""
    group = lns.group
    for member in range(size):
        train, rank = group[member].train, uniform(lns.stream)
        if member == 0:
            rank *= rank * rank
        if state.trains[train].node != NONE:
            rank -= 0.5
        place = member
        while place > 0 and group[place - 1].rank > rank:
            group[place] = group[place - 1]
            place -= 1
        group[place].train, group[place].rank = train, rank
