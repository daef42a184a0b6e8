"""To and from a stock ``RailEnv``. Importing Flatland is slow, so `Scenario` imports this module on first use."""

import math
import random
import warnings
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Any

from flatland.core.effects_generator import MultiEffectsGeneratorWrapped
from flatland.core.env_observation_builder import ObservationBuilder
from flatland.envs.agent_utils import EnvAgent
from flatland.envs.malfunction_effects_generators import (
    IntermediateStopMalfunctionEffectsGenerator,
    MalfunctionEffectsGenerator,
)
from flatland.envs.malfunction_generators import MalfunctionParameters, ParamMalfunctionGen
from flatland.envs.observations import FullEnvObservation
from flatland.envs.persistence import RailEnvPersister
from flatland.envs.rail_env import RailEnv
from flatland.envs.rail_grid_transition_map import RailGridTransitionMap
from flatland.envs.rail_trainrun_data_structures import Waypoint
from flatland.envs.stations_links import Station, StationsLinks, StoppingPoint
from flatland.envs.timetable_utils import Line, Timetable

from flatland_rl_lab._io.files import replacing
from flatland_rl_lab.errors import ScenarioError, naming
from flatland_rl_lab.scenarios.checks import whole_number
from flatland_rl_lab.scenarios.description import Description
from flatland_rl_lab.scenarios.formats.effects import Effects, read_effects
from flatland_rl_lab.scenarios.reward_factors import as_reward_factors, nearest_reward_factors
from flatland_rl_lab.scenarios.track import DIRECTIONS
from flatland_rl_lab.scenarios.trains import Stop, Train


@dataclass(frozen=True)
class _Generators:
    """Flatland's rail, line and timetable generators for one scenario. Unlike closures, its methods can be pickled."""

    scenario: Description

    def rail(self, *_: Any) -> tuple[RailGridTransitionMap, dict[str, Any]]:
        scenario = self.scenario
        rail = RailGridTransitionMap(width=scenario.width, height=scenario.height, grid=scenario.grid.copy())
        stations = {
            f"{name}": Station(f"{name}", {}, [StoppingPoint(f"{name}.{n}", at) for n, at in enumerate(cells)], [])
            for name, cells in enumerate(scenario.stations)
        }
        links = StationsLinks(stations, []) if stations else None
        return rail, {"level_free_positions": set(scenario.bridges), "stations_links": links}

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


def to_rail_env(
    scenario: Description, seed: int, observation: ObservationBuilder | None, rewards: Any = None
) -> RailEnv:
    seed = whole_number("the seed", seed, 0, math.inf)
    generators, malfunctions, delays = _Generators(scenario), scenario.malfunctions, scenario.departure_delays
    if not hasattr(rewards, "step_reward"):
        rewards = as_reward_factors(scenario.rewards if rewards is None else rewards).to_flatland()
    # Flatland reseeds Python's global generator whenever it seeds its own.
    global_state = random.getstate()
    try:
        env = RailEnv(
            width=scenario.width,
            height=scenario.height,
            rail_generator=generators.rail,
            line_generator=generators.line,
            timetable_generator=generators.timetable,
            number_of_agents=len(scenario.trains),
            obs_builder_object=FullEnvObservation() if observation is None else observation,
            malfunction_generator=ParamMalfunctionGen(
                MalfunctionParameters(malfunctions.rate, malfunctions.min_duration, malfunctions.max_duration)
            ),
            random_seed=seed,
            rewards=rewards() if isinstance(rewards, type) else rewards,
            effects_generator=IntermediateStopMalfunctionEffectsGenerator(*astuple(delays)) if delays.rate else None,
        )
        env.reset()
    finally:
        random.setstate(global_state)
    return env


def save(scenario: Description, path: Path, seed: int) -> None:
    if path.suffix != ".pkl":
        raise ScenarioError(f"{path}: the name must end in .pkl, or flatland-rl will not open the file")
    env = to_rail_env(scenario, seed, None)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as partial:
            RailEnvPersister.save(env, partial)
    except OSError as error:
        raise ScenarioError(f"{path}: cannot be written: {error.strerror}") from None


def describe(env: RailEnv, name: str, *, exact: bool = True) -> Description:
    """Unless ``exact``, malfunctions that the simulator lacks are left out: a policy meets them as they come."""
    if env.rail is None:
        raise ScenarioError(f"{name}: the environment has no track yet; call reset() first")
    if env._max_episode_steps is None:
        raise ScenarioError(f"{name}: the environment has no step limit")
    if feature := _unsupported_feature(env):
        raise ScenarioError(f"{name}: the simulator cannot reproduce {feature}")
    trains = tuple(_train(agent, env._max_episode_steps) for agent in env.agents)
    with naming(name, ScenarioError):
        effects = _effects(env, exact)
    stations = env.stations_links.stations.values() if getattr(env, "stations_links", None) else ()
    return Description(
        name,
        env.rail.grid,
        trains,
        env._max_episode_steps,
        effects.malfunctions,
        tuple(env.resource_map.level_free_positions),
        effects.departure_delays,
        tuple(tuple(point.node for point in station.stopping_points) for station in stations),
        nearest_reward_factors(env.rewards),
    )


def _effects(env: RailEnv, exact: bool) -> Effects:
    try:
        effects = read_effects(_as_saved(env.effects_generator, env))
    except ScenarioError:
        if exact:
            raise
        return Effects()
    if exact and effects.unknown:
        if any("malfunction" in kind.lower() for kind in effects.unknown):
            effects.refuse_unknown()
        warnings.warn(f"The effects of {', '.join(effects.unknown)} are not carried over", stacklevel=4)
    return effects


def _as_saved(generator: Any, env: RailEnv) -> dict[str, Any]:
    """As Flatland saves it, but for the malfunction generators that it would save as none."""
    if isinstance(generator, MultiEffectsGeneratorWrapped):
        parts = [_as_saved(part, env) for part in generator.effects_generators]
        return {"cls": generator.fullname, "specs": {"args": parts}}
    if type(generator) is IntermediateStopMalfunctionEffectsGenerator:
        return generator.__getstate__()
    if type(generator) is MalfunctionEffectsGenerator:
        source = generator.malfunction_generator
        if getattr(type(source), "generate", None) is ParamMalfunctionGen.generate:
            return generator.__getstate__()
        return _function_as_saved(source, env)
    return {"cls": type(generator).__name__}


def _function_as_saved(source: Any, env: RailEnv) -> dict[str, Any]:
    """Flatland's deprecated generators are closures, which come with their process data."""
    maker = getattr(source, "__qualname__", type(source).__name__).partition(".")[0]
    if maker not in ("no_malfunction_generator", "malfunction_from_params") or source is not env.malfunction_generator:
        return {"cls": f"the malfunction generator {maker}"}
    rate, shortest, longest = env.malfunction_process_data  # unlike the others, it adds no step to the number drawn
    process = {"malfunction_rate": rate, "min_duration": shortest - 1, "max_duration": longest - 1}
    return {"cls": "MalfunctionEffectsGenerator", "specs": {"kwargs": {"param_malfunction_gen": process}}}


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
    # Once the episode runs, the speed is state: a train that has stopped has speed 0, also after a reset.
    counter = agent.speed_counter
    if env._elapsed_steps == 0 and counter.speed not in (0, counter.max_speed):
        return "an initial speed below the maximum speed"
    return None
