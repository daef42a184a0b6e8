"""New times for a plan's routes and orders, by playing it through from the present."""

from typing import NamedTuple

import numpy as np

from flatland_rl_lab._jit import NEVER, NONE, Ints, Records, inline, inner, record, wide
from flatland_rl_lab.planning.heap import Heap, new_heap, pop, push
from flatland_rl_lab.sim.railway import Railway
from flatland_rl_lab.teacher.blocks.plan import (
    EXACT_WAITS,
    BlockPlan,
    block_end,
    cancel,
    due_after,
    first_in_the_way,
    stay_for,
    when_asked,
)

_TRAIN = record(
    claimed="i4",  # one past the visits that it has claimed
    first="i4",  # the first of those in its present block
    waits_for="i4",  # a train, or NONE
    until="i4",  # the visit that that one must reach
    is_held="?",  # by the order, and not by a train in the next cell
    waiter="i4",  # the first of those that wait for it
    next_waiter="i4",  # after it, of those that wait for the same train
    seen_by="i4",
)
_CELL = record(occupant="i4", left="i4", left_from="i4")


class Timing(NamedTuple):
    """Scratch space."""

    trains: Records
    at: Ints
    cells: Records
    passed: Ints
    moves: Heap


def new_timing(rail: Railway) -> Timing:
    trains, cells = len(rail.journeys), len(rail.cells)
    at, passed = np.zeros(trains, np.int32), np.zeros(cells, np.int32)
    return Timing(np.zeros(trains, _TRAIN), at, np.zeros(cells, _CELL), passed, new_heap(trains))


@inner
def retime(timing: Timing, rail: Railway, plan: BlockPlan, now: int, patience: int) -> None:
    """Every train moves as soon as the order lets it. Where some would wait for ever, routes are cancelled."""
    while True:
        _play(timing, rail, plan, now, patience)
        if not _untangle(timing, rail, plan):
            break
    for cell in range(len(plan.counts)):
        slots = plan.slots[cell]
        for place in range(plan.counts[cell]):
            train, index, node, earlier = slots[place].train, slots[place].visit, slots[place].node, place
            visit = plan.visits[train, index]
            while earlier > 0 and slots[earlier - 1].enter > visit.enter:
                slots[earlier] = slots[earlier - 1]
                earlier -= 1
            slot = slots[earlier]
            slot.train, slot.visit, slot.node = train, index, node
            slot.claim, slot.enter, slot.leave = visit.claim, visit.enter, visit.leave


@inner
def _play(timing: Timing, rail: Railway, plan: BlockPlan, now: int, patience: int) -> None:
    count = len(plan.trains)
    for cell in range(len(timing.cells)):
        timing.cells[cell].occupant, timing.cells[cell].left, timing.passed[cell] = NONE, NONE, 0
    for train in range(count):
        own, notes = plan.trains[train], timing.trains[train]
        timing.at[train], notes.claimed, notes.first = own.current, own.firm, 0
        notes.waits_for = notes.waiter = notes.seen_by = NONE
        notes.is_held = False
        for visit in plan.visits[train, : own.firm]:
            visit.claim, visit.enter, visit.due, visit.leave = now, now, own.due, NEVER
        if own.current != NONE and own.end > 0:
            timing.cells[rail.nodes[plan.visits[train, 0].node].cell].occupant = train
        if own.end > 0 and not own.is_over:
            push(timing.moves, own.due * count + train)
    while timing.moves[0] > 0:
        step, train = divmod(pop(timing.moves), count)
        later = _move(timing, rail, plan, train, step, patience)
        if later != NONE:
            push(timing.moves, later * count + train)


@inline
def _move(timing: Timing, rail: Railway, plan: BlockPlan, train: int, step: int, patience: int) -> int:
    """Make the train's next move if it can. Returns when to try again, or `NONE` if another train will say."""
    own, notes, visits, index = plan.trains[train], timing.trains[train], plan.visits[train], timing.at[train] + 1
    if index < own.end:
        cell, end = timing.cells[rail.nodes[visits[index].node].cell], wide(notes.claimed)
        if index >= notes.claimed:
            due, pause = (own.due, own.pause) if index == 0 else (visits[index - 1].due, patience)
            if (
                notes.is_held
                and (index > 0 or step <= due + EXACT_WAITS * pause)
                and when_asked(due, pause, step) > step
            ):
                return when_asked(due, pause, step)
            end, notes.is_held = block_end(rail, plan, train, index), True
            other, until = first_in_the_way(rail, plan, timing.at, timing.passed, train, index, end)
            if other != NONE:
                return _wait(timing, train, other, until)
            for visit in visits[index:end]:
                place = timing.cells[rail.nodes[visit.node].cell]
                if place.left >= step and (place.left_from != visit.node or index == 0):
                    return step + 1
            for visit in visits[index:end]:
                visit.claim = step
            notes.claimed, notes.first, notes.is_held = end, index, False
        if cell.occupant not in (NONE, train):
            return _wait(timing, train, cell.occupant, timing.at[cell.occupant] + 1)
    if index > 0:
        left = timing.cells[rail.nodes[visits[index - 1].node].cell]
        left.occupant, left.left, left.left_from, visits[index - 1].leave = NONE, step, visits[index - 1].node, step
    timing.at[train] = index
    _wake(timing, train, step)
    if index == own.end:
        return wide(NONE)
    visit, has_arrived = visits[index], own.arrives and index + 1 == own.end
    timing.cells[rail.nodes[visit.node].cell].occupant, visit.enter = train, step
    visit.due = due_after(rail, visit, 1 if has_arrived else stay_for(rail.journeys[train], index - notes.first))
    return wide(visit.due)


@inline
def _wait(timing: Timing, train: int, other: int, until: int) -> int:
    notes = timing.trains[train]
    notes.waits_for, notes.until, notes.next_waiter = other, until, timing.trains[other].waiter
    timing.trains[other].waiter = train
    return wide(NONE)


@inline
def _wake(timing: Timing, train: int, step: int) -> None:
    waiter, timing.trains[train].waiter = timing.trains[train].waiter, NONE
    while waiter != NONE:
        notes = timing.trains[waiter]
        following = notes.next_waiter
        if notes.until <= timing.at[train]:
            notes.waits_for = NONE
            push(timing.moves, step * len(timing.at) + waiter)
        else:
            _wait(timing, waiter, train, notes.until)
        waiter = following


@inner
def _untangle(timing: Timing, rail: Railway, plan: BlockPlan) -> bool:
    """Free one train of each circle of waits, and each that waits for a lost one. Returns whether there were any."""
    found = False
    for first in range(len(plan.trains)):
        train = wide(first)
        while timing.trains[train].waits_for != NONE and timing.trains[train].seen_by == NONE:
            notes = timing.trains[train]
            notes.seen_by, found = first, True
            if plan.trains[notes.waits_for].is_over and timing.trains[notes.waits_for].waits_for == NONE:
                _give_up(rail, plan, train)
            train = wide(notes.waits_for)
            if timing.trains[train].seen_by == first:
                _give_up(rail, plan, _easiest_of_circle(timing, plan, train))
    return found


@inline
def _easiest_of_circle(timing: Timing, plan: BlockPlan, first: int) -> int:
    """To find a new route for: one that is off the map, or else one that has not claimed the cell that it waits for."""
    best, least, train = first, NEVER, first
    while True:
        own = plan.trains[train]
        effort = 0 if own.firm == 0 else 1 if timing.at[train] + 1 >= own.firm else 2 if own.end > own.firm else 3
        if effort < least:
            best, least = train, effort
        train = wide(timing.trains[train].waits_for)
        if train == first:
            return best


@inline
def _give_up(rail: Railway, plan: BlockPlan, train: int) -> None:
    """The visits that are not firm. If all are, the train is lost, and stays where it is."""
    own = plan.trains[train]
    if own.end == own.firm:
        own.firm, own.is_over = own.current + 1, True
    cancel(rail, plan, train)
