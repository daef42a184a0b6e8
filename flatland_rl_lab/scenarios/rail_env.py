"""To and from a stock ``RailEnv``. Importing Flatland is slow, so `Scenario` imports this module on first use."""

import math
import random
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from flatland.core.env_observation_builder import ObservationBuilder
from flatland.envs.agent_utils import EnvAgent
from flatland.envs.malfunction_generators import MalfunctionParameters, ParamMalfunctionGen
from flatland.envs.observations import FullEnvObservation
from flatland.envs.persistence import RailEnvPersister
from flatland.envs.rail_env import RailEnv
from flatland.envs.rail_generators import rail_from_grid_transition_map
from flatland.envs.rail_grid_transition_map import RailGridTransitionMap
from flatland.envs.rail_trainrun_data_structures import Waypoint
from flatland.envs.timetable_utils import Line, Timetable

from flatland_rl_lab.errors import ScenarioError
from flatland_rl_lab.files import replacing
from flatland_rl_lab.scenarios.checks import whole_number
from flatland_rl_lab.scenarios.scenario import Malfunctions, Scenario, Stop, Train
from flatland_rl_lab.scenarios.track import DIRECTIONS


@dataclass(frozen=True)
class _Schedule:
    """Flatland's line and timetable generators for fixed trains. Unlike closures, its methods can be pickled."""

    scenario: Scenario

    def line(self, *_: Any) -> Line:
        trains = self.scenario.trains
        waypoints = [
            [
                [Waypoint(train.start, train.heading)],
                *([Waypoint(*place) for place in stop.places] for stop in train.stops),
                [Waypoint(train.target, None)],
            ]
            for train in trains
        ]
        return Line(agent_waypoints=dict(enumerate(waypoints)), agent_speeds=[train.speed for train in trains])

    def timetable(self, *_: Any) -> Timetable:
        trains, limit = self.scenario.trains, self.scenario.max_steps
        deadlines = [[*(stop.latest_arrival for stop in train.stops), train.latest_arrival] for train in trains]
        return Timetable(
            earliest_departures=[
                [train.earliest_departure, *(stop.earliest_departure for stop in train.stops), None] for train in trains
            ],
            latest_arrivals=[[None, *(limit if step is None else step for step in steps)] for steps in deadlines],
            max_episode_steps=limit,
        )


def to_rail_env(scenario: Scenario, seed: int, observation: ObservationBuilder | None) -> RailEnv:
    seed = whole_number("the seed", seed, 0, math.inf)
    rail = RailGridTransitionMap(width=scenario.width, height=scenario.height, grid=scenario.grid.copy())
    schedule = _Schedule(scenario)
    malfunctions = scenario.malfunctions
    # Flatland reseeds Python's global generator whenever it seeds its own.
    global_state = random.getstate()
    try:
        env = RailEnv(
            width=scenario.width,
            height=scenario.height,
            rail_generator=rail_from_grid_transition_map(rail),
            line_generator=schedule.line,
            timetable_generator=schedule.timetable,
            number_of_agents=len(scenario.trains),
            obs_builder_object=FullEnvObservation() if observation is None else observation,
            malfunction_generator=ParamMalfunctionGen(
                MalfunctionParameters(malfunctions.rate, malfunctions.min_duration, malfunctions.max_duration)
            ),
            random_seed=seed,
        )
        env.reset()
    finally:
        random.setstate(global_state)
    return env


def save(scenario: Scenario, path: Path, seed: int) -> None:
    if path.suffix != ".pkl":
        raise ScenarioError(f"{path}: the name must end in .pkl, or flatland-rl will not open the file")
    env = to_rail_env(scenario, seed, None)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as partial:
            RailEnvPersister.save(env, partial)
    except OSError as error:
        raise ScenarioError(f"{path}: cannot be written: {error.strerror}") from None


def from_rail_env(env: RailEnv, name: str) -> Scenario:
    if env.rail is None:
        raise ScenarioError(f"{name}: the environment has no track yet; call reset() first")
    if env._max_episode_steps is None:
        raise ScenarioError(f"{name}: the environment has no step limit")
    if feature := _unsupported_feature(env):
        raise ScenarioError(f"{name}: the simulator cannot reproduce {feature}")
    trains = tuple(_train(agent, env._max_episode_steps) for agent in env.agents)
    return Scenario(name, env.rail.grid, trains, env._max_episode_steps, Malfunctions(*env.malfunction_process_data))


def _train(agent: EnvAgent, max_steps: int) -> Train:
    start, heading = agent.initial_configuration
    return Train(
        start=start,
        heading=int(heading),
        target=next(iter(agent.targets))[0],
        speed=agent.speed_counter.max_speed,
        earliest_departure=agent.earliest_departure or 0,
        latest_arrival=None if agent.latest_arrival == max_steps else agent.latest_arrival,
        stops=tuple(_stop(agent, number) for number in range(1, len(agent.waypoints) - 1)),
    )


def _stop(agent: EnvAgent, number: int) -> Stop:
    places = tuple((waypoint.position, waypoint.direction) for waypoint in agent.waypoints[number])
    return Stop(places, agent.waypoints_latest_arrival[number], agent.waypoints_earliest_departure[number] or 0)


def _unsupported_feature(env: RailEnv) -> str | None:
    if env.resource_map.level_free_positions:
        row, column = min(env.resource_map.level_free_positions)
        return f"level-free crossings (cell ({row}, {column}))"
    if env.acceleration_delta != 1:
        return f"gradual acceleration (acceleration_delta={env.acceleration_delta})"
    if env.braking_delta != -1:
        return f"gradual braking (braking_delta={env.braking_delta})"
    if not env.remove_agents_at_target:
        return "trains that stay at their targets (remove_agents_at_target=False)"
    for handle, agent in enumerate(env.agents):
        if feature := _unsupported_journey(agent, env):
            return f"{feature} (train {handle})"
    return None


def _unsupported_journey(agent: EnvAgent, env: RailEnv) -> str | None:
    cells = {cell for cell, _ in agent.targets}
    if len(cells) != 1:
        return "a target that is not exactly one cell"
    arrivals = {(cell, heading) for cell in cells for heading in DIRECTIONS}
    if any(env.rail.is_valid_configuration(arrival) for arrival in arrivals - set(agent.targets)):
        return "a target restricted to some headings"
    # Once the episode runs, the speed is state: a train that has stopped has speed 0.
    if env._elapsed_steps == 0 and agent.speed_counter.speed != agent.speed_counter.max_speed:
        return "an initial speed below the maximum speed"
    return None
