"""The Python face of an `LnsState`: plan, improve within a budget, and turn routes into a `Plan` and back."""

import numpy as np
from numpy.typing import NDArray

from flatland_rl_lab._jit import NONE, Ints, Records
from flatland_rl_lab.planning.budget import Budget
from flatland_rl_lab.planning.lns.improve import GROUP_SIZE, UNLIMITED, batches, improve
from flatland_rl_lab.planning.lns.state import new_lns_state, plan_around, plan_in_order, train_costs
from flatland_rl_lab.planning.plan import Halt, Move, Plan
from flatland_rl_lab.planning.reservations.routes import Routes, new_routes
from flatland_rl_lab.planning.search.costs import cancellation_costs
from flatland_rl_lab.planning.search.orders import fast_first
from flatland_rl_lab.planning.search.sipp_labels import LAST_STEP
from flatland_rl_lab.sim.graph import find_nodes
from flatland_rl_lab.sim.railway import Railway
from flatland_rl_lab.sim.state import State, initial_state


class RouteOptimiser:
    """Routes for the trains of ``state``, from where they stand. Trains too late for the step limit get routes too."""

    def __init__(
        self, rail: Railway, objective: str = "sum_of_costs", seed: int = 0, state: State | None = None, margin: int = 0
    ) -> None:
        self.rail, self.objective = rail, objective
        self.state = initial_state(rail) if state is None else state
        self.lns = new_lns_state(rail, seed, margin)
        if objective in ("lateness", "score"):
            self.lns.costs["due"] = rail.journeys["latest_arrival"]
        if objective == "score":
            self.lns.costs["cancel"] = cancellation_costs(rail)

    @property
    def routes(self) -> Routes:
        return self.lns.timetable.routes

    @property
    def arrivals(self) -> NDArray[np.int64]:
        """`LAST_STEP` for a train with no route."""
        ends = self.routes.spans["end"]
        steps = self.routes.visits["enter"][np.arange(len(ends)), ends - 1]
        return np.where(ends > 0, steps, LAST_STEP).astype(np.int64)

    @property
    def costs(self) -> NDArray[np.int64]:
        """What the search minimises, for each train; see ``search/costs.py``."""
        return train_costs(self.lns, self.rail, self.state)

    def complete(self, order: Ints | None = None) -> None:
        """Prioritized planning for the trains that have no route; by default fast trains first, then short journeys."""
        plan_in_order(self.lns, self.rail, self.state, fast_first(self.rail) if order is None else order)

    def improve(self, budget: Budget, group_size: int = GROUP_SIZE, temperature: float = 0.0) -> None:
        """Large neighbourhood search. An iteration is one group of trains planned anew."""
        for rounds in batches(budget):
            if self.objective == "makespan":
                self.lns.costs["due"] = min(self.arrivals.max(), self.rail.max_steps) - 1
            if not improve(self.lns, self.rail, self.state, rounds, group_size, temperature, UNLIMITED):
                return

    def adopt_plan(self, plan: Plan, width: int) -> None:
        """Start from a solver's plan for a map of that ``width``. A route that does not fit is left to `complete`."""
        rail, routes = self.rail, self.routes
        routes.spans[:] = NONE, 0
        for train, moves in enumerate(plan.moves):
            if not 0 < len(moves) <= routes.visits.shape[1]:
                continue
            visits, journey = routes.visits[train, : len(moves)], rail.journeys[train]
            visits["node"] = find_nodes(rail.nodes, width, [move[:3] for move in moves])
            visits["enter"], visits["platform"] = [move.step for move in moves], NONE
            visits["stay"] = np.diff(-(-np.arange(len(moves) + 1) * journey["cell_length"] // journey["pace"]))
            first = journey["first_platform"]
            platforms = rail.platforms[first : journey["end_platform"]]
            for stop, index in plan.halts[train] if plan.halts else ():
                rows = np.flatnonzero((platforms["stop"] == stop) & (platforms["node"] == visits["node"][index]))
                visits["platform"][index] = first + rows[0]
                visits["stay"][index] += 1
            routes.spans["end"][train] = len(moves)
        plan_around(self.lns, rail, self.state, new_routes(rail, len(rail.journeys)))

    def plan(self) -> Plan:
        """The routes of the trains that arrive within the step limit."""
        ends = np.where(self.arrivals <= self.rail.max_steps, self.routes.spans["end"], 0)
        visits = [self.routes.visits[train, :end] for train, end in enumerate(ends)]
        moves = tuple(moves_along(self.rail, route["node"], route["enter"]) for route in visits)
        return Plan(moves, tuple(map(self._halts, visits)) if len(self.rail.platforms) else ())

    def _halts(self, visits: Records) -> tuple[Halt, ...]:
        indices = np.flatnonzero(visits["platform"] != NONE)
        return tuple(map(Halt, self.rail.platforms["stop"][visits["platform"][indices]].tolist(), indices.tolist()))


def moves_along(rail: Railway, nodes: NDArray[np.integer], steps: NDArray[np.integer]) -> tuple[Move, ...]:
    """One train's part of a `Plan`, from the nodes that it enters and the step on which it enters each."""
    cells = rail.cells[rail.nodes["cell"][nodes]]
    columns = cells["row"], cells["column"], rail.nodes["key"][nodes] % 4, steps
    return tuple(map(Move, *(column.tolist() for column in columns)))
