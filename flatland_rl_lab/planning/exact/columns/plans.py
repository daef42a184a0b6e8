"""From an objective to when trains are due, and from their paths back to a plan."""

from collections.abc import Iterable

import numpy as np

from flatland_rl_lab.planning.exact.columns.paths import Longs, Path
from flatland_rl_lab.planning.lns.optimiser import moves_along
from flatland_rl_lab.planning.plan import Plan
from flatland_rl_lab.sim.railway import Railway


def due_steps(rail: Railway, objective: str, makespan: int = 0) -> Longs:
    """A train costs the steps by which it arrives later. For the objective ``makespan``, all are due on that step."""
    due = {"sum_of_costs": 0, "lateness": rail.journeys["latest_arrival"], "makespan": makespan}
    return np.full(len(rail.journeys), due[objective], np.int64)


def plan_of(rail: Railway, paths: Iterable[Path]) -> Plan:
    """Trains that have no path are left out."""
    moves = {path.train: moves_along(rail, path.nodes, path.stays["enter"]) for path in paths}
    return Plan(tuple(moves.get(train, ()) for train in range(len(rail.journeys))))
