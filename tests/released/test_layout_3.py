"""Checkpoints for ``mask=planned`` and layout 3 of the tree, as they were first saved. Never write them anew."""

from pathlib import Path

import pytest
import torch

from flatland_rl_lab.agents.checkpoint import load_checkpoint
from flatland_rl_lab.envs.dispatch import Dispatch
from flatland_rl_lab.scenarios import Train
from tests.maps import EAST, PASSING_LOOP, drawn


@pytest.mark.parametrize(
    ("network", "expected"), [("partitioned", [0.6694, 0.6270, 0.7671]), ("attention", [0.3881, 0.4503, 0.6000])]
)
def test_a_checkpoint_gives_the_values_that_it_gave_when_it_was_saved(network, expected):
    checkpoint = load_checkpoint(Path(__file__).with_name("layout_3") / f"{network}.pt")
    dispatch = Dispatch(checkpoint.setup)
    dispatch.start(0, drawn(PASSING_LOOP, *[Train((1, 1), EAST, (1, 7))] * 3), 0)
    values = checkpoint.network(torch.from_numpy(dispatch.observe(dispatch.ask())))
    assert values[0].tolist() == pytest.approx(expected, abs=1e-4)
