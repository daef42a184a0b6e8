"""``agent.optimizer.name=soap``"""

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from flatland_rl_lab.agents.updates.optimizer import OptimizerConfig
from flatland_rl_lab.agents.updates.soap import Soap
from flatland_rl_lab.errors import LabError


def after(gradients, kind=Soap, **options):
    weights = torch.zeros_like(gradients[0], requires_grad=True)
    optimizer = kind([weights], lr=0.1, betas=(0.9, 0.99), **options)
    for weights.grad in gradients:
        optimizer.step()
    return weights.detach()


def drawn(seed, *shape):
    return torch.randn(shape, generator=torch.Generator().manual_seed(seed), dtype=torch.float64)


@pytest.mark.parametrize("shape", [(), (5,), (2, 2, 3, 3), (2, 600)])
def test_it_is_adam_for_all_but_small_matrices(shape):
    gradients = drawn(0, 30, *shape)
    expected = after(gradients, torch.optim.AdamW, weight_decay=0.1)
    assert torch.allclose(after(gradients, weight_decay=0.1), expected, atol=1e-4)


@settings(max_examples=10)
@given(st.integers(0, 2**31), st.integers(2, 6))
def test_rotating_the_gradients_rotates_the_steps(seed, side):
    """Adam's steps, in contrast, depend on the axes."""
    gradients, (left, right) = drawn(seed, 30, side, side), torch.linalg.qr(drawn(seed + 1, 2, side, side)).Q
    rotated = left @ gradients @ right
    assert torch.allclose(after(rotated), left @ after(gradients) @ right, atol=1e-4)
    assert not torch.allclose(after(rotated, torch.optim.Adam), left @ after(gradients, torch.optim.Adam) @ right, 0.1)


def test_a_stack_of_matrices_is_stepped_one_by_one():
    gradients = drawn(0, 30, 3, 4, 4)
    assert torch.allclose(after(gradients), torch.stack([after(each) for each in gradients.unbind(1)]), atol=1e-6)


def test_it_fits_correlated_inputs_far_sooner_than_adam():
    mixing = torch.logspace(0, -2, 12, dtype=torch.float64)[:, None] * torch.linalg.qr(drawn(0, 12, 12)).Q
    inputs, truth, losses = drawn(1, 200, 12) @ mixing, drawn(2, 12, 12), []
    for name in "soap", "adam":
        weights = torch.zeros_like(truth, requires_grad=True)
        optimizer = OptimizerConfig(name).build([weights], 0.05)
        for _ in range(200):
            optimizer.zero_grad()
            (loss := (inputs @ (weights - truth)).square().mean()).backward()
            optimizer.step()
        losses.append(loss.item())
    assert losses[0] < losses[1] / 5


def test_gradients_that_are_zero_or_not_finite_raise_nothing():
    """A run that diverges is stopped by the learner, with a message."""
    assert not after(torch.zeros(30, 3, 4)).any()
    assert after(torch.full((30, 3, 4), torch.nan)).isnan().all()


@pytest.mark.parametrize("given", [{"period": 0}, {"betas": (0.9, 1.0)}, {"weight_decay": -1}, {"amsgrad": True}])
def test_a_bad_setting_is_named(given):
    with pytest.raises(LabError, match=next(iter(given))):
        OptimizerConfig("soap", given).build([torch.zeros(2, 2, requires_grad=True)], 0.1)
