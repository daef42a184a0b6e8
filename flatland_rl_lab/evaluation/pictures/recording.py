"""Watching an episode on a stock ``RailEnv``, and keeping only what changes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from flatland.envs.rail_env import RailEnv
from flatland.envs.rail_env_action import RailEnvActions
from flatland.envs.rail_env_policy import RailEnvPolicy

from flatland_rl_lab._jit import NONE
from flatland_rl_lab.evaluation.pictures.activities import Activity, reason_for_holding
from flatland_rl_lab.scenarios import Position, Scenario
from flatland_rl_lab.scenarios.track import Node, nodes_after
from flatland_rl_lab.sim.railway import DO_NOTHING, MOVE_LEFT, MOVE_RIGHT, STOP_MOVING
from flatland_rl_lab.sim.state import DONE, MALFUNCTION, MALFUNCTION_OFF_MAP, MOVING, STOPPED, WAITING


class Visit(NamedTuple):
    step: int
    cell: Position
    heading: int


class Spell(NamedTuple):
    """What a train does from the end of ``step`` until its next spell."""

    step: int
    activity: Activity
    blocker: int = NONE


@dataclass
class Run:
    """One train's episode."""

    visits: list[Visit] = field(default_factory=list)
    spells: list[Spell] = field(default_factory=list)
    arrival: int | None = None
    halts: dict[int, int] = field(default_factory=dict)
    """For each stop that it has served, the visit in which it first did."""


@dataclass
class Recording:
    scenario: Scenario
    seed: int
    policy: str
    runs: list[Run]
    steps: int = 0


class _Sighting(NamedTuple):
    status: int
    place: Node | None
    progress: Any


class Recorder:
    """Make one before the first step, and call `note` after each, before the policy is asked again."""

    def __init__(self, rail_env: RailEnv, policy: RailEnvPolicy, scenario: Scenario, seed: int, label: str) -> None:
        self.recording = Recording(scenario, seed, label, [Run() for _ in rail_env.agents])
        self._rail_env, self._policy, self._grid = rail_env, policy, scenario.grid
        self._sightings, self._bridges = self._look(), set(scenario.bridges)

    def note(self, actions: Mapping[int, Any]) -> None:
        recording, earlier = self.recording, self._sightings
        self._sightings = self._look()
        recording.steps += 1
        active = [train for train, before in enumerate(earlier) if before.status != DONE]
        given = {train: RailEnvActions.from_value(actions.get(train, DO_NOTHING)).value for train in active}

        occupants: dict[Node, int] = {}
        for train in active:
            before, after, run = earlier[train], self._sightings[train], recording.runs[train]
            place = self._arrival_place(train, before) if after.status == DONE else after.place
            if place is not None:
                occupants[self._track(place)] = train
                if place != before.place:
                    run.visits.append(Visit(recording.steps, *place))
                if after.status == STOPPED:
                    for stop in self._stops_at(train, place):
                        run.halts.setdefault(stop, len(run.visits) - 1)
        for train in active:
            run = recording.runs[train]
            spell = Spell(recording.steps - 1, *self._activity(train, earlier[train], given[train], occupants))
            if not run.spells or run.spells[-1][1:] != spell[1:]:
                run.spells.append(spell)
            if self._sightings[train].status == DONE:
                run.arrival = recording.steps
                run.spells.append(Spell(recording.steps, Activity.ARRIVED))

    def _look(self) -> list[_Sighting]:
        return [_sighting_of(agent) for agent in self._rail_env.agents]

    def _track(self, place: Node) -> Node:
        """What a train takes up: its cell, or on a bridge one level of it."""
        return place[0], place[1] % 2 if place[0] in self._bridges else 0

    def _stops_at(self, train: int, place: Node | None) -> list[int]:
        stops = self.recording.scenario.trains[train].stops
        return [number for number, stop in enumerate(stops) if place in stop.places]

    def _ahead(self, train: int, place: Node | None) -> list[Node]:
        if place is None:
            journey = self.recording.scenario.trains[train]
            return [(journey.start, journey.heading)]
        return nodes_after(self._grid, place)

    def _arrival_place(self, train: int, before: _Sighting) -> Node | None:
        """Flatland takes a train off the map in the step in which it arrives."""
        target = self.recording.scenario.trains[train].target
        return next((place for place in self._ahead(train, before.place) if place[0] == target), before.place)

    def _activity(
        self, train: int, before: _Sighting, action: int, occupants: Mapping[Node, int]
    ) -> tuple[Activity, int]:
        after = self._sightings[train]
        if after.status == DONE or after[1:] != before[1:]:
            return Activity.RUNNING, NONE
        if after.status in (MALFUNCTION, MALFUNCTION_OFF_MAP):
            return Activity.BROKEN, NONE
        if WAITING in (before.status, after.status):
            return Activity.NOT_READY, NONE

        ahead = self._ahead(train, before.place)
        if action == STOP_MOVING or (action == DO_NOTHING and before.status != MOVING):
            if self._stops_at(train, before.place):
                return Activity.AT_STOP, NONE
            reason = reason_for_holding(self._policy, train)
            if reason == Activity.CHOICE or not ahead or not all(self._track(place) in occupants for place in ahead):
                return reason, NONE
        elif before.place is not None and len(ahead) != 1:
            heading = before.place[1]
            turned = (heading + {MOVE_LEFT: -1, MOVE_RIGHT: 1}.get(action, 0)) % 4
            ahead = [place for way in (turned, heading) for place in ahead if place[1] == way]
            if not ahead:
                return Activity.INVALID, NONE
        return Activity.BLOCKED, occupants.get(self._track(ahead[0]), NONE)


def _sighting_of(agent: Any) -> _Sighting:
    if not agent.state.is_on_map_state():
        return _Sighting(agent.state.value, None, None)
    (row, column), heading = agent.current_configuration
    return _Sighting(agent.state.value, ((int(row), int(column)), int(heading)), agent.speed_counter.distance)
