"""The compiled loop is only a shortcut: it plays, pays and links decisions as the general one does."""

from dataclasses import replace

import numpy as np
import pytest

from flatland_rl_lab.agents.acting.choosers import EpsilonGreedy, SoftmaxSampling
from flatland_rl_lab.agents.acting.inference import OnCpu
from flatland_rl_lab.agents.acting.networks import inference_of, network_rule
from flatland_rl_lab.agents.checkpoint import load_checkpoint, shipped_checkpoint
from flatland_rl_lab.agents.experience.rollouts import CollectorState, Shard, roll_out
from flatland_rl_lab.envs.dispatch import Dispatch
from flatland_rl_lab.envs.fused import own_draw
from flatland_rl_lab.envs.rules import play, threshold_for
from flatland_rl_lab.envs.setup import Setup
from tests.maps import SMALL_POOL

POOL = replace(SMALL_POOL, lines=0.3, malfunction_interval=300)
both_tasks = pytest.mark.parametrize("task", ["free", "interlocked"])


class Unfused(OnCpu):
    """The same outputs, from what is not the compiled network."""

    memory_size = 0

    def __init__(self, inference):
        self.inference = inference

    def __call__(self, observations, memories):
        return self.inference(observations, memories)


def shipped(task):
    return load_checkpoint(shipped_checkpoint(task, "ippo")).network


@both_tasks
def test_a_rule_and_a_network_play_the_same_episodes_either_way(task):
    setup, scenarios = Setup.of(task=task), [POOL(np.random.default_rng(seed)) for seed in range(4)]
    for rule in threshold_for(setup.mask), network_rule(shipped(task)), network_rule(shipped(task), 2.0):
        assert rule.fused_policy
        assert play(rule, setup, scenarios) == play(rule.__call__, setup, scenarios)


@both_tasks
def test_a_rollout_is_the_same_either_way(task):
    """As long as no episode ends, since the two draw the seed of the next at different times."""
    shard, outputs = (
        Shard(
            Setup.of(task=task),
            replace(POOL, lines=0, min_crowding=3),
            range(2, 5),
            7,
            global_features=True,
            neighbours=3,
        ),
        inference_of(shipped(task)),
    )
    state = CollectorState(0, np.random.PCG64(0).state, [1, 2, 3], [b""] * 3, [1.0] * 3)
    fast, slow = (
        roll_out(shard, state, "", EpsilonGreedy(each, 0.0), 120, 1.0) for each in (outputs, Unfused(outputs))
    )
    assert not fast.finished
    assert (fast.decisions.neighbours["id"] >= 0).any()
    for name in "observations", "allowed", "actions", "neighbours":
        assert np.array_equal(getattr(fast.decisions, name), getattr(slow.decisions, name))
    assert np.array_equal(fast.decisions.extras[..., 2:], slow.decisions.extras)
    of_decisions = fast.links.some(fast.links.decisions >= 0)
    assert sorted(zip(*of_decisions, strict=True)) == sorted(zip(*slow.links, strict=True))


@pytest.mark.parametrize(("epsilon", "temperature"), [(0.0, 1.0), (0.0, 3.0), (0.5, 0.0), (0.4, 2.0)])
def test_exploration_has_the_same_odds_either_way(epsilon, temperature):
    outputs, scenario = inference_of(shipped("free")), POOL(np.random.default_rng(0))
    actor, dispatch = EpsilonGreedy(outputs, epsilon, temperature), Dispatch(Setup.of(task="free"))
    actor = SoftmaxSampling(outputs) if temperature == 1 else actor
    logs = []
    for draw in (np.arange(50) + 0.5) / 50:
        dispatch.start(0, scenario, 0)
        logs.append(dispatch.play_on(0, actor.fused_policy, np.array([draw]))[0])
    seen, allowed = (np.repeat(column, 5000, axis=0) for column in logs[0][:2])
    expected = (
        np.bincount(actor.choose(outputs(seen, None)[0], allowed, np.random.default_rng(0))[0], minlength=3) / 5000
    )
    assert np.bincount([log.actions[0] for log in logs], minlength=3) / 50 == pytest.approx(expected, abs=0.05)


def test_own_draws_are_even_and_tell_nothing_of_the_next_step_or_train():
    draws = np.array([[own_draw(step, train) for train in range(60)] for step in range(200)])
    assert np.histogram(draws, 5, (0, 1))[0] / draws.size == pytest.approx([0.2] * 5, abs=0.015)
    for one, other in (draws[1:], draws[:-1]), (draws[4:], draws[:-4]), (draws[:, 1:], draws[:, :-1]):
        assert abs(np.corrcoef(one.ravel(), other.ravel())[0, 1]) < 0.03
