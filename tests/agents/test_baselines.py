"""The learners and observations of the papers."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
import torch

import flatland_rl_lab as lab
from flatland_rl_lab.agents.acting.networks import network_rule
from flatland_rl_lab.agents.checkpoint import Checkpoint, load_checkpoint
from flatland_rl_lab.agents.experience.replay import Replay, ReplayConfig
from flatland_rl_lab.agents.learners.tabular import TabularConfig
from flatland_rl_lab.agents.network import NetworkConfig
from flatland_rl_lab.agents.validation import summarise
from flatland_rl_lab.envs.dispatch import Dispatch
from flatland_rl_lab.envs.observations import GlobalObservation
from flatland_rl_lab.envs.rewards import SocialReward
from flatland_rl_lab.envs.rules import greedy, play, random_rule
from flatland_rl_lab.envs.setup import Setup
from tests.agents.test_dqn import QUICK, trained
from tests.maps import EAST, JUNCTIONS, NORTH, PASSING_LOOP, SMALL_POOL, WEST, drawn, random_scenario


def test_a_table_learns_the_shortest_path_on_a_fixed_map_and_survives_saving(tmp_path):
    scenario, setup = (
        replace(SMALL_POOL, max_trains=1, malfunction_interval=0)(np.random.default_rng(2)),
        Setup.of("none", "position"),
    )
    learner = trained(TabularConfig(decisions=3000), setup, lambda _: scenario)
    Checkpoint("tabular", setup, learner.config.network, learner.network, {}).save(tmp_path / "table.pt")
    rules = network_rule(load_checkpoint(tmp_path / "table.pt").network), greedy, random_rule(np.random.default_rng(0))
    learned, shortest, chance = (play(rule, setup, [scenario])[0].steps for rule in rules)
    assert learned == shortest < chance


def test_the_global_observation_has_the_channels_of_the_thesis():
    other, me = lab.Train((1, 6), WEST, (1, 0), Fraction(1, 4)), lab.Train((1, 1), EAST, (1, 7), Fraction(1, 2), 3)
    scenario = drawn(PASSING_LOOP, other, me)
    env = lab.env(scenario, mask="none", observation=GlobalObservation(3, 9))
    env.reset()
    env.step(0)
    channels = env.last()[0]["observation"]
    assert env.observation_space("train_1")["observation"].contains(channels)
    assert np.array_equal(np.tensordot(2 ** np.arange(15, -1, -1), channels[:16], 1)[:2, :8], scenario.grid)
    assert np.argwhere(channels[16:21]).tolist() == [[EAST, 1, 1], [4, 1, 0], [4, 1, 7]]
    assert channels[21:28, 1, 1].tolist() == [1, 0.5, 0, 0.5, 0, 0, 0]
    assert channels[28 + EAST, 1, 1:4].tolist() == [0, -0.5, -1]
    assert np.argwhere(channels[32]).tolist() == [[1, 7]]
    assert channels[33:, 1, 6] == pytest.approx([0.5, 1, 1, 0.25, 0.25, 0, 0, 0, 8 / 58, 0, 6 / 56])
    assert np.count_nonzero(channels[33:].any(axis=0)) == 1


def test_the_network_expands_a_stored_observation_to_what_the_environments_show():
    setup = Setup.of("cpr", GlobalObservation(6, 11))
    dispatch = Dispatch(setup, together=True)
    dispatch.start(0, random_scenario(3, drawn_only=True), 0)
    pending = dispatch.ask()
    expanded = NetworkConfig("convolutional").build(setup).expand(torch.from_numpy(dispatch.observe(pending)))
    assert np.array_equal(expanded.permute(0, 3, 1, 2).numpy(), dispatch.show(pending))


def test_the_default_replay_of_global_observations_fits_in_4_gb():
    assert Replay(ReplayConfig(), GlobalObservation().stored_length, 3).observations.nbytes < 3.2 * 2**30


def test_the_global_observation_learns_to_beat_random():
    journeys = [((2, 1), EAST, target) for target in ((0, 3), (0, 7), (4, 3), (4, 7), (2, 9))] + [
        ((4, 5), NORTH, (2, 9))
    ]
    scenarios = [drawn(JUNCTIONS, lab.Train(*journey)) for journey in journeys]
    setup = Setup.of("none", GlobalObservation(6, 11), SocialReward(track=0, miss=0, depart=0))
    config = replace(
        QUICK,
        decisions=4000,
        schedule=4000,
        decisions_per_update=4,
        batch_size=32,
        network=NetworkConfig("convolutional"),
    )
    network = trained(config, setup, lambda rng: scenarios[rng.integers(len(scenarios))]).network
    rules = network_rule(network), random_rule(np.random.default_rng(0))
    learned, chance = (summarise(play(rule, setup, scenarios * 4))["mean_arrival"] for rule in rules)
    assert learned < 0.5 * chance


def test_a_map_too_large_for_the_global_observation_is_refused():
    with pytest.raises(lab.LabError, match=r"observation\.height"):
        lab.env(drawn(PASSING_LOOP, lab.Train((1, 1), EAST, (1, 7))), observation=GlobalObservation(2, 7)).reset()
