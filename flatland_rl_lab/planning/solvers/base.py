"""What a solver is, what it is given, and what it returns."""

import math
import time
import warnings
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flatland_rl_lab._jit import NEVER
from flatland_rl_lab._plugins.registry import Part
from flatland_rl_lab.errors import ScenarioError, check_choice, check_range
from flatland_rl_lab.planning.budget import Budget
from flatland_rl_lab.planning.plan import OBJECTIVES, Plan, cost_of
from flatland_rl_lab.planning.prices import Prices
from flatland_rl_lab.planning.search.cost_to_go import least_penalties
from flatland_rl_lab.scenarios import RewardFactors, Scenario, Train, UnservedWarning, grid_from_drawing
from flatland_rl_lab.sim.railway import Railway, build_railway

Status = Literal["optimal", "feasible", "infeasible", "timeout"]
FEATURES = frozenset({"score", "speeds", "bridges", "stranded trains"})
"""The objective ``score``, and with it stops; speeds other than 1/k; trains stranded by cut track."""


@dataclass(frozen=True)
class Problem:
    """What `Solver.search` is given."""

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
    def free_bound(self) -> float:
        """The cost if no train were in another's way."""
        if self.objective == "score":
            return round(float(least_penalties(self.rail).sum()), 6)
        return cost_of(np.minimum(self.free_arrivals, self.scenario.max_steps).tolist(), self.scenario, self.objective)

    def rank(self, plan: Plan) -> tuple[int, float]:
        """Lower is better: as many arrivals as possible come first, unless the objective is the score."""
        return 0 if self.objective == "score" else -plan.arrived, plan.cost(self.scenario, self.objective)


class Finding(NamedTuple):
    """What `Solver.search` returns."""

    plan: Plan | None
    bound: float = 0
    """The best plan by `Problem.rank` costs at least this."""
    infeasible: bool = False
    """It is proved that no plan brings all trains home within the step limit."""
    prices: Prices | None = None


@dataclass(frozen=True)
class Result:
    """What `Solver.solve` returns."""

    status: Status
    """``optimal``: all trains arrive, and no such plan costs less. ``feasible``: a valid plan, which may leave trains
    out. ``infeasible``: not all trains can arrive; there may be a plan for the others. ``timeout``: no plan."""
    plan: Plan | None
    cost: float | None
    bound: float
    """Whole numbers, unless the objective is ``score``."""
    seconds: float
    prices: Prices | None = None
    """Only from a solver that prices track and requests."""


class Solver(Part):
    """Subclasses are frozen dataclasses; their fields are the solver's settings."""

    handles: ClassVar[frozenset[str]] = frozenset()
    """Those of `FEATURES` that it can plan for. A scenario with any other is refused."""

    _compiled: ClassVar[set[tuple[str, str]]] = set()

    @abstractmethod
    def search(self, problem: Problem, budget: Budget) -> Finding:
        """Find the best plan and bound that the budget allows."""

    def solve(
        self,
        scenario: Scenario,
        objective: str | None = None,
        time_limit: float = 60.0,
        iterations: int | None = None,
        seed: int = 0,
        rewards: Any = None,
    ) -> Result:
        """``time_limit`` covers all the work on this scenario, set-up included, but not compiling the solver.

        Args:
            objective: By default ``score`` if the scenario has stops, and otherwise ``sum_of_costs``.
            rewards: The penalties of ``score``, as for `Scenario.with_rewards`.
        """
        scenario, objective = scenario.with_rewards(rewards), objective or default_objective([scenario])
        self.check_request(scenario, objective, time_limit, iterations, seed)
        if unserved := stops_left_out(scenario, objective):
            warnings.warn(unserved, UnservedWarning, stacklevel=2)
        self._compile(objective)

        budget = Budget(time_limit, iterations)
        if objective != "score" and (unserved or scenario.rewards != RewardFactors()):
            direct = tuple(replace(train, stops=()) for train in scenario.trains)
            scenario = replace(scenario, trains=direct, rewards=RewardFactors())
        problem = Problem(scenario, build_railway(scenario), objective, seed)
        # A little time is kept back for handing the plan over.
        finding = self.search(problem, replace(budget, seconds=0.98 * time_limit))
        status, cost, bound = self.judge(problem, finding)
        return Result(status, finding.plan, cost, bound, time.perf_counter() - budget.started, finding.prices)

    def check_request(
        self, scenario: Scenario, objective: str, time_limit: float, iterations: int | None, seed: int
    ) -> None:
        """Raise `LabError` for whatever `solve` would refuse."""
        check_choice("objective", objective, OBJECTIVES)
        check_range("time_limit", time_limit, 0)
        check_range("iterations", iterations or 0, 0)
        check_range("seed", seed, 0)
        for feature, instance in _features_of(scenario, objective):
            if feature not in self.handles:
                able = "; prioritized, lns and teacher do"
                raise ScenarioError(f"{scenario.name}: solver={self.name} does not handle {instance}{able}")
        self.check(scenario, objective)

    def check(self, scenario: Scenario, objective: str) -> None:
        """Raise `LabError` if the settings do not suit this scenario or objective."""

    def judge(self, problem: Problem, finding: Finding) -> tuple[Status, float | None, float]:
        """The status, cost and bound of a finding."""
        scenario, plan = problem.scenario, finding.plan
        cost = None if plan is None else plan.cost(scenario, problem.objective)
        if problem.objective == "score":  # a stop served by chance, out of order, is no part of the bound
            bound = min(max(finding.bound, problem.free_bound), math.inf if cost is None else cost)
            return "timeout" if cost is None else "optimal" if cost <= bound + 1e-6 else "feasible", cost, bound
        bound = max(math.ceil(finding.bound - 1e-6), problem.free_bound)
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


def default_objective(scenarios: Sequence[Scenario]) -> str:
    return "score" if any(scenario.stop_count for scenario in scenarios) else "sum_of_costs"


def stops_left_out(scenario: Scenario, objective: str) -> str | None:
    if objective == "score" or not scenario.stop_count:
        return None
    return f"{scenario.name}: objective={objective} leaves out its stops; objective=score serves them"


def _features_of(scenario: Scenario, objective: str) -> Iterator[tuple[str, str]]:
    if objective == "score":
        yield "score", "stops (objective=score)" if scenario.stop_count else "objective=score"
    for handle, train in enumerate(scenario.trains):
        if train.speed.numerator != 1:
            yield "speeds", f"speeds other than 1/k (train {handle} has {train.speed})"
            break
    if scenario.bridges:
        yield "bridges", f"level-free crossings (cell {scenario.bridges[0]})"
    for handle in np.flatnonzero(build_railway(scenario).journeys["free_run"] == NEVER)[:1]:
        yield "stranded trains", f"a train that the track keeps from its target (train {handle})"
