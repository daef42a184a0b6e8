"""``lab.evaluate`` and ``lab.as_policy``, also on a real Jupyter kernel."""

from dataclasses import asdict, replace
from pathlib import Path

import gymnasium
import nbformat
import numpy as np
import pandas as pd
import pytest
from nbclient import NotebookClient

import flatland_rl_lab as lab
from flatland_rl_lab.agents.checkpoint import load_checkpoint, shipped_checkpoint
from flatland_rl_lab.evaluation.folder import read_settings
from flatland_rl_lab.masks import PlannedMask
from tests.api.conftest import TINY
from tests.api.test_own_learning import MINE
from tests.api.test_train import DRAWN

TIMES = ["seconds", "policy_seconds"]


def first_allowed(observations, masks):
    return masks.argmax(axis=1)


def test_the_table_is_the_commands_results_by_name_or_as_an_object(run, case_folder):
    assert run("evaluate", "policy=greedy", "cases=cases", "seeds=[0,1]", "workers=1", "out=command")[0] == 0
    written = pd.read_csv("command/results.csv", keep_default_na=False).drop(columns=TIMES)
    for policy in ("greedy", lab.load_policy("greedy")):
        table = lab.evaluate(policy, cases="cases", seeds=range(2), workers=1)
        pd.testing.assert_frame_equal(table.drop(columns=TIMES), written, check_dtype=False, atol=1e-4)
        assert Path(table.attrs["folder"], "report.html").exists()


@pytest.mark.parametrize("settings", [{}, {"mask": "cpr", "action_mapping": False}, {"observation": "global"}])
def test_a_function_does_on_a_rail_env_what_it_does_in_the_environment(tmp_path, settings):
    scenario = lab.Scenario(**vars(DRAWN[0]) | {"malfunctions": lab.scenarios.Malfunctions()})
    env = gymnasium.make("flatland_rl_lab:FlatlandLab-v0", scenario=scenario, **settings)
    (observation, info), over, seen, shown = env.reset(seed=0), False, [], []
    while not over:
        shown.append(observation)
        observation, _, terminated, truncated, info = env.step(info["action_mask"].argmax())
        over = terminated or truncated

    def act(observations, masks):
        seen.extend(observations)
        return masks.argmax(axis=1)

    table = lab.evaluate(lab.as_policy(act, **settings), scenario, baselines=[], out=tmp_path / "out")
    assert np.allclose(seen, shown)
    assert table[["policy", "arrived", "mean_arrival"]].to_numpy().tolist() == [
        ["custom", info["arrived"], info["mean_arrival"]]
    ]


def test_a_function_gets_baselines_and_must_be_given_again_to_resume(run):
    policy, cases = lab.as_policy(first_allowed, name="first"), [DRAWN[0], DRAWN[0]]
    table = lab.evaluate(policy, cases, engine="twin", out="out")
    assert table["case"].is_unique
    assert set(pd.read_csv("out/baselines.csv")["policy"]) == {"threshold", "greedy", "random"}
    assert "policy was an object" in run("evaluate", "resume=out")[1]
    Path("out/results.csv").unlink()
    assert lab.evaluate(policy, cases, resume="out").drop(columns=TIMES).equals(table.drop(columns=TIMES))


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (3, "a function or an object with act_many"),
        (lab.as_policy(lambda observations, _: observations[:, :3]), "one whole number for each"),
        (lab.as_policy(lambda _, masks: (masks.argmax(axis=1), None)), "SB3's predict"),
    ],
)
def test_a_policy_that_does_not_fit_is_explained(tmp_path, policy, message):
    with pytest.raises(lab.LabError, match=message):
        lab.evaluate(policy, DRAWN[0], baselines=[], engine="twin", out=tmp_path / "out")


def test_a_notebook_trains_its_own_network_in_workers_with_progress_bars_and_a_plot(tmp_path, case_folder, monkeypatch):
    monkeypatch.delenv("TQDM_DISABLE", raising=False)
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[2]))
    cells = [
        MINE + "import flatland_rl_lab as lab",
        f"run = lab.train(network=Net, loss=Squared, **{TINY | {'workers': 2}})",
        "lab.evaluate(run, cases='cases', baselines=[], workers=2)",
        "run.plot()",
    ]
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(cell) for cell in cells])
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    _, training, evaluating, plot = (cell.outputs for cell in notebook.cells)
    assert any("training: 100%" in output.get("text", "") for output in training)
    assert any("evaluating:" in output.get("text", "") for output in evaluating)
    assert "mean_arrival" in evaluating[-1].data["text/html"]
    assert "image/png" in plot[-1].data


@pytest.mark.parametrize(
    ("typed", "changed"),
    [(["mask=planned"], {}), (["mask.seed=5"], {"seed": 5}), (["mask=planned", "mask.waiting=16"], {"waiting": 16})],
)
def test_a_checkpoints_mask_keeps_the_settings_that_are_not_given(run, case_folder, typed, changed):
    shipped, mask = load_checkpoint(shipped_checkpoint("planned")), PlannedMask(policy_effort=0.0, waiting=4)
    Path("mine").mkdir()
    replace(shipped, setup=replace(shipped.setup, mask=mask)).save(Path("mine/best.pt"))
    assert run("evaluate", "checkpoint=mine", "cases=cases", "baselines=[]", "workers=1", "out=command", *typed)[0] == 0
    lab.evaluate("mine", "cases", baselines=[], workers=1, out="call", mask=changed or "planned")
    for folder in ("command", "call"):
        saved = read_settings(Path(folder)).settings["mask"]
        assert saved == {"name": "planned", **asdict(replace(mask, **changed))}
    assert run("evaluate", "resume=command", "workers=1", *typed)[0] == 0
    assert "cannot change" in run("evaluate", "resume=command", "mask.waiting=5")[1]


def test_a_mask_setting_needs_no_name_and_one_that_does_nothing_is_pointed_out(run, case_folder):
    status, printed = run("evaluate", "policy=greedy", "cases=cases", "mask.effort=2", "workers=1")
    assert (status, "mask.policy_effort" in printed) == (0, True)
    assert "mask.colour" in run("evaluate", "policy=greedy", "cases=cases", "mask.colour=red")[1]
    assert "takes no mask" in run("evaluate", "policy=planner", "cases=cases", "mask.seed=1")[1]
