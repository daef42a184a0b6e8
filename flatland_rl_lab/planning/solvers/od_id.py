"""``solver=od_id``: A* over all trains, with operator decomposition and independence detection (thesis §5.4.3)."""

from dataclasses import dataclass

from flatland_rl_lab.planning.budget import Budget
from flatland_rl_lab.planning.exact.mapf.independence import Independence
from flatland_rl_lab.planning.exact.mapf.outcome import SearchOutcome
from flatland_rl_lab.planning.exact.mapf.router import Router
from flatland_rl_lab.planning.solvers.base import Problem
from flatland_rl_lab.planning.solvers.exact import ExactSolver


@dataclass(frozen=True)
class OdIdSolver(ExactSolver):
    """An iteration is one search for a group's paths, or 4096 expansions of a longer one."""

    name = "od_id"

    decomposition: bool = True
    """Whether an expansion moves one train, or all trains of the group in every combination."""
    independence: bool = True
    """Whether each train starts in a group of its own, or all in one."""

    def explore(self, problem: Problem, budget: Budget, outcome: SearchOutcome) -> None:
        trains = list(outcome.costs.trains)
        groups = [[train] for train in trains] if self.independence else [trains]
        Independence(Router(outcome.costs, budget, self.decomposition), outcome).run(groups)
