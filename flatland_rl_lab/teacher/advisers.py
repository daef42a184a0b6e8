"""Turning a plan into answers that the mask in use allows.

A plan cannot simply be replayed. The mask picks the details of each route, `cpr` forbids what the plan does on track
that it uses both ways, and trains break down. An adviser answers from the present state, whoever drove there.
"""

from abc import ABC, abstractmethod

import numpy as np

from flatland_rl_lab.compiled import NEVER, NONE, Records, inline, kernel
from flatland_rl_lab.envs.core.episode import Episode, View
from flatland_rl_lab.envs.rules import earliest_choices
from flatland_rl_lab.masks.base import STOP
from flatland_rl_lab.planning.budget import Budget
from flatland_rl_lab.planning.lns.schedule import Schedule
from flatland_rl_lab.planning.lns.state import plan_around
from flatland_rl_lab.planning.online.rolling import offer_routes
from flatland_rl_lab.planning.reservations.routes import Routes, copy_routes
from flatland_rl_lab.planning.reservations.timetable import Timetable, first_slot_from
from flatland_rl_lab.sim.railway import RIGHT, branch_to
from flatland_rl_lab.sim.state import DONE

_OFF_PLAN = -2
_ASKS_WORTH_A_TRIAL = 2
"""An offer is declined untried if the planned departure is further off than this."""
_DETOUR = 10
"""A train waits rather than depart on a route that is this many cells longer than its planned one."""


class Adviser(ABC):
    """Follows one episode from its start."""

    def __init__(self, episode: Episode, schedule: Schedule) -> None:
        """``schedule`` is a plan for it from its first step."""
        self.episode, self.schedule = episode, schedule

    def advise(self, train: int) -> int:
        """Left, right or stop for a train that is being asked. The choice is always allowed."""
        offers = self.episode.offers[train]
        wish = self._wish(train, offers)
        if wish != NONE and offers["allowed"][wish]:
            return wish
        return int(earliest_choices(offers[np.newaxis])[0])

    @abstractmethod
    def _wish(self, train: int, offers: Records) -> int:
        """What the plan asks for; `NONE` for the allowed branch that arrives first."""

    def _is_early(self, train: int, asks: int = 1) -> bool:
        """Whether the train would be asked that many more times before its planned departure."""
        step_state = self.episode.step_state[0]
        return bool(self.schedule.routes.visits["enter"][train, 0] > step_state["step"] + asks * step_state["patience"])


class ReplanningAdviser(Adviser):
    """For a mask with a timetable: keeps a plan for the waiting trains around the slots that the mask has given out.

    It repairs that plan once as if the train took the offer and once as if it declined, and keeps the cheaper.
    """

    def __init__(self, episode: Episode, schedule: Schedule, repair_iterations: int) -> None:
        super().__init__(episode, schedule)
        self._repair_iterations = repair_iterations
        self.schedule.state = self.schedule.state._replace(trains=self.schedule.state.trains.copy())

    def _wish(self, train: int, offers: Records) -> int:
        episode, schedule, firm = self.episode, self.schedule, self.episode.mask.timetable.routes
        if not episode.drivers["waiting"][train]:
            return NONE
        # To the planner, a train that has declined is as good as broken until it is asked again.
        trains, pauses = schedule.state.trains, episode.drivers["ask_at"] - episode.step_state["step"]
        trains[:] = episode.simulation.state.trains
        trains["broken"] = np.maximum(trains["broken"], pauses * episode.drivers["waiting"])
        trains["broken"][train] = 0
        self._repair(firm)
        if self._is_early(train, _ASKS_WORTH_A_TRIAL) or not offers["allowed"][:STOP].any():
            return STOP

        before, branch = copy_routes(schedule.routes), int(earliest_choices(offers[np.newaxis])[0])
        taken, drafts = copy_routes(firm), episode.mask.drafts
        taken.visits[train], taken.spans[train] = drafts.visits[branch], drafts.spans[branch]
        cost_if_taken, plan_if_taken = self._repair(taken), copy_routes(schedule.routes)
        schedule.routes.visits[:], schedule.routes.spans[:] = before
        trains["broken"][train] = episode.step_state["patience"][0]
        if self._repair(firm) < cost_if_taken:
            return STOP
        schedule.routes.visits[:], schedule.routes.spans[:] = plan_if_taken
        return branch

    def _repair(self, firm: Routes) -> int:
        """Fit the plan around the ``firm`` routes, and return its cost."""
        schedule = self.schedule
        plan_around(schedule.lns, schedule.rail, schedule.state, firm)
        if ((schedule.routes.spans["end"] == 0) & ~schedule.lns.fixed).any():
            schedule.complete()
            schedule.improve(Budget(np.inf, self._repair_iterations))
        return int(schedule.costs.sum())


class PlanAdviser(Adviser):
    """For ``mask=planned``: hands the mask its plan if that is the cheaper one, and never waits."""

    def __init__(self, episode: Episode, schedule: Schedule) -> None:
        super().__init__(episode, schedule)
        if schedule.routes.spans["end"].any():
            offer_routes(episode.mask.plan, *episode.simulation[:2], schedule.routes)

    def _wish(self, train: int, offers: Records) -> int:
        return NONE


class RouteAdviser(Adviser):
    """For any other mask: keeps to the first plan's routes and departures, and to its order where the mask does not."""

    def _wish(self, train: int, offers: Records) -> int:
        routes, view = self.schedule.routes, self.episode.view
        if view.drivers["waiting"][train]:
            shortest = offers["cells"][:STOP][offers["allowed"][:STOP]].min(initial=NEVER)
            if self._is_early(train) or shortest > routes.spans["end"][train] + _DETOUR:
                return STOP
        return int(_planned_choice(self.schedule.lns.timetable, view, train, not self.episode.step_state["safe"][0]))


@kernel
def _planned_choice(plan: Timetable, present: View, train: int, keep_order: bool) -> int:
    """With ``keep_order``, stop unless the way to the next decision is clear of trains that the plan puts first."""
    rail, routes = present.rail, plan.routes
    here = _visit_reached(plan, present, train)
    if here == _OFF_PLAN or routes.spans[train].end == 1:
        return NONE
    for index in range(here + 1, routes.spans[train].end if keep_order else 0):
        visit = routes.visits[train, index]
        node = rail.nodes[visit.node]
        for place in range(first_slot_from(plan, node.cell, visit.enter)):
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
    return (
        cells if cells < plan.routes.spans[train].end and plan.routes.visits[train, cells].node == node else _OFF_PLAN
    )
