from dataclasses import replace

import numpy as np

from flatland_rl_lab.agents.acting.networks import network_rule
from flatland_rl_lab.agents.learners.ppo import PpoConfig
from flatland_rl_lab.agents.validation import summarise
from flatland_rl_lab.envs.dispatch import Dispatch
from flatland_rl_lab.envs.observations import TreeObservation
from flatland_rl_lab.envs.rules import play, random_rule
from flatland_rl_lab.envs.setup import Setup
from tests.agents.test_dqn import trained
from tests.maps import SMALL_POOL


def test_ppo_learns_to_beat_random_and_never_takes_a_masked_action(monkeypatch):
    legal, answer = [], Dispatch.act

    def watched(self, pending, actions):
        legal.extend(pending.allowed[np.arange(len(actions)), actions])
        answer(self, pending, actions)

    monkeypatch.setattr(Dispatch, "act", watched)
    setup, maps = Setup.of("cpr", TreeObservation(0)), replace(SMALL_POOL, max_trains=2)
    network = trained(
        PpoConfig(decisions=25_000, envs=16, rollout=64, batch_size=256, value_scale=2), setup, maps
    ).network
    unseen = [replace(maps, seed=98, networks=3)(np.random.default_rng(seed)) for seed in range(30)]
    rules = network_rule(network), random_rule(np.random.default_rng(0))
    learned, chance = (summarise(play(rule, setup, unseen))["mean_arrival"] for rule in rules)
    assert learned < 0.7 * chance
    assert len(legal) > 25_000
    assert all(legal)
