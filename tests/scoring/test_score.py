"""``lab.score`` and ``flatland-lab score``."""

import json
import logging
import shutil
from pathlib import Path

import pandas as pd
import pytest
from flatland.envs.rail_env_policies import ShortestPathPolicy

import flatland_rl_lab as lab
from flatland_rl_lab.agents.checkpoint import load_checkpoint
from flatland_rl_lab.errors import LabError
from flatland_rl_lab.evaluation.episodes import play_episode
from tests.api.conftest import TINY

pytestmark = pytest.mark.usefixtures("small_set")
RECIPE = {key: value for key, value in TINY.items() if not key.startswith(("teacher", "env."))}
RECIPE |= {"task": "interlocked", "validation.cases": "single/small/single_0"}
RECIPE |= {"agent.tuning.enabled": False}  # it plays whole episodes, so a longer run would not have an exact length


def score(runs, **settings):
    table = lab.score(runs, **{"workers": 1} | settings)
    return table[table["kind"] == "all"].set_index("entry")


def first_allowed(observations, masks):
    return masks.argmax(axis=1)


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """Two seeds of one recipe, and one run with another reward."""
    folder = tmp_path_factory.mktemp("runs")
    own = {"a": {"seed": 0}, "b": {"seed": 1}, "c": {"seed": 0, "reward.blame": 0}}
    return [lab.train(**RECIPE, **settings, out=folder / name) for name, settings in own.items()]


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


def test_a_folder_with_the_name_of_a_policy_is_not_taken_for_that(runs):
    shutil.copytree(runs[0].folder, "ippo")
    for call in (lambda: score("ippo")), (lambda: lab.demonstrations(driver="ippo")):
        with pytest.raises(LabError, match=r"both a built-in policy and .*write \./ippo"):
            call()
    assert score("./ippo", baselines=[]).index.tolist() == ["dqn"]


def test_a_run_that_holds_its_own_scoring_is_scored_as_it_is_now(runs):
    shutil.copytree(runs[0].folder, "A")
    before = score("A", out="A", baselines=[])["decisions"].item()
    lab.train(resume="A", decisions=int(2 * before), workers=1)
    assert score("A", baselines=[])["decisions"].item() == 2 * before


def test_a_run_inherits_the_budget_and_the_marks_of_those_that_it_started_from(runs):
    first = lab.train(**RECIPE, **{"agent.start_from": runs[2]}, out="first")
    second = lab.train(**RECIPE, **{"agent.start_from": first.checkpoint}, out="second")
    own = score(runs[2], baselines=[])["decisions"].item()
    inherited = sum(load_checkpoint(run.checkpoint).notes["decisions"] for run in (runs[2], first))
    shutil.rmtree("first")
    lab.train(resume="second", decisions=int(2 * own), workers=1)
    table = score(second, baselines=[])
    assert table["decisions"].item() == inherited + 2 * own > 2 * own
    assert "reward" in table["changed"].item()


def test_the_teachers_decisions_are_stated(runs, capsys):
    shown = lab.demonstrations("interlocked", 1, maps="single/small/single_0", workers=1)
    shown.save("shown.npz")
    table = score({"taught": lab.train(**RECIPE, demonstrations="shown.npz"), "alone": runs[0]}, baselines=[])
    assert table["demonstrations"].tolist() == [len(shown.decisions), 0]
    assert f"taught also learned from {len(shown.decisions):,} decisions" in capsys.readouterr().out


def test_one_run_never_counts_as_two_seeds(runs):
    copy = shutil.copytree(runs[0].folder, "copy")
    for again in runs[0].folder / "best.pt", runs[0].folder / "last.pt", copy, lab.load_policy(checkpoint=copy):
        with pytest.raises(LabError, match="settings and the seed of another"):
            score({"mine": [runs[0], again]})
    with pytest.raises(LabError, match="settings and the seed of another"):
        score({"mine": [first_allowed, first_allowed]})


def test_a_function_is_played_for_each_seed():
    assert score(first_allowed, seeds=[0, 1, 2], baselines=[])["seeds"].tolist() == [3]


def test_a_builder_that_nothing_would_use_is_refused(runs):
    for member in runs[0], "greedy", first_allowed:
        with pytest.raises(LabError, match="obs_builder is for other people's policies"):
            score(member, obs_builder="flatland.envs.observations.GlobalObsForRailEnv")


def test_a_run_of_a_sweep_that_has_no_checkpoint_is_noted(runs, caplog):
    for number, run in enumerate(runs[:2]):
        shutil.copytree(run.folder, f"sweep/{number}")
    Path("sweep/1/best.pt").unlink()
    with caplog.at_level(logging.WARNING):
        assert score("sweep", baselines=[])["seeds"].tolist() == [1]
    assert "sweep/1 has no best.pt" in caplog.text


def test_saved_entries_and_runs_under_one_name_make_one_entry_and_like_names_stay_apart(runs):
    assert score({"C": runs[0], "C++": runs[1]}, baselines=[], out="apart").index.tolist() == ["C", "C++"]
    first, second = sorted(Path("apart/entries").iterdir(), reverse=True)
    forms = [first, second], [first, runs[1]], runs[:2]
    tables = [score({"mine": each}, baselines=[]) for each in forms]
    assert tables[0]["seeds"].tolist() == [2]
    for table in tables[1:]:
        pd.testing.assert_frame_equal(table, tables[0])
    with pytest.raises(LabError, match=r"mine.*same run more than once"):
        score({"mine": [first, first]})


@pytest.mark.parametrize("again", [{"resume": "cut"}, {"runs": ["greedy", "threshold"], "out": "cut", "baselines": []}])
def test_an_interrupted_scoring_keeps_its_episodes_and_carries_on(again, monkeypatch):
    whole, played = lab.score(["greedy", "threshold"], workers=1, baselines=[]), []

    def play_three(*job):
        played.append(job)
        if len(played) == 4:
            raise KeyboardInterrupt
        return play_episode(*job)

    monkeypatch.setattr("flatland_rl_lab.evaluation.episodes.play_episode", play_three)
    with pytest.raises(KeyboardInterrupt):
        lab.score(["greedy", "threshold"], workers=1, baselines=[], out="cut")
    pd.testing.assert_frame_equal(lab.score(**again, workers=1), whole)
    assert len(played) == 5
    with pytest.raises(LabError, match=r"already holds|no unfinished scoring"):
        lab.score(**again, workers=1)


def test_a_run_of_another_task_is_refused(runs):
    with pytest.raises(LabError, match="interlocked"):
        score(runs[0], task="free")


DAMAGE = {
    "entry format": lambda entry: entry.update(format=99),
    "damaged": lambda entry: entry["runs"][0]["episodes"].update(score=["1", None]),
    "numbers for each": lambda entry: entry["runs"][0]["episodes"]["score"].pop(),
    "do not fit": lambda entry: entry["runs"][0]["episodes"].update(arrived=[9999, 0]),
    "scored on free-v1": lambda entry: entry.update(task="free-v1"),
    "score must be between 0 and 1": lambda entry: entry["runs"][0]["episodes"].update(score=[98.0, 100.0]),
    "mean_arrival must be between": lambda entry: entry["runs"][0]["episodes"].update(mean_arrival=[-1, 0.3]),
    "arrived must count trains": lambda entry: entry["runs"][0]["episodes"].update(arrived=[0.9, 1.0]),
    "mean_arrival and arrived do not fit": lambda entry: entry["runs"][0]["episodes"].update(arrived=[1, 1]),
    "deadlocked must be at least 0": lambda entry: entry["runs"][0]["episodes"].update(deadlocked=[-1, 0]),
    "same run more than once": lambda entry: entry.update(runs=entry["runs"] * 3),
    "more than once": lambda entry: entry.update(runs=[entry["runs"][0] | {"seed": n, "decisions": 9} for n in (0, 1)]),
    "task must name": lambda entry: (entry.update(task=None), entry["runs"][0].update(decisions=1000)),
    "decisions is damaged": lambda entry: entry["runs"][0].update(decisions=""),
    "seconds must be at least 0": lambda entry: entry["runs"][0].update(seconds=-5),
    "curve.arrived must be between": lambda entry: entry["runs"][0].update(curve={"arrived": [95.0]}),
    "changed must be a list": lambda entry: entry.update(changed="reward"),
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
