"""Solving a case for a report: the plan is validated and saved, and the result becomes a row."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from flatland_rl_lab.evaluation.summary import print_origin
from flatland_rl_lab.evaluation.tables import print_table
from flatland_rl_lab.planning.solvers import Solver
from flatland_rl_lab.planning.validator import validate
from flatland_rl_lab.scenarios import Scenario


class SolveRow(NamedTuple):
    """A row of ``results.csv``."""

    case: str
    solver: str
    status: str
    makespan: int | None
    sum_of_costs: int | None
    bound: int
    seconds: float
    objective: str
    cost: int | None
    gap: float | None
    trains: int
    arrived: int


def solve_case(
    solver: Solver,
    scenario: Scenario,
    plans: Path,
    objective: str,
    time_limit: float,
    iterations: int | None,
    seed: int,
) -> SolveRow:
    result = solver.solve(scenario, objective, time_limit, iterations, seed)
    plan, cost = result.plan, result.cost
    if plan is not None:
        validate(scenario, plan)
        path = plans / f"{scenario.name}.json"
        path.parent.mkdir(parents=True, exist_ok=True)
        plan.save(path)
    return SolveRow(
        case=scenario.name,
        solver=solver.name,
        status=result.status,
        makespan=None if plan is None else plan.cost(scenario, "makespan"),
        sum_of_costs=None if plan is None else plan.cost(scenario, "sum_of_costs"),
        bound=result.bound,
        seconds=result.seconds,
        objective=objective,
        cost=cost,
        gap=None if cost is None else (cost - result.bound) / max(cost, 1),
        trains=len(scenario.trains),
        arrived=0 if plan is None else plan.arrived,
    )


def print_solutions(rows: Sequence[SolveRow]) -> None:
    lines = [
        [
            row.case,
            row.status,
            f"{row.arrived}/{row.trains}",
            "" if row.cost is None else str(row.cost),
            str(row.bound),
            "" if row.gap is None else f"{row.gap:.2%}",
            f"{row.seconds:.2f}",
        ]
        for row in rows
    ]
    print_table(
        f"solver={rows[0].solver}", ["case", "status", "arrived", rows[0].objective, "bound", "gap", "seconds"], lines
    )
    print_origin([row.case for row in rows])
