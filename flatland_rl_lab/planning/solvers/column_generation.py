"""``solver=column_generation``: plans and lower bounds from a linear program over timed paths (Dufour, 2019)."""

from dataclasses import dataclass, replace

from flatland_rl_lab.errors import check_range
from flatland_rl_lab.planning.budget import Budget
from flatland_rl_lab.planning.exact.columns.allowance import Allowance
from flatland_rl_lab.planning.exact.columns.bounds import MAX_TRAINS
from flatland_rl_lab.planning.exact.columns.search import ColumnSearch
from flatland_rl_lab.planning.lns.optimiser import RouteOptimiser
from flatland_rl_lab.planning.solvers.base import Finding, Problem, Solver
from flatland_rl_lab.planning.solvers.prioritized import PrioritizedSolver

_LNS_ITERATIONS_PER_TRAIN = 200


@dataclass(frozen=True)
class ColumnGenerationSolver(Solver):
    """An iteration solves the master and prices each of its trains once."""

    name = "column_generation"
    handles = frozenset({"bridges"})

    lns_share: float = 0.1
    """The most of the budget that goes to neighbourhood search for the first columns."""
    bound_share: float = 0.5
    """The most of the remainder that goes to the bound. The rest re-optimises groups of trains."""
    group_size: int = 8
    """The trains re-optimised at once."""
    head_on: bool = True
    """Whether to add head-on rows to the position and swap rows."""

    def __post_init__(self) -> None:
        check_range("solver.lns_share", self.lns_share, 0, 1)
        check_range("solver.bound_share", self.bound_share, 0, 1)
        check_range("solver.group_size", self.group_size, 1, MAX_TRAINS)

    def search(self, problem: Problem, budget: Budget) -> Finding:
        _, search = first_columns(problem, budget, self.lns_share, self.head_on)
        allowance = Allowance(budget)
        search.raise_bound(allowance.share(self.bound_share))
        search.improve(allowance, self.group_size)
        return finding_of(search)


def first_columns(
    problem: Problem, budget: Budget, lns_share: float, head_on: bool
) -> tuple[RouteOptimiser, ColumnSearch]:
    """Prioritized planning and a short neighbourhood search, and a column search that starts from their plan."""
    optimiser = PrioritizedSolver().best_pass(problem, budget)
    search = ColumnSearch(problem.scenario, problem.rail, problem.objective, problem.seed, head_on)
    search.offer(optimiser)
    share, enough = budget.share(lns_share), _LNS_ITERATIONS_PER_TRAIN * len(problem.scenario.trains)
    optimiser.improve(replace(share, iterations=enough if share.iterations is None else min(share.iterations, enough)))
    search.offer(optimiser)
    return optimiser, search


def finding_of(search: ColumnSearch) -> Finding:
    plan = search.plan()
    return Finding(plan if plan.arrived else None, search.bound, search.infeasible)
