"""The compiled loss and passes, against torch's own arithmetic."""

import copy

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from torch.nn import functional

from flatland_rl_lab.agents.acting import chooser
from flatland_rl_lab.agents.adam import Adam
from flatland_rl_lab.agents.loss import Terms, dqn_loss
from flatland_rl_lab.agents.network import NetworkConfig
from flatland_rl_lab.agents.passes import SparsePasses, TorchPasses, Values, new_passes
from flatland_rl_lab.agents.replay import TRANSITION, Sample
from flatland_rl_lab.envs.observations import TreeObservation
from flatland_rl_lab.envs.setup import Setup


def one_row(allowed, action, label=-1, rewards=0.0, discount=0.0, weight=1.0):
    return Sample(
        np.zeros((2, 1, 1), np.float32),
        np.array([[allowed]] * 2),
        np.array([(action, label, rewards, discount, weight)], TRANSITION),
    )


def values_of(*rows):
    return Values(*(np.array([row], np.float32) for row in rows))


def test_the_target_values_the_online_networks_best_allowed_action():
    values = values_of([0, 0, 0], [9, 1, 2], [50, 30, 20], [50, 30, 20])
    sample = one_row([False, True, True], 2, rewards=1.0, discount=0.5)
    assert -dqn_loss(values, sample, Terms(1.0, 0.5, 0.0, 0.0))[2][0] == 1 + 0.5 * 20 - 0.5 * (30 - 20)


@pytest.mark.parametrize(("online", "lack"), [([2, 0, 9], 0), ([1, 0.9, 9], 0.4), ([0, 1, 9], 1.5)])
def test_the_margin_loss_is_what_the_teachers_action_lacks_against_allowed_ones(online, lack):
    sample = one_row([True, True, False], 0, label=0, weight=0.0)
    assert dqn_loss(values_of(*[online] * 4), sample, Terms(1.0, 0.0, 0.5, 1.0))[0] == pytest.approx(lack)


@settings(max_examples=30)
@given(st.integers(0, 2**32))
def test_the_slopes_are_those_of_the_huber_and_margin_losses(seed):
    rng, rows, terms = np.random.default_rng(seed), 20, Terms(0.7, 0.5, 0.3, 2.0)
    values = Values(*rng.normal(size=(4, rows, 3)).astype(np.float32))
    transitions, allowed = np.zeros(rows, TRANSITION), rng.random((2, rows, 3)) < 0.6
    transitions["action"], transitions["label"] = rng.integers(3, size=rows), rng.integers(-1, 3, size=rows)
    transitions["rewards"], transitions["discount"], transitions["weight"] = rng.random((3, rows))
    allowed[:, range(rows), transitions["action"]] = allowed[:, range(rows), transitions["label"]] = True
    loss, slopes, errors = dqn_loss(values, Sample(np.zeros((2, rows, 1), np.float32), allowed, transitions), terms)

    online = torch.tensor(values.online, requires_grad=True)
    actions, labels, weights = (torch.tensor(transitions[name].tolist()) for name in ("action", "label", "weight"))
    taken = online[range(rows), actions]
    huber = weights * functional.huber_loss(taken, taken.detach() - torch.tensor(errors), reduction="none")
    handicapped = online + terms.margin * (torch.arange(3) != labels[:, None])
    margins = handicapped.masked_fill(~torch.tensor(allowed[0]), -torch.inf).amax(1) - online[range(rows), labels]
    expected = (huber + terms.margin_weight * margins * (labels >= 0)).mean()
    expected.backward()
    assert loss == pytest.approx(expected.item(), rel=1e-4)
    assert np.allclose(slopes, online.grad, atol=1e-6)


@settings(max_examples=25)
@given(st.integers(0, 2**32), st.integers(1, 3), st.integers(0, 2), st.floats(0, 1))
def test_the_kernels_give_torchs_values_gradients_and_choices(seed, layers, depth, density):
    setup, rng = Setup(observation=TreeObservation(depth)), np.random.default_rng(seed)
    network, target = (NetworkConfig(layers=layers).build(setup, seed + other) for other in range(2))
    twin, shape = copy.deepcopy(network), (2, 9, setup.observation.stored_length)
    observations = (rng.normal(size=shape) * (rng.random(shape) < density)).astype(np.float32)
    ours, theirs = new_passes(network, target), TorchPasses(twin, target)
    everywhere, some = np.ones(9, bool), rng.random(9) < 0.5
    assert isinstance(ours, SparsePasses)
    for slopes in rng.normal(size=(2, 9, 3)).astype(np.float32):  # twice, since gradients must not add up
        values = theirs.forward(observations, everywhere)
        assert np.allclose(ours.forward(observations, everywhere), values, atol=1e-5)
        assert np.allclose(np.array(ours.forward(observations, some))[:, some], np.array(values)[:, some], atol=1e-5)
        ours.backward(slopes)
        theirs.backward(slopes)
    for parameter, same in zip(network.parameters(), twin.parameters(), strict=True):
        assert not parameter.numel() or torch.allclose(parameter.grad, same.grad, atol=1e-4)
    chosen = chooser(network)(observations[0], np.ones((9, 3), bool))
    assert np.allclose(values.online[range(9), chosen], values.online.max(axis=1), atol=1e-5)


def test_a_network_of_another_width_goes_through_torch():
    network = NetworkConfig(width=48).build(Setup())
    assert isinstance(new_passes(network, network), TorchPasses)


def test_adam_takes_the_steps_of_torchs_optimizer_also_after_a_restore():
    ours, theirs = (NetworkConfig().build(Setup()) for _ in range(2))
    optimizer, reference = Adam(ours), torch.optim.Adam(theirs.parameters(), 0.01, fused=True)
    for observations in torch.randn(4, 8, 260, generator=torch.Generator().manual_seed(0)):
        for network in ours, theirs:
            network.zero_grad()
            network(observations).square().sum().backward()
        state, optimizer = optimizer.state(), Adam(ours)
        optimizer.restore(state)
        optimizer.step(0.01)
        reference.step()
    assert all(map(torch.equal, ours.parameters(), theirs.parameters()))
