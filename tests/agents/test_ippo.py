"""``agent=ippo``, and the curriculum of traffic that it shares with the DQN."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from flatland_rl_lab._plugins.registry import register
from flatland_rl_lab.agents.acting.choosers import SoftmaxSampling
from flatland_rl_lab.agents.acting.networks import inference_of, network_rule
from flatland_rl_lab.agents.checkpoint import load_checkpoint
from flatland_rl_lab.agents.compiled.ippo import CompiledUpdate
from flatland_rl_lab.agents.experience.links import estimate_advantages
from flatland_rl_lab.agents.experience.replay import ReplayConfig
from flatland_rl_lab.agents.learners.ippo import IppoConfig
from flatland_rl_lab.agents.network import NetworkConfig
from flatland_rl_lab.agents.updates import IppoLoss
from flatland_rl_lab.agents.updates.ippo import Closed, LossWeights, TorchUpdate
from flatland_rl_lab.agents.updates.loss import LossConfig
from flatland_rl_lab.agents.updates.optimizer import OptimizerConfig, TorchOptimizer
from flatland_rl_lab.envs.dispatch import Dispatch
from flatland_rl_lab.envs.rules import greedy, play
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.envs.supply import Listed
from flatland_rl_lab.evaluation.episodes import PolicySpec, play_episode
from flatland_rl_lab.scenarios import Malfunctions, Train
from flatland_rl_lab.teacher.demonstrations import LAST
from flatland_rl_lab.workers import LocalExecutor
from tests.agents.test_dqn import QUICK, trained
from tests.agents.test_resume import training, weights
from tests.maps import EAST, LINE, SMALL_POOL, WEST, drawn, random_scenario

FREE = Setup.of(task="free")
SHORT = IppoConfig(decisions=3000, schedule=3000, envs=7, rollout=48, batch_size=128, curriculum=0.8)
HEAD_ON = drawn(LINE, Train((0, 1), EAST, (0, 6)), Train((0, 6), WEST, (0, 1)))
BUSY = replace(SMALL_POOL(np.random.default_rng(0)), max_steps=150)


def test_advantages_follow_each_trains_own_chain():
    """Rows 0, 2 and 4 are one train's, of which the last is still open. Rows 1 and 3 are another's, which has ended."""
    values, closed, following = np.float32([1, 2, 3, 4, 5]), np.arange(4), np.array([2, 3, 4, LAST])
    rewards, discounts = np.array([0.1, 0.2, 0.3, 0.4]), np.array([1.0, 0.5, 0.9, 0.7])
    second, last = 0.3 + 0.9 * 5 - 3, 0.4 - 4
    expected = [0.1 + (3 + 0.8 * second) - 1, 0.2 + 0.5 * (4 + 0.8 * last) - 2, second, last, 0]
    assert estimate_advantages(values, closed, following, rewards, discounts, 0.8) == pytest.approx(expected, abs=1e-6)


def test_actions_are_drawn_by_the_softmax_over_those_allowed():
    logits, allowed = np.tile(np.float32([0, 9, np.log(3)]), (4000, 1)), np.tile([True, False, True], (4000, 1))
    actions, notes = SoftmaxSampling(None).choose(logits, allowed, np.random.default_rng(0))
    assert np.bincount(actions) / 4000 == pytest.approx([0.25, 0, 0.75], abs=0.03)
    assert np.exp(notes[:, 0]) == pytest.approx(np.where(actions, 0.75, 0.25), abs=1e-5)
    assert notes[:, 1] == pytest.approx(np.log(3) / 2)


@pytest.mark.parametrize(
    "config",
    [
        replace(SHORT, decisions=15_000, schedule=15_000, envs=4, epochs=3, curriculum=0),
        replace(
            SHORT, decisions=15_000, schedule=15_000, envs=4, epochs=3, curriculum=0, network=NetworkConfig("attention")
        ),
        replace(SHORT, decisions=15_000, schedule=15_000, envs=4, epochs=3, curriculum=0, critic="episode"),
        replace(QUICK, final_epsilon=0.05, replay=ReplayConfig(capacity=2000)),  # to forget the first, wild episodes
    ],
    ids=["ippo", "attention", "critic", "dqn"],
)
def test_with_no_mask_a_learner_finds_that_one_of_two_opposing_trains_must_wait(config):
    """A deadlock costs about 10 here, since the step limit is twenty free runs."""
    network = trained(replace(config, reward_scale=0.1), FREE, Listed([HEAD_ON])).network
    assert [play(rule, FREE, [HEAD_ON])[0].arrived for rule in (greedy, network_rule(network))] == [0, 2]


@pytest.mark.parametrize(
    "config",
    [
        SHORT,
        replace(SHORT, critic="episode"),
        replace(SHORT, cooperation=2.0, policy_temperature=0.5, optimizer=OptimizerConfig("soap")),
        replace(QUICK, decisions=3000, schedule=3000, curriculum=0.8, temperature=0.1),
    ],
    ids=["ippo", "critic", "cooperation", "dqn"],
)
def test_a_run_is_the_same_whether_it_is_resumed_or_has_workers(tmp_path, config):
    training(tmp_path / "whole", config, FREE, None).run()
    training(tmp_path / "parts", replace(config, decisions=1000), FREE, None).run()
    assert not torch.equal(weights(tmp_path / "parts"), weights(tmp_path / "whole"))
    with LocalExecutor().start(2) as workers:
        training(tmp_path / "parts", config, FREE, None, workers).run()
    assert torch.equal(weights(tmp_path / "parts"), weights(tmp_path / "whole"))


@settings(max_examples=15)
@given(st.integers(0, 2**32), st.integers(1, 3), st.floats(0.1, 30))
def test_the_accelerator_gives_the_loss_and_the_clipped_gradients_of_the_torch_update(seed, layers, scale):
    rng, rows, shape = np.random.default_rng(seed), 40, (40, FREE.observation.stored_length)
    actions, allowed = rng.integers(3, size=rows), rng.random((rows, 3)) < 0.6
    allowed[range(rows), actions] = True
    seen, chosen = rng.normal(size=shape) * (rng.random(shape) < 0.3), np.log(rng.uniform(0.2, 0.8, rows))
    numbers = (np.float32(each) for each in (chosen, rng.normal(size=rows), scale * rng.normal(size=rows)))
    closed = Closed(
        np.float32(seen), *np.empty((2, rows, 0), np.float32), allowed, actions, *numbers, np.full(rows, -1)
    )
    fast, plain = (NetworkConfig(layers=layers).build(FREE, seed) for _ in range(2))
    reference = TorchUpdate(plain, None, IppoLoss(), TorchOptimizer(OptimizerConfig(), plain, 0.0), 2, 16)
    ours, theirs = (
        update(closed, LossWeights(0.2, 0.7, 0.1), 0.0, 0) for update in (CompiledUpdate(fast, 2, 16), reference)
    )
    assert ours == pytest.approx(theirs, rel=1e-3, abs=1e-5)
    for parameter, same in zip(fast.parameters(), plain.parameters(), strict=True):
        assert not parameter.numel() or torch.allclose(parameter.grad, same.grad, atol=1e-4)


def test_a_saved_policy_draws_by_its_temperature_as_in_validation_and_on_either_engine(tmp_path):
    run = training(tmp_path, replace(SHORT, decisions=1, policy_temperature=3.0), FREE, None)
    run.run()
    checkpoint, calm = load_checkpoint(tmp_path), replace(BUSY, malfunctions=Malfunctions())
    tempered, likeliest = (network_rule(checkpoint.network, temperature) for temperature in (3.0, 0.0))
    assert run.validation.evaluate(tempered) == checkpoint.notes["validation"] != run.validation.evaluate(likeliest)
    (expected,) = play(tempered, FREE, [calm])
    for engine in "twin", "flatland":
        result = play_episode(PolicySpec("ippo", checkpoint=tmp_path), calm, 0, engine=engine)
        assert (result.mean_arrival, result.score) == pytest.approx((expected.mean_arrival, expected.score))


def test_traffic_grows_over_the_curriculum():
    learner = trained(replace(SHORT, decisions=1, schedule=20_000, curriculum=0.2), FREE, lambda _: BUSY)
    sizes = []
    while learner.decisions < 20_000:
        learner._start_rollout(learner.decisions)
        experience = learner.collectors.gather()
        learner.decisions += len(experience.column("actions"))
        sizes += [outcome.trains for outcome, _ in experience.finished]
    assert sizes[0] <= 0.25 * len(BUSY.trains)
    assert sizes[-1] == len(BUSY.trains)


class Indifferent(IppoLoss):
    def policy_loss(self, batch):
        return 0 * batch.ratios.sum()


def test_a_loss_of_ones_own_is_what_is_minimised():
    config, first = replace(SHORT, decisions=1000, entropy=0, value_weight=0), SHORT.network.build(FREE).heads
    own = trained(replace(config, loss=LossConfig(register(Indifferent))), FREE, Listed([HEAD_ON]))
    assert torch.equal(own.network.heads, first)
    assert not torch.equal(trained(config, FREE, Listed([HEAD_ON])).network.heads, first)


def test_a_train_that_has_turned_off_for_good_is_paid_for_every_decision():
    """Or the decisions after it would be linked to the wrong rewards."""
    rng, strays = np.random.default_rng(0), 0
    fused_policy = SoftmaxSampling(inference_of(NetworkConfig().build(FREE))).fused_policy
    for seed in range(300):
        dispatch = Dispatch(FREE, end_lost=True)
        dispatch.start(0, random_scenario(seed, max_trains=2), seed)
        log, paid = dispatch.play_on(0, fused_policy, rng.random(2000))
        assert (~paid.ended).sum() == len(log.actions)
        strays += (log.accounts["lost"] & ~paid.ended).any()
    assert strays
