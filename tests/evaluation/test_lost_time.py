"""Each train's delay, split by cause."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from flatland.envs.rail_env_action import RailEnvActions
from hypothesis import given, settings
from hypothesis import strategies as st

import flatland_rl_lab as lab
from flatland_rl_lab._jit import NONE
from flatland_rl_lab.evaluation.episodes import PolicySpec, diagnose_episode
from flatland_rl_lab.evaluation.trains import STEPS, lost_steps, train_steps
from flatland_rl_lab.scenarios import Malfunctions, Stop, Train
from flatland_rl_lab.sim.delays import CAUSES, begin_counting
from flatland_rl_lab.sim.railway import build_railway
from flatland_rl_lab.sim.step import new_simulation, step
from tests.maps import EAST, LINE, PASSING_LOOP, SMALL_POOL, WEST, any_scenario, drawn, seeds

LEFT, FORWARD, RIGHT, STOP = 1, 2, 3, 4
ALONG_THE_LINE = Train((0, 1), EAST, (0, 6))


class Scripted:
    """Somebody else's policy. ``script`` gives an action for a train and the step to be played."""

    def __init__(self, script):
        self.script = script

    def act_many(self, handles, observations):
        now = observations[0]._elapsed_steps + 1
        return {handle: RailEnvActions.from_value(self.script(handle, now)) for handle in handles}


def diagnosed(scenario, script=lambda *_: FORWARD, seed=0):
    return diagnose_episode(PolicySpec("scripted", given=Scripted(script)), scenario, seed)


def lost_by_train(scenario, *how):
    return [
        {cause: steps for cause, steps in zip(CAUSES, row, strict=True) if steps}
        for row in lost_steps(diagnosed(scenario, *how).trains).tolist()
    ]


def assert_adds_up(steps, scenario):
    free_run, arrival = steps[:, 0], np.where(steps[:, 1] == NONE, scenario.max_steps, steps[:, 1])
    assert lost_steps(steps).sum(axis=1).tolist() == (arrival - free_run).tolist()
    assert lost_steps(steps)[:, :-1].min() >= 0
    assert lost_steps(steps)[:, -1].min() >= -1  # Flatland spares a train the step of getting ready after a repair


@given(seeds)
def test_on_the_twin_the_lost_steps_add_up_whatever_the_trains_do(seed):
    scenario, rng = any_scenario(seed), np.random.default_rng(seed)
    simulation = new_simulation(build_railway(scenario), scenario.malfunctions, seed, scenario.departure_delays)
    begin_counting(simulation.rail, simulation.delays)
    while not simulation.state.clock["over"][0]:
        step(simulation, rng.choice(5, len(scenario.trains), p=[0.1, 0.2, 0.4, 0.2, 0.1]).astype(np.int8))
    assert_adds_up(train_steps(simulation.state, simulation.delays), scenario)


@settings(max_examples=25)
@given(seeds, st.sampled_from(["random", "threshold"]))
def test_on_a_stock_rail_env_they_add_up_too_and_with_no_malfunctions_the_twin_agrees(seed, policy):
    spec, scenario = PolicySpec(policy, task="interlocked"), any_scenario(seed)
    assert_adds_up(diagnose_episode(spec, scenario, 0).trains, scenario)
    calm = replace(scenario, malfunctions=Malfunctions(), departure_delays=type(scenario.departure_delays)())
    stock, twin = (diagnose_episode(spec, calm, 0, engine=engine).trains for engine in ("flatland", "twin"))
    assert stock.tolist() == twin.tolist()


@pytest.mark.parametrize("speed", [Fraction(1), Fraction(1, 3), Fraction(2, 5)])
def test_a_train_alone_arrives_at_its_free_run_and_loses_nothing(speed):
    train = replace(ALONG_THE_LINE, speed=speed, earliest_departure=7)
    ((free_run, arrival, *lost),) = diagnosed(drawn(LINE, train)).trains.tolist()
    assert (arrival, any(lost)) == (free_run, False)


def test_at_home():
    scenario = drawn(LINE, ALONG_THE_LINE)
    assert lost_by_train(scenario, lambda _, now: STOP if now < 6 else FORWARD) == [{"lost_at_home": 4}]
    assert lost_by_train(scenario, lambda *_: STOP) == [{"lost_at_home": 100 - 7}]


def test_on_a_detour():
    scenario = drawn(PASSING_LOOP, Train((1, 1), EAST, (1, 6)))
    assert lost_by_train(scenario, lambda _, now: LEFT if now == 4 else FORWARD) == [{"lost_on_detours": 2}]


def test_behind_a_slow_train():
    slow = Train((0, 2), EAST, (0, 6), Fraction(1, 4))
    assert lost_by_train(drawn(LINE, slow, ALONG_THE_LINE)) == [{}, {"lost_behind_trains": 12}]


def test_waiting_by_choice_and_for_an_oncoming_train():
    assert lost_by_train(drawn(LINE, ALONG_THE_LINE), lambda _, now: STOP if 4 <= now < 7 else FORWARD) == [
        {"lost_waiting": 3}
    ]
    head_on = drawn(LINE, ALONG_THE_LINE, Train((0, 6), WEST, (0, 1)))
    assert lost_by_train(head_on) == [{"lost_waiting": 100 - 7}] * 2


def test_a_train_at_a_switch_stands_behind_another_only_if_it_takes_that_branch():
    """The first train stands in the loop for good. The second stands at the switch for five steps."""
    scenario = drawn(PASSING_LOOP, Train((0, 2), 0, (1, 6)), Train((1, 1), EAST, (1, 6)), max_steps=30)

    def script(turn):
        return lambda train, now: (STOP if 2 < now < 9 else FORWARD) if train == 0 else STOP if 4 <= now < 9 else turn

    assert lost_by_train(scenario, script(FORWARD))[1] == {"lost_waiting": 5}
    assert lost_by_train(scenario, script(LEFT))[1] == {"lost_behind_trains": 5, "lost_on_detours": 2}


def test_at_a_stop_until_its_departure_and_waiting_after_that():
    train = replace(ALONG_THE_LINE, stops=(Stop((((0, 3), EAST),), 5, 10),))
    assert lost_by_train(drawn(LINE, train), lambda _, now: STOP if 5 <= now < 10 else FORWARD) == [
        {"lost_at_stops": 5}
    ]
    assert lost_by_train(drawn(LINE, train), lambda _, now: STOP if 5 <= now < 13 else FORWARD) == [
        {"lost_at_stops": 5, "lost_waiting": 3}
    ]


def test_broken():
    scenario = drawn(LINE, replace(ALONG_THE_LINE, speed=Fraction(1, 4)), malfunctions=Malfunctions(0.1, 3, 3))
    (lost,) = lost_by_train(scenario, lambda *_: FORWARD, 1)
    assert list(lost) == ["lost_broken"]
    assert lost["lost_broken"] >= 3


def test_the_diagram_has_the_most_delayed_train_and_only_the_one_that_held_it_up():
    slow, elsewhere = Train((1, 2), EAST, (1, 6), Fraction(1, 4)), Train((0, 3), EAST, (0, 5))
    holdups = diagnosed(drawn(PASSING_LOOP, slow, Train((1, 1), EAST, (1, 6)), elsewhere)).holdups
    assert (holdups.train, holdups.lost, holdups.cells) == (1, 12, 6)
    ((other, steps, (passage,)),) = holdups.others
    assert (other, steps) == (0, 12)
    assert sorted({place for _, place in passage}) == [1, 2, 3, 4]


def test_trains_csv_has_a_row_for_each_case_seed_and_train_that_fits_the_results(tmp_path):
    pool = replace(SMALL_POOL, max_trains=8, malfunction_interval=100, step_limit=0.3)
    cases = [pool.on_network(number, np.random.default_rng(number)) for number in range(2)]
    results = lab.evaluate("random", cases, [0, 1], task="interlocked", baselines=["greedy"], workers=1, out=tmp_path)
    trains = pd.read_csv(tmp_path / "trains.csv")
    assert list(trains) == ["case", "seed", "policy", "train", "speed", "step_limit", *STEPS]
    assert 0 < trains["arrival"].isna().sum() < len(trains)
    episodes = trains.assign(share=(trains["free_run"] + trains[list(CAUSES)].sum(axis=1)) / trains["step_limit"])
    episodes = episodes.groupby(["case", "seed"], sort=False)
    assert episodes["arrival"].count().tolist() == results["arrived"].tolist()
    assert episodes["share"].mean().tolist() == pytest.approx(results["mean_arrival"].tolist(), abs=1e-6)
    assert len(pd.read_csv(tmp_path / "baseline_trains.csv")) == len(trains)
