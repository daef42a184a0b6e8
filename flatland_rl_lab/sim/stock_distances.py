"""Sparing a large ``RailEnv`` its table of distances.

To charge one train for missing the step limit, Flatland measures the distances of all trains. For 2,000 trains on
300 × 300 cells, the array alone takes 5.8 GB.
"""

from typing import Any

from flatland.envs.grid.distance_map import DistanceMap
from flatland.envs.rail_env import RailEnv

from flatland_rl_lab.scenarios import Scenario


class _OneTrainAtATime(DistanceMap):
    """Flatland's own search and numbers. The whole table is still there for whoever calls ``get``."""

    _single: DistanceMap | None = None

    def get_agent_distance(self, source_configuration: Any, target_nr: int) -> float:
        if self.distance_map is not None:
            return super().get_agent_distance(source_configuration, target_nr)
        agent = self.agents[target_nr]
        if self._single is None or self._single.agents[0] is not agent:
            self._single = DistanceMap([agent], self.env_height, self.env_width)
            self._single.reset([agent], self.rail)
        return self._single.get_agent_distance(source_configuration, 0)


def table_bytes(scenario: Scenario) -> int:
    return len(scenario.trains) * scenario.grid.size * 4 * 8  # four headings, in doubles


def measure_on_demand(rail_env: RailEnv) -> None:
    """Make a ``RailEnv`` that has been reset measure the distances of only those trains that it charges."""
    rail_env.distance_map = _OneTrainAtATime(rail_env.agents, rail_env.height, rail_env.width)
    rail_env.distance_map.reset(rail_env.agents, rail_env.rail)
