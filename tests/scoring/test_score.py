"""``lab.score`` and ``flatland-lab score``."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from flatland.envs.rail_env_policies import ShortestPathPolicy

import flatland_rl_lab as lab
from flatland_rl_lab.errors import LabError
from tests.api.conftest import TINY

pytestmark = pytest.mark.usefixtures("small_set")


def score(runs, **settings):
    table = lab.score(runs, **{"workers": 1} | settings)
    return table[table["kind"] == "all"].set_index("entry")


def first_allowed(observations, masks):
    return masks.argmax(axis=1)


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """Two seeds of one recipe, and one run with another reward."""
    folder, tiny = tmp_path_factory.mktemp("runs"), TINY | {"task": "interlocked"}
    tiny = {key: value for key, value in tiny.items() if not key.startswith(("teacher", "env."))}
    tiny["validation.cases"] = "single/small/single_0"
    own = {"a": {"seed": 0}, "b": {"seed": 1}, "c": {"seed": 0, "reward.blame": 0}}
    return [lab.train(**tiny, **settings, out=folder / name) for name, settings in own.items()]


def test_the_seeds_of_a_recipe_make_one_entry_and_a_changed_problem_is_marked(runs, capsys):
    table = score(runs)
    assert table.index.tolist() == ["dqn", "dqn reward.blame=0", "planner", "threshold", "random"]
    assert table["seeds"].tolist()[:2] == [2, 1]
    assert ["reward" in changed for changed in table["changed"]] == [False, True, False, False, False]
    assert set(table["task"]) == {"interlocked-v1"}
    assert table.loc["dqn", "decisions"] >= TINY["agent.decisions"]
    assert table.loc["dqn", "seconds"] > 0
    printed = capsys.readouterr().out
    assert "dqn reward.blame=0 changed the task's problem" in printed
    assert "on the twin" in printed


def test_a_sweep_a_glob_and_named_entries_find_the_same_runs(runs):
    sweep, both = runs[0].folder.parent, [run.folder / "best.pt" for run in runs[:2]]
    forms = sweep, f"{sweep}/[ab]", {"mine": both}
    figures = [score(each, baselines=[]).iloc[0][["scaled", "scaled_low", "seeds"]].tolist() for each in forms]
    assert figures[0] == figures[1] == figures[2]


def test_it_takes_names_functions_objects_and_other_peoples_policies():
    own = ["greedy", first_allowed, lab.load_policy("ippo", task="interlocked"), ShortestPathPolicy]
    table = score(own, task="interlocked", baselines=[])
    assert table.index.tolist() == ["greedy", "first_allowed", "ippo", "ShortestPathPolicy"]
    assert table["engine"].tolist() == ["twin", "twin", "twin", "flatland"]
    assert table["changed"].tolist() == ["", "", "", "mask observation"]


def test_with_no_malfunctions_stock_flatland_gives_the_figures_of_the_twin(capsys):
    twin, stock = (score("dqn", task="interlocked", engine=each, baselines=[]) for each in ("twin", "flatland"))
    pd.testing.assert_frame_equal(twin.drop(columns="engine"), stock.drop(columns="engine"))
    assert "Played on a stock RailEnv." in capsys.readouterr().out


@pytest.mark.parametrize("resave", [bytes, lambda text: b"\xef\xbb\xbf" + text.replace(b"\n", b"\r\n")])
def test_saved_entries_are_shown_again_without_playing(resave, monkeypatch):
    first = score({"=1+1": "greedy"}, out="first")
    (entry,) = Path("first/entries").iterdir()
    entry.write_bytes(resave(entry.read_bytes()))
    monkeypatch.setattr("flatland_rl_lab.api.runner.scoring.play_jobs", None)
    pd.testing.assert_frame_equal(score("first", out="second"), first)
    assert Path("second/scores.csv").read_text().splitlines()[1].startswith("'=1+1,")


def test_the_command_writes_the_table_that_the_function_returns(run):
    status, printed = run("score", "task=interlocked", "runs={rule:[greedy]}", "workers=1", "out=scores")
    assert status == 0, printed
    table = lab.score({"rule": "greedy"}, workers=1)
    written = pd.read_csv("scores/scores.csv").fillna({"changed": ""})
    pd.testing.assert_frame_equal(written, table, rtol=0, atol=1e-6)  # the file has six decimals
    assert len(pd.read_csv("scores/episodes.csv").query("entry == 'rule'")) == 2


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ([], "runs must name"),
        (["runs=[nowhere]"], "nowhere: no such file"),
        (["runs=[greedy,greedy]"], "settings and the seed of another"),
        (["runs=greedy", "task=none"], "task"),
        (["runs=greedy", "engine=fast"], "engine must be one of"),
        (["runs=greedy", "baselines=[best]"], "baselines must be one of"),
        (["runs=greedy", "workers=0"], "workers"),
    ],
)
def test_a_bad_setting_is_named_and_leaves_no_folder(run, settings, message):
    status, printed = run("score", *settings, "out=scores")
    assert status == 1
    assert message in printed
    assert not Path("scores").exists()


def test_a_run_of_another_task_is_refused(runs):
    with pytest.raises(LabError, match="interlocked"):
        score(runs[0], task="free")


DAMAGE = {
    "entry format": lambda entry: entry.update(format=99),
    "damaged": lambda entry: entry["runs"][0]["episodes"].update(score=["1", None]),
    "numbers for each": lambda entry: entry["runs"][0]["episodes"]["score"].pop(),
    "do not fit": lambda entry: entry["runs"][0]["episodes"].update(arrived=[9999, 0]),
    "scored on free-v1": lambda entry: entry.update(task="free-v1"),
}


@pytest.mark.parametrize("message", DAMAGE)
def test_a_faulty_entry_is_named(message):
    from flatland_rl_lab.scoring.entries import scoreboard_folder

    path = Path(shutil.copy(scoreboard_folder() / "interlocked-v1" / "greedy.json", "mine.json"))
    entry = json.loads(path.read_text())
    DAMAGE[message](entry)
    path.write_text(json.dumps(entry))
    with pytest.raises(LabError, match=f"mine.json.*{message}"):
        score(path, task="interlocked")
