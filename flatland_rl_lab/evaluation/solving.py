"""Solving a case for a report: the plan is validated, it and any prices are saved, and the result becomes a row."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from flatland_rl_lab.evaluation.summary import print_origin
from flatland_rl_lab.evaluation.tables import print_table, write_csv
from flatland_rl_lab.planning.plan import Plan
from flatland_rl_lab.planning.prices import Prices
from flatland_rl_lab.planning.solvers import Solver
from flatland_rl_lab.planning.validator import validate
from flatland_rl_lab.scenarios import Scenario, UnservedWarning

PLANS, PRICES = "plans", "prices"


class SolveRow(NamedTuple):
    """A row of ``results.csv``."""

    case: str
    solver: str
    status: str
    makespan: float | None
    sum_of_costs: float | None
    bound: float
    seconds: float
    objective: str
    cost: float | None
    gap: float | None
    trains: int
    arrived: int
    rewards: str = "default"
    stops: int = 0
    stops_served: int = 0


class Solution(NamedTuple):
    row: SolveRow
    prices: Prices | None


def solve_case(
    solver: Solver,
    scenario: Scenario,
    objective: str,
    time_limit: float,
    iterations: int | None,
    seed: int,
    folder: Path,
) -> Solution:
    with warnings.catch_warnings(action="ignore", category=UnservedWarning):  # the command says it once, at the end
        result = solver.solve(scenario, objective, time_limit, iterations, seed)
    plan, cost = result.plan, result.cost
    if plan is not None:
        validate(scenario, plan)
        path = folder / PLANS / f"{scenario.name}.json"
        path.parent.mkdir(parents=True, exist_ok=True)
        plan.save(path)
    if result.prices is not None:
        _save_prices(folder / PRICES / scenario.name, result.prices, plan)
    row = SolveRow(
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
        rewards=scenario.rewards.name,
        stops=scenario.stop_count,
        stops_served=0 if plan is None else plan.stops_served,
    )
    return Solution(row, result.prices)


def _save_prices(folder: Path, prices: Prices, plan: Plan | None) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    cells = [(rank, *cell, track.price) for rank, track in enumerate(prices.tracks, 1) for cell in track.cells]
    write_csv(folder / "tracks.csv", ("track", "row", "column", "price"), cells)
    arrivals = [None] * len(prices.requests) if plan is None else plan.arrivals
    requests = [(train, *request, arrivals[train]) for train, request in enumerate(prices.requests)]
    write_csv(folder / "requests.csv", ("train", "alone", "price", "arrival"), requests)


def print_solutions(rows: Sequence[SolveRow]) -> None:
    lines = [
        [
            row.case,
            row.status,
            f"{row.arrived}/{row.trains}",
            "" if row.cost is None else str(round(row.cost, 1)),
            str(round(row.bound, 1)),
            "" if row.gap is None else f"{row.gap:.2%}",
            f"{row.seconds:.2f}",
        ]
        for row in rows
    ]
    columns = ["case", "status", "arrived", rows[0].objective, "bound", "gap", "seconds"]
    print_table(f"solver={rows[0].solver}", columns, lines)
    print_origin([row.case for row in rows])
