"""``agent.cooperation``: a train's neighbours, and what their advantages add to its own."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flatland_rl_lab._jit import NONE
from flatland_rl_lab.agents.acting.choosers import SoftmaxSampling
from flatland_rl_lab.agents.acting.networks import inference_of
from flatland_rl_lab.agents.experience.advantages import NEIGHBOURS, AdvantageEstimator, neighbours_advantages
from flatland_rl_lab.agents.experience.collectors import Experience
from flatland_rl_lab.agents.experience.rollouts import CollectorState, Shard, roll_out
from flatland_rl_lab.agents.network import NetworkConfig
from flatland_rl_lab.envs.dispatch import Dispatch
from flatland_rl_lab.envs.rules import any_allowed, greedy
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.scenarios import Train
from tests.maps import EAST, LINE, SMALL_POOL, WEST, drawn, random_scenario


def test_a_train_that_comes_the_other_way_is_a_neighbour_and_one_that_runs_away_is_not():
    for first, expected in (Train((0, 6), WEST, (0, 5)), [0]), (Train((0, 2), WEST, (0, 1)), []):
        dispatch = Dispatch(Setup.of(task="free"), neighbours=2)
        dispatch.start(0, drawn(LINE, first, Train((0, 4), EAST, (0, 6))), 0)
        while (pending := dispatch.ask()).trains[0] == 0:
            assert (dispatch.neighbours(pending)["train"] == NONE).all()
            dispatch.act(pending, greedy(dispatch, pending))
        assert [train for train in dispatch.neighbours(pending)["train"][0] if train != NONE] == expected


@settings(max_examples=40)
@given(st.integers(0, 2**31), st.sampled_from(["free", "interlocked"]))
def test_neighbours_are_other_trains_under_way_and_each_is_named_once(seed, task):
    dispatch, rng = Dispatch(Setup.of(task=task), neighbours=3), np.random.default_rng(seed)
    episode = dispatch.start(0, random_scenario(seed), seed)
    while len((pending := dispatch.ask()).trains):
        found = [train for train in dispatch.neighbours(pending)["train"][0] if train != NONE]
        assert len({*found, pending.trains[0]}) == len(found) + 1
        assert episode.drivers["cleared"][found].all()
        dispatch.act(pending, any_allowed(rng, pending.allowed))


def test_a_mask_with_no_declared_routes_knows_no_neighbours():
    dispatch = Dispatch(Setup.of("timed"), neighbours=2)
    dispatch.start(0, SMALL_POOL(np.random.default_rng(0)), 0)
    assert dispatch.neighbours(dispatch.ask())["train"].tolist() == [[NONE, NONE]]


def test_the_nearest_count_most_and_a_decision_that_is_gone_counts_nothing():
    serials, advantages = np.array([3, 5, 8, 9]), np.float32([1, 10, 100, 1000])
    neighbours, apart = np.array([[NONE, 1], [3, NONE], [5, 3], [4, 8]]), np.int32([[60, 0], [0, 60], [30, 0], [0, 15]])
    expected = [0, 1, 10 / np.e + 1, 100 / np.e**0.5]
    assert neighbours_advantages(serials, neighbours, apart, advantages) == pytest.approx(expected)


def test_it_changes_the_advantages_but_not_what_the_values_learn():
    setup, pool = Setup.of(task="free"), replace(SMALL_POOL, min_crowding=3)
    shard, state = (
        Shard(setup, pool, range(1), 1, neighbours=NEIGHBOURS),
        CollectorState(0, np.random.PCG64(0).state, [1], [b""], [1.0]),
    )
    rollout = roll_out(shard, state, "", SoftmaxSampling(inference_of(NetworkConfig().build(setup))), 200, 1.0)
    alone, together = (
        AdvantageEstimator(None, weight).close(Experience([rollout]), 1.0, 1.0, 0.5) for weight in (0.0, 2.0)
    )
    assert np.array_equal(alone.returns, together.returns)
    assert 0 < np.corrcoef(alone.advantages, together.advantages)[0, 1] < 0.99
