"""The test sets, the estimates, and the raw results that come with the package."""

import hashlib
from collections import Counter
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from rliable.metrics import aggregate_iqm

import flatland_rl_lab as lab
from flatland_rl_lab.scenarios.as_data import digest
from flatland_rl_lab.scoring.entries import read_entry, scoreboard
from flatland_rl_lab.scoring.estimates import _interval, interquartile_means, metrics_of, score_table
from flatland_rl_lab.scoring.frozen import anchors_file, frozen_set_of
from flatland_rl_lab.tasks import load_task, task_names

MAPS = "96850d7a1de19e41958a64d2585d474b44de8fc845079ad390c7f8e96a427896"
ANCHORS = {
    "cpr-v1": "ac87ecf4e31c92c3",
    "free-v1": "9f0b2c74413f8c6a",
    "interlocked-v1": "e2ff7f99896acfdc",
    "planned-v1": "7459083399cd42ff",
    "timed-v1": "46e9b5a0bb99e5c8",
    "timed-v2": "46e9b5a0bb99e5c8",
}
"""Neither ever changes. A new task adds its own."""
BOARDS = [load_task(name).name for name in ("free", "interlocked", "cpr", "timed", "planned")]


def pools_of(task):
    settings = load_task(task).settings
    pool = lab.MapPool(**settings["env"]["maps"])
    return pool, replace(pool, networks=settings["validation"].get("maps", 80), seed=pool.seed + 1)


def anchors_hash(task):
    columns = pd.read_csv(anchors_file(load_task(task).test_set), dtype=str)[[task, "planner"]]
    return hashlib.sha256(repr(columns.to_numpy().tolist()).encode()).hexdigest()[:16]


@pytest.mark.parametrize("task", task_names())
def test_a_tasks_test_set_and_its_scale_never_change(task):
    assert digest(frozen_set_of(task).scenarios) == MAPS
    assert anchors_hash(task) == ANCHORS[task]


def test_it_has_each_kind_of_traffic_and_maps_larger_than_any_in_training():
    frozen = frozen_set_of("free")
    of_kind = {kind: [each for each in frozen.scenarios if each.name.startswith(kind)] for kind in frozen.kinds}
    usual = dict.fromkeys(["calm", "jammed", "timetabled", "disturbed", "lines"], 30)
    assert Counter(frozen.kinds) == usual | {"large": 10}
    assert all(any(train.stops for train in each.trains) for each in of_kind["lines"])
    assert all(each.malfunctions.rate > 0 for each in of_kind["disturbed"])
    largest = max(pools_of(task)[0].max_side for task in task_names())
    assert all(min(each.grid.shape) > largest for each in of_kind["large"])


def test_no_task_trains_or_validates_on_one_of_its_railways():
    grids = {(each.grid.shape, each.grid.tobytes()) for each in frozen_set_of("free").scenarios}
    shapes = {shape for shape, _ in grids}
    pools = {pool for task in task_names() for pool in pools_of(task)}
    blueprints = {pool.blueprint(number) for pool in pools for number in range(pool.networks)}
    alike = [each.generate().grid for each in blueprints if (each.height, each.width) in shapes]
    assert alike
    assert grids.isdisjoint((grid.shape, grid.tobytes()) for grid in alike)


@given(arrays(float, array_shapes(min_dims=2, max_dims=2, max_side=9), elements=st.floats(-2, 2)))
def test_the_interquartile_mean_is_that_of_rliable(values):
    assert interquartile_means(values[..., None])[0] == pytest.approx(aggregate_iqm(values), abs=1e-9)


def test_the_interval_of_three_seeds_spans_their_scores():
    scores = np.array([0.2, 0.5, 0.8])[:, None, None] + np.random.default_rng(0).normal(0, 0.01, (3, 160, 1))
    assert _interval(scores)[:, 0] == pytest.approx([0.2, 0.8], abs=0.01)


def test_the_interval_of_one_run_is_that_of_its_episodes():
    low, high = _interval(np.random.default_rng(0).normal(0, 1, (1, 400, 1)))[:, 0]
    assert high - low == pytest.approx(2 * 1.96 * 1.093 / 400**0.5, rel=0.15)  # by the trimmed mean's standard error


@pytest.mark.parametrize("task", BOARDS)
def test_the_scale_runs_from_random_to_the_planner(task):
    first_seed = {entry.name: metrics_of(entry, task)[0, :, 0] for entry in scoreboard(task)}
    assert not first_seed["random"].any()
    assert np.median(first_seed["planner"]) == 1


@pytest.mark.parametrize("task", BOARDS[:3])
def test_each_learner_has_three_seeds_of_the_same_budget_and_keeps_the_problem(task):
    entries = {entry.name: entry for entry in scoreboard(task)}
    for name in "dqn", "dqn with teacher", "ippo", "bc", "SB3 MaskablePPO":
        assert [run.seed for run in entries[name].runs] == [0, 1, 2]
        assert [run.decisions for run in entries[name].runs] == pytest.approx([1e6] * 3, rel=0.02)
        assert not entries[name].changed


def scaled_scores(task):
    return {entry.name: interquartile_means(metrics_of(entry, task))[0] for entry in scoreboard(task)}


@pytest.mark.parametrize(("task", "least"), [("free-v1", 0.78), ("interlocked-v1", 0.90)])
def test_other_libraries_learn_within_the_budget_and_ippo_no_worse(task, least):
    scaled = scaled_scores(task)
    for name in "SB3 MaskablePPO", "SB3 recipe", "single-file PPO":
        assert least <= scaled[name] <= scaled["ippo"]


@pytest.mark.parametrize(
    ("task", "network"),
    [
        ("free-v1", "transformer"),
        ("interlocked-v1", "recurrent"),
        pytest.param("free-v1", "recurrent", marks=pytest.mark.xfail(reason="it is 0.031 behind", strict=True)),
        ("interlocked-v1", "transformer"),
    ],
)
def test_another_network_is_about_as_good_as_the_default_one_at_the_same_budget(task, network):
    name, entries, scaled = f"ippo, {network}", {entry.name: entry for entry in scoreboard(task)}, scaled_scores(task)
    assert [run.decisions for run in entries[name].runs] == [run.decisions for run in entries["ippo"].runs]
    assert not entries[name].changed
    assert scaled[name] >= scaled["ippo"] - 0.03


def test_on_free_the_intervals_separate_random_the_rule_the_best_learner_and_the_planner():
    entries = {entry.name: entry for entry in scoreboard("free-v1")}
    table = score_table([entries[name] for name in ("random", "threshold", "ippo, long", "planner")], "free-v1")
    for worse, better in pairwise(table[table["kind"] == "all"].itertuples()):
        assert worse.scaled_high < better.scaled_low


def test_two_workers_give_the_raw_results_that_one_gave_for_the_scoreboard(tmp_path):
    state = np.random.get_state()[1].copy()
    table = lab.score("threshold", task="free", workers=2, baselines=[], out=tmp_path)
    (saved,) = (entry for entry in scoreboard("free-v1") if entry.name == "threshold")
    assert read_entry(tmp_path / "entries" / "threshold.json", "free-v1").runs == saved.runs
    pd.testing.assert_frame_equal(score_table([saved], "free-v1"), table)
    assert (np.random.get_state()[1] == state).all()
