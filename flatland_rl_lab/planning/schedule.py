"""The Python face of a `Workshop`: plan, improve within a budget, and turn routes into a `Plan` and back."""

import numpy as np
from numpy.typing import NDArray

from flatland_rl_lab.compiled import Ints
from flatland_rl_lab.planning.budget import Budget
from flatland_rl_lab.planning.improve import book_all, improve, new_workshop, plan_in_order
from flatland_rl_lab.planning.orders import fast_first
from flatland_rl_lab.planning.plan import Move, Plan
from flatland_rl_lab.planning.routes import Routes
from flatland_rl_lab.planning.slot_search import LAST_STEP
from flatland_rl_lab.sim.railway import Railway
from flatland_rl_lab.sim.state import State, initial_state

_ROUNDS_BETWEEN_CLOCK_READS = 8


class Schedule:
    """Routes for the trains of ``state``, from where they stand. Trains too late for the step limit get routes too."""

    def __init__(
        self, rail: Railway, objective: str = "sum_of_costs", seed: int = 0, state: State | None = None
    ) -> None:
        self.rail, self.objective = rail, objective
        self.state = initial_state(rail) if state is None else state
        self.shop = new_workshop(rail, seed)
        if objective == "lateness":
            self.shop.due[:] = rail.journeys["latest_arrival"]

    @property
    def routes(self) -> Routes:
        return self.shop.timetable.routes

    @property
    def arrivals(self) -> NDArray[np.int64]:
        """`LAST_STEP` for a train with no route."""
        ends = self.routes.spans["end"]
        return np.where(ends > 0, self.routes.visits["enter"][np.arange(len(ends)), ends - 1], LAST_STEP).astype(
            np.int64
        )

    def complete(self, order: Ints | None = None) -> None:
        """Prioritized planning for the trains that have no route; by default fast trains first, then short journeys."""
        plan_in_order(self.shop, self.rail, self.state, fast_first(self.rail) if order is None else order)

    def improve(self, budget: Budget, group_size: int = 8, temperature: float = 0.0) -> None:
        """Large neighbourhood search. An iteration is one group of trains planned anew."""
        done = 0
        while budget.allows(done):
            rounds = _ROUNDS_BETWEEN_CLOCK_READS
            if budget.iterations is not None:
                rounds = min(rounds, budget.iterations - done)
            if self.objective == "makespan":
                self.shop.due[:] = min(self.arrivals.max(), self.rail.max_steps) - 1
            if not improve(self.shop, self.rail, self.state, rounds, group_size, temperature):
                return
            done += rounds

    def adopt(self, routes: Routes) -> None:
        """Replace all routes by a copy of these, which must be a valid plan from the present state."""
        self.routes.visits[:], self.routes.spans[:] = routes
        book_all(self.shop.timetable, self.rail)

    def plan(self) -> Plan:
        """The routes of the trains that arrive within the step limit."""
        ends = np.where(self.arrivals <= self.rail.max_steps, self.routes.spans["end"], 0)
        visits = [self.routes.visits[train, :end] for train, end in enumerate(ends)]
        return Plan(tuple(moves_along(self.rail, route["node"], route["enter"]) for route in visits))


def moves_along(rail: Railway, nodes: NDArray[np.integer], steps: NDArray[np.integer]) -> tuple[Move, ...]:
    """One train's part of a `Plan`, from the nodes that it enters and the step on which it enters each."""
    cells = rail.cells[rail.nodes["cell"][nodes]]
    columns = cells["row"], cells["column"], rail.nodes["key"][nodes] % 4, steps
    return tuple(map(Move, *(column.tolist() for column in columns)))
