"""Prioritized planning, and neighbourhood search, on a `BlockPlan`."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flatland_rl_lab._jit import NEVER, NONE, Ints, Records, inline, inner, wide
from flatland_rl_lab.sim.memory import sparse_zeros
from flatland_rl_lab.sim.railway import Railway, best_branch, distance
from flatland_rl_lab.sim.state import State
from flatland_rl_lab.sim.xorshift import Stream, below, new_stream, uniform
from flatland_rl_lab.teacher.blocks.plan import TRAIN, VISIT, BlockPlan, book, cancel, place_after
from flatland_rl_lab.teacher.blocks.search import Search, cost_without_route, find_route, least_cost, route_cost

LARGEST_GROUP = 12
_LOOKS = 4
"""For each member of a group."""


class Improver(NamedTuple):
    search: Search
    stream: Stream
    least: NDArray[np.int64]
    """By train, its `least_cost`."""
    group: Ints
    kept_trains: Records
    kept_visits: Records
    """These two hold the group's routes while others are tried."""


def new_improver(search: Search, plan: BlockPlan, seed: int) -> Improver:
    least, group = np.zeros(len(plan.trains), np.int64), np.zeros(LARGEST_GROUP, np.int32)
    kept = np.zeros(LARGEST_GROUP, TRAIN), sparse_zeros((LARGEST_GROUP, plan.visits.shape[1]), VISIT)
    return Improver(search, new_stream(seed), least, group, *kept)


@inner
def price(improver: Improver, rail: Railway, state: State, plan: BlockPlan) -> None:
    """After the times have changed."""
    for train, own in enumerate(plan.trains):
        own.cost = improver.least[train] = route_cost(improver.search, rail, plan, train)
        if is_open(plan, train):
            improver.least[train] = min(own.cost, least_cost(improver.search, rail, state, plan, train))


@inline
def is_open(plan: BlockPlan, train: int) -> bool:
    """Whether anything is left to plan for the train."""
    own = plan.trains[train]
    return not own.is_over and not (own.arrives and own.end == own.firm)


@inner
def plan_train(improver: Improver, rail: Railway, state: State, plan: BlockPlan, train: int, most: int) -> bool:
    """For one that has no route. Returns whether it now costs less than ``most``."""
    if find_route(improver.search, rail, state, plan, train, most):
        book(rail, plan, train)
    plan.trains[train].cost = route_cost(improver.search, rail, plan, train)
    return plan.trains[train].cost < most


@inner
def pick_delayed(improver: Improver, plan: BlockPlan) -> int:
    """A random train, by the root of its delay. `NONE` if no train has any."""
    chosen, total = wide(NONE), 0.0
    for train, own in enumerate(plan.trains):
        weight = max(own.cost - improver.least[train], 0) ** 0.5
        total += weight
        if uniform(improver.stream) * total < weight:
            chosen = train
    return chosen


@inner
def improve_around(improver: Improver, rail: Railway, state: State, plan: BlockPlan, train: int, most: int) -> None:
    """Plan a train anew with some that are in its way, up to ``most`` in all. Keep that if it is no worse."""
    size = _gather(improver, rail, plan, train, 2 + below(improver.stream, most - 1))
    group, spare = improver.group[:size], wide(1)
    for place in range(below(improver.stream, 3) > 0, size):
        other = place + below(improver.stream, size - place)
        group[place], group[other] = group[other], group[place]
    for place, member in enumerate(group):
        improver.kept_trains[place] = plan.trains[member]
        for index in range(plan.trains[member].end):
            improver.kept_visits[place, index] = plan.visits[member, index]
        spare += plan.trains[member].cost - improver.least[member]
        cancel(rail, plan, member)
    for place, member in enumerate(group):
        limit = improver.least[member] + spare
        if improver.kept_trains[place].arrives and plan.trains[member].firm > 0:  # it must not lose its route
            limit = min(limit, cost_without_route(rail, plan, member))
        if not plan_train(improver, rail, state, plan, wide(member), limit):
            _restore(improver, rail, plan, size)
            return
        spare -= plan.trains[member].cost - improver.least[member]


@inline
def _restore(improver: Improver, rail: Railway, plan: BlockPlan, size: int) -> None:
    for member in improver.group[:size]:
        cancel(rail, plan, member)
    for place, member in enumerate(improver.group[:size]):
        plan.trains[member] = improver.kept_trains[place]
        for index in range(plan.trains[member].end):
            plan.visits[member, index] = improver.kept_visits[place, index]
        book(rail, plan, member)


@inner
def _gather(improver: Improver, rail: Railway, plan: BlockPlan, train: int, most: int) -> int:
    """Fill the group, mostly with trains in the first one's way, and now and then with some in theirs."""
    group, size = improver.group, 1
    group[0] = train
    for _ in range(_LOOKS * most):
        delayed = group[below(improver.stream, size) * (below(improver.stream, 3) == 0)]
        other = _one_in_the_way(improver, rail, plan, delayed)
        is_new = other != NONE and is_open(plan, other)
        for member in group[:size]:
            is_new &= member != other
        if is_new:
            group[size] = other
            size += 1
            if size == most:
                break
    return size


@inner
def _one_in_the_way(improver: Improver, rail: Railway, plan: BlockPlan, train: int) -> int:
    """One that claims a cell of its route, or of its shortest path, between when it could be there and when it is."""
    own, journey, stream = plan.trains[train], rail.journeys[train], improver.stream
    node, due = wide(journey.start), wide(own.due)
    if own.firm > 0:
        node, due = wide(plan.visits[train, own.firm - 1].node), wide(plan.visits[train, own.firm - 1].due)
    if own.arrives and below(stream, 3) > 0:
        cells = below(stream, own.end - own.firm)
        node, until = wide(plan.visits[train, own.firm + cells].node), wide(plan.visits[train, own.firm + cells].enter)
    else:
        to_go = wide(distance(rail, train, node))
        cells = int(uniform(stream) ** 2 * to_go) if to_go < NEVER else 0
        for _ in range(cells):
            node = wide(rail.nodes[node].exits[best_branch(rail, train, node)])
        until = due + (cells + 4) * journey.steps_per_cell
        if own.arrives:
            until += plan.visits[train, own.end - 1].enter - due - to_go * journey.steps_per_cell
        elif own.firm == 0:
            until = max(until, rail.max_steps)
    cell = rail.nodes[node].cell
    first = max(place_after(plan, cell, due + cells * journey.steps_per_cell) - 1, 0)
    end = min(max(place_after(plan, cell, until), first + 1), plan.counts[cell])
    return wide(plan.slots[cell, first + below(stream, end - first)].train if first < end else NONE)
