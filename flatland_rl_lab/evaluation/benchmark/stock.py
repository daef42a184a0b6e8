"""The stock side of the benchmarks in steps: one episode of `greedy` on a ``RailEnv``, timed once for all of them."""

from dataclasses import replace
from functools import cached_property, lru_cache
from statistics import fmean
from time import perf_counter

import numpy as np
from flatland.core.env_observation_builder import DummyObservationBuilder
from flatland.envs.observations import TreeObsForRailEnv
from flatland.envs.predictions import ShortestPathPredictorForRailEnv

from flatland_rl_lab.envs.observations.features.traffic import HORIZON
from flatland_rl_lab.evaluation.policies.by_name import load_policy
from flatland_rl_lab.scenarios import Malfunctions, Scenario
from flatland_rl_lab.tasks.guessing import ENV_MASK

TREE_DEPTH = 2
TREE_SAMPLES = 40
"""The stock tree is timed on about this many steps, spread evenly; on all of them it would take minutes."""


class StockEpisode:
    """It has no malfunctions, so that the same choices make the same traffic on the twin."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = replace(scenario, malfunctions=Malfunctions())
        self.rail_env = rail_env = self.scenario.to_rail_env(0, DummyObservationBuilder())
        policy, handles = load_policy("greedy", ENV_MASK), rail_env.get_agent_handles()
        self._script, seconds = [], []
        while not rail_env.dones["__all__"]:
            self._script.append(policy.act_many(handles, [rail_env]))
            started = perf_counter()
            rail_env.step(self._script[-1])
            seconds.append(perf_counter() - started)
        self.step_seconds = fmean(seconds)
        self.actions = np.array([[step[handle].value for handle in handles] for step in self._script], np.int8)
        """By step and train."""

    @cached_property
    def tree_seconds(self) -> float:
        """For the trees of all trains, in the mean step."""
        tree = TreeObsForRailEnv(TREE_DEPTH, ShortestPathPredictorForRailEnv(HORIZON))
        rail_env = self.scenario.to_rail_env(0, tree)  # its first observation fills Flatland's caches
        rail_env.obs_builder = DummyObservationBuilder()
        handles, stride, seconds = rail_env.get_agent_handles(), max(len(self._script) // TREE_SAMPLES, 1), []
        for step, actions in enumerate(self._script):
            rail_env.step(actions)
            if step % stride == stride // 2:
                started = perf_counter()
                tree.get_many(handles)
                seconds.append(perf_counter() - started)
        return fmean(seconds)


stock_episode = lru_cache(maxsize=1)(StockEpisode)
