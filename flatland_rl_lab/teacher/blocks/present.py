"""Keeping a `BlockPlan` true to the present, whoever has driven the trains."""

from typing import NamedTuple

from flatland_rl_lab._jit import NONE, Ints, Records, inline, inner, wide
from flatland_rl_lab.masks.base import STOP
from flatland_rl_lab.routing.declarations import Declarations, is_decision_point
from flatland_rl_lab.sim.railway import Railway, can_depart, distance
from flatland_rl_lab.sim.state import DONE, State, next_move
from flatland_rl_lab.teacher.blocks.plan import BlockPlan, first_in_the_way, insert_slot


class Present(NamedTuple):
    """The parts of an episode that a plan is held against. None of them has the coming malfunctions."""

    rail: Railway
    state: State
    declared: Declarations
    drivers: Records
    offers: Records
    order: Ints
    """That of asking."""
    safe: bool
    """Whether the mask is the interlocking."""


@inline
def visit_reached(present: Present, plan: BlockPlan, train: int) -> int:
    own = plan.trains[train]
    if present.state.trains[train].status == DONE:
        return wide(own.end)
    return wide(NONE if present.state.trains[train].node == NONE else present.drivers[train].cells - own.moves)


@inner
def firm_visits(present: Present, train: int, asked: int) -> int:
    """How many visits of its declared route, from the present one, the train is past being held from."""
    declared, rail, node = present.declared, present.rail, present.state.trains[train].node
    span = declared.routes.spans[train]
    if span.end == 0 or present.state.trains[train].status == DONE:
        return wide(node != NONE)
    last, first = wide(declared.trains[train].cleared_to), max(span.current, 0)
    if node != NONE and is_decision_point(rail, node) and (train == asked or present.drivers[train].choice == STOP):
        last = wide(first)
    if present.safe and last == span.current and node != NONE and declared.trains[train].stood > 0:
        return wide(1)  # the mask holds it, and may let others go first
    last = max(last, first)
    while last + 1 < span.end and not is_decision_point(rail, declared.routes.visits[train, last].node):
        last += 1
    return min(last + 1, span.end) - first


@inner
def keeps_to_its_route(present: Present, plan: BlockPlan, train: int, firm: int) -> bool:
    """Whether the plan has those visits."""
    first, routes = max(visit_reached(present, plan, train), 0), present.declared.routes
    if first + firm > plan.trains[train].end:
        return False
    for index in range(firm):
        visit = routes.visits[train, max(routes.spans[train].current, 0) + index]
        if plan.visits[train, first + index].node != visit.node:
            return False
    return True


@inner
def follow(present: Present, plan: BlockPlan, at: Ints, passed: Ints, asked: int) -> bool:
    """Note where the trains are and what they have claimed. Returns False if one has left its route or its turn."""
    passed[:] = 0
    for train in range(len(plan.trains)):
        at[train] = visit_reached(present, plan, train)
    for train, own in enumerate(plan.trains):
        if own.is_over or present.state.trains[train].status == DONE or not present.drivers[train].cleared:
            continue
        firm = firm_visits(present, train, asked)
        end = max(at[train], 0) + firm
        if not keeps_to_its_route(present, plan, train, firm):
            return False
        if end > own.firm and first_in_the_way(present.rail, plan, at, passed, train, wide(own.firm), end)[0] != NONE:
            return False
        own.firm = max(own.firm, end)
    return True


@inner
def take_in(present: Present, plan: BlockPlan, shifts: Ints, asked: int) -> None:
    """Begin each route at the present. Firm visits go first in their cells, and a route that was left is cancelled."""
    rail, state, routes = present.rail, present.state, present.declared.routes
    for train, own in enumerate(plan.trains):
        node, lost = state.trains[train].node, present.declared.trains[train].lost
        firm, shift = firm_visits(present, train, asked), max(visit_reached(present, plan, train), 0)
        firm = min(firm, 1) if lost else firm
        own.is_over = lost or state.trains[train].status == DONE or not can_depart(rail, train)
        own.arrives &= not own.is_over and keeps_to_its_route(present, plan, train, firm)
        own.end, shifts[train] = own.end - shift if own.arrives else firm, shift
        for index in range(firm, own.end if shift else 0):
            plan.visits[train, index] = plan.visits[train, index + shift]
        for index in range(firm):
            visit, source = plan.visits[train, index], routes.visits[train, max(routes.spans[train].current, 0) + index]
            visit.node, visit.platform = source.node, source.platform
        if node != NONE and routes.spans[train].end == 0:
            plan.visits[train, 0].node, plan.visits[train, 0].platform = node, NONE
        own.current, own.firm, own.moves = NONE if node == NONE else 0, firm, present.drivers[train].cells
        own.arrives |= firm > 0 and distance(rail, train, plan.visits[train, firm - 1].node) == 0
        own.stop, own.due = state.trains[train].next_stop, _due(present, plan, train, asked)
    for cell in range(len(plan.counts)):
        kept = 0
        for slot in plan.slots[cell, : plan.counts[cell]]:
            slot.visit -= shifts[slot.train]
            if plan.trains[slot.train].firm <= slot.visit < plan.trains[slot.train].end:
                plan.slots[cell, kept] = slot
                kept += 1
        plan.counts[cell] = kept
    for train, own in enumerate(plan.trains):
        for index in range(own.firm - 1, -1, -1):
            insert_slot(plan, rail.nodes[plan.visits[train, index].node].cell, 0, train, index)


@inline
def _due(present: Present, plan: BlockPlan, train: int, asked: int) -> int:
    rail, state, driver = present.rail, present.state, present.drivers[train]
    step, platform = next_move(rail, state, train), plan.visits[train, 0].platform
    if train != asked and driver.choice == STOP:
        step = max(step, driver.ask_at + 1)
    if train != asked and (driver.choice == STOP or not driver.cleared):
        step = max(step, present.declared.trains[train].offer_at + 1)
    if state.trains[train].node != NONE and platform != NONE:
        step = max(step + (not state.trains[train].halted), rail.platforms[platform].earliest_departure)
    return step
