"""``solver=path_coupling``: track allocation with headways, profits and prices (Schlechte, 2007)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from flatland_rl_lab.errors import LabError, check_range
from flatland_rl_lab.planning.budget import Budget
from flatland_rl_lab.planning.exact.columns.allowance import Allowance
from flatland_rl_lab.planning.exact.coupling.search import CouplingSearch
from flatland_rl_lab.planning.plan import cost_of
from flatland_rl_lab.planning.solvers.base import Finding, Problem, Solver, Status
from flatland_rl_lab.planning.solvers.column_generation import first_columns
from flatland_rl_lab.scenarios import Scenario

MAX_HEADWAY, MAX_PROFIT = 100, 10**7


@dataclass(frozen=True)
class PathCouplingSolver(Solver):
    """An iteration solves the master and prices each train and section."""

    name = "path_coupling"

    headway: int = 0
    """The steps for which a cell stays empty after a train leaves it."""
    profits: Any = None
    """A whole number for all trains, or one for each. A request may then be declined, and costs its profit if it is."""
    start_share: float = 0.1
    """The most of the budget that goes to improving the first plan."""
    bound_share: float = 0.7
    """The most of the remainder that goes to the bound and prices. The rest goes to rapid branching."""

    def __post_init__(self) -> None:
        _check_whole("solver.headway", self.headway, MAX_HEADWAY)
        check_range("solver.start_share", self.start_share, 0, 1)
        check_range("solver.bound_share", self.bound_share, 0, 1)
        if isinstance(self.profits, Sequence | np.ndarray) and not isinstance(self.profits, str):
            object.__setattr__(self, "profits", tuple(self.profits))
        if self.profits is not None:
            for profit in self.profits if isinstance(self.profits, tuple) else [self.profits]:
                _check_whole("solver.profits", profit, MAX_PROFIT)

    def check(self, scenario: Scenario, objective: str) -> None:
        if self.profits is not None and objective == "makespan":
            raise LabError("solver.profits needs a cost for each train: use objective=sum_of_costs or lateness")
        if isinstance(self.profits, tuple) and len(self.profits) != len(scenario.trains):
            counts = f"{len(self.profits)} entries, but {scenario.name} has {len(scenario.trains)} trains"
            raise LabError(f"solver.profits has {counts}")

    def search(self, problem: Problem, budget: Budget) -> Finding:
        profits = None if self.profits is None else np.full(len(problem.scenario.trains), self.profits, np.int64)
        search = CouplingSearch(
            problem.rail, problem.objective, problem.free_arrivals, self.headway, profits, problem.seed
        )
        if not self.headway:
            search.offer(first_columns(problem, budget, self.start_share, head_on=False)[1].paths)
        if self.headway or profits is not None:
            search.fit_trains(budget, self.start_share)
        allowance = Allowance(budget)
        search.branch(search.raise_bound(allowance.share(self.bound_share)), allowance)
        plan = search.plan()
        declines_all = profits is not None and (search.is_optimal or budget.seconds_left > 0)
        return Finding(plan if plan.arrived or declines_all else None, search.bound, search.infeasible, search.prices)

    def judge(self, problem: Problem, finding: Finding) -> tuple[Status, float | None, float]:
        """With profits, the cost is that of the trains that run plus the profits of the others."""
        if self.profits is None:
            return super().judge(problem, finding)
        scenario, bound = problem.scenario, int(finding.bound)
        if finding.plan is None:
            return "timeout", None, bound
        arrivals = finding.plan.arrivals
        lost = np.full(len(arrivals), self.profits)[[step is None for step in arrivals]].sum()
        cost = cost_of([step or 0 for step in arrivals], scenario, problem.objective) + int(lost)
        return "optimal" if cost == bound else "feasible", cost, bound

    def _compile(self, objective: str) -> None:
        """The toy problem has its own number of trains, and all settings run the same compiled code."""
        Solver._compile(replace(self, headway=0, profits=None), objective)


def _check_whole(setting: str, value: Any, most: int) -> None:
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise LabError(f"{setting} must be whole numbers of steps, not {value!r}")
    check_range(setting, int(value), 0, most)
