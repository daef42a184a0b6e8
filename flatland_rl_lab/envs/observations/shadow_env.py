"""A stock ``RailEnv`` that is never stepped and shows the twin's state, for Flatland's own observation builders."""

from fractions import Fraction
from typing import Any

from flatland.envs.step_utils.states import TrainState

from flatland_rl_lab._jit import NONE
from flatland_rl_lab.envs.core.episode import View
from flatland_rl_lab.scenarios import Scenario
from flatland_rl_lab.sim.state import DONE, MOVING


class ShadowEnv:
    def __init__(self, scenario: Scenario, view: View, builder: Any = None, seed: int = 0) -> None:
        self.rail_env, self._view = scenario.to_rail_env(seed, builder), view

    def catch_up(self) -> bool:
        """Show the present step. Returns False if it was shown already."""
        rail_env, (rail, state, *_) = self.rail_env, self._view
        if rail_env._elapsed_steps == state.clock["now"][0]:
            return False
        rail_env._elapsed_steps = int(state.clock["now"][0])
        rail_env.agent_positions[:] = NONE
        trains = state.trains[["status", "node", "progress", "broken", "arrival"]].tolist()
        for agent, (status, node, progress, broken, arrival) in zip(rail_env.agents, trains, strict=True):
            place = None
            if node != NONE:
                cell, heading = divmod(int(rail.nodes["key"][node]), 4)
                place = divmod(cell, rail_env.width), heading
                rail_env.agent_positions[place[0]] = agent.handle
                counter = agent.speed_counter
                counter._speed = counter.max_speed if status == MOVING else Fraction(0)
                counter._distance = Fraction(progress, counter.max_speed.denominator)
            agent.old_configuration, agent.current_configuration = agent.current_configuration, place
            agent.state_machine.set_state(TrainState(status))
            agent.malfunction_handler._malfunction_down_counter = broken
            if status == DONE:
                agent.arrival_time, agent.target_configuration = arrival, min(agent.targets)
                rail_env.dones[agent.handle] = True
        rail_env.dones["__all__"] = bool(state.clock["over"][0])
        return True
