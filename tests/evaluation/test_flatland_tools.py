"""Our policies run under Flatland's commands, and Flatland's policies under ours."""

import csv
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from flatland.envs.observations import Node
from flatland.envs.rail_env_policies import ShortestPathPolicy
from flatland.envs.rail_env_policy import RailEnvPolicy
from flatland.evaluators.trajectory_evaluator import TrajectoryEvaluator
from flatland.trajectories.policy_runner import PolicyRunner

from flatland_rl_lab import LabError, load_cases, load_policy, policies
from flatland_rl_lab.evaluation.episodes import PolicySpec, play_episode
from flatland_rl_lab.scenarios import Scenario, Stop, Train, grid_from_drawing
from tests.forking import run_python

SHORTEST_PATH = "flatland.envs.rail_env_policies.ShortestPathPolicy"
LINE = Scenario("line", grid_from_drawing("-------"), (Train((0, 1), 1, (0, 5)),), max_steps=30)
STOPPING = replace(LINE, trains=(replace(LINE.trains[0], stops=(Stop((((0, 3), 1),), 10, 5),)),))


def run(command, *arguments, folder):
    return run_python(Path(sys.executable).with_name(command), *arguments, cwd=folder)


def test_the_shipped_checkpoint_passes_both_official_commands(tmp_path):
    [scenario] = load_cases("flatland3/Test_1/Level_0")
    scenario.save(tmp_path / "case.pkl", seed=1)
    episode = ["--data-dir", tmp_path, "--ep-id", "ours"]
    policy = ["--policy", "flatland_rl_lab.policies.Dqn"]
    policy += ["--obs-builder", "flatland.envs.observations.FullEnvObservation"]
    run("flatland-trajectory-generate-from-policy", *episode, *policy, "--env-path", "case.pkl", folder=tmp_path)
    run("flatland-trajectory-evaluate", *episode, folder=tmp_path)
    with (tmp_path / "event_logs" / "TrainMovementEvents.trains_arrived.tsv").open() as file:
        [row] = csv.DictReader(file, delimiter="\t")
    ours = play_episode(PolicySpec("dqn"), scenario, seed=1)
    assert ours.arrived > 0
    assert float(row["success_rate"]) == pytest.approx(ours.arrived / ours.trains)
    assert float(row["normalized_reward"]) == pytest.approx(ours.score)


@pytest.mark.parametrize("policy", [policies.Greedy, policies.Random, policies.Cpr, policies.Planner])
def test_flatlands_runner_gets_the_score_that_we_report(policy, tmp_path):
    [scenario] = load_cases("flatland3/Test_0/Level_0")
    trajectory = PolicyRunner.create_from_policy(policy(), tmp_path, scenario.to_rail_env(0), snapshot_interval=0)
    TrajectoryEvaluator(trajectory).evaluate()
    ours = play_episode(PolicySpec(policy.name), scenario, seed=0)
    assert trajectory.trains_arrived["normalized_reward"].item() == pytest.approx(ours.score)


@pytest.mark.parametrize("public", [False, True], ids=["generated", "sample"])
def test_flatlands_runner_records_the_contests_rewards_that_we_report(public, request, tmp_path):
    file = request.getfixturevalue("cases") / "ecml2026/sample.pkl" if public else "lines/level_5/small"
    scenario = load_cases(file)[0]
    scenario = replace(scenario, trains=scenario.trains[:: 1 if public else 12], max_steps=500)
    scenario.save(tmp_path / "case.pkl", seed=2)
    arguments = "--data-dir . --ep-id ours --env-path case.pkl --policy flatland_rl_lab.policies.Dqn"
    arguments += " --obs-builder flatland.envs.observations.FullEnvObservation"
    arguments += " --rewards flatland.envs.rewards.ECML2026Rewards --snapshot-interval 0"
    run("flatland-trajectory-generate-from-policy", *arguments.split(), folder=tmp_path)
    with (tmp_path / "event_logs" / "TrainMovementEvents.trains_arrived.tsv").open() as table:
        [row] = csv.DictReader(table, delimiter="\t")
    ours = play_episode(PolicySpec("dqn"), scenario.with_rewards("ecml2026"), seed=2)
    assert float(row["normalized_reward"]) == pytest.approx(ours.score)
    assert ours.score < 1
    assert ours.stops_served > 0


def test_solve_says_once_when_its_objective_leaves_stops_out(tmp_path):
    STOPPING.save(tmp_path / "stopping.pkl")
    for objective, mentions in ("makespan", 1), ("null", 0):
        settings = "solver=prioritized", "cases=stopping.pkl", "workers=1", f"objective={objective}", f"out={mentions}"
        assert run("flatland-lab", "solve", *settings, folder=tmp_path).count("leaves out its stops") == mentions
        assert (tmp_path / f"{mentions}/report.html").read_text().count("leaves out its stops") == mentions


def test_every_public_format_can_be_evaluated(cases):
    for file in sorted((cases / "formats").iterdir()):
        [scenario] = load_cases(file, warn=False)
        result = play_episode(PolicySpec("greedy"), scenario, seed=0)
        assert result.arrived > 0, file
        assert result.deadlocked == 0, file


def test_a_policy_is_loaded_by_its_import_path():
    assert type(load_policy(SHORTEST_PATH)) is ShortestPathPolicy
    result = play_episode(PolicySpec(SHORTEST_PATH), LINE, seed=0)
    assert (result.policy, result.mask, result.arrived) == (SHORTEST_PATH, "", 1)


class TreeReader(RailEnvPolicy):
    def __init__(self, seed, action):
        self.seed, self.action = seed, action

    def act(self, observation):
        return self.action if isinstance(observation, Node) else 0


def test_an_imported_policy_gets_its_seed_arguments_and_observations(tmp_path, monkeypatch):
    (tmp_path / "own_tree.py").write_text(
        "from flatland.envs.observations import TreeObsForRailEnv\n"
        "class Tree(TreeObsForRailEnv):\n"
        "    def __init__(self): super().__init__(max_depth=1)\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    path = f"{__name__}.TreeReader"
    assert load_policy(path, seed=7, action=2).seed == 7
    assert play_episode(PolicySpec(path, options={"action": 2}), LINE, 0).arrived == 0
    assert play_episode(PolicySpec(path, options={"action": 2, "obs_builder": "own_tree.Tree"}), LINE, 0).arrived == 1


@pytest.mark.parametrize(
    ("path", "options", "message"),
    [
        ("no_such_module.Policy", {}, "policy: cannot import no_such_module"),
        ("fractions.Fraction", {}, "not a class with the method act_many"),
        (SHORTEST_PATH, {"mask": "cpr"}, "takes no mask"),
        (SHORTEST_PATH, {"order": "A"}, "cannot build .* 'order'"),
        (SHORTEST_PATH, {"obs_builder": "fractions.Fraction"}, "obs_builder: .* get_many"),
    ],
)
def test_a_bad_import_path_is_refused(path, options, message):
    with pytest.raises(LabError, match=message):
        load_policy(path, **options)
