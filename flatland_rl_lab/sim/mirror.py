"""Copy the present state of a stock ``RailEnv`` into the twin's arrays."""

from typing import Any

import numpy as np

from flatland_rl_lab.compiled import NONE
from flatland_rl_lab.sim.railway import Railway, find_nodes
from flatland_rl_lab.sim.state import DONE, State


def mirror(rail_env: Any, rail: Railway, state: State) -> None:
    """Make ``state`` show what ``rail_env`` shows now. Nothing is read from its random generators."""
    trains, agents = state.trains, rail_env.agents
    trains["status"] = [agent.state.value for agent in agents]
    trains["broken"] = [agent.malfunction_handler.malfunction_down_counter for agent in agents]
    trains["arrival"] = [NONE if agent.arrival_time is None else agent.arrival_time for agent in agents]

    running = [agent for agent in agents if not agent.state.is_off_map_state() and agent.arrival_time is None]
    handles = np.array([agent.handle for agent in running], int)
    places = [(*agent.current_configuration[0], agent.current_configuration[1]) for agent in running]
    nodes = find_nodes(rail.nodes, rail_env.width, places)
    trains["node"] = NONE
    trains["node"][handles] = nodes
    trains["progress"][handles] = [_progress(agent.speed_counter) for agent in running]
    state.occupants[:] = NONE
    state.occupants[rail.nodes["cell"][nodes]] = handles
    state.clock[0] = (rail_env._elapsed_steps, np.count_nonzero(trains["status"] == DONE), rail_env.dones["__all__"])


def _progress(counter: Any) -> int:
    covered = counter.distance
    return int(covered.numerator * counter.max_speed.denominator // covered.denominator)
