"""``solver=arc_flow``: the integer program on the time-expanded network (Dufour §3.1, thesis §5.4.1)."""

import math
from dataclasses import dataclass

import numpy as np

from flatland_rl_lab.planning.budget import Budget
from flatland_rl_lab.planning.exact.columns.paths import Longs
from flatland_rl_lab.planning.exact.mapf.flow_program import Flow, solve_flow
from flatland_rl_lab.planning.exact.mapf.outcome import Costs, OutOfBudgetError, SearchOutcome
from flatland_rl_lab.planning.exact.mapf.time_expanded import arc_runs, unroll
from flatland_rl_lab.planning.solvers.base import Problem
from flatland_rl_lab.planning.solvers.exact import ExactSolver

_SIZE_PER_ITERATION = 10
_MAX_SIZE, _SIZE_PER_SECOND = 500_000, 20_000
"""HiGHS would run out of memory on a larger program, or go too long without looking at the clock."""


@dataclass(frozen=True)
class ArcFlowSolver(ExactSolver):
    """Each program holds every plan that costs at most ``slack`` more than the trains do alone, and the slack grows.

    The size of a program is the steps that its arcs last. With N iterations, none is larger than 10 N.
    """

    name = "arc_flow"

    def explore(self, problem: Problem, budget: Budget, outcome: SearchOutcome) -> None:
        costs, limit, free = outcome.costs, problem.scenario.max_steps, problem.free_bound
        on_time = costs.due + costs.free if costs.summed else np.full(len(costs.trains), free)
        slack = 0
        while not outcome.is_settled:
            flow = _solve_within(costs, np.minimum(on_time + slack, limit), budget)
            outcome.offer(flow.paths)
            beyond = math.inf if on_time.min() + slack >= limit else free + slack + 1  # the plans that it cannot hold
            if costs.summed or flow.bound == math.inf:
                outcome.prove(min(flow.bound, beyond))
            if not flow.finished:
                raise OutOfBudgetError
            if not outcome.paths:
                slack = 2 * slack + 1
            elif costs.summed:
                slack = int(min(2 * slack + 1, costs.of(outcome.paths) - 1 - free))
            else:
                slack = int((int(outcome.bound) + costs.of(outcome.paths) - 1) // 2 - free)


def _solve_within(costs: Costs, deadlines: Longs, budget: Budget) -> Flow:
    room = min(_MAX_SIZE, _SIZE_PER_SECOND * budget.seconds_left)
    if budget.iterations is not None:
        room = min(room, _SIZE_PER_ITERATION * budget.iterations)
    arcs = []
    for train, deadline in enumerate(deadlines.tolist()):
        runs, copies = arc_runs(costs.rail, train, deadline)
        room -= int(copies @ runs["steps"])
        if room < 0 or budget.seconds_left <= 0:
            raise OutOfBudgetError
        arcs.append(unroll(runs, copies))
    return solve_flow(costs, np.concatenate(arcs), budget)
