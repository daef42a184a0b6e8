"""Driving trains by a rolling plan within a limit of seconds, which is turned into the work that a repair may take."""

import functools
import math
import time

import numpy as np

from flatland_rl_lab._jit import NONE, kernel
from flatland_rl_lab.planning.lns.improve import UNLIMITED
from flatland_rl_lab.planning.online.rolling import new_rolling_plan, plan_first, repair, resume_plan
from flatland_rl_lab.planning.online.shunting import Shunter
from flatland_rl_lab.planning.online.visit_order import off_their_routes
from flatland_rl_lab.planning.recovery import Recovery
from flatland_rl_lab.planning.reservations.routes import has_route
from flatland_rl_lab.planning.reservations.timetable import Timetable, branch_due, catch_up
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
        self._rail, self._state, self._seconds_left = rail, state, seconds
        self._plan = new_rolling_plan(rail, seed, UNLIMITED if iterations is None else int(min(iterations, UNLIMITED)))
        self._planned = False
        self._parked = np.full(len(rail.journeys), NONE, np.int32)
        self._shunter: Shunter | None = None
        self._work_per_second = _USUAL_WORK_PER_SECOND

    def actions(self) -> Actions:
        timetable, started = self._plan.lns.timetable, time.perf_counter()
        self._take_back_control()
        if self._planned:
            self._repair()
        else:
            note_delays(timetable, self._rail, self._state)  # of trains that are on the map already
            plan_first(self._plan, self._rail, self._state, self._work_left(), self._seconds_left)
            self._planned = True
        self._seconds_left -= time.perf_counter() - started
        actions = drive(timetable, self._rail, self._state)
        if self._shunter is not None:
            self._shunter.steer(actions)
        return actions

    def _take_back_control(self) -> None:
        """If trains are not where the timetable allows, plan on from where they are."""
        timetable = self._plan.lns.timetable
        if off_their_routes(timetable.routes, self._state, self._parked, timed=True).any():
            if self._shunter is None:
                self._shunter = Shunter(Recovery(timetable, self._rail, self._state))
                self._parked = self._shunter.recovery.parked
            self._shunter.recovery.recover()
            resume_plan(self._plan)

    def _repair(self) -> None:
        """Repair the plan, and learn from the time that this takes how much work fits into a second."""
        before, started = self._plan.lns.work, time.perf_counter()
        repair(self._plan, self._rail, self._state, self._work_left(), least_work=0, by_choice=False)
        if work := self._plan.lns.work - before:
            self._work_per_second += 0.2 * (work / (time.perf_counter() - started) - self._work_per_second)

    def _work_left(self) -> float:
        return float(min(max(self._seconds_left, 0) * self._work_per_second, UNLIMITED))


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
    """The actions by which each train moves exactly when it is booked to."""
    actions = np.empty(len(state.trains), np.int8)
    for train in range(len(actions)):
        branch = branch_due(timetable, rail, state, train) if has_route(timetable.routes, train) else NONE
        actions[train] = action_to_take(rail, state, train, LEFT if is_within_cell(rail, state, train) else branch)
    return actions
