"""``solver=teacher``: neighbourhood search for the plan, and column generation for the bound."""

from dataclasses import dataclass

from flatland_rl_lab.errors import check_range
from flatland_rl_lab.planning.budget import Budget
from flatland_rl_lab.planning.columns.allowance import Allowance
from flatland_rl_lab.planning.solvers.base import Finding, Problem, Solver
from flatland_rl_lab.planning.solvers.column_generation import finding_of, first_columns

_FIRST_SHARE = 0.1
_LEGS = 20
"""Neighbourhood search pauses this often, to see whether it has reached the bound."""


@dataclass(frozen=True)
class TeacherSolver(Solver):
    """It stops once its plan is proved optimal. Iterations are shared out like the time."""

    name = "teacher"

    bound_share: float = 0.1
    """The most of the budget that goes to column generation."""

    def __post_init__(self) -> None:
        check_range("solver.bound_share", self.bound_share, 0, 1)

    def search(self, problem: Problem, budget: Budget) -> Finding:
        schedule, search = first_columns(problem, budget, _FIRST_SHARE, head_on=True)
        search.raise_bound(Allowance(budget.share(self.bound_share)))
        iterations = budget.share((1 - _FIRST_SHARE) * (1 - self.bound_share) / _LEGS).iterations
        for legs_left in range(_LEGS, 0, -1):
            if search.is_optimal or budget.seconds_left <= 0:
                break
            schedule.improve(Budget(budget.seconds_left / legs_left, iterations))
            search.offer(schedule)
        return finding_of(search)
