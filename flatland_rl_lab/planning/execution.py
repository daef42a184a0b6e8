"""Carrying out a plan under malfunctions: keep each cell's order of visits, and plan anew for those held up."""

import functools
import math
import time

import numpy as np
from numpy.typing import NDArray

from flatland_rl_lab.compiled import NONE, kernel
from flatland_rl_lab.planning.budget import Budget
from flatland_rl_lab.planning.improve import replan_each
from flatland_rl_lab.planning.routes import has_route
from flatland_rl_lab.planning.schedule import Schedule
from flatland_rl_lab.planning.timetable import Timetable, branch_due, catch_up
from flatland_rl_lab.scenarios import Scenario, Train, grid_from_drawing
from flatland_rl_lab.sim.driving import action_to_take, is_within_cell
from flatland_rl_lab.sim.railway import LEFT, Railway, build_railway
from flatland_rl_lab.sim.state import State, initial_state
from flatland_rl_lab.sim.step import Actions

_FIRST_PLAN = 0.5
"""The share of the time that goes to the first plan."""
_REPAIR = 0.1
"""The share, of the time left and of the first plan's iterations, that goes to one repair."""
_TRAINS_BETWEEN_CLOCK_READS = 32


class Executor:
    """Call `actions` once before each step. ``state`` must show the present then.

    Two things go on past ``seconds``, because trains cannot run without them: giving every train a first route, and
    passing delays on through the timetable.
    """

    def __init__(self, rail: Railway, state: State, seconds: float, iterations: int | None, seed: int = 0) -> None:
        self.schedule = Schedule(rail, "lateness", seed, state)
        self.seconds_left, self._iterations = seconds, iterations
        self._planned = False

    def actions(self) -> Actions:
        schedule, started = self.schedule, time.perf_counter()
        timetable, rail, state = schedule.shop.timetable, schedule.rail, schedule.state
        promised = schedule.arrivals
        if not self._planned:
            budget = Budget(_FIRST_PLAN * self.seconds_left, self._iterations)
            schedule.complete()
            schedule.improve(budget)
            self._planned = True
        elif _catch_up(timetable, rail, state) and self.seconds_left > 0:
            self._repair(promised, Budget(self.seconds_left, self._iterations, started))
        self.seconds_left -= time.perf_counter() - started
        return _drive(timetable, rail, state)

    def _repair(self, promised: NDArray[np.int64], left: Budget) -> None:
        schedule, share = self.schedule, left.share(_REPAIR)
        arrivals = schedule.arrivals
        held_up = np.flatnonzero((arrivals > promised) & (schedule.routes.spans["end"] > 0)).astype(np.int32)
        held_up = held_up[np.argsort(arrivals[held_up], kind="stable")]
        for first in range(0, len(held_up), _TRAINS_BETWEEN_CLOCK_READS):
            if left.seconds_left <= 0:
                return
            trains = held_up[first : first + _TRAINS_BETWEEN_CLOCK_READS]
            replan_each(schedule.shop, schedule.rail, schedule.state, trains)
        schedule.improve(share)


@functools.cache
def compile_executor() -> None:
    """Plan and repair a toy episode, so that compiling takes none of a real one's time."""
    rail = build_railway(Scenario("toy", grid_from_drawing("---"), (Train((0, 1), 1, (0, 2)),), max_steps=9))
    state = initial_state(rail)
    executor = Executor(rail, state, math.inf, iterations=10)
    executor.actions()
    state.trains["broken"] = 3
    executor.actions()


@kernel
def _catch_up(timetable: Timetable, rail: Railway, state: State) -> bool:
    return catch_up(timetable, rail, state)


@kernel
def _drive(timetable: Timetable, rail: Railway, state: State) -> Actions:
    actions = np.empty(len(state.trains), np.int8)
    for train in range(len(actions)):
        branch = branch_due(timetable, rail, state, train) if has_route(timetable.routes, train) else NONE
        actions[train] = action_to_take(rail, state, train, LEFT if is_within_cell(rail, state, train) else branch)
    return actions
