"""Trains that a `BlockPlan` would let go, but the task does not: the mask refuses them, or they are not asked."""

from typing import NamedTuple

import numpy as np

from flatland_rl_lab._jit import NEVER, NONE, Ints, Records, inline, inner, record, wide
from flatland_rl_lab.routing.train_sets import contains
from flatland_rl_lab.sim.railway import Railway
from flatland_rl_lab.sim.state import next_move
from flatland_rl_lab.teacher.blocks.plan import BlockPlan, block_end, cancel, first_in_the_way
from flatland_rl_lab.teacher.blocks.present import Present

_ASKED_SHARE = 0.6
"""One train at a start is asked in a step, always in the same order, and none while the start is taken. So of those
that keep declining, only about this many for each step of a pause get their turn."""
_IN_VAIN = 6
"""In steps, for a train that stands on the other's declared route, and so may be why the mask holds that."""
_TRAIN = record(
    asked="i4",  # the step on which it last was
    free_since="i4",  # the plan has let it go since then; NEVER if it does not
    moves="i4",  # those that it had made by then
    rescue_at="i4",  # if no route could be found for it, others are not moved for it again before this step
)


class Watch(NamedTuple):
    trains: Records
    at: Ints
    """By train, the visit that it is making."""
    passed: Ints
    """See `first_in_the_way`."""
    scratch: Ints
    """By train."""


def new_watch(rail: Railway) -> Watch:
    trains = np.zeros(len(rail.journeys), _TRAIN)
    trains["asked"], trains["free_since"] = -NEVER, NEVER
    at, scratch = np.zeros((2, len(trains)), np.int32)
    return Watch(trains, at, np.zeros(len(rail.cells), np.int32), scratch)


@inner
def held_by(watch: Watch, rail: Railway, plan: BlockPlan, train: int) -> int:
    """The train for which the order keeps this one from its next block, or `NONE`."""
    first = watch.at[train] + 1
    if not plan.trains[train].firm <= first < plan.trains[train].end:
        return wide(NONE)
    return first_in_the_way(rail, plan, watch.at, watch.passed, train, first, block_end(rail, plan, train, first))[0]


@inner
def waits_for(watch: Watch, present: Present, plan: BlockPlan, train: int) -> int:
    """The same, or else the train in its next cell."""
    other, first = held_by(watch, present.rail, plan, train), watch.at[train] + 1
    if other == NONE and first < plan.trains[train].end:
        return wide(present.state.occupants[present.rail.nodes[plan.visits[train, first].node].cell])
    return other


@inner
def waits_in_vain(watch: Watch, present: Present, plan: BlockPlan, train: int) -> bool:
    """Whether the train at the head of its queue has not moved for a while, although the plan lets it."""
    head = wide(train)
    for _ in range(len(plan.trains)):
        other = waits_for(watch, present, plan, head)
        if other == NONE:
            notes, now = watch.trains[head], present.state.clock[0].now
            steps = _IN_VAIN if _is_on_route_of(present, train, head) else 3 * _IN_VAIN
            return notes.moves == _moves(present, head) and notes.free_since + steps <= now
        head = other
    return True


@inline
def _is_on_route_of(present: Present, train: int, other: int) -> bool:
    cell = present.rail.cells[present.rail.nodes[present.state.trains[train].node].cell]
    for node in range(cell.first_node, cell.end_node):
        if contains(present.declared.users, node, other):
            return True
    return False


@inner
def allow_for_holdups(watch: Watch, present: Present, plan: BlockPlan, asked: int) -> None:
    """Right after `take_in`. A train that cannot depart when it should loses its route, so that none waits for it."""
    now = present.state.clock[0].now
    watch.passed[:] = 0
    for train, own in enumerate(plan.trains):
        watch.at[train] = own.current
    for train, own in enumerate(plan.trains):
        notes, declared = watch.trains[train], present.declared.trains[train]
        is_due = next_move(present.rail, present.state, train) == now + 1 and (
            own.firm == 0 or own.due <= now + own.pause
        )
        is_free = is_due and own.end > 0 and waits_for(watch, present, plan, train) == NONE
        if notes.moves != _moves(present, train) or not (is_free or (own.firm == 0 and own.end > 0)):
            notes.free_since, notes.moves = NEVER, _moves(present, train)
        if is_free:
            notes.free_since = min(notes.free_since, now)
        if own.firm == 0 and is_free and train != asked:
            overdue = now - max(notes.free_since, notes.asked) - own.pause
            if overdue > 0 or declared.offer_at > max(notes.asked + own.pause, now):
                own.due = max(own.due, now + 1 + overdue)
                cancel(present.rail, plan, train)
    for place, train in enumerate(present.order):
        if plan.trains[train].firm == 0 and not plan.trains[train].is_over and train != asked:
            _wait_for_its_turn(watch, present, plan, place)


@inline
def _moves(present: Present, train: int) -> int:
    return present.drivers[train].cells + (present.state.trains[train].node != NONE)


@inline
def _wait_for_its_turn(watch: Watch, present: Present, plan: BlockPlan, place: int) -> None:
    """The train at that place of the asking order is due once enough of those before it have left its start."""
    rail, train, now = present.rail, present.order[place], present.state.clock[0].now
    departures = watch.scratch
    own, cell, before = plan.trains[train], rail.nodes[rail.journeys[train].start].cell, 0
    for other in present.order[:place]:
        its, journey = plan.trains[other], rail.journeys[other]
        if (
            its.firm == 0
            and not its.is_over
            and rail.nodes[journey.start].cell == cell
            and journey.first_entry <= own.due
        ):
            step, rank = plan.visits[other, 0].enter if its.arrives else max(its.due, now + its.pause), before
            while rank > 0 and departures[rank - 1] > step:
                departures[rank] = departures[rank - 1]
                rank -= 1
            departures[rank] = step
            before += 1
    most = max(int(_ASKED_SHARE * own.pause), 1)
    if before >= most:
        own.due = max(own.due, departures[before - most] + 1)
