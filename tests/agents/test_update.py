"""The reference update by hand, and the accelerator against it."""

import copy

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from flatland_rl_lab.agents.acting.networks import inference_of
from flatland_rl_lab.agents.compiled.update import CompiledUpdate
from flatland_rl_lab.agents.compiled.weights import has_kernels
from flatland_rl_lab.agents.experience.replay import TRANSITION, Sample
from flatland_rl_lab.agents.network import NetworkConfig
from flatland_rl_lab.agents.updates import DqnBatch, DqnLoss
from flatland_rl_lab.agents.updates.dqn import LossWeights, TorchUpdate
from flatland_rl_lab.agents.updates.optimizer import OptimizerConfig, TorchOptimizer
from flatland_rl_lab.envs.observations import TreeObservation
from flatland_rl_lab.envs.setup import Setup

WEIGHTS = LossWeights(reward_scale=0.7, action_gap=0.5, margin=0.3, margin_weight=2.0, huber_delta=0.6)


def one_row(**columns):
    given = {name: torch.tensor([value]) for name, value in columns.items()}
    return DqnBatch(
        **dict.fromkeys(DqnBatch.__annotations__) | given | {"action_gap": 0.5, "margin": 0.5, "huber_delta": 1.0}
    )


def test_the_target_values_the_online_networks_best_allowed_action():
    batch = one_row(
        masks=[False, True, True],
        next_masks=[False, True, True],
        actions=2,
        rewards=1.0,
        discounts=0.5,
        next_q_values=[9.0, 1, 2],
        target_q_values=[50.0, 30, 20],
        next_target_q_values=[50.0, 30, 20],
    )
    assert DqnLoss().td_target(batch) == 1 + 0.5 * 20 - 0.5 * (30 - 20)


@pytest.mark.parametrize(("q_values", "lack"), [([2.0, 0, 9], 0), ([1, 0.9, 9], 0.4), ([0.0, 1, 9], 1.5)])
def test_the_margin_loss_is_what_the_teachers_action_lacks_against_allowed_ones(q_values, lack):
    batch = one_row(masks=[True, True, False], labels=0, q_values=q_values)
    assert DqnLoss().imitation_loss(batch).item() == pytest.approx(lack)


def random_sample(rng, features, density, rows=20):
    shape = 2, rows, features
    transitions, allowed = np.zeros(rows, TRANSITION), rng.random((2, rows, 3)) < 0.6
    transitions["action"], transitions["label"] = rng.integers(3, size=rows), rng.integers(-1, 3, size=rows)
    transitions["rewards"], transitions["discount"], transitions["weight"] = rng.random((3, rows)) * [[4], [1], [1]]
    transitions["discount"] *= rng.random(rows) < 0.7
    allowed[:, range(rows), transitions["action"]] = allowed[:, range(rows), transitions["label"]] = True
    return Sample((rng.normal(size=shape) * (rng.random(shape) < density)).astype(np.float32), allowed, transitions)


def both_updates(network, target):
    twin = copy.deepcopy(network)
    reference = TorchUpdate(twin, target, DqnLoss(), TorchOptimizer(OptimizerConfig(), twin, 0.0))
    return CompiledUpdate(network, target), reference


@settings(max_examples=25)
@given(st.integers(0, 2**32), st.integers(1, 3), st.integers(0, 2), st.floats(0.1, 1))
def test_the_accelerator_gives_the_loss_gradients_and_choices_of_the_reference(seed, layers, depth, density):
    setup, rng = Setup(observation=TreeObservation(depth)), np.random.default_rng(seed)
    network, target = (NetworkConfig(layers=layers).build(setup, seed + other) for other in range(2))
    accelerated, reference = both_updates(network, target)
    for _ in range(2):  # twice, since gradients must not add up
        sample = random_sample(rng, setup.observation.stored_length, density)
        for ours, theirs in zip(accelerated(sample, WEIGHTS, 0.0, 0), reference(sample, WEIGHTS, 0.0, 0), strict=True):
            assert np.allclose(ours, theirs, atol=1e-4)
    for parameter, same in zip(network.parameters(), reference.network.parameters(), strict=True):
        assert not parameter.numel() or torch.allclose(parameter.grad, same.grad, atol=1e-4)
    values = network(torch.from_numpy(sample.observations[0])).detach().numpy()
    chosen = inference_of(network)(sample.observations[0], None)[0].argmax(axis=1)
    assert np.allclose(values[range(20), chosen], values.max(axis=1), atol=1e-5)


def test_both_take_the_same_steps_and_can_swap_their_optimisers_state():
    network, target = (NetworkConfig().build(Setup(), seed) for seed in range(2))
    (accelerated, reference), start, rng = (
        both_updates(network, target),
        copy.deepcopy(network),
        np.random.default_rng(0),
    )
    for _ in range(4):
        sample = random_sample(rng, 260, 1.0)
        accelerated(sample, WEIGHTS, 1e-3, 0)
        reference(sample, WEIGHTS, 1e-3, 0)
        ours, theirs = copy.deepcopy([accelerated.optimizer.state(), reference.optimizer.state()])
        accelerated.optimizer.restore(theirs)
        reference.optimizer.restore(ours)
    for ours, theirs, before in zip(*(each.parameters() for each in (network, reference.network, start)), strict=True):
        assert (ours - theirs).abs().mean() < 0.01 * (ours - before).abs().mean()


def test_any_change_to_the_network_goes_through_torch():
    hooked = NetworkConfig().build(Setup())
    assert has_kernels(hooked)
    hooked.register_forward_hook(lambda *_: None)
    assert not has_kernels(hooked)
    assert not has_kernels(NetworkConfig(width=48).build(Setup()))
