"""Files as format 2 wrote them, and evaluation folders of formats 1 and 3. Never write them anew."""

import csv
import json
import shutil
from pathlib import Path

import pytest
import torch

from flatland_rl_lab.agents.checkpoint import load_checkpoint
from flatland_rl_lab.envs.dispatch import Dispatch
from flatland_rl_lab.planning.plan import load_plan
from flatland_rl_lab.planning.validator import validate
from flatland_rl_lab.scenarios import Stop, Train
from flatland_rl_lab.scenarios.as_data import digest, read_scenarios
from flatland_rl_lab.teacher.demonstrations import load_demonstrations
from tests.maps import EAST, LINE, WEST, drawn

FORMAT_2 = Path(__file__).with_name("format_2")
WITH_A_STOP = drawn(
    LINE, Train((0, 1), EAST, (0, 6), stops=(Stop((((0, 3), EAST),), 8, 6),)), Train((0, 6), WEST, (0, 1), 0.8)
).with_rewards("ecml2026")


def test_a_checkpoint_gives_the_values_that_it_gave_when_it_was_saved():
    checkpoint = load_checkpoint(FORMAT_2 / "run")
    dispatch = Dispatch(checkpoint.setup)
    dispatch.start(0, WITH_A_STOP, 0)
    values = checkpoint.network(torch.from_numpy(dispatch.observe(dispatch.ask())))
    assert values[0].tolist() == pytest.approx([-0.0963, -0.0892, -0.9624], abs=1e-4)


def test_a_run_folder_resumes_on_its_own_maps(run):
    assert digest(read_scenarios(FORMAT_2 / "run" / "maps.npz")) == digest([WITH_A_STOP])
    shutil.copytree(FORMAT_2 / "run", "run")
    status, printed = run("train", "resume=run", "agent.decisions=256", "workers=1")
    assert status == 0, printed
    state = load_checkpoint("run/last.pt").learner["state"]
    assert (state["decisions"], state["optimizer"]["steps"][0]) == (256, state["updates"])


@pytest.mark.parametrize("folder", ["format_1_evaluation", "format_2/evaluation", "evaluation_3"])
def test_an_evaluation_keeps_its_rows_and_plays_the_rest(run, folder):
    table = shutil.copytree(FORMAT_2.parent / folder, Path("scores")) / "results.csv"
    table.write_text("\n".join([*table.read_text().splitlines()[:2], ""]))
    (before,) = csv.DictReader(table.read_text().splitlines())
    status, printed = run("evaluate", "resume=scores", "workers=1")
    assert status == 0, printed
    kept, played = csv.DictReader(table.read_text().splitlines())
    assert before.items() <= kept.items()
    assert (played["seed"], played["arrived"], played["mask"]) == ("1", "1", kept["mask"])


def test_the_baselines_of_a_format_1_evaluation_play_behind_the_default_mask_of_then(run):
    folder = shutil.copytree(FORMAT_2.with_name("format_1_evaluation"), Path("scores"))
    saved = json.loads((folder / "evaluation.json").read_text())
    saved["settings"] |= {"policy": "planner", "baselines": ["greedy", "dqn"]}
    (folder / "evaluation.json").write_text(json.dumps(saved))
    (folder / "results.csv").unlink()
    assert run("evaluate", "resume=scores", "workers=1")[0] == 0
    assert [row["mask"] for row in csv.DictReader((folder / "baselines.csv").read_text().splitlines())] == ["timed"] * 4


def test_a_plan_is_still_valid_and_keeps_its_halts():
    plan = load_plan(FORMAT_2 / "plan.json")
    validate(WITH_A_STOP, plan)
    assert (plan.arrivals, plan.halts) == ([8, 16], (((0, 2),), ()))


def test_demonstrations_keep_their_content_and_those_of_format_1_have_no_ids():
    arrays = load_demonstrations(FORMAT_2 / "demonstrations.npz").transitions()
    assert (arrays["observations"].shape, arrays["observations"].sum()) == ((1, 86), pytest.approx(22.924957))
    assert (arrays["episode_ids"].tolist(), arrays["train_ids"].tolist()) == ([0], [1])
    older = load_demonstrations(FORMAT_2.with_name("format_1") / "demonstrations.npz").transitions()
    assert older["train_ids"].tolist() == [-1, -1]
