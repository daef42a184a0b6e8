"""``solver=prioritized``: trains are planned one after another, each around those before it (thesis §5.5.2)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flatland_rl_lab._jit import Ints
from flatland_rl_lab.errors import check_range
from flatland_rl_lab.planning.budget import Budget
from flatland_rl_lab.planning.lns.optimiser import RouteOptimiser
from flatland_rl_lab.planning.plan import Plan, cost_of
from flatland_rl_lab.planning.search.free_conflicts import free_run_conflicts
from flatland_rl_lab.planning.search.orders import parse_order, slowness, sort_trains
from flatland_rl_lab.planning.solvers.base import FEATURES, Finding, Problem, Solver
from flatland_rl_lab.sim.railway import Railway

CRITERIA: dict[str, Callable[[Railway], NDArray[Any]]] = {
    # Table 23.
    "handle": lambda rail: np.arange(len(rail.journeys)),
    "path": lambda rail: rail.distances[rail.journeys["goal"], rail.journeys["start"]],
    "first_conflict": lambda rail: free_run_conflicts(rail)["first"],
    "conflicts": lambda rail: free_run_conflicts(rail)["count"],
    # For speeds and timetables.
    "speed": slowness,
    "steps": lambda rail: rail.journeys["free_run"],
    "departure": lambda rail: rail.journeys["earliest_departure"],
    "latest_arrival": lambda rail: rail.journeys["latest_arrival"],
}
"""The train with the lowest key goes first."""

_TRAINS_BETWEEN_CLOCK_READS = 16


@dataclass(frozen=True)
class PrioritizedSolver(Solver):
    name = "prioritized"
    handles = FEATURES

    order: Any = ("speed", "steps")
    """One criterion, or several with the most important first. A leading ``-`` reverses one."""
    restarts: int = 0
    """Further passes, each in the best order so far with a little noise. An iteration is one restart."""

    def __post_init__(self) -> None:
        check_range("solver.restarts", self.restarts, 0)
        object.__setattr__(self, "order", checked_order(self.order))

    def search(self, problem: Problem, budget: Budget) -> Finding:
        return found(problem, self.best_pass(problem, budget).plan())

    def best_pass(self, problem: Problem, budget: Budget) -> RouteOptimiser:
        """The best pass. If time runs out during the first, the trains not reached have no route."""
        order = trains_in_order(problem.rail, self.order)
        best, rng = _one_pass(problem, order, budget), np.random.default_rng(problem.seed)
        for restart in range(self.restarts):
            if not budget.allows(restart):
                break
            noise = rng.normal(scale=1 + len(order) * rng.choice([0.02, 0.1, 0.3]), size=len(order))
            shaken = order[np.argsort(np.arange(len(order)) + noise)]
            attempt = _one_pass(problem, shaken, budget)
            if rank_of(problem, attempt) < rank_of(problem, best):
                best, order = attempt, shaken
        return best


def found(problem: Problem, plan: Plan) -> Finding:
    """A plan with no train is a result only where cancelling has a price."""
    return Finding(plan if plan.arrived or problem.objective == "score" else None)


def checked_order(order: Any) -> tuple[str, ...]:
    parse_order("solver.order", order, CRITERIA, {})
    return (order,) if isinstance(order, str) else tuple(order)


def trains_in_order(rail: Railway, order: tuple[str, ...]) -> Ints:
    return sort_trains(parse_order("solver.order", order, CRITERIA, {}), lambda name: CRITERIA[name](rail))


def _one_pass(problem: Problem, order: Ints, budget: Budget) -> RouteOptimiser:
    optimiser = RouteOptimiser(problem.rail, problem.objective, problem.seed)
    for first in range(0, len(order), _TRAINS_BETWEEN_CLOCK_READS):
        if budget.seconds_left > 0:
            optimiser.complete(order[first : first + _TRAINS_BETWEEN_CLOCK_READS])
    return optimiser


def rank_of(problem: Problem, optimiser: RouteOptimiser) -> tuple[int, int]:
    """`Problem.rank`, without the time it takes to build a `Plan`."""
    if problem.objective == "score":
        return 0, int(optimiser.costs.sum())
    arrivals, limit = optimiser.arrivals, problem.scenario.max_steps
    capped = np.minimum(arrivals, limit).tolist()
    return int((arrivals > limit).sum()), cost_of(capped, problem.scenario, problem.objective)
