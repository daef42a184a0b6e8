"""Keeping a masked dispatcher's reservations true when somebody else moves its trains."""

from collections.abc import Callable

import numpy as np

from flatland_rl_lab._jit import NONE, Flags
from flatland_rl_lab.envs.core.decisions import resume_drivers
from flatland_rl_lab.envs.core.episode import Episode
from flatland_rl_lab.masks.cpr import PathReservations, take_over
from flatland_rl_lab.masks.declared import interlocked
from flatland_rl_lab.masks.declared.interlocked import Interlocking
from flatland_rl_lab.masks.planned import PlanReservations
from flatland_rl_lab.masks.timed import SlotReservations
from flatland_rl_lab.planning.online.execution import drive, note_delays
from flatland_rl_lab.planning.online.rolling import resume_plan
from flatland_rl_lab.planning.online.shunting import Shunter
from flatland_rl_lab.planning.online.visit_order import off_their_routes
from flatland_rl_lab.planning.recovery import Recovery
from flatland_rl_lab.planning.reservations.timetable import Timetable, new_timetable
from flatland_rl_lab.sim.state import DONE
from flatland_rl_lab.sim.step import Actions


def oversight_of(episode: Episode) -> "Oversight":
    kinds = {SlotReservations: _OfSlots, PlanReservations: _OfPlan, PathReservations: _OfPaths, Interlocking: _OfBerths}
    return kinds.get(type(episode.mask), Oversight)(episode)


class Oversight:
    """For a mask that reserves nothing. On each step, call `catch_up` before the mask runs, and `steer` after."""

    def __init__(self, episode: Episode) -> None:
        self._episode, (self._rail, self._state) = episode, episode.simulation[:2]
        self._parked = np.full(len(episode.drivers), NONE, np.int32)
        self._shunter: Shunter | None = None

    def catch_up(self) -> Actions | None:
        """Returns this step's actions if the mask cannot be in charge of it."""
        if self._departed_unasked():
            self._resume((self._state.trains["node"] != NONE) | self._episode.drivers["cleared"])
        return None

    def steer(self, actions: Actions) -> None:
        """Set the actions of the trains that have been given up."""
        if self._shunter is not None:
            self._shunter.steer(actions)

    def _departed_unasked(self) -> bool:
        trains = self._state.trains
        return bool((self._episode.drivers["waiting"] & ((trains["node"] != NONE) | (trains["status"] == DONE))).any())

    def _recovery(self, timetable: Timetable) -> Recovery:
        if self._shunter is None or self._shunter.recovery.timetable is not timetable:
            self._shunter = Shunter(Recovery(timetable, self._rail, self._state))
            self._parked = self._shunter.recovery.parked
        return self._shunter.recovery

    def _recover_if_astray(self) -> bool:
        """For a mask with a timetable: if trains are not where that allows, make it valid again and return True."""
        timetable = self._episode.mask.timetable
        if is_astray := off_their_routes(timetable.routes, self._state, self._parked, timed=True).any():
            self._recovery(timetable).recover()
        return bool(is_astray)

    def _resume(self, has_route: Flags) -> None:
        resume_drivers(self._episode, has_route, self._parked != NONE)


class _OfSlots(Oversight):
    def catch_up(self) -> Actions | None:
        mask = self._episode.mask
        if self._recover_if_astray():
            mask.trains["stale"], mask.trains["retry_at"] = True, 0
        elif not self._departed_unasked():
            return None
        self._resume(mask.timetable.routes.spans["end"] > 0)
        return None


class _OfPlan(Oversight):
    """Trains that wait to depart have routes too, but have yet to be asked."""

    def catch_up(self) -> Actions | None:
        mask, drivers = self._episode.mask, self._episode.drivers
        if self._recover_if_astray():
            resume_plan(mask.plan)
            mask.trains["waits_until"] = 0
        elif not self._departed_unasked():
            return None
        has_route = mask.timetable.routes.spans["end"] > 0
        self._resume(has_route & (drivers["cleared"] | (self._state.trains["node"] != NONE)))
        return None


class _OfPaths(Oversight):
    """Where trains face each other, no paths can be reserved. A timetable then leads them until they can."""

    _interim: Timetable | None = None
    _on_timetable = False
    _take_over: Callable[..., bool] = staticmethod(take_over)

    def _astray(self) -> Flags:
        return off_their_routes(self._episode.mask.routes, self._state, self._parked, False)

    def catch_up(self) -> Actions | None:
        mask, rail, state = self._episode.mask, self._rail, self._state
        if self._on_timetable:
            kept = np.zeros(len(self._parked), np.bool_)
        elif (astray := self._astray()).any() or self._departed_unasked():
            kept = ~astray
        else:
            return None
        if (
            self._on_timetable
            or (self._parked != NONE).any()
            or not self._take_over(mask, rail, state, kept, self._parked)
        ):
            timetable = self._catch_up_timetable()
            if not self._take_over(mask, rail, state, np.zeros_like(kept), self._parked):
                self._on_timetable = True
                actions = drive(timetable, rail, state)
                super().steer(actions)
                return actions
        self._on_timetable = False
        self._resume(mask.routes.spans["end"] > 0)
        return None

    def steer(self, actions: Actions) -> None:
        if self._shunter is not None and (self._parked != NONE).any():
            routes, is_booked = self._episode.mask.routes, np.zeros(len(self._rail.cells), np.bool_)
            for train, (current, end) in enumerate(routes.spans.tolist()):
                is_booked[self._rail.nodes["cell"][routes.visits["node"][train, max(current, 0) : end]]] = True
            self._shunter.steer(actions, is_booked)

    def _catch_up_timetable(self) -> Timetable:
        if self._interim is None:
            self._interim = new_timetable(self._rail)
        if not self._on_timetable:
            self._interim.routes.spans["end"] = 0
        recovery = self._recovery(self._interim)
        if not self._on_timetable or recovery.astray().any():
            recovery.recover()
        note_delays(self._interim, self._rail, self._state)
        return self._interim


class _OfBerths(_OfPaths):
    """A train is astray too if it has gone on along its route without being cleared to."""

    _take_over = staticmethod(interlocked.take_over)

    def _astray(self) -> Flags:
        declared, trains = self._episode.mask.declared, self._state.trains
        spans, visits = declared.routes.spans, declared.routes.visits
        must_stay = (spans["end"] > 0) & (declared.trains["cleared_to"] == spans["current"])
        berths = visits["node"][np.arange(len(trains)), spans["current"]]
        return super()._astray() | (must_stay & (trains["node"] != berths))
