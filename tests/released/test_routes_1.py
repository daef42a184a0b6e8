"""Layout 1 of the routes observation, IPPO's run folder and a scoring's entry, as first saved. Never rewrite them."""

import shutil
from pathlib import Path

import pytest
import torch

from flatland_rl_lab.agents.checkpoint import load_checkpoint
from flatland_rl_lab.envs.dispatch import Dispatch
from flatland_rl_lab.scenarios import Train
from flatland_rl_lab.scoring.entries import read_entry
from flatland_rl_lab.scoring.estimates import interquartile_means, metrics_of
from tests.maps import EAST, PASSING_LOOP, WEST, drawn

FILES = Path(__file__).with_name("routes_1")


@pytest.mark.parametrize(
    ("name", "expected", "temperature"),
    [
        ("ippo", [0.0642, 0.0457, -0.0519], 0),
        ("cooperation", [0.0737, 0.0548, 0.0090], 0.4),
        ("attention.pt", [0.0999, 0.0834, 0.4278], 0),
    ],
)
def test_a_checkpoint_gives_the_values_that_it_gave_when_it_was_saved(name, expected, temperature):
    checkpoint = load_checkpoint(FILES / name)
    dispatch = Dispatch(checkpoint.setup)
    dispatch.start(0, drawn(PASSING_LOOP, Train((1, 1), EAST, (1, 7)), Train((1, 7), WEST, (1, 1))), 0)
    values = checkpoint.network(torch.from_numpy(dispatch.observe(dispatch.ask())))
    assert values[0].tolist() == pytest.approx(expected, abs=1e-4)
    assert checkpoint.temperature == temperature


@pytest.mark.parametrize("name", ["ippo", "cooperation"])
def test_a_run_of_ippo_resumes(run, name):
    shutil.copytree(FILES / name, "run")
    status, printed = run("train", "resume=run", "agent.decisions=256", "workers=1")
    assert status == 0, printed
    assert load_checkpoint("run/last.pt").notes["decisions"] == 256


def test_a_run_of_ppo_on_the_teams_reward_resumes_to_the_weights_that_its_release_gave(run):
    shutil.copytree(FILES / "ppo", "run")
    status, printed = run("train", "resume=run", "agent.decisions=256", "workers=1")
    assert status == 0, printed
    biases = load_checkpoint("run/last.pt").network.head_biases.tolist()
    assert biases[::2] == pytest.approx([0.086166, 0.100670], abs=2e-4)  # the middle one has no gradient but rounding


def test_an_entry_keeps_its_figures():
    entry = read_entry(FILES / "entry.json", "free-v1")
    assert interquartile_means(metrics_of(entry, "free-v1")).tolist() == pytest.approx(
        [0.8913, 0.9829, 0.0, 0.9767], abs=1e-4
    )
