"""Turning a plan into actions that the mask in use allows.

A plan cannot simply be replayed. The mask picks the details of each route, and trains break down.
An adviser works from the present state, whoever drove there.
"""

import numpy as np
from numpy.typing import NDArray

from flatland_rl_lab._jit import NEVER, NONE, Records, inline, kernel
from flatland_rl_lab.envs.core.episode import Episode, View
from flatland_rl_lab.envs.rules import earliest_choices
from flatland_rl_lab.masks.base import STOP
from flatland_rl_lab.planning.budget import Budget
from flatland_rl_lab.planning.lns.optimiser import RouteOptimiser
from flatland_rl_lab.planning.lns.state import plan_around, restore_routes, train_costs
from flatland_rl_lab.planning.online.rolling import settle
from flatland_rl_lab.planning.reservations.routes import Routes, copy_routes
from flatland_rl_lab.planning.reservations.slots import first_from
from flatland_rl_lab.planning.reservations.timetable import Timetable
from flatland_rl_lab.planning.search.costs import POINT
from flatland_rl_lab.sim.railway import RIGHT, Railway, branch_to
from flatland_rl_lab.sim.state import DONE
from flatland_rl_lab.teacher.demonstrations import PlanCost

_OFF_PLAN = -2
_ASKS_WORTH_A_TRIAL = 2
"""An offer is declined untried if the planned departure is further off than this."""
_DETOUR = 10
"""A train waits rather than depart on a route that is this many cells longer than its planned one."""


class Adviser:
    """Follows one episode."""

    first_plan: PlanCost | None = None
    """Known once it has given its first advice."""

    def __init__(self, episode: Episode) -> None:
        self.episode = episode
        self._tried = np.full(3, np.nan)
        """By choice, what `_wish` has found it to cost."""

    def advise(self, train: int) -> int:
        """Left, right or stop for a train that is being asked. The choice is always allowed."""
        offers, self._tried[:] = self.episode.offers[train], np.nan
        wish = self._wish(train, offers)
        if wish != NONE and offers["allowed"][wish]:
            return wish
        return int(earliest_choices(offers[np.newaxis])[0])

    def costs(self, train: int) -> NDArray[np.float64]:
        """Right after `advise`: what each choice is expected to cost all trains, in steps. NaN if it cannot say."""
        return np.where(self.episode.offers["allowed"][train], self._tried, np.nan)

    def _wish(self, train: int, offers: Records) -> int:
        """What the plan asks for; `NONE` for the allowed branch that arrives first."""
        return NONE


def cost_of_arrivals(rail: Railway, arrivals: NDArray[np.integer]) -> PlanCost:
    """Its bound is that of each train alone. A train that never arrives has `NONE`, or any step past the limit."""
    alone = rail.journeys["first_entry"].astype(np.int64) + rail.journeys["free_run"]
    steps = np.where(arrivals == NONE, rail.max_steps, arrivals)
    return PlanCost("sum_of_costs", *(float(np.minimum(each, rail.max_steps).sum()) for each in (steps, alone)))


class _FromRoutes(Adviser):
    def __init__(self, episode: Episode, optimiser: RouteOptimiser) -> None:
        """``optimiser`` holds a plan for the episode from its first step."""
        super().__init__(episode)
        self.optimiser = optimiser

    def _is_early(self, train: int, asks: int = 1) -> bool:
        """Whether the train would be asked that many more times before its planned departure."""
        step_state, departure = self.episode.step_state[0], self.optimiser.routes.visits["enter"][train, 0]
        return bool(departure > step_state["step"] + asks * step_state["patience"])


class ReplanningAdviser(_FromRoutes):
    """For a mask with a timetable: keeps a plan for the waiting trains around the slots that the mask has given out.

    It repairs that plan once as if the train took the offer and once as if it declined, and keeps the cheaper.
    """

    def __init__(self, episode: Episode, optimiser: RouteOptimiser, repair_iterations: int) -> None:
        super().__init__(episode, optimiser)
        self._repair_iterations = repair_iterations
        self.optimiser.state = self.optimiser.state._replace(trains=self.optimiser.state.trains.copy())

    def _wish(self, train: int, offers: Records) -> int:
        episode, optimiser, firm = self.episode, self.optimiser, self.episode.mask.timetable.routes
        if not episode.drivers["waiting"][train]:
            return NONE
        # To the planner, a train that has declined is as good as broken until it is asked again.
        trains, pauses = optimiser.state.trains, episode.drivers["ask_at"] - episode.step_state["step"]
        trains[:] = episode.simulation.state.trains
        trains["broken"] = np.maximum(trains["broken"], pauses * episode.drivers["waiting"])
        trains["broken"][train] = 0
        self._repair(firm)
        if self._is_early(train, _ASKS_WORTH_A_TRIAL) or not offers["allowed"][:STOP].any():
            return STOP

        before, branch = copy_routes(optimiser.routes), int(earliest_choices(offers[np.newaxis])[0])
        taken, drafts = copy_routes(firm), episode.mask.drafts
        taken.visits[train], taken.spans[train] = drafts.visits[branch], drafts.spans[branch]
        cost_if_taken, plan_if_taken = self._repair(taken), copy_routes(optimiser.routes)
        optimiser.routes.visits[:], optimiser.routes.spans[:] = before
        trains["broken"][train] = episode.step_state["patience"][0]
        self._tried[[branch, STOP]] = cost_if_taken / POINT, self._repair(firm) / POINT
        if self._tried[STOP] < self._tried[branch]:
            return STOP
        optimiser.routes.visits[:], optimiser.routes.spans[:] = plan_if_taken
        return branch

    def _repair(self, firm: Routes) -> int:
        """Fit the plan around the ``firm`` routes, and return its cost."""
        optimiser = self.optimiser
        plan_around(optimiser.lns, optimiser.rail, optimiser.state, firm)
        if ((optimiser.routes.spans["end"] == 0) & ~optimiser.lns.excluded).any():
            optimiser.complete()
            optimiser.improve(Budget(np.inf, self._repair_iterations))
        return int(optimiser.costs.sum())


class PlanAdviser(_FromRoutes):
    """For ``mask=planned``: hands the mask its plan if that is the cheaper one, and never waits."""

    def __init__(self, episode: Episode, optimiser: RouteOptimiser) -> None:
        super().__init__(episode, optimiser)
        if not optimiser.routes.spans["end"].any():
            return
        plan, (rail, state) = episode.mask.plan, episode.simulation[:2]
        own_routes, own_cost = copy_routes(plan.lns.timetable.routes), train_costs(plan.lns, rail, state)
        restore_routes(plan.lns, rail, optimiser.routes)
        settle(plan, rail, state)
        if train_costs(plan.lns, rail, state).sum(dtype=float) >= own_cost.sum(dtype=float):
            restore_routes(plan.lns, rail, own_routes)
            settle(plan, rail, state)


class RouteAdviser(_FromRoutes):
    """For the thesis's unsafe masks: keeps to the first plan's routes, departures and order."""

    def _wish(self, train: int, offers: Records) -> int:
        routes, view = self.optimiser.routes, self.episode.view
        if view.drivers["waiting"][train]:
            shortest = offers["cells"][:STOP][offers["allowed"][:STOP]].min(initial=NEVER)
            if self._is_early(train) or shortest > routes.spans["end"][train] + _DETOUR:
                return STOP
        return int(_planned_choice(self.optimiser.lns.timetable, view, train))


@kernel
def _planned_choice(plan: Timetable, present: View, train: int) -> int:
    """Stop unless the way to the next decision is clear of trains that the plan puts first."""
    rail, routes = present.rail, plan.routes
    here = _visit_reached(plan, present, train)
    if here == _OFF_PLAN or routes.spans[train].end == 1:
        return NONE
    for index in range(here + 1, routes.spans[train].end):
        visit = routes.visits[train, index]
        node = rail.nodes[visit.node]
        for place in range(first_from(plan.slots, node.cell, visit.enter, 0)):
            slot = plan.slots[node.cell, place]
            reached = _visit_reached(plan, present, slot.train)
            if slot.train == train or reached == _OFF_PLAN or reached > slot.visit:
                continue
            leads = routes.visits[slot.train, slot.visit].node == visit.node and slot.visit - reached < index - here
            if not leads:
                return STOP
        if node.before_join or node.exits[RIGHT] != NONE:
            break
    here = max(here, 0)
    return branch_to(rail, routes.visits[train, here].node, routes.visits[train, here + 1].node)


@inline
def _visit_reached(plan: Timetable, present: View, train: int) -> int:
    """`NONE` before departure; `_OFF_PLAN` for a train that has arrived or has left its planned route."""
    node, cells = present.state.trains[train].node, present.drivers[train].cells
    if node == NONE:
        return _OFF_PLAN if present.state.trains[train].status == DONE else NONE
    is_on_route = cells < plan.routes.spans[train].end and plan.routes.visits[train, cells].node == node
    return cells if is_on_route else _OFF_PLAN
