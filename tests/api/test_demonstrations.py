from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import flatland_rl_lab as lab
from flatland_rl_lab.agents.checkpoint import shipped_checkpoint
from flatland_rl_lab.scenarios.as_data import digest
from flatland_rl_lab.teacher.demonstrations import load_demonstrations
from tests.maps import EAST, PASSING_LOOP, SMALL_POOL, WEST, drawn

MAPS = replace(SMALL_POOL, max_trains=8, malfunction_interval=200)
demonstrations = partial(lab.demonstrations, episodes=2, maps=MAPS, iterations=50, workers=1)


def same(first, second):
    ours, theirs = first.transitions(), second.transitions()
    return ours.keys() == theirs.keys() and all(np.array_equal(ours[key], theirs[key], True) for key in ours)


@pytest.mark.parametrize("task", ["free", "interlocked", "cpr", "timed", "planned"])
def test_each_episode_has_its_outcome_and_plan_and_is_saved_whole(task, tmp_path):
    shown = demonstrations(task, costs=True)
    assert (shown.decisions["action"] == shown.decisions["label"]).all()
    for episode in shown.episodes:
        assert episode.outcome.arrived == len(episode.scenario.trains)
        assert 0 < episode.plan.bound <= episode.plan.cost
    shown.save(tmp_path / "shown.npz")
    loaded = load_demonstrations(tmp_path / "shown.npz")
    assert same(loaded, shown)
    assert [each[1:] for each in loaded.episodes] == [each[1:] for each in shown.episodes]
    assert digest([each.scenario for each in loaded.episodes]) == digest([each.scenario for each in shown.episodes])
    assert same(loaded.replay(), shown)


def test_a_replay_can_show_another_observation_and_reward():
    shown = demonstrations("free")
    again = shown.replay(observation="tokens", reward="flatland")
    assert again.observations.shape[1] > shown.observations.shape[1]
    assert again.decisions["reward"].tolist() != shown.decisions["reward"].tolist()
    assert [each.outcome for each in again.episodes] == [each.outcome for each in shown.episodes]
    shown.ids[0, 1] += 1
    with pytest.raises(lab.LabError, match="episode 0 does not repeat"):
        shown.replay()


def test_a_function_drives_to_the_end_and_a_masked_action_is_recorded_as_it_was_carried_out():
    shown = demonstrations("interlocked", driver=lambda _, masks: np.ones(len(masks), int))
    actions, labels = shown.decisions["action"], shown.decisions["label"]
    assert shown.allowed[np.arange(len(actions)), actions].all()
    assert (actions == 1).tolist() == shown.allowed[:, 1].tolist()
    assert (actions != labels).sum() > 5 * 2 * MAPS.max_trains
    assert same(shown.replay(), shown)


def test_a_checkpoint_a_name_and_a_policy_are_the_same_driver_with_any_workers():
    by_path = demonstrations(driver=shipped_checkpoint("free", "dqn"))
    assert by_path.settings["mask"]["name"] == "free"
    assert same(by_path, demonstrations("free", driver=lab.load_policy("dqn", task="free")))
    assert same(by_path, demonstrations("free", driver="dqn", workers=2))
    assert not same(by_path, demonstrations("free", driver="dqn", seed=1))


def test_the_branch_that_leads_into_an_oncoming_train_costs_most():
    scenario = drawn(PASSING_LOOP, lab.Train((1, 1), EAST, (1, 6)), lab.Train((1, 6), WEST, (1, 1)))
    shown = demonstrations("free", episodes=1, maps=scenario, costs=True)
    assert (shown.costs[np.arange(len(shown.costs)), shown.decisions["label"]] == 0).all()
    assert np.nanmax(shown.costs[:, :2]) > scenario.max_steps


def test_minari_gets_a_trajectory_for_each_train(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    shown = demonstrations("free", costs=True)
    with pytest.warns(UserWarning, match="is set to None"):
        shown.to_minari("flatland/free-v0")
    dataset, arrays = pytest.importorskip("minari").load_dataset("flatland/free-v0"), shown.transitions()
    assert (dataset.total_episodes, dataset.total_steps) == (arrays["terminals"].sum(), len(arrays["actions"]))
    assert np.array_equal(np.concatenate([each.rewards for each in dataset]), arrays["rewards"])
    masks = np.concatenate([each.infos["action_mask"][:-1] for each in dataset])
    assert np.array_equal(masks, arrays["action_masks"])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"episodes": 0}, "episodes"),
        ({"episodes": 1.5}, "episodes"),
        ({"iteration": 5}, "iterations"),
        ({"task": "fre"}, "free"),
        ({"driver": "planner"}, "driver must make .* not 'planner'"),
        ({"driver": "teacher"}, "driver must make"),
        ({"driver": 3}, "driver must make"),
        ({"driver": "no/such/run"}, "no/such/run"),
        ({"driver": "greedy", "observation": "tree"}, "observation: this driver has its own"),
        ({"driver": shipped_checkpoint("free", "dqn"), "task": "cpr"}, "the policy is for free"),
    ],
)
def test_bad_arguments_are_named(settings, message):
    with pytest.raises(lab.LabError, match=message):
        demonstrations(**settings)
