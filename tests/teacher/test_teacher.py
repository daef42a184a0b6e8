from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flatland_rl_lab.envs.dispatch import Dispatch
from flatland_rl_lab.envs.rules import greedy, play, random_rule
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.errors import LabError
from flatland_rl_lab.masks import MASKS, PlannedMask
from flatland_rl_lab.planning.solvers import SOLVERS
from flatland_rl_lab.planning.solvers.lns import LnsSolver
from flatland_rl_lab.teacher.demonstrations import LAST, load_demonstrations
from flatland_rl_lab.teacher.teacher import Teacher
from tests.maps import SMALL_POOL, random_scenario, seeds

TEACHER = Teacher(episodes=3, iterations=30)


@settings(max_examples=80)
@given(seeds, st.sampled_from(list(MASKS)), st.booleans(), st.booleans())
def test_labels_are_legal_under_the_mask_whoever_drives(seed, mask, mapping, learner_drives):
    driver = random_rule(np.random.default_rng(seed)) if learner_drives else None
    shown = TEACHER.demonstrate(Setup.of(mask, action_mapping=mapping), random_scenario(seed), seed, driver)
    assert shown.allowed[np.arange(len(shown.allowed)), shown.decisions["label"]].all()
    assert learner_drives or (shown.decisions["action"] == shown.decisions["label"]).all()


@pytest.mark.parametrize("mask", ["none", "timed"])
def test_the_teacher_does_better_than_greedy_behind_the_same_mask(mask):
    scenarios = [replace(SMALL_POOL, min_crowding=6, max_trains=100)(np.random.default_rng(seed)) for seed in range(10)]
    advisers = []

    def taught(dispatch, pending):
        advisers[:] = advisers or [Teacher().adviser(episode) for episode in dispatch.episodes]
        return np.array([advisers[env].advise(train) for env, train in zip(*pending[:2], strict=True)])

    taught_mean, greedy_mean = (
        np.mean([o.mean_arrival for o in play(rule, Setup.of(mask), scenarios)]) for rule in (taught, greedy)
    )
    assert taught_mean < 0.98 * greedy_mean


def test_each_trains_chain_of_decisions_ends_with_its_arrival():
    scenario = replace(SMALL_POOL, timetabled=0, max_trains=8)(np.random.default_rng(0))
    decisions = TEACHER.demonstrate(Setup.of("cpr", reward="thesis", decisions_only=False), scenario).decisions
    last = decisions["following"] == LAST
    assert last.sum() == len(scenario.trains)
    assert (decisions["reward"][last] > 0.9 * scenario.max_steps).all()
    assert (decisions["reward"][~last] <= 0).all()


def test_demonstrations_are_reused_and_rebuilt_if_damaged(tmp_path, monkeypatch):
    monkeypatch.setenv("FLATLAND_LAB_CACHE", str(tmp_path))
    first = TEACHER.demonstrations(Setup(), SMALL_POOL)
    (path,) = (tmp_path / "demonstrations").iterdir()
    with monkeypatch.context() as patch:
        patch.delattr(Teacher, "demonstrate")
        assert np.array_equal(TEACHER.demonstrations(Setup(), SMALL_POOL).observations, first.observations)
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(LabError, match="damaged"):
        load_demonstrations(path)
    assert TEACHER.demonstrations(Setup(), SMALL_POOL).decisions.tolist() == first.decisions.tolist()


def test_a_file_from_a_newer_version_or_with_broken_links_is_refused(tmp_path):
    shown = TEACHER.demonstrations(Setup(), SMALL_POOL)
    shown.decisions["following"][0] = 10**6
    shown.save(tmp_path / "broken.npz")
    np.savez(tmp_path / "newer.npz", format=99)
    for name, message in ("broken", "damaged"), ("newer", "format 99 needs a newer"), ("missing", "No such file"):
        with pytest.raises(LabError, match=f"{name}.npz: .*{message}"):
            load_demonstrations(tmp_path / f"{name}.npz")


def test_the_teacher_takes_over_from_a_driver_that_holds_every_train_back():
    scenario = SMALL_POOL(np.random.default_rng(0))
    shown = TEACHER.demonstrate(Setup(), scenario, driver=lambda _, asked: 2 - asked.allowed[:, ::-1].argmax(axis=1))
    assert (shown.decisions["action"] != shown.decisions["label"]).sum() == 5 * len(scenario.trains)


def test_transitions_follow_each_train_through_each_episode(tmp_path):
    Teacher(episodes=3, iterations=5, max_trains=10).demonstrations(Setup(), SMALL_POOL).save(tmp_path / "shown.npz")
    shown = load_demonstrations(tmp_path / "shown.npz")
    arrays = shown.transitions()
    goes_on = np.flatnonzero(~arrays["terminals"])
    assert len(goes_on) > 0
    assert np.array_equal(arrays["next_observations"][goes_on], arrays["observations"][goes_on + 1])
    ids = np.column_stack([arrays["episode_ids"], arrays["train_ids"]])
    assert np.array_equal(ids[goes_on], ids[goes_on + 1])
    assert len(np.unique(ids, axis=0)) == arrays["terminals"].sum()
    assert set(arrays["episode_ids"]) == {0, 1, 2}
    assert arrays["rewards"].sum() == pytest.approx(shown.decisions["reward"].sum(), rel=1e-4)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.filterwarnings("ignore:teacher.solver")
def test_the_teacher_takes_any_solver(solver):
    scenario = replace(SMALL_POOL, max_trains=4, speeds=1)(np.random.default_rng(0))
    decisions = Teacher(solver=solver, iterations=20).demonstrate(Setup.of("timed"), scenario).decisions
    assert len(decisions) > 0
    assert (decisions["action"] == decisions["label"]).all()


def test_the_teacher_hands_mask_planned_its_solvers_plan_where_that_is_better():
    scenario = replace(SMALL_POOL, min_crowding=6, malfunction_interval=0)(np.random.default_rng(0))
    solver, dispatch = LnsSolver(), Dispatch(Setup(PlannedMask(effort=0)))
    state = dispatch.start(0, scenario, 0).simulation.state
    adviser = Teacher(solver=solver, iterations=500).adviser(dispatch.episode(0), scenario)
    while len((pending := dispatch.ask()).trains):
        dispatch.act(pending, [adviser.advise(pending.trains[0])])
    assert state.trains["arrival"].min() > 0
    assert state.trains["arrival"].sum() <= solver.solve(scenario, iterations=500).cost
    assert dispatch.outcome(0).mean_arrival < play(greedy, dispatch.setup, [scenario])[0].mean_arrival


def test_lns_stands_in_with_a_warning_where_the_solver_cannot_take_a_map():
    scenario = SMALL_POOL(np.random.default_rng(0))
    odd_speeds = replace(scenario, trains=tuple(replace(train, speed=0.8) for train in scenario.trains))
    with pytest.warns(UserWarning, match="teacher.solver=cbs cannot take"):
        shown = Teacher(solver="cbs").demonstrate(Setup(), odd_speeds)
    assert len(shown.decisions) > 0


def test_an_unknown_solver_is_named():
    with pytest.raises(LabError, match=r"teacher\.solver"):
        Teacher(solver="simplex")
