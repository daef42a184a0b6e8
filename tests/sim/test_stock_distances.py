from dataclasses import replace

import numpy as np
from flatland.envs.rail_env_action import RailEnvActions

from flatland_rl_lab.sim.stock_distances import measure_on_demand
from tests.maps import SMALL_POOL


def test_trains_that_miss_the_limit_are_charged_as_usual_without_the_whole_table():
    scenario = replace(SMALL_POOL.on_network(0, np.random.default_rng(0)), max_steps=8)
    stock, spared = scenario.to_rail_env(), scenario.to_rail_env()
    measure_on_demand(spared)
    actions = dict.fromkeys(stock.get_agent_handles(), RailEnvActions.MOVE_FORWARD)
    while not stock.dones["__all__"]:
        rewards = stock.step(actions)[1]
        assert spared.step(actions)[1] == rewards
    assert len(set(rewards.values())) > 2
    assert spared.distance_map.distance_map is None
    assert np.array_equal(spared.distance_map.get(), stock.distance_map.get())
