"""Getting back to a valid timetable from wherever the trains are, after they have not done as told.

A train is put into the order of visits, not between the booked times: the timetable is slowed down so far that the
train can run anywhere between two moves of the others, and is then closed up again. So the others keep their routes,
and wait where they have to. Where that fails, trains in its way give up theirs and are put back in turn.
"""

import warnings
from collections import deque

import numpy as np

from flatland_rl_lab._jit import NEVER, NONE, Flags, Ints
from flatland_rl_lab.planning.online import visit_order
from flatland_rl_lab.planning.reservations.timetable import Timetable
from flatland_rl_lab.planning.search.sipp_labels import new_sipp_state
from flatland_rl_lab.sim.deadlocks import find_deadlocked
from flatland_rl_lab.sim.graph import measure_distances
from flatland_rl_lab.sim.railway import Railway
from flatland_rl_lab.sim.state import DONE, State

_TRIES, _TRIES_PER_TRAIN = 100, 25
"""Of putting a train into the order, before those left over are given up."""
_STRETCH = 256


class DeadlockWarning(UserWarning):
    """Moves that a policy did not choose have left some trains with no way to their targets."""


class Recovery:
    """For one timetable and episode."""

    def __init__(self, timetable: Timetable, rail: Railway, state: State) -> None:
        self.timetable, self.rail, self.state = timetable, rail, state
        self.parked = np.full(len(state.trains), NONE, np.int32)
        """The node of each train for which no route was found. Its cell is closed."""
        journeys, rules = rail.journeys.copy(), rail.rules.copy()
        journeys["stops"] = rules["collision_factor"] = 0  # costs mean nothing in slowed time
        self._direct = rail._replace(journeys=journeys, rules=rules)
        self._search, self._rng = new_sipp_state(rail), np.random.default_rng(0)
        self._nobody = self.parked.copy()
        self._named = np.zeros(len(state.trains), np.bool_)

    def astray(self) -> Flags:
        return visit_order.off_their_routes(self.timetable.routes, self.state, self.parked, timed=True)

    def recover(self) -> None:
        """Give each train on the map a route, or park it."""
        timetable, nodes, astray = self.timetable, self.state.trains["node"], self.astray()
        tries = _TRIES + _TRIES_PER_TRAIN * int((nodes != NONE).sum())
        if (self.parked[astray] != NONE).all():  # only trains that had been given up have moved
            tries = 4 * int((self.parked != NONE).sum())
        visit_order.drop_and_catch_up(timetable, self.rail, self.state, astray)
        self._floors = timetable.routes.visits["enter"].copy()
        self._rerouted = np.zeros(len(nodes), np.bool_)
        self.parked[:] = NONE
        hopeless = find_deadlocked(self.rail, self.state)
        while True:
            self._park(hopeless)
            if not (hopeless := self._route_all(tries)).any():
                break
            tries = max(tries // 2, 4 * int(hopeless.sum()))
        self._retime(stretch=1)
        for train in np.flatnonzero(self._rerouted & self._has_route).tolist():  # now with its stops
            visit_order.reroute(timetable, self._search, self.rail, self.state, train)
        self._warn()

    def walled_in(self, walls: Flags | None = None) -> Flags:
        """The trains with no path to their targets past these ones; by default, past those that are parked."""
        rail, trains = self.rail, self.state.trains
        taken = self.parked[self.parked != NONE] if walls is None else trains["node"][walls]
        closed = np.isin(rail.nodes["cell"], rail.nodes["cell"][taken])
        entries = np.where(closed[rail.nodes["entries"]], NONE, rail.nodes["entries"]).astype(np.int32)
        places, rows = np.unique(rail.journeys["target"], return_inverse=True)
        goals = [np.flatnonzero((rail.nodes["place"] == place) & ~closed) for place in places]
        bounds = np.cumsum([0, *map(len, goals)], dtype=np.int32)
        distances = measure_distances(entries, np.concatenate(goals).astype(np.int32), bounds)
        nodes = np.where(trains["node"] == NONE, rail.journeys["start"], trains["node"])
        return (distances[rows, nodes] == NEVER) & (trains["status"] != DONE)

    @property
    def _has_route(self) -> Flags:
        return self.timetable.routes.spans["end"] > 0

    @property
    def _unrouted(self) -> Flags:
        return (self.state.trains["node"] != NONE) & ~self._has_route & (self.parked == NONE)

    def _park(self, trains: Flags) -> None:
        """And with them, all that they wall in."""
        nodes = self.state.trains["node"]
        visit_order.rebook(self.timetable, self.rail, self._nobody)
        while True:
            for train in np.flatnonzero(trains).tolist():
                self.parked[train] = nodes[train]
                for visitor in set(self._visitors(nodes[train]).tolist()):
                    visit_order.evict(self.timetable, self.rail, visitor)
            if not (trains := self.walled_in() & (nodes != NONE) & (self.parked == NONE)).any():
                return

    def _route_all(self, tries: int) -> Flags:
        """Returns the trains left over by the best attempt, which the timetable then holds."""
        routes, queue = self.timetable.routes, deque(self._rng.permutation(np.flatnonzero(self._unrouted)).tolist())
        fewest, best = len(queue) + 1, None
        for attempt in range(tries + len(queue)):
            if not queue:
                return self._unrouted
            if not self._insert(train := queue.popleft()):
                if len(queue) + 1 < fewest:
                    fewest, best = len(queue) + 1, (routes.visits.copy(), routes.spans.copy(), self._floors.copy())
                queue += self._make_way(train, 1 + attempt // 16 % 4)
        if best is not None and len(queue) >= fewest:
            routes.visits[:], routes.spans[:], self._floors = best
        return self._unrouted

    def _insert(self, train: int) -> bool:
        """Around as many of the trains that have no route yet as it can, since each that it runs into must give way."""
        others = self._unrouted & (np.arange(len(self.parked)) != train)
        self._retime(_STRETCH)
        self._floors[train], self._rerouted[train] = 0, True
        for share in (1.0, 0.6, 0.3, 0.0) if others.any() else (0.0,):
            visit_order.rebook(self.timetable, self.rail, self.parked)
            for other in np.flatnonzero(others & (self._rng.random(len(others)) < share)).tolist():
                node = self.state.trains["node"][other]
                if not len(self._visitors(node)):
                    visit_order.close_cell(self.timetable, self.rail.nodes["cell"][node], other)
            if visit_order.insert(self.timetable, self._search, self._direct, self.state, train):
                return True
        return False

    def _make_way(self, train: int, count: int) -> list[int]:
        """Evict those that come first to the train's cell and the next few. Returns who is to be put in next."""
        evicted: list[int] = []
        node = self.state.trains["node"][train]
        for _ in range(8):
            booked = [other for other in self._visitors(node).tolist() if self._has_route[other]]
            if booked and (not evicted or self._rng.random() < 0.5):
                evicted.append(booked[min(self._rng.geometric(0.6), len(booked)) - 1])
                visit_order.evict(self.timetable, self.rail, evicted[-1])
            if len(evicted) == count:
                break
            if evicted:
                node = self._rng.choice([way for way in self.rail.nodes["exits"][node] if way != NONE])
        on_map = [other for other in evicted if self.state.trains["node"][other] != NONE]
        return on_map if self._insert(train) else [train, *on_map]

    def _visitors(self, node: int) -> Ints:
        return visit_order.visitors(self.timetable, self.rail.nodes["cell"][node])

    def _retime(self, stretch: int) -> None:
        visit_order.rebook(self.timetable, self.rail, self._nobody)
        visit_order.retime(self.timetable, self.rail, self.state, self._floors, stretch)
        visit_order.rebook(self.timetable, self.rail, self.parked)

    def _warn(self) -> None:
        """Of trains that are lost for certain. Others that are parked may yet be shunted home."""
        if not (self.parked != NONE).any():
            return
        lost = self.walled_in(find_deadlocked(self.rail, self.state)) & (self.state.trains["node"] != NONE)
        if (lost & ~self._named).any():
            self._named |= lost
            trains, step = ", ".join(map(str, np.flatnonzero(lost))), self.state.clock["now"][0]
            message = f"At step {step}, moves that the policy did not choose leave no way home for trains {trains}"
            warnings.warn(f"{message}. It goes on with the others.", DeadlockWarning, stacklevel=2)
