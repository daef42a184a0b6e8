"""What a solver is, what it is given, and what it returns."""

import math
import time
from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flatland_rl_lab.errors import ScenarioError, check_choice, check_range
from flatland_rl_lab.planning.budget import Budget
from flatland_rl_lab.planning.plan import OBJECTIVES, Plan, cost_of
from flatland_rl_lab.planning.prices import Prices
from flatland_rl_lab.plugins import Part
from flatland_rl_lab.scenarios import Scenario, Train, grid_from_drawing
from flatland_rl_lab.sim.railway import Railway, build_railway

Status = Literal["optimal", "feasible", "infeasible", "timeout"]


@dataclass(frozen=True)
class Problem:
    scenario: Scenario
    rail: Railway
    objective: str
    seed: int

    @cached_property
    def free_arrivals(self) -> NDArray[np.int64]:
        """When each train would arrive with the map to itself."""
        journeys = self.rail.journeys
        return journeys["first_entry"].astype(np.int64) + journeys["free_run"]

    @cached_property
    def free_bound(self) -> int:
        """The cost if no train were in another's way."""
        return cost_of(np.minimum(self.free_arrivals, self.scenario.max_steps).tolist(), self.scenario, self.objective)

    def rank(self, plan: Plan) -> tuple[int, int]:
        """Lower is better: as many arrivals as possible come first, then the cost."""
        return -plan.arrived, plan.cost(self.scenario, self.objective)


class Finding(NamedTuple):
    plan: Plan | None
    bound: float = 0
    """The best plan by `Problem.rank` costs at least this."""
    infeasible: bool = False
    """It is proved that no plan brings all trains home within the step limit."""
    prices: Prices | None = None


@dataclass(frozen=True)
class Result:
    status: Status
    """``optimal``: all trains arrive, and no such plan costs less. ``feasible``: a valid plan, which may leave trains
    out. ``infeasible``: not all trains can arrive; there may be a plan for the others. ``timeout``: no plan."""
    plan: Plan | None
    cost: int | None
    bound: int
    seconds: float
    prices: Prices | None = None
    """Only from a solver that prices track and requests."""


class Solver(Part):
    """Subclasses are frozen dataclasses; their fields are the solver's settings."""

    _compiled: ClassVar[set[tuple[str, str]]] = set()

    @abstractmethod
    def search(self, problem: Problem, budget: Budget) -> Finding: ...

    def solve(
        self,
        scenario: Scenario,
        objective: str = "sum_of_costs",
        time_limit: float = 60.0,
        iterations: int | None = None,
        seed: int = 0,
    ) -> Result:
        """``time_limit`` covers all the work on this scenario, set-up included, but not compiling the solver."""
        check_request(scenario, objective, time_limit, iterations, seed)
        self.check(scenario, objective)
        self._compile(objective)

        budget = Budget(time_limit, iterations)
        problem = Problem(scenario, build_railway(scenario), objective, seed)
        # A little time is kept back for handing the plan over.
        finding = self.search(problem, replace(budget, seconds=0.98 * time_limit))
        status, cost, bound = self.judge(problem, finding)
        return Result(status, finding.plan, cost, bound, time.perf_counter() - budget.started, finding.prices)

    def check(self, scenario: Scenario, objective: str) -> None:
        """Raise `LabError` if the settings do not suit this scenario or objective."""

    def judge(self, problem: Problem, finding: Finding) -> tuple[Status, int | None, int]:
        """The status, cost and bound of a finding."""
        scenario, plan = problem.scenario, finding.plan
        bound = max(math.ceil(finding.bound - 1e-6), problem.free_bound)
        cost = None if plan is None else plan.cost(scenario, problem.objective)
        status: Status
        if finding.infeasible or problem.free_arrivals.max() > scenario.max_steps:
            status = "infeasible"
        elif plan is None:
            status = "timeout"
        else:
            status = "optimal" if plan.arrived == len(scenario.trains) and cost == bound else "feasible"
        return status, cost, bound

    def _compile(self, objective: str) -> None:
        """Solve a toy problem, once in a process for these settings."""
        if (repr(self), objective) not in self._compiled:
            trains = Train((0, 1), 1, (0, 3), latest_arrival=4), Train((0, 3), 3, (0, 1), latest_arrival=4)
            toy = Scenario("toy", grid_from_drawing("-----"), trains, max_steps=12)
            self.search(Problem(toy, build_railway(toy), objective, 0), Budget(600.0, iterations=20))
            self._compiled.add((repr(self), objective))


def check_request(scenario: Scenario, objective: str, time_limit: float, iterations: int | None, seed: int) -> None:
    check_choice("objective", objective, OBJECTIVES)
    check_range("time_limit", time_limit, 0)
    check_range("iterations", iterations or 0, 0)
    check_range("seed", seed, 0)
    for handle, train in enumerate(scenario.trains):
        if train.speed.numerator != 1:
            raise ScenarioError(f"{scenario.name}: solvers need speeds 1/k, but train {handle} has {train.speed}")
