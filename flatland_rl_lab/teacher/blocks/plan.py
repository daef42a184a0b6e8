"""A plan in the task's own terms: a train can be held only off the map and at a decision point.

A *block* is the track from one such place to the next. A train *claims* all its cells on the step on which it enters
the first. In each cell the trains have an order. A train may claim a cell once each that comes before it has

- left the cell, on an earlier step; or
- entered the same block, so that it is followed.

So a train that has claimed a block never meets another head-on in it, whoever breaks down. Every wait is for an earlier
claim, so the order makes no circle of waits.

A crossing in the middle of a block has no order. Claiming it would close the other track for as long as a train takes
to get there. A queue across one can close a circle, which `timing.py` finds ahead of time, but nothing rules out.
"""

from typing import NamedTuple

import numpy as np

from flatland_rl_lab._jit import NEVER, NONE, Flags, Ints, Record, Records, inline, inner, record, wide
from flatland_rl_lab.routing.declarations import is_decision_point
from flatland_rl_lab.sim.memory import sparse_zeros
from flatland_rl_lab.sim.railway import RIGHT, Railway, running_steps

EXACT_WAITS = 2
"""So many waits off the map are counted in whole pauses. Later, other departures will have shifted the asking."""
VISIT = record(
    node="i4",
    platform="i4",  # its row in the railway's platforms if the train makes a stop here, or else NONE
    claim="i4",
    enter="i4",
    due="i4",  # the first step on which it could leave
    leave="i4",
)
SLOT = record(train="i4", visit="i4", node="i4", claim="i4", enter="i4", leave="i4")
TRAIN = record(
    current="i4",  # the visit that it is making; NONE before it enters the map
    firm="i4",  # one past the visits that it has claimed already
    end="i4",  # one past its last visit
    moves="i4",  # the cells that it had moved when it made its first visit
    due="i4",  # the first step on which it can make its next move
    pause="i4",  # if it is held where it is, it is asked again after so many steps
    stop="i4",  # its next
    arrives="?",  # its visits lead to its target. Otherwise it has only the firm ones.
    is_over="?",  # it has arrived, or is lost, or can never depart
    cost="i8",  # see `route_cost`
)


class BlockPlan(NamedTuple):
    trains: Records
    visits: Records
    """By train."""
    slots: Records
    """By cell, its visits in their order."""
    counts: Ints
    """By cell, its slots."""
    unordered: Flags
    """By cell: it is a crossing at which no train is held, and goes to whoever comes first. It has no slots."""


def new_block_plan(rail: Railway) -> BlockPlan:
    trains, cells = np.zeros(len(rail.journeys), TRAIN), len(rail.cells)
    trains["current"] = NONE
    visits = sparse_zeros((len(trains), 2 * rail.longest + 16), VISIT)
    slots, nodes = sparse_zeros((cells, 2 * len(trains) + 8), SLOT), rail.nodes
    unordered = np.bincount(nodes["cell"], minlength=cells) == 4
    unordered[nodes["cell"][nodes["before_join"] | (nodes["exits"][:, RIGHT] != NONE)]] = False
    return BlockPlan(trains, visits, slots, np.zeros(cells, np.int32), unordered)


@inline
def stay_for(journey: Record, place: int) -> int:
    """The steps that a train takes for the cell at that place of a block."""
    if journey.pace == 1:
        return wide(journey.cell_length)
    return running_steps(journey, 0, place + 1) - running_steps(journey, 0, place)


@inline
def due_after(rail: Railway, visit: Record, stay: int) -> int:
    if visit.platform == NONE:
        return visit.enter + stay
    return max(visit.enter + stay + 1, rail.platforms[visit.platform].earliest_departure)


@inline
def when_asked(due: int, pause: int, step: int) -> int:
    """The first step from ``step`` on on which a train can move that is held from ``due`` on."""
    return due + (max(step - due, 0) + pause - 1) // pause * pause


@inline
def block_end(rail: Railway, plan: BlockPlan, train: int, first: int) -> int:
    """One past the last visit of the block that begins with the visit ``first``."""
    last = first
    while last + 1 < plan.trains[train].end and not is_decision_point(rail, plan.visits[train, last].node):
        last += 1
    return last + 1


@inline
def place_after(plan: BlockPlan, cell: int, claim: int) -> int:
    """The place in a cell's order for a claim on that step."""
    low, high = wide(0), wide(plan.counts[cell])
    while low < high:
        middle = (low + high) >> 1
        if plan.slots[cell, middle].claim <= claim:
            low = middle + 1
        else:
            high = middle
    return low


@inline
def place_of(plan: BlockPlan, cell: int, train: int, visit: int) -> int:
    place = 0
    while place + 1 < plan.counts[cell] and (
        plan.slots[cell, place].train != train or plan.slots[cell, place].visit != visit
    ):
        place += 1
    return place


@inline
def insert_slot(plan: BlockPlan, cell: int, place: int, train: int, visit: int) -> None:
    """A full cell forgets its last slot. Only routes that loop many times can fill one."""
    if plan.unordered[cell]:
        return
    slots = plan.slots[cell]
    plan.counts[cell] = min(plan.counts[cell] + 1, len(slots))
    for later in range(plan.counts[cell] - 1, place, -1):
        slots[later] = slots[later - 1]
    slot, own = slots[min(place, len(slots) - 1)], plan.visits[train, visit]
    slot.train, slot.visit, slot.node = train, visit, own.node
    slot.claim, slot.enter, slot.leave = own.claim, own.enter, own.leave


@inner
def book(rail: Railway, plan: BlockPlan, train: int) -> None:
    """Give slots to a train's visits after the firm ones."""
    own = plan.trains[train]
    if own.end > own.firm > 0:
        _set_last_firm_leave(rail, plan, train, plan.visits[train, own.firm].enter)
    for index in range(own.firm, own.end):
        visit = plan.visits[train, index]
        cell = rail.nodes[visit.node].cell
        insert_slot(plan, cell, place_after(plan, cell, visit.claim), train, index)


@inner
def cancel(rail: Railway, plan: BlockPlan, train: int) -> None:
    """Leave a train only its firm visits. Until it has others again, it is taken to vanish after those."""
    own = plan.trains[train]
    for index in range(own.firm, own.end):
        cell = rail.nodes[plan.visits[train, index].node].cell
        for place in range(place_of(plan, cell, train, index), plan.counts[cell] - 1):
            plan.slots[cell, place] = plan.slots[cell, place + 1]
        plan.counts[cell] = max(plan.counts[cell] - 1, 0)
    if own.end > own.firm:
        own.end, own.arrives = own.firm, False
        if own.firm > 0:
            _set_last_firm_leave(rail, plan, train, plan.visits[train, own.firm - 1].due)


@inline
def _set_last_firm_leave(rail: Railway, plan: BlockPlan, train: int, step: int) -> None:
    last = plan.trains[train].firm - 1
    cell = rail.nodes[plan.visits[train, last].node].cell
    plan.visits[train, last].leave = plan.slots[cell, place_of(plan, cell, train, last)].leave = step


@inline
def latest_leave(plan: BlockPlan, cell: int, place: int, node: int, now: int) -> int:
    """For a visit that comes right before the slot at that place."""
    if place >= plan.counts[cell]:
        return wide(NEVER)
    following = plan.slots[cell, place]
    return wide(following.enter if following.node == node or following.claim <= now else following.claim - 1)


@inner
def first_in_the_way(
    rail: Railway, plan: BlockPlan, at: Ints, passed: Ints, train: int, first: int, end: int
) -> tuple[int, int]:
    """A train that keeps this one from claiming some visits, and the visit that it must reach. `NONE` for none.

    Args:
        at: The visit that each train is making, or its ``end`` once it has made all.
        passed: By cell, the slots at its front that are known to be over.
    """
    for index in range(first, end):
        node = plan.visits[train, index].node
        cell = rail.nodes[node].cell
        for place in range(passed[cell], plan.counts[cell]):
            slot = plan.slots[cell, place]
            if slot.train == train and slot.visit >= index:
                break
            if at[slot.train] > slot.visit:
                passed[cell] += passed[cell] == place
            elif slot.train != train:
                here = max(at[train], 0)
                follows, beside = slot.node == node and index > here, slot.visit - (index - here)
                needed = max(beside + 1, 0) if follows else slot.visit + 1
                is_behind = follows and at[train] != NONE and at[slot.train] < beside
                if is_behind and beside >= 0 and plan.visits[slot.train, beside].node == plan.visits[train, here].node:
                    continue  # this one has gone out of turn, and stays ahead while they share the track
                if at[slot.train] < needed:
                    return wide(slot.train), wide(needed)
    return wide(NONE), wide(0)
