"""Layout 1 of the tokens, and runs of the recurrent network and the transformer, as first saved. Never rewrite them."""

import shutil
from pathlib import Path

import pytest
import torch

from flatland_rl_lab.agents.checkpoint import load_checkpoint
from flatland_rl_lab.agents.network.inputs import memory_size_of
from flatland_rl_lab.agents.network.inputs import run as call
from flatland_rl_lab.envs.dispatch import Dispatch
from flatland_rl_lab.scenarios import Train
from tests.maps import EAST, PASSING_LOOP, WEST, drawn

FILES = Path(__file__).with_name("tokens_1")


def last_outputs(checkpoint):
    """After four decisions in which every train goes, with one memory for all."""
    dispatch, memory = Dispatch(checkpoint.setup), torch.zeros(1, memory_size_of(checkpoint.network))
    trains = Train((1, 1), EAST, (1, 7)), Train((1, 7), WEST, (1, 1)), Train((1, 1), EAST, (1, 7), 0.5)
    dispatch.start(0, drawn(PASSING_LOOP, *trains), 0)
    for _ in range(4):
        pending = dispatch.ask()
        outputs, memory = call(checkpoint.network, torch.from_numpy(dispatch.observe(pending)), memory)
        dispatch.act(pending, pending.allowed.argmax(axis=1))
    return outputs[0].tolist()


@pytest.mark.parametrize(
    ("name", "expected"), [("recurrent", [0.3333, 0.6826, -1.7419]), ("transformer", [0.0897, 0.7361, -1.7125])]
)
def test_a_checkpoint_gives_the_values_that_it_gave_when_it_was_saved(name, expected):
    assert last_outputs(load_checkpoint(FILES / name)) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("name", ["recurrent", "transformer"])
def test_a_run_resumes(run, name):
    shutil.copytree(FILES / name, "run")
    status, printed = run("train", "resume=run", "agent.decisions=1152", "workers=1")
    assert status == 0, printed
    assert load_checkpoint("run/last.pt").notes["decisions"] == 1152
