"""The whole episode as one vector, for the critics of MAPPO and QMIX."""

import numpy as np
from gymnasium.spaces import Box

from flatland_rl_lab._jit import NEVER, NONE, Floats, record
from flatland_rl_lab.envs.core.episode import View
from flatland_rl_lab.scenarios.track import OFFSETS
from flatland_rl_lab.sim.state import DONE, MOVING

# All features lie within ±1. Rows and columns are shares of the map, and steps are shares of the step limit.
EPISODE = record(time="f4", arrived="f4", on_map="f4")
TRAIN = record(
    exists="f4",  # all of a train is 0 if the scenario has fewer
    on_map="f4",
    moving="f4",
    arrived="f4",
    broken="f4",
    speed="f4",
    position=("f4", 2),  # or its start
    heading=("f4", 2),  # down and right
    target=("f4", 2),
    departure="f4",  # from now until its earliest departure
    to_go="f4",  # with the map to itself
    slack="f4",  # between that arrival and its latest arrival
    stops_left="f4",  # as a share of its stops
)


def state_fields(trains: int) -> np.dtype[np.void]:
    """Reads ``env.state()`` by name: ``state.view(state_fields(len(env.possible_agents)))[0]["trains"]["speed"]``."""
    return np.dtype([("episode", EPISODE), ("trains", TRAIN, (trains,))])


def state_space(trains: int) -> Box:
    return Box(-1, 1, (state_fields(trains).itemsize // 4,), np.float32)


def global_state(view: View, shape: tuple[int, ...], trains: int) -> Floats:
    rail, present, journeys, now = view.rail, view.state.trains, view.rail.journeys, view.state.clock["now"][0]
    vector = np.zeros(1, state_fields(trains))
    on_map, arrived, each = present["node"] != NONE, present["status"] == DONE, vector["trains"][0, : len(present)]
    vector["episode"] = now / rail.max_steps, arrived.mean(), on_map.mean()

    nodes, speeds = np.where(on_map, present["node"], journeys["start"]), journeys["pace"] / journeys["cell_length"]
    places = np.column_stack([rail.cells["row"], rail.cells["column"]]) / shape
    to_go = np.minimum(rail.distances[journeys["goal"], nodes] / speeds, NEVER) * ~arrived
    each["exists"], each["on_map"], each["moving"], each["arrived"] = 1, on_map, present["status"] == MOVING, arrived
    each["broken"], each["speed"] = present["broken"] / (present["broken"] + 20.0), speeds
    each["target"] = places[journeys["target"]]
    each["position"] = np.where(arrived[:, None], each["target"], places[rail.nodes["cell"][nodes]])
    each["heading"] = np.array(OFFSETS)[rail.nodes["key"][nodes] % 4]
    waiting = np.maximum(journeys["earliest_departure"] - now, 0)
    each["departure"], each["to_go"] = waiting / rail.max_steps, to_go / rail.max_steps
    arrival = np.where(arrived, present["arrival"], now + waiting + to_go)
    each["slack"] = (journeys["latest_arrival"] - arrival) / rail.max_steps
    each["stops_left"] = (journeys["stops"] - present["next_stop"]) / np.maximum(journeys["stops"], 1) * ~arrived
    return np.clip(vector.view(np.float32), -1, 1)
