"""``solver=anytime``: rounds in which ever larger groups of trains are planned jointly (thesis §5.5.1, §5.5.2.3)."""

import math
from dataclasses import dataclass
from typing import Any

from flatland_rl_lab.errors import check_choice, check_range
from flatland_rl_lab.planning.budget import Budget
from flatland_rl_lab.planning.exact.columns.paths import Path
from flatland_rl_lab.planning.exact.mapf.independence import Independence
from flatland_rl_lab.planning.exact.mapf.outcome import SearchOutcome
from flatland_rl_lab.planning.exact.mapf.router import Router
from flatland_rl_lab.planning.solvers.base import Problem
from flatland_rl_lab.planning.solvers.exact import ExactSolver
from flatland_rl_lab.planning.solvers.prioritized import checked_order, trains_in_order


@dataclass(frozen=True)
class AnytimeSolver(ExactSolver):
    """An iteration is one search for a group's paths, or 4096 expansions of a longer one."""

    name = "anytime"

    grouping: str = "conflicts"
    """``conflicts`` merges groups that cannot avoid each other. ``priority`` is grouped prioritized planning."""
    max_group_size: int = 1000
    """The limit on a group's size starts at 1 and grows by one in each round, up to this."""
    order: Any = ("-steps",)
    """For ``priority``: criteria as in `PrioritizedSolver`."""

    def __post_init__(self) -> None:
        check_choice("solver.grouping", self.grouping, ("conflicts", "priority"))
        check_range("solver.max_group_size", self.max_group_size, 1)
        object.__setattr__(self, "order", checked_order(self.order))

    def explore(self, problem: Problem, budget: Budget, outcome: SearchOutcome) -> None:
        router, order = Router(outcome.costs, budget), trains_in_order(problem.rail, self.order).tolist()
        for size in range(1, min(self.max_group_size, len(order)) + 1):
            if self.grouping == "conflicts":
                Independence(router, outcome, size).run([train] for train in outcome.costs.trains)
            else:
                _plan_in_groups(router, outcome, order, size)
            if outcome.is_settled:
                return


def _plan_in_groups(router: Router, outcome: SearchOutcome, order: list[int], size: int) -> None:
    """Each group gets its best paths around those before it, or is left out. The first, being alone, gives a bound."""
    costs = outcome.costs
    paths: list[Path] = []
    for first in range(0, len(order), size):
        floor = max(int(outcome.bound), costs.of(paths))
        found = router.route(order[first : first + size], closed=paths, floor=floor)
        if first == 0:
            if found is None:
                outcome.prove(math.inf)
                return
            outcome.prove(costs.total([costs.of(found), *costs.free[order[size:]].tolist()]))
        paths = paths + (found or [])
        outcome.offer(paths)
