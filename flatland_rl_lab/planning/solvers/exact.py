"""What the exact solvers have in common: they search for a plan in which all trains arrive, and can be cut short."""

import math
from abc import abstractmethod
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from flatland_rl_lab.planning.budget import Budget
from flatland_rl_lab.planning.exact.columns.plans import plan_of
from flatland_rl_lab.planning.exact.mapf.outcome import Costs, OutOfBudgetError, SearchOutcome
from flatland_rl_lab.planning.solvers.base import Finding, Problem, Solver
from flatland_rl_lab.planning.solvers.prioritized import PrioritizedSolver


@dataclass(frozen=True)
class ExactSolver(Solver):
    handles = frozenset({"bridges"})

    fallback: bool = True
    """Whether to return a pass of prioritized planning if the search ends with nothing as good. It never sees that."""

    @abstractmethod
    def explore(self, problem: Problem, budget: Budget, outcome: SearchOutcome) -> None:
        """Improve ``outcome`` until it is settled, or raise `OutOfBudgetError`."""

    def search(self, problem: Problem, budget: Budget) -> Finding:
        spare = PrioritizedSolver().search(problem, budget).plan if self.fallback else None
        costs = Costs(problem.rail, problem.objective, problem.free_arrivals)
        outcome = SearchOutcome(costs, bound=int(problem.free_bound))
        if problem.free_arrivals.max() > problem.scenario.max_steps:
            return Finding(spare, infeasible=True)
        with suppress(OutOfBudgetError):
            self.explore(problem, budget, outcome)

        own = plan_of(problem.rail, outcome.paths) if outcome.paths else None
        plan = min(filter(None, (own, spare)), key=problem.rank, default=None)
        bound = outcome.bound
        if plan is None or plan.arrived < len(plan.moves):  # the best plan may leave a train out
            bound = min(bound, _least_with_one_left_out(costs))
        return Finding(plan, bound, outcome.bound == math.inf)


def _least_with_one_left_out(costs: Costs) -> int:
    left_out = np.maximum(costs.rail.max_steps - costs.due, 0)
    return int(costs.free.sum() + (left_out - costs.free).min()) if costs.summed else costs.rail.max_steps
