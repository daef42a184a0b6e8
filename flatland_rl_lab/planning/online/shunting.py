"""Moving the trains that have been given up, a cell at a time: off the junctions, and in the end as far as they go."""

import numpy as np

from flatland_rl_lab._jit import NONE
from flatland_rl_lab.planning.recovery import Recovery
from flatland_rl_lab.sim.railway import STOP_MOVING
from flatland_rl_lab.sim.state import DONE
from flatland_rl_lab.sim.step import Actions


class Shunter:
    def __init__(self, recovery: Recovery) -> None:
        self.recovery, rail = recovery, recovery.rail
        self._been: set[tuple[int, int]] = set()
        """Each train with each node that it has been shunted from, so that none goes round for ever."""
        self._is_harmless = rail.cells["end_node"] - rail.cells["first_node"] <= 2
        """Plain track on which no journey begins or ends."""
        self._is_harmless[rail.journeys["target"]] = False
        self._is_harmless[rail.nodes["cell"][rail.journeys["start"]]] = False
        self._judged: tuple[bytes, bool] = b"", False

    def steer(self, actions: Actions, is_booked: np.ndarray | None = None) -> None:
        """Set the actions of the parked trains. ``is_booked`` flags others' cells; by default, the timetable's."""
        recovery = self.recovery
        rail, parked = recovery.rail, np.flatnonzero(recovery.parked != NONE).tolist()
        if not parked:
            return
        trains, journeys = recovery.state.trains, rail.journeys
        at_border = trains["progress"] + journeys["pace"] >= journeys["cell_length"]
        for train in parked:
            actions[train] = STOP_MOVING if at_border[train] else rail.nodes["actions"][trains["node"][train], 0]
        if not at_border[parked].all() or trains["broken"][parked].any():
            return
        is_booked = recovery.timetable.slots.shelves["count"] > 0 if is_booked is None else is_booked
        idle = self._is_idle()
        for train, branch in self._one_move(parked, is_booked, idle) or (self._ring(parked) if idle else []):
            actions[train] = rail.nodes["actions"][trains["node"][train], branch]

    def _branches(self, train: int) -> list[tuple[int, int]]:
        """Each with its node, that on the shorter path first."""
        rail, node = self.recovery.rail, self.recovery.parked[train]
        exits = [
            (branch, way) for branch, way in enumerate(rail.nodes["exits"][node].tolist()) if way not in (NONE, node)
        ]
        return sorted(exits, key=lambda each: rail.distances[rail.journeys["goal"][train], each[1]])

    def _one_move(self, parked: list[int], is_booked: np.ndarray, idle: bool) -> list[tuple[int, int]]:
        """Trains with one way on go first: a choice is best left until they have cleared what they can."""
        recovery, cells = self.recovery, self.recovery.rail.nodes["cell"]
        for train in sorted(parked, key=lambda train: len(self._branches(train))):
            for branch, node in (branches := self._branches(train)):
                is_free = recovery.state.occupants[cells[node]] == NONE and not is_booked[cells[node]]
                may_go = idle or (len(branches) == 1 and self._is_harmless[cells[node]])
                if is_free and may_go and (train, node) not in self._been:
                    self._been.add((train, int(recovery.parked[train])))
                    return [(train, branch)]
        return []

    def _ring(self, parked: list[int]) -> list[tuple[int, int]]:
        """A full ring can only turn all at once."""
        recovery, cells = self.recovery, self.recovery.rail.nodes["cell"]
        for rank in (0, -1):
            moves = {train: branches[rank] for train in parked if (branches := self._branches(train))}
            for first in moves:
                ring = [first]
                while (
                    ahead := int(recovery.state.occupants[cells[moves[ring[-1]][1]]])
                ) in moves and ahead not in ring:
                    ring.append(ahead)
                if ahead == first and len(ring) > 2:
                    return [(train, moves[train][0]) for train in ring]
        return []

    def _is_idle(self) -> bool:
        """Whether no other train can be brought home as things stand."""
        recovery, trains = self.recovery, self.recovery.state.trains
        if ((trains["node"] != NONE) & (recovery.parked == NONE)).any():
            return False
        situation = recovery.parked.tobytes() + (trains["status"] == DONE).tobytes()
        if situation != self._judged[0]:
            waiting = (trains["node"] == NONE) & (trains["status"] != DONE)
            self._judged = situation, not (waiting & ~recovery.walled_in()).any()
        return self._judged[1]
