"""``solver=lns``: large neighbourhood search from a pass of prioritized planning."""

from dataclasses import dataclass

from flatland_rl_lab.errors import check_range
from flatland_rl_lab.planning.budget import Budget
from flatland_rl_lab.planning.lns.state import MAX_GROUP
from flatland_rl_lab.planning.solvers.base import FEATURES, Finding, Problem, Solver
from flatland_rl_lab.planning.solvers.prioritized import PrioritizedSolver, found


@dataclass(frozen=True)
class LnsSolver(Solver):
    """An iteration takes a delayed train and some that are in its way, and plans them anew in a random order."""

    name = "lns"
    handles = FEATURES

    group_size: int = 8
    """The most trains in a group."""

    def __post_init__(self) -> None:
        check_range("solver.group_size", self.group_size, 2, MAX_GROUP)

    def search(self, problem: Problem, budget: Budget) -> Finding:
        optimiser = PrioritizedSolver().best_pass(problem, budget)
        first = optimiser.plan()
        optimiser.improve(budget, self.group_size)
        # The search also works for trains that miss the step limit, which can be at the cost of those that do not.
        return found(problem, min(optimiser.plan(), first, key=problem.rank))
