"""Carrying out a plan under malfunctions: keep each cell's order of visits, and plan anew for those held up."""

import functools
import math
import time

import numpy as np

from flatland_rl_lab.compiled import NONE, kernel
from flatland_rl_lab.planning.budget import Budget
from flatland_rl_lab.planning.lns.improve import GROUP_SIZE, UNLIMITED, improve
from flatland_rl_lab.planning.lns.schedule import Schedule
from flatland_rl_lab.planning.online.rolling import (
    REPAIR,
    first_share,
    make_first_plan,
    new_rolling_plan,
    repair_share,
    resume_plan,
    roll_on,
    settle,
)
from flatland_rl_lab.planning.online.shunting import Shunter
from flatland_rl_lab.planning.online.visit_order import off_their_routes
from flatland_rl_lab.planning.recovery import Recovery
from flatland_rl_lab.planning.reservations.routes import has_route
from flatland_rl_lab.planning.reservations.timetable import Timetable, branch_due, catch_up, safe_margin
from flatland_rl_lab.scenarios import Scenario, Train, grid_from_drawing
from flatland_rl_lab.sim.driving import action_to_take, is_within_cell
from flatland_rl_lab.sim.railway import LEFT, Railway, build_railway
from flatland_rl_lab.sim.state import State, initial_state
from flatland_rl_lab.sim.step import Actions

_USUAL_WORK_PER_SECOND = 5e6
"""Until the searches have been timed on this map and machine."""


class PlanExecutor:
    """Call `actions` once before each step. ``state`` must show the present then, whatever the trains were made to do.

    Two things go on past ``seconds``, because trains cannot run without them: giving every train a first route, and
    bringing the timetable up to date after delays.
    """

    def __init__(self, rail: Railway, state: State, seconds: float, iterations: int | None, seed: int = 0) -> None:
        self.schedule = Schedule(rail, "score", seed, state, safe_margin(rail))
        self._plan = new_rolling_plan(self.schedule.lns, rail)
        self.seconds_left, self._iterations = seconds, iterations
        self._planned = False
        self._parked = np.full(len(rail.journeys), NONE, np.int32)
        self._shunter: Shunter | None = None
        self._work_per_second = _USUAL_WORK_PER_SECOND
        self._repair_seconds = seconds * repair_share(self._plan, rail, state)

    def actions(self) -> Actions:
        plan, rail, state, started = self._plan, self.schedule.rail, self.schedule.state, time.perf_counter()
        self._take_back_control()
        if not self._planned:
            self._plan_first(started)
        elif any(roll_on(plan, rail, state, self._work_for(self._repair_seconds))):
            self._repair(started)
        self.seconds_left -= time.perf_counter() - started
        actions = drive(plan.lns.timetable, rail, state)
        if self._shunter is not None:
            self._shunter.steer(actions, plan.lns.timetable.slots.shelves["count"] > 0)
        return actions

    def _take_back_control(self) -> None:
        """If trains are not where the timetable allows, plan on from where they are."""
        schedule, lns = self.schedule, self.schedule.lns
        if off_their_routes(schedule.routes, schedule.state, self._parked, True).any():
            if self._shunter is None:
                self._shunter = Shunter(Recovery(lns.timetable, schedule.rail, schedule.state))
                self._parked = self._shunter.recovery.parked
            self._shunter.recovery.recover()
            resume_plan(self._plan)

    def _plan_first(self, started: float) -> None:
        plan, rail, state = self._plan, self.schedule.rail, self.schedule.state
        budget = Budget(first_share(plan) * self.seconds_left, self._iterations, started)
        iterations = UNLIMITED if self._iterations is None else self._iterations
        note_delays(plan.lns.timetable, rail, state)
        make_first_plan(plan, rail, state, iterations, self._work_for(budget.seconds))
        self.schedule.improve(budget)
        settle(plan, rail, state)
        self._planned = True

    def _repair(self, started: float) -> None:
        """What bringing the timetable up to date has taken comes out of the repair's own share."""
        plan, rail, state = self._plan, self.schedule.rail, self.schedule.state
        self._repair_seconds, searching = self.seconds_left * repair_share(plan, rail, state), time.perf_counter()
        rounds = UNLIMITED if self._iterations is None else math.ceil(REPAIR * self._iterations)
        if (work := self._work_for(started + self._repair_seconds - searching)) > 0:
            before = int(plan.lns.search.tally["work"][0])
            improve(plan.lns, rail, state, rounds, GROUP_SIZE, 0.0, work)
            if done := int(plan.lns.search.tally["work"][0]) - before:
                self._work_per_second += 0.2 * (done / (time.perf_counter() - searching) - self._work_per_second)
        settle(plan, rail, state)

    def _work_for(self, seconds: float) -> int:
        return int(min(max(seconds, 0) * self._work_per_second, UNLIMITED))


@functools.cache
def compile_executor() -> None:
    """Plan and repair a toy episode, so that compiling takes none of a real one's time."""
    rail = build_railway(Scenario("toy", grid_from_drawing("---"), (Train((0, 1), 1, (0, 2)),), max_steps=9))
    state = initial_state(rail)
    executor = PlanExecutor(rail, state, math.inf, iterations=10)
    executor.actions()
    state.trains["broken"] = 3
    executor.actions()


@kernel
def note_delays(timetable: Timetable, rail: Railway, state: State) -> bool:
    return catch_up(timetable, rail, state)


@kernel
def drive(timetable: Timetable, rail: Railway, state: State) -> Actions:
    actions = np.empty(len(state.trains), np.int8)
    for train in range(len(actions)):
        branch = branch_due(timetable, rail, state, train) if has_route(timetable.routes, train) else NONE
        actions[train] = action_to_take(rail, state, train, LEFT if is_within_cell(rail, state, train) else branch)
    return actions
