"""A train's action from a `BlockPlan`, which is repaired and improved as the episode goes on."""

from typing import NamedTuple

import numpy as np

from flatland_rl_lab._jit import NEVER, NONE, Records, borrow, inline, inner, kernel, record, wide
from flatland_rl_lab.envs.core.episode import Episode
from flatland_rl_lab.masks.base import STOP
from flatland_rl_lab.masks.declared.driving import pause_at_home
from flatland_rl_lab.planning.search.costs import PROHIBITIVE
from flatland_rl_lab.sim.railway import LEFT, branch_to
from flatland_rl_lab.teacher.blocks.holdups import Watch, allow_for_holdups, held_by, new_watch, waits_in_vain
from flatland_rl_lab.teacher.blocks.improve import (
    LARGEST_GROUP,
    Improver,
    improve_around,
    is_open,
    new_improver,
    pick_delayed,
    plan_train,
    price,
)
from flatland_rl_lab.teacher.blocks.plan import BlockPlan, new_block_plan
from flatland_rl_lab.teacher.blocks.present import Present, follow, take_in
from flatland_rl_lab.teacher.blocks.search import new_search
from flatland_rl_lab.teacher.blocks.timing import Timing, new_timing, retime

_PERIOD = 4
"""The steps after which the plan is brought up to date, unless a train leaves it sooner."""
_GROUP = 5
_RESCUES = 10
"""Iterations around a train on the map that has had to be planned anew."""
_MASKED = 4
"""A train that has stood for so many steps takes the other branch if the planned one is masked."""
_PROGRESS = record(
    effort="f8",  # iterations for each train: at the start, and again in every two mean free runs
    credit="f8",  # iterations that are due
    planned_at="i4",
)


class Desk(NamedTuple):
    present: Present
    plan: BlockPlan
    timing: Timing
    improver: Improver
    watch: Watch
    progress: Records
    """A single record."""


def new_desk(episode: Episode, effort: float, seed: int) -> Desk:
    """For an episode whose mask has declared routes."""
    (rail, state), declared, rules = episode.simulation[:2], episode.mask.declared, episode.step_state[0]
    plan, safe = new_block_plan(rail), bool(rules["safe"])
    plan.trains["pause"] = pause_at_home(rail, int(rules["patience"]))
    improver = new_improver(new_search(rail, declared.lanes, rules["patience"]), plan, seed)
    present = Present(rail, state, declared, episode.drivers, episode.offers, episode.order, safe)
    return Desk(present, plan, new_timing(rail), improver, new_watch(rail), np.array([(effort, 0, -NEVER)], _PROGRESS))


def copy_desk(source: Desk, desk: Desk) -> None:
    """All that the next actions depend on, but for the episode."""
    slots, visits = source.plan.counts.max(initial=1), source.plan.trains["end"].max(initial=1)
    for original, copy in zip(_lasting(source, slots, visits), _lasting(desk, slots, visits), strict=True):
        copy.view(np.uint8)[...] = original.view(np.uint8)  # records would be copied field by field


def _lasting(desk: Desk, slots: int, visits: int) -> list[Records]:
    plan = desk.plan
    used = plan.visits[:, :visits], plan.slots[:, :slots]
    return [plan.trains, plan.counts, *used, desk.improver.stream, desk.watch.trains, desk.progress]


@kernel
def planned_choice(desks: list[Desk], train: int) -> int:
    """That of the only desk, for a train that is being asked. `NONE` where the plan has no route for it.

    With `NONE` for the train, it only brings the plan up to date.
    """
    return _planned_choice(desks, wide(train))


@inner
def _planned_choice(desks: list[Desk], train: int) -> int:
    desk = borrow(desks, 0)
    present, plan, watch = desk.present, desk.plan, desk.watch
    if not NONE <= train < len(plan.trains):
        raise IndexError("there is no such train")
    now = present.state.clock[0].now
    if train != NONE:
        watch.trains[train].asked = now
    is_due = train == NONE or now >= desk.progress[0].planned_at + _PERIOD
    if is_due or not follow(present, plan, watch.at, watch.passed, train):
        _update(desk, train)
    if train == NONE:
        return NONE
    own, here, is_on_map = plan.trains[train], max(watch.at[train], 0), watch.at[train] != NONE
    if not own.arrives:
        return NONE if is_on_map else STOP
    may_jump = present.safe and is_on_map  # the mask then keeps it from a deadlock
    if held_by(watch, present.rail, plan, train) != NONE and not (
        may_jump and waits_in_vain(watch, present, plan, train)
    ):
        return STOP
    if here + 1 >= own.end:
        return LEFT
    branch = branch_to(present.rail, plan.visits[train, here].node, plan.visits[train, here + 1].node)
    if present.offers[train, branch].allowed:
        return branch
    return STOP if is_on_map and present.declared.trains[train].stood < _MASKED else 1 - branch


@inner
def _update(desk: Desk, asked: int) -> None:
    present, plan, progress, improver = desk.present, desk.plan, desk.progress[0], desk.improver
    rail, state, now = present.rail, present.state, present.state.clock[0].now
    take_in(present, plan, desk.watch.scratch, asked)
    allow_for_holdups(desk.watch, present, plan, asked)
    retime(desk.timing, rail, plan, wide(now), wide(improver.search.prices[0].patience))
    price(improver, rail, state, plan)
    _complete(desk)
    share = 1.0 if progress.planned_at < 0 else (now - progress.planned_at) / (2 * rail.time_scale)
    for train in range(len(plan.trains)):
        progress.credit += is_open(plan, train) * min(share, 1.0) * progress.effort
    while progress.credit >= 1:
        progress.credit -= 1
        delayed = pick_delayed(improver, plan)
        if delayed != NONE:
            improve_around(improver, rail, state, plan, delayed, wide(_GROUP))
    progress.planned_at = now
    follow(present, plan, desk.watch.at, desk.watch.passed, asked)


@inline
def _complete(desk: Desk) -> None:
    """Prioritized planning for the trains that have no route, first for those on the map."""
    present, plan, improver = desk.present, desk.plan, desk.improver
    now = present.state.clock[0].now
    for is_on_map in (True, False):
        for train in present.order:
            own, notes = plan.trains[train], desk.watch.trains[train]
            if (own.firm > 0) == is_on_map and not own.arrives and is_open(plan, wide(train)):
                plan_train(improver, present.rail, present.state, plan, wide(train), wide(PROHIBITIVE))
                if not is_on_map or now < notes.rescue_at:
                    continue
                for _ in range(_RESCUES):
                    if own.cost > improver.least[train]:
                        most = wide(_GROUP if own.arrives else LARGEST_GROUP)
                        improve_around(improver, present.rail, present.state, plan, wide(train), most)
                if not own.arrives:  # in a gridlock, trying again and again would take nearly all the time
                    notes.rescue_at = now + 1 + present.declared.trains[train].stood
