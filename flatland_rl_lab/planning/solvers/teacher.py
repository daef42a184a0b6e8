"""``solver=teacher``: annealed neighbourhood search for the plan, and column generation for the bound."""

import time
from dataclasses import dataclass

import numpy as np

from flatland_rl_lab.errors import check_range
from flatland_rl_lab.planning.budget import Budget
from flatland_rl_lab.planning.columns.allowance import Allowance
from flatland_rl_lab.planning.columns.search import ColumnSearch
from flatland_rl_lab.planning.schedule import Schedule
from flatland_rl_lab.planning.solvers.base import Finding, Problem, Solver
from flatland_rl_lab.planning.solvers.column_generation import finding_of, first_columns

_FIRST_SHARE = 0.05
_LEGS = 20
"""Annealing cools in this many stages, and after each the best plan is kept."""
_AMPLE = 400
"""Iterations for each train. With fewer the search starts cooler, because it would have no time to settle."""


@dataclass(frozen=True)
class TeacherSolver(Solver):
    """It stops once its plan is proved optimal. Iterations are shared out like the time."""

    name = "teacher"

    bound_share: float = 0.1
    """The most of the budget that goes to column generation."""
    heat: float = 0.7
    """The first temperature, as a share of the mean delay of a train. 0 never accepts a worse plan."""

    def __post_init__(self) -> None:
        check_range("solver.bound_share", self.bound_share, 0, 1)
        check_range("solver.heat", self.heat, 0, 100)

    def search(self, problem: Problem, budget: Budget) -> Finding:
        schedule, search = first_columns(problem, budget, _FIRST_SHARE, head_on=True)
        search.raise_bound(Allowance(budget.share(self.bound_share)))
        if not search.is_optimal:
            self._anneal(problem, schedule, search, budget)
        return finding_of(search)

    def _anneal(self, problem: Problem, schedule: Schedule, search: ColumnSearch, budget: Budget) -> None:
        trains = len(problem.scenario.trains)
        per_leg = budget.share((1 - _FIRST_SHARE) * (1 - self.bound_share) / _LEGS).iterations
        iterations = _iterations_that_fit(schedule, budget, trains) if per_leg is None else per_leg * _LEGS
        delays = np.maximum(np.minimum(schedule.arrivals, problem.scenario.max_steps) - problem.free_arrivals, 0)
        hottest = self.heat * float(delays.mean()) * min(iterations / trains / _AMPLE, 1)
        for legs_left in range(_LEGS, 0, -1):
            if search.is_optimal or budget.seconds_left <= 0:
                return
            leg = Budget(budget.seconds_left / legs_left, per_leg)
            schedule.improve(leg, temperature=hottest * (legs_left - 1) / _LEGS)
            search.offer(schedule)


def _iterations_that_fit(schedule: Schedule, budget: Budget, sample: int) -> float:
    """Estimated from the time that ``sample`` of them take."""
    trial = Budget(budget.seconds_left, sample)
    schedule.improve(trial)
    return sample * budget.seconds_left / (time.perf_counter() - trial.started)
