"""``observation=tree``: the train's situation, then each branch's offer and a tree of sections (thesis §6.8.6)."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box

from flatland_rl_lab._jit import NONE, Batch, Floats, Ints, Records, inner, kernel
from flatland_rl_lab.envs.core.episode import View
from flatland_rl_lab.envs.observations.base import Observation, Observer, beginning
from flatland_rl_lab.envs.observations.features.meetings import (
    MEETING,
    MEETINGS,
    WAIT,
    describe_meetings,
    describe_wait,
)
from flatland_rl_lab.envs.observations.features.scaling import LIMIT, logarithmic
from flatland_rl_lab.envs.observations.features.sections import SECTION, describe_section
from flatland_rl_lab.envs.observations.features.situation import (
    BRANCH_OFFER,
    SITUATION,
    describe_offer,
    describe_situation,
)
from flatland_rl_lab.envs.observations.features.stops import BRANCH_STOPS, LINE, describe_branch_stops, describe_line
from flatland_rl_lab.envs.observations.features.traffic import Traffic, draw_traffic, new_traffic
from flatland_rl_lab.errors import check_count, check_range
from flatland_rl_lab.masks.planned import PlanReservations
from flatland_rl_lab.planning.reservations.encounters import new_encounters
from flatland_rl_lab.planning.reservations.routes import has_route
from flatland_rl_lab.planning.reservations.timetable import Timetable
from flatland_rl_lab.scenarios.scenario import Scenario
from flatland_rl_lab.sim.railway import best_branch
from flatland_rl_lab.sim.state import location

MAX_DEPTH, NEWEST_LAYOUT = 10, 3
_LINE_LENGTH, _STOPS_LENGTH = LINE.itemsize // 4, BRANCH_STOPS.itemsize // 4
_WAIT_LENGTH, _MEETINGS_LENGTH = WAIT.itemsize // 4, MEETINGS * MEETING.itemsize // 4
_SITUATION_LENGTH, _OFFER_LENGTH, _SECTION_LENGTH = (part.itemsize // 4 for part in (SITUATION, BRANCH_OFFER, SECTION))


@dataclass(frozen=True)
class TreeObservation(Observation):
    """A flat vector; `fields` gives its layout. The part of a branch that does not exist is all zero.

    Sections are listed level by level. Of two that share a fork, the one on the shorter path comes first.
    """

    name = "tree"

    depth: int = 2
    """Forks to look past: a branch has ``2 ** (depth + 1) - 1`` sections."""
    layout: int = 1  # type: ignore[misc]
    """2 adds the next stop and its window, the reward factors and the malfunction rates. 3 adds what a wait
    costs and the trains that the route meets, which only ``mask=planned`` fills in."""
    horizon: float | None = None
    """More time to spare than so many mean free runs looks the same, so a distant step limit changes nothing."""

    def __post_init__(self) -> None:
        check_range("observation.depth", self.depth, 0, MAX_DEPTH)
        check_count("observation.layout", self.layout, 1, NEWEST_LAYOUT)
        check_range("observation.horizon", self.horizon or 0, 0)

    @property
    def fields(self) -> np.dtype[np.void]:
        """Read an observation by name: ``vector.view(observation.fields)[0]["branches"][0]["offer"]["delay"]``."""
        shared: list[Any] = [("situation", SITUATION)]
        branch: list[Any] = [("offer", BRANCH_OFFER), ("sections", SECTION, (2 ** (self.depth + 1) - 1,))]
        if self.layout > 1:
            shared.append(("line", LINE))
            branch.append(("stops", BRANCH_STOPS))
        if self.layout > 2:
            shared.append(("wait", WAIT))
            branch.append(("meetings", MEETING, (MEETINGS,)))
        return np.dtype([*shared, ("branches", branch, (2,))])

    @property
    def shared_features(self) -> int:
        return _SITUATION_LENGTH + (self.layout > 1) * _LINE_LENGTH + (self.layout > 2) * _WAIT_LENGTH

    def space(self) -> Box:
        return Box(-LIMIT, LIMIT, (self.fields.itemsize // 4,), np.float32)

    def observer(self) -> Observer:
        return TreeObserver(self)


class _Lookout(NamedTuple):
    present: View
    traffic: Traffic


class _Planned(NamedTuple):
    present: View
    timetable: Timetable
    scratch: Records


class TreeObserver:
    def __init__(self, tree: TreeObservation) -> None:
        self._length, self._layout = tree.fields.itemsize // 4, tree.layout
        self._ceilings = None if tree.horizon is None else _ceilings(tree.fields, tree.horizon)
        self._lookouts: Batch[_Lookout] = Batch()
        self._plans: Batch[_Planned] = Batch()

    def watch(self, env: int, scenario: Scenario, view: View) -> None:
        self._lookouts.put(env, _Lookout(view, new_traffic(view.rail)))
        if self._layout > 2 and isinstance(mask := beginning().episode.mask, PlanReservations):
            self._plans.put(env, _Planned(view, mask.timetable, new_encounters(MEETINGS)))

    def observe(self, envs: Ints, trains: Ints) -> Floats:
        rows = _observe(self._lookouts.compiled, envs, trains, self._length, self._layout)
        if self._plans.items:
            _observe_plans(self._plans.compiled, envs, trains, rows)
        return rows if self._ceilings is None else np.minimum(rows, self._ceilings, out=rows)


def _ceilings(fields: np.dtype[np.void], horizon: float) -> Floats:
    ceilings = np.full(fields.itemsize // 4, np.inf, np.float32)
    named, most = ceilings.view(fields), logarithmic(float(horizon))
    named["situation"]["time_left"] = named["situation"]["slack"] = named["branches"]["offer"]["slack"] = most
    return ceilings


@kernel
def _observe_plans(plans: list[_Planned], envs: Ints, trains: Ints, rows: Floats) -> None:
    shared = _SITUATION_LENGTH + _LINE_LENGTH + _WAIT_LENGTH
    for row, features in enumerate(rows):
        (view, timetable, scratch), train = plans[envs[row]], trains[row]
        for branch in range(2):
            if view.offers[train, branch].allowed and has_route(timetable.routes, train):
                end = shared + (branch + 1) * ((len(features) - shared) // 2)
                describe_wait(view, timetable, train, features[shared - _WAIT_LENGTH : shared].view(WAIT)[0])
                if view.offers[train, branch].held:
                    meetings = features[end - _MEETINGS_LENGTH : end].view(MEETING)
                    describe_meetings(view, timetable, train, scratch, meetings)


@kernel
def _observe(lookouts: list[_Lookout], envs: Ints, trains: Ints, length: int, layout: int) -> Floats:
    rows, with_stops = np.zeros((len(envs), length), np.float32), layout > 1
    line_end = _SITUATION_LENGTH + with_stops * _LINE_LENGTH
    shared = line_end + (layout > 2) * _WAIT_LENGTH
    branch_length = (length - shared) // 2
    stops_end = branch_length - (layout > 2) * _MEETINGS_LENGTH
    tree_end = stops_end - with_stops * _STOPS_LENGTH
    starts = np.empty(((tree_end - _OFFER_LENGTH) // _SECTION_LENGTH, 2), np.int32)
    for row, features in enumerate(rows):
        lookout, train = lookouts[envs[row]], trains[row]
        view = lookout.present
        if not 0 <= train < len(view.drivers):
            raise IndexError("there is no such train")
        draw_traffic(lookout.traffic, view.rail, view.state)
        describe_situation(view, train, features[:_SITUATION_LENGTH].view(SITUATION)[0])
        if with_stops:
            describe_line(view, train, features[_SITUATION_LENGTH:line_end].view(LINE)[0])
        for branch, first in enumerate(view.rail.nodes[location(view.rail, view.state, train)].exits):
            if first != NONE:
                part = features[shared + branch * branch_length :][:branch_length]
                describe_offer(view, train, branch, part[:_OFFER_LENGTH].view(BRANCH_OFFER)[0])
                _describe_tree(lookout, train, first, starts, part[_OFFER_LENGTH:tree_end].view(SECTION))
                if with_stops:
                    describe_branch_stops(view, train, branch, part[tree_end:stops_end].view(BRANCH_STOPS)[0])
    return rows


@inner
def _describe_tree(lookout: _Lookout, train: int, first: int, starts: Ints, sections: Records) -> None:
    """``starts`` is scratch: for each section, its first node and how many cells away that is."""
    rail, state = lookout.present.rail, lookout.present.state
    starts[:] = NONE
    starts[0, 0], starts[0, 1] = first, 1
    for index in range(len(sections)):
        node, cells = starts[index, 0], starts[index, 1]
        if node == NONE:
            continue
        fork, cells = describe_section(rail, state, lookout.traffic, train, node, cells, sections[index])
        child = 2 * index + 1
        if fork != NONE and child < len(sections):
            best = best_branch(rail, train, fork)
            starts[child, 0], starts[child + 1, 0] = rail.nodes[fork].exits[best], rail.nodes[fork].exits[1 - best]
            starts[child, 1] = starts[child + 1, 1] = cells + 1
