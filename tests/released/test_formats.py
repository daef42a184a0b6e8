"""Files as each format version wrote them. They must open in every later version, so never write them anew."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

from flatland_rl_lab.agents.checkpoint import load_checkpoint
from flatland_rl_lab.envs.dispatch import Dispatch
from flatland_rl_lab.planning.plan import load_plan
from flatland_rl_lab.planning.validator import validate
from flatland_rl_lab.scenarios import Train
from flatland_rl_lab.teacher.demonstrations import load_demonstrations
from tests.maps import EAST, LINE, WEST, drawn

FORMAT_1 = Path(__file__).with_name("format_1")
HEAD_ON = drawn(LINE, Train((0, 1), EAST, (0, 6)), Train((0, 6), WEST, (0, 1)))


def test_a_checkpoint_gives_the_values_that_it_gave_when_it_was_saved():
    checkpoint = load_checkpoint(FORMAT_1 / "run")
    dispatch = Dispatch(checkpoint.setup)
    dispatch.start(0, HEAD_ON, 0)
    values = checkpoint.network(torch.from_numpy(dispatch.observe(dispatch.ask())))
    assert values[0].tolist() == pytest.approx([0.7192, 0.7202, -0.4990], abs=1e-4)


def test_a_run_folder_resumes(run):
    shutil.copytree(FORMAT_1 / "run", "run")
    status, printed = run("train", "resume=run", "agent.decisions=256", "workers=1")
    assert status == 0, printed
    before, after = (load_checkpoint(folder / "last.pt").learner["state"] for folder in (FORMAT_1 / "run", Path("run")))
    assert (before["decisions"], after["decisions"]) == (128, 256)
    assert after["optimizer"]["steps"][0] == after["updates"] > before["updates"] > 0


def test_a_plan_is_still_valid():
    plan = load_plan(FORMAT_1 / "plan.json")
    validate(HEAD_ON, plan)
    assert plan.arrivals == [7, 13]


def test_demonstrations_keep_their_content():
    shown = load_demonstrations(FORMAT_1 / "demonstrations.npz")
    assert shown.observations.shape == (2, 68)
    assert shown.observations.sum() == pytest.approx(44.7495)
    assert shown.allowed.tolist() == [[True, False, True]] * 2
    assert np.allclose(shown.decisions.tolist(), [(0, 1.9995384, 12, -2, 0), (0, -22.077394, 12, -2, 0)])
