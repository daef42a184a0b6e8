"""``solver=teacher``: annealed neighbourhood search for the plan, and column generation for the bound."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from flatland_rl_lab._jit import NEVER
from flatland_rl_lab.errors import check_range
from flatland_rl_lab.planning.budget import Budget
from flatland_rl_lab.planning.exact.columns.allowance import Allowance
from flatland_rl_lab.planning.lns.optimiser import RouteOptimiser
from flatland_rl_lab.planning.lns.state import restore_routes
from flatland_rl_lab.planning.reservations.routes import copy_routes
from flatland_rl_lab.planning.search.costs import POINT
from flatland_rl_lab.planning.solvers.base import FEATURES, Finding, Problem, Solver
from flatland_rl_lab.planning.solvers.column_generation import finding_of, first_columns
from flatland_rl_lab.planning.solvers.prioritized import PrioritizedSolver, found, rank_of

_FIRST_SHARE = 0.05
_COOLING = [0.0] * 3 + [(stage / 14) ** 2 for stage in range(14, 0, -1)] + [0.0] * 3
"""The share of the first temperature in each leg of the search. A leg at zero starts from the best routes so far."""
_AMPLE = 400
"""Iterations for each train. With fewer the search starts cooler, because it would have no time to settle."""


@dataclass(frozen=True)
class TeacherSolver(Solver):
    """It stops once its plan is proved optimal. Iterations are shared out like the time.

    Column generation takes neither stops nor speeds other than 1/k. With those, the bound is that of each train alone.
    """

    name = "teacher"
    handles = FEATURES

    bound_share: float = 0.1
    """The most of the budget that goes to column generation."""
    heat: float = 1.5
    """The first temperature, as a share of the mean delay of a train. 0 never accepts a worse plan."""

    def __post_init__(self) -> None:
        check_range("solver.bound_share", self.bound_share, 0, 1)
        check_range("solver.heat", self.heat, 0, 100)

    def search(self, problem: Problem, budget: Budget) -> Finding:
        journeys = problem.rail.journeys
        if problem.objective == "score" or (journeys["pace"] != 1).any() or (journeys["free_run"] == NEVER).any():
            return self._without_columns(problem, budget)
        optimiser, search = first_columns(problem, budget, _FIRST_SHARE, head_on=True)
        search.raise_bound(Allowance(budget.share(self.bound_share)))
        if not search.is_optimal:
            for _ in self._anneal(problem, optimiser, budget):
                search.offer(optimiser)
                if search.is_optimal:
                    break
        return finding_of(search)

    def _without_columns(self, problem: Problem, budget: Budget) -> Finding:
        optimiser = PrioritizedSolver().best_pass(problem, budget)
        optimiser.improve(budget.share(_FIRST_SHARE))
        plan = optimiser.plan()
        if plan.cost(problem.scenario, problem.objective) > problem.free_bound:
            for _ in self._anneal(problem, optimiser, replace(budget, seconds=0.97 * budget.seconds)):
                plan = optimiser.plan()
        return found(problem, plan)

    def _anneal(self, problem: Problem, optimiser: RouteOptimiser, budget: Budget) -> Iterator[None]:
        """Yields whenever the optimiser holds the best routes so far."""
        trains, legs = len(problem.scenario.trains), len(_COOLING)
        per_leg = budget.share((1 - _FIRST_SHARE) * (1 - self.bound_share) / legs).iterations
        iterations = _iterations_that_fit(optimiser, budget, trains) if per_leg is None else per_leg * legs
        delays = np.maximum(np.minimum(optimiser.arrivals, problem.scenario.max_steps) - problem.free_arrivals, 0)
        delay = float(delays.mean())
        if problem.objective == "score":
            delay = max(float(optimiser.costs.mean()) - POINT * problem.free_bound / trains, 0.0)
        hottest = self.heat * delay * min(iterations / trains / _AMPLE, 1) ** 2
        best, best_rank = copy_routes(optimiser.routes), rank_of(problem, optimiser)
        for done, warmth in enumerate(_COOLING):
            if budget.seconds_left <= 0:
                return
            if warmth == 0:
                restore_routes(optimiser.lns, problem.rail, best)
            optimiser.improve(Budget(budget.seconds_left / (legs - done), per_leg), temperature=hottest * warmth)
            if (rank := rank_of(problem, optimiser)) <= best_rank:
                best, best_rank = copy_routes(optimiser.routes), rank
                yield


def _iterations_that_fit(optimiser: RouteOptimiser, budget: Budget, sample: int) -> float:
    """Estimated from the time that ``sample`` of them take."""
    trial = Budget(budget.seconds_left, sample)
    optimiser.improve(trial)
    return sample * budget.seconds_left / (time.perf_counter() - trial.started)
