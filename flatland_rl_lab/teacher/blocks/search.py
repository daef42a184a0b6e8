"""The cheapest way for one train through the others' claims: A* over blocks and safe intervals.

A *label* is an arrival at a decision point, between two slots of its cell. An *attempt* is a block to be claimed from
there, no sooner than some step.
"""

from typing import NamedTuple

import numpy as np

from flatland_rl_lab._jit import NEVER, NONE, Ints, Record, Records, inline, inner, record, wide
from flatland_rl_lab.planning.heap import Heap, new_heap, pop, push
from flatland_rl_lab.planning.search.cost_to_go import TARGET, CostToGo, best_side, new_cost_to_go, tabulate
from flatland_rl_lab.planning.search.costs import POINT, PROHIBITIVE, late_cost, skipping_cost
from flatland_rl_lab.routing.declarations import is_decision_point
from flatland_rl_lab.routing.lanes import CELL
from flatland_rl_lab.sim.memory import sparse_zeros
from flatland_rl_lab.sim.railway import RIGHT, Railway, distance
from flatland_rl_lab.sim.rewards import cancellation_penalty
from flatland_rl_lab.sim.state import State
from flatland_rl_lab.sim.stops import platform_at
from flatland_rl_lab.teacher.blocks.plan import (
    EXACT_WAITS,
    BlockPlan,
    due_after,
    latest_leave,
    place_after,
    place_of,
    stay_for,
    when_asked,
)

_MOST_ATTEMPTS = 2**15
ON_MAP = 0.1
_PRICES = record(
    on_map="i8",  # for each step there, so that of two equal routes the one that waits at home is taken
    off_lane="i8",  # for each cell by which a branch is longer than the other, by the lanes
    patience="i4",
    labels="i4",  # these two count those of the present search
    attempts="i4",
)
_LABEL = record(
    node="i4",  # NONE off the map
    end="i4",  # one past its visit
    due="i4",
    latest="i4",  # the last step on which the train may leave
    stop="i4",  # its next
    cost="i8",  # up to `due`, without that of the time itself
    attempt="i4",  # the one that led here
    other="i4",  # an earlier label of the same node
)
_ATTEMPT = record(label="i4", node="i4", step="i4", is_last="?")


class Search(NamedTuple):
    prices: Records
    """A single record."""
    lanes: Ints
    guide: CostToGo
    labels: Records
    latest_label: Ints
    """By node."""
    attempts: Records
    heap: Heap


def new_search(rail: Railway, lanes: Ints, patience: int) -> Search:
    prices = np.array([(POINT * ON_MAP, 0, patience, 0, 0)], _PRICES)
    labels, attempts = sparse_zeros((_MOST_ATTEMPTS + 1,), _LABEL), sparse_zeros((_MOST_ATTEMPTS,), _ATTEMPT)
    latest_label = np.full(len(rail.nodes), NONE, np.int32)
    return Search(prices, lanes, new_cost_to_go(rail, POINT), labels, latest_label, attempts, new_heap(_MOST_ATTEMPTS))


def set_prices(search: Search, on_map: float, off_lane: float) -> None:
    """In steps."""
    search.prices["on_map"], search.prices["off_lane"] = POINT * on_map, POINT * off_lane


@inner
def route_cost(search: Search, rail: Railway, plan: BlockPlan, train: int) -> int:
    """In thousandths of a step: its arrival, Flatland's penalties, and the search's own prices."""
    own, journey = plan.trains[train], rail.journeys[train]
    if own.is_over:
        return 0
    if not own.arrives:
        return cost_without_route(rail, plan, train)
    cost, stop = _cost_up_to(search, rail, plan, train, own.end)
    arrival = wide(plan.visits[train, own.end - 1].enter)
    return (
        cost + skipping_cost(rail, journey.stops - stop) + POINT * (arrival + max(arrival - journey.latest_arrival, 0))
    )


@inline
def cost_without_route(rail: Railway, plan: BlockPlan, train: int) -> int:
    """Off the map, that of never departing. On it, more than any route's, since the train is in the others' way."""
    if plan.trains[train].firm > 0:
        return 8 * POINT * rail.max_steps
    penalty = POINT * cancellation_penalty(rail, train) + skipping_cost(rail, rail.journeys[train].stops)
    return POINT * rail.max_steps + min(int(penalty), POINT * rail.max_steps)


@inner
def least_cost(search: Search, rail: Railway, state: State, plan: BlockPlan, train: int) -> int:
    """What the train would cost with no other in its way after its firm visits."""
    _begin(search, rail, state, plan, train)
    origin, least = search.labels[0], cost_without_route(rail, plan, train)
    for branch in range(2):
        node = _exit(rail, train, origin, branch)
        if node != NONE:
            least = min(least, _estimate(search, rail, train, origin, node, origin.due))
    return least


@inner
def find_route(search: Search, rail: Railway, state: State, plan: BlockPlan, train: int, most: int) -> bool:
    """Add visits up to its target to a train that has only its firm ones, if that costs less than ``most``."""
    _begin(search, rail, state, plan, train)
    origin, now = search.labels[0], state.clock[0].now
    most = min(most, cost_without_route(rail, plan, train))
    _add_attempts(search, rail, train, 0, most)
    while search.heap[0] > 0:
        number = _MOST_ATTEMPTS - 1 - pop(search.heap) % _MOST_ATTEMPTS
        attempt = search.attempts[number]
        if attempt.is_last:
            _write_route(search, rail, plan, train, attempt.label, now)
            return True
        start, label = search.labels[attempt.label], search.labels[search.prices[0].labels]
        has_passed, later = _run_block(search, rail, plan, train, attempt, label, now)
        if later < NEVER:
            pause = plan.trains[train].pause if start.node == NONE else search.prices[0].patience
            is_far_off = start.node == NONE and later > origin.due + EXACT_WAITS * pause
            later = later if is_far_off else when_asked(start.due, pause, later)
            _add_attempt(search, rail, train, attempt.label, attempt.node, later, most)
        if has_passed:
            label.attempt = number
            _add_label(search, rail, plan, train, most)
    return False


@inner
def _begin(search: Search, rail: Railway, state: State, plan: BlockPlan, train: int) -> None:
    prices, own, origin = search.prices[0], plan.trains[train], search.labels[0]
    for label in search.labels[: prices.labels]:
        search.latest_label[max(label.node, 0)] = NONE
    prices.labels, prices.attempts, search.heap[0] = 1, 0, 0
    tabulate(search.guide, rail, state, train)
    origin.node, origin.end, origin.due, origin.latest, origin.attempt = NONE, own.firm, own.due, NEVER, NONE
    origin.cost, origin.stop = _cost_up_to(search, rail, plan, train, own.firm)
    if own.firm > 0:
        last = plan.visits[train, own.firm - 1]
        cell = rail.nodes[last.node].cell
        origin.node, origin.due = last.node, last.due
        origin.cost += prices.on_map * (last.due - last.enter)
        following = place_of(plan, cell, train, own.firm - 1) + 1
        origin.latest = latest_leave(plan, cell, following, last.node, state.clock[0].now)


@inner
def _cost_up_to(search: Search, rail: Railway, plan: BlockPlan, train: int, end: int) -> tuple[int, int]:
    """Of the visits before ``end``, until the last is entered; and the train's next stop after those."""
    visits, cost, stop = plan.visits[train], wide(0), wide(plan.trains[train].stop)
    for index in range(end):
        visit = visits[index]
        if visit.platform != NONE and rail.platforms[visit.platform].stop >= stop:
            cost += _stop_cost(rail, visit, stop)
            stop = rail.platforms[visit.platform].stop + 1
        if index > 0:
            cost += _branch_cost(search, rail, train, visits[index - 1].node, visit.node)
            cost += search.prices[0].on_map * (visit.enter - visits[index - 1].enter)
    return cost, stop


@inline
def _stop_cost(rail: Railway, visit: Record, stop: int) -> int:
    return skipping_cost(rail, rail.platforms[visit.platform].stop - stop) + late_cost(
        rail, visit.platform, visit.enter
    )


@inline
def _branch_cost(search: Search, rail: Railway, train: int, node: int, following: int) -> int:
    exits, journey = rail.nodes[node].exits, rail.journeys[train]
    if exits[RIGHT] == NONE or journey.stops > 0:
        return 0
    lanes = search.lanes[journey.goal]
    return search.prices[0].off_lane * (lanes[following] - min(lanes[exits[0]], lanes[exits[RIGHT]])) // CELL


@inline
def _exit(rail: Railway, train: int, label: Record, branch: int) -> int:
    if label.node == NONE:
        return wide(rail.journeys[train].start if branch == 0 else NONE)
    node = rail.nodes[label.node].exits[branch]
    return wide(NONE if node in (NONE, wide(label.node)) or distance(rail, train, node) == NEVER else node)


@inner
def _estimate(search: Search, rail: Railway, train: int, label: Record, node: int, step: int) -> int:
    """The least that a route costs that goes on from the label by entering ``node`` on ``step``."""
    cost = min(best_side(search.guide, rail, node, label.stop, step, 0)[0], PROHIBITIVE // 2) + label.cost
    steps = distance(rail, train, node) * rail.journeys[train].cell_length // rail.journeys[train].pace
    if label.node != NONE:
        cost += _branch_cost(search, rail, train, label.node, node)
        steps += step - label.due
    return cost + search.prices[0].on_map * steps


@inline
def _add_attempts(search: Search, rail: Railway, train: int, number: int, most: int) -> None:
    label = search.labels[number]
    for branch in range(2):
        node = _exit(rail, train, label, branch)
        if node != NONE:
            _add_attempt(search, rail, train, number, node, label.due, most)


@inner
def _add_attempt(search: Search, rail: Railway, train: int, label: int, node: int, step: int, most: int) -> None:
    if step <= search.labels[label].latest:
        _push(search, label, node, step, _estimate(search, rail, train, search.labels[label], node, step), most)


@inline
def _push(search: Search, label: int, node: int, step: int, cost: int, most: int) -> None:
    """A ``node`` of `NONE` ends the route. Of equal attempts, the latest is tried first."""
    number = search.prices[0].attempts
    if cost < most and number < _MOST_ATTEMPTS:
        attempt = search.attempts[number]
        attempt.label, attempt.node, attempt.step, attempt.is_last = label, node, step, node == NONE
        search.prices[0].attempts += 1
        push(search.heap, cost * _MOST_ATTEMPTS + _MOST_ATTEMPTS - 1 - number)


@inline
def _add_label(search: Search, rail: Railway, plan: BlockPlan, train: int, most: int) -> None:
    """Keep the one after the last, unless another is as good."""
    prices, journey = search.prices[0], rail.journeys[train]
    label = search.labels[prices.labels]
    if distance(rail, train, label.node) == 0:
        arrival = wide(plan.visits[train, label.end - 1].enter)
        if arrival <= rail.max_steps or plan.trains[train].firm > 0:
            cost = label.cost - prices.on_map + skipping_cost(rail, journey.stops - label.stop)
            cost += POINT * (arrival + max(arrival - journey.latest_arrival, 0))
            _push(search, prices.labels, NONE, arrival, cost, most)
            prices.labels += 1
        return
    label.other = number = search.latest_label[label.node]
    while number != NONE:
        other = search.labels[number]
        is_no_later = other.latest == label.latest and other.stop == label.stop and other.due <= label.due
        if is_no_later and other.cost + prices.on_map * (label.due - other.due) <= label.cost:
            return
        number = other.other
    search.latest_label[label.node] = prices.labels
    prices.labels += 1
    _add_attempts(search, rail, train, prices.labels - 1, most)


@inner
def _run_block(
    search: Search, rail: Railway, plan: BlockPlan, train: int, attempt: Record, label: Record, now: int
) -> tuple[bool, int]:
    """Write the block's visits and the label at its end, if it can be claimed on the attempt's step.

    Returns whether it can, and the next step on which a claim may fare otherwise.
    """
    start, visits, journey = search.labels[attempt.label], plan.visits[train], rail.journeys[train]
    node, claim, step = wide(attempt.node), wide(attempt.step), wide(attempt.step)
    latest, behind, cost, stop = wide(start.latest), wide(NEVER), wide(start.cost), wide(start.stop)
    side = wide(TARGET)
    if stop < journey.stops:
        side = best_side(search.guide, rail, node, stop, step, 0)[1]
    for index in range(start.end, len(visits)):
        cell, visit = rail.nodes[node].cell, visits[index]
        place = place_after(plan, cell, claim)
        if place > 0:
            before = plan.slots[cell, place - 1]
            if before.node == node and index > 0:
                step = max(step, before.leave)
            elif before.leave >= claim:
                return False, wide(before.leave + 1)
        if step > latest:  # the train behind it, in the cell before, would have to wait
            return False, behind
        if index > start.end:
            visits[index - 1].leave = step
        visit.node, visit.platform, visit.claim, visit.enter = node, NONE, claim, step
        to_go = distance(rail, train, node)
        if side != TARGET and index > 0 and rail.distances[search.guide.sides[side].goal, node] == 0:
            visit.platform = platform_at(rail, train, node, search.guide.sides[side].stop)
            cost, stop = cost + _stop_cost(rail, visit, stop), rail.platforms[visit.platform].stop + 1
        visit.due = visit.leave = step = due_after(
            rail, visit, 1 if to_go == 0 else stay_for(journey, index - start.end)
        )
        if visit.platform != NONE:
            side = best_side(search.guide, rail, node, stop, step - journey.steps_per_cell, 0)[1]
        latest, behind = latest_leave(plan, cell, place, node, now), wide(NEVER)
        if place < plan.counts[cell]:
            after = plan.slots[cell, place]
            behind = wide(after.claim if after.node == node and index > 0 else min(after.leave + 1, NEVER))
        if step > latest:
            return False, behind
        if to_go == 0 or is_decision_point(rail, node):
            label.node, label.end, label.due, label.latest, label.stop = node, index + 1, step, latest, stop
            label.cost = cost + search.prices[0].on_map * (step - (claim if start.node == NONE else start.due))
            if start.node != NONE:
                label.cost += _branch_cost(search, rail, train, start.node, attempt.node)
            return True, wide(NEVER) if to_go == 0 else behind
        node = wide(rail.nodes[node].exits[0])
    return False, wide(NEVER)


@inner
def _write_route(search: Search, rail: Railway, plan: BlockPlan, train: int, number: int, now: int) -> None:
    """Run the blocks that led to a label again, from the last to the first."""
    own, following = plan.trains[train], NONE
    own.end, own.arrives = search.labels[number].end, True
    while number != 0:
        label = search.labels[number]
        attempt = search.attempts[label.attempt]
        _run_block(search, rail, plan, train, attempt, label, now)
        if following != NONE:
            plan.visits[train, label.end - 1].leave = plan.visits[train, label.end].enter
        number, following = attempt.label, number
