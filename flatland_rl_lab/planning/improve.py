"""Planning trains one after another, and large neighbourhood search: take a few out, and put them back otherwise."""

from typing import NamedTuple

import numpy as np

from flatland_rl_lab.compiled import NEVER, NONE, Flags, Ints, Records, inline, inner, kernel, record
from flatland_rl_lab.planning.routes import Routes, arrival, copy_route, has_route, new_routes
from flatland_rl_lab.planning.slot_search import (
    ANY_BRANCH,
    LAST_STEP,
    Request,
    SlotSearch,
    depart_just_in_time,
    find_slots,
    new_slot_search,
)
from flatland_rl_lab.planning.slots import clear_slots, first_from, slot_count
from flatland_rl_lab.planning.timetable import Timetable, book, fits, has_room, new_timetable, release
from flatland_rl_lab.sim.railway import Railway, best_branch, distance
from flatland_rl_lab.sim.state import DONE, State, free_arrival, location, next_move
from flatland_rl_lab.sim.xorshift import Stream, below, new_stream, uniform

MAX_GROUP = 16
LATE = 100
"""What a step past its due step costs a train, where any other step costs 1."""

_MEMBER = record(train="i4", rank="f4")


class Workshop(NamedTuple):
    """A timetable under construction."""

    timetable: Timetable
    search: SlotSearch
    due: Ints
    """For each train, the step after which arriving counts as late."""
    fixed: Flags
    """The trains whose routes the search must leave as they are."""
    miss: int
    """What it costs a train to arrive after the step limit."""
    group: Records
    saved: Routes
    """The routes that the group had before."""
    stream: Stream


def new_workshop(rail: Railway, seed: int) -> Workshop:
    trains = len(rail.journeys)
    return Workshop(
        timetable=new_timetable(rail),
        search=new_slot_search(rail),
        due=np.full(trains, NEVER, np.int32),
        fixed=np.zeros(trains, np.bool_),
        miss=4 * LATE * rail.max_steps,
        group=np.zeros(MAX_GROUP, _MEMBER),
        saved=new_routes(rail, MAX_GROUP),
        stream=new_stream(seed),
    )


@kernel
def book_all(timetable: Timetable, rail: Railway) -> None:
    """Fill the cells anew from the routes. One for which a cell has no room is dropped."""
    clear_slots(timetable.slots)
    for train in range(len(timetable.routes.spans)):
        if not has_room(timetable, rail, timetable.routes, train):
            timetable.routes.spans[train].end = 0
        book(timetable, rail, train)


@kernel
def plan_in_order(shop: Workshop, rail: Railway, state: State, order: Ints) -> None:
    """Give each train of ``order`` that has no route its earliest arrival around those that have one."""
    for train in order:
        if state.trains[train].status != DONE and not has_route(shop.timetable.routes, train):
            _plan(shop, rail, state, train, LAST_STEP)


@kernel
def improve(shop: Workshop, rail: Railway, state: State, rounds: int, group_size: int, temperature: float) -> bool:
    """Try ``rounds`` groups. A worse result is kept with odds that fall by e for each ``temperature`` of cost.

    Returns False once no train is delayed.
    """
    for _ in range(rounds):
        train = _pick_delayed(shop, rail, state)
        if train == NONE:
            return False
        size = _gather(shop, rail, state, train, 2 + below(shop.stream, group_size - 1))
        _replan(shop, rail, state, size, int(-temperature * np.log(1.0 - uniform(shop.stream))))
    return True


@kernel
def replan_each(shop: Workshop, rail: Railway, state: State, trains: Ints) -> None:
    """Give each of the trains in turn its earliest arrival from where it stands, around all others."""
    for train in trains:
        shop.group[0].train = train
        _replan(shop, rail, state, 1, 0)


@kernel
def plan_around(shop: Workshop, rail: Railway, state: State, firm: Routes) -> None:
    """Make the ``firm`` routes ours and fix them. Other trains keep their routes where they can, or else lose them."""
    timetable, routes = shop.timetable, shop.timetable.routes
    clear_slots(timetable.slots)
    for train in range(len(state.trains)):
        shop.fixed[train] = has_route(firm, train) or state.trains[train].status == DONE
        if shop.fixed[train]:
            copy_route(firm, train, routes, train)
            book(timetable, rail, train)
    for train in range(len(state.trains)):
        if has_route(routes, train) and not shop.fixed[train]:
            if routes.visits[train, 0].enter >= next_move(rail, state, train) and fits(timetable, rail, train):
                book(timetable, rail, train)
            else:
                routes.spans[train].end = 0


@kernel
def total_cost(shop: Workshop, rail: Railway, state: State) -> int:
    """What the search minimises, over the trains that have yet to arrive."""
    total = 0
    for train in range(len(state.trains)):
        if state.trains[train].status != DONE:
            total += _cost(shop, rail, train, _booked_arrival(shop, train))
    return total


@inline
def _cost(shop: Workshop, rail: Railway, train: int, step: int) -> int:
    return step + (LATE - 1) * max(step - shop.due[train], 0) + (shop.miss if step > rail.max_steps else 0)


@inline
def _deadline(shop: Workshop, rail: Railway, train: int, budget: int) -> int:
    """The last arrival that costs no more than ``budget``."""
    if budget >= _cost(shop, rail, train, rail.max_steps + 1):
        budget, last = budget - shop.miss, LAST_STEP
    else:
        last = rail.max_steps
    due = shop.due[train]
    return min(budget if budget <= due else due + (budget - due) // LATE, last)


@inline
def _booked_arrival(shop: Workshop, train: int) -> int:
    return arrival(shop.timetable.routes, train) if has_route(shop.timetable.routes, train) else LAST_STEP


@inner
def _plan(shop: Workshop, rail: Railway, state: State, train: int, deadline: int) -> bool:
    timetable = shop.timetable
    request = Request(np.int64(train), ANY_BRANCH, NEVER, deadline)  # type: ignore[arg-type]  # one type, one compile
    if not find_slots(timetable, shop.search, rail, state, request, timetable.routes, train):
        return False
    depart_just_in_time(timetable, rail, train, timetable.routes, train)
    book(timetable, rail, train)
    return True


@inner
def _pick_delayed(shop: Workshop, rail: Railway, state: State) -> int:
    """A train drawn with odds that grow with what its delay costs."""
    chosen, total = NONE, 0.0
    for train in range(len(state.trains)):
        if state.trains[train].status == DONE or shop.fixed[train]:
            continue
        best = _cost(shop, rail, train, free_arrival(rail, state, train))
        excess = _cost(shop, rail, train, _booked_arrival(shop, train)) - best
        if excess > 0:
            weight = min(np.sqrt(excess), 100.0)
            total += weight
            if uniform(shop.stream) * total < weight:
                chosen = train
    return chosen


@inner
def _gather(shop: Workshop, rail: Railway, state: State, train: int, wanted: int) -> int:
    """Fill the group with ``train``, trains in its way, and trains in theirs. Returns its size."""
    shop.group[0].train, size = train, 1
    for attempt in range(2 * wanted):
        if size == wanted:
            break
        walker = train if attempt == 0 else shop.group[below(shop.stream, size)].train
        size = _add_those_in_the_way(shop, rail, state, walker, size, wanted)
    return size


@inner
def _add_those_in_the_way(shop: Workshop, rail: Railway, state: State, train: int, size: int, wanted: int) -> int:
    """Run the train on a short path, at a time that would bring it home sooner, and add those that it meets."""
    slots, place, pace = shop.timetable.slots, 0, rail.journeys[train].steps_per_cell
    slack = min(_booked_arrival(shop, train), 2 * rail.max_steps) - free_arrival(rail, state, train)
    node, step = location(rail, state, train), next_move(rail, state, train)
    wait = below(shop.stream, max(slack, 1))
    step, slack = step + wait, slack - wait
    while distance(rail, train, node) > 0:
        cell = rail.nodes[node].cell
        place = max(first_from(slots, cell, step, place) - 1, 0)
        while place < slot_count(slots, cell) and slots[cell, place].enter <= step + pace:
            if slots[cell, place].leave >= step:
                size = _add_member(shop, slots[cell, place].train, size)
                if size == wanted:
                    return size
            place += 1
        best = best_branch(rail, train, node)
        following, other = rail.nodes[node].exits[best], rail.nodes[node].exits[1 - best]
        if other != NONE and uniform(shop.stream) < 0.25:
            longer = (distance(rail, train, other) - distance(rail, train, following)) * pace
            if longer < slack:
                following, slack = other, slack - longer
        node, step = following, step + pace
    return size


@inline
def _add_member(shop: Workshop, train: int, size: int) -> int:
    if shop.fixed[train]:
        return size
    for member in range(size):
        if shop.group[member].train == train:
            return size
    shop.group[size].train = train
    return size + 1


@inner
def _replan(shop: Workshop, rail: Railway, state: State, size: int, tolerance: int) -> None:
    """Plan the group anew in a random order; put its old routes back if that costs more than ``tolerance`` extra."""
    timetable, group = shop.timetable, shop.group
    _shuffle_group(shop, rail, state, size)
    spare = tolerance  # what the group's delays may cost
    for member in range(size):
        train = group[member].train
        spare += _cost(shop, rail, train, _booked_arrival(shop, train))
        spare -= _cost(shop, rail, train, free_arrival(rail, state, train))
        copy_route(timetable.routes, train, shop.saved, member)
        release(timetable, rail, train)

    planned = 0
    while planned < size:
        train = group[planned].train
        spare += _cost(shop, rail, train, free_arrival(rail, state, train))
        if not _plan(shop, rail, state, train, _deadline(shop, rail, train, spare)):
            break
        spare -= _cost(shop, rail, train, arrival(timetable.routes, train))
        planned += 1
    if planned == size:
        return
    for member in range(planned):
        release(timetable, rail, group[member].train)
    for member in range(size):
        copy_route(shop.saved, member, timetable.routes, group[member].train)
        book(timetable, rail, group[member].train)


@inline
def _shuffle_group(shop: Workshop, rail: Railway, state: State, size: int) -> None:
    """The delayed train mostly goes first. Trains on the map go before those that can wait off it."""
    group = shop.group
    for member in range(size):
        train, rank = group[member].train, uniform(shop.stream)
        if member == 0:
            rank *= rank * rank
        if state.trains[train].node != NONE:
            rank -= 0.5
        place = member
        while place > 0 and group[place - 1].rank > rank:
            group[place] = group[place - 1]
            place -= 1
        group[place].train, group[place].rank = train, rank
