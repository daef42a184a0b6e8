"""``solver=cbs``: conflict-based search (thesis §5.4.2)."""

from dataclasses import dataclass

from flatland_rl_lab.errors import check_choice, check_range
from flatland_rl_lab.planning.budget import Budget
from flatland_rl_lab.planning.exact.mapf.constraint_tree import TIE_BREAKS, ConstraintTree
from flatland_rl_lab.planning.exact.mapf.outcome import SearchOutcome
from flatland_rl_lab.planning.exact.mapf.router import Router
from flatland_rl_lab.planning.solvers.base import Problem
from flatland_rl_lab.planning.solvers.exact import ExactSolver


@dataclass(frozen=True)
class CbsSolver(ExactSolver):
    """An iteration is one search for a train's path, or 4096 expansions of a longer one."""

    name = "cbs"

    tie_break: str = "D"
    """Of equally cheap nodes, A and B take those with most conflicts, C and D fewest; A and C the oldest, B and D the
    newest."""
    corridors: bool = True
    """Whether a head-on conflict is split once for the whole stretch of single track."""
    candidates: int = 4
    """The conflicts tried in each node, to split that which raises the cost most. 1 takes the earliest."""
    pair_after: int = 50
    """Two trains whose conflicts were split so often are planned jointly, once, for a bound. 0 never does this."""

    def __post_init__(self) -> None:
        check_choice("solver.tie_break", self.tie_break, TIE_BREAKS)
        check_range("solver.candidates", self.candidates, 1)
        check_range("solver.pair_after", self.pair_after, 0)

    def explore(self, problem: Problem, budget: Budget, outcome: SearchOutcome) -> None:
        router = Router(outcome.costs, budget)
        ConstraintTree(router, outcome, self.tie_break, self.corridors, self.candidates, self.pair_after).run()
