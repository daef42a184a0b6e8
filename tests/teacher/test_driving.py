"""The teacher as a policy on the tasks that have no search of their own."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flatland_rl_lab.envs.dispatch import Dispatch
from flatland_rl_lab.envs.rules import random_rule
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.evaluation.episodes import PolicySpec, play_episode
from flatland_rl_lab.scenarios import Malfunctions
from flatland_rl_lab.teacher.teacher import Teacher
from tests.maps import SMALL_POOL, any_scenario, seeds

TASKS = "free", "interlocked", "cpr"
BUSY = replace(SMALL_POOL, min_crowding=3, max_trains=40)
QUICK = Teacher(iterations=50)


def drawn_from(pool, count):
    return [pool.on_network(number % pool.networks, np.random.default_rng(number)) for number in range(count)]


def loss(policy, task, scenarios):
    spec = PolicySpec(policy, task=task)
    results = [play_episode(spec, scenario, seed, engine="twin") for seed, scenario in enumerate(scenarios)]
    return np.mean([each.mean_arrival + 1 - each.score for each in results])


@pytest.mark.parametrize("task", TASKS)
def test_it_is_ahead_of_the_tuned_rule(task):
    scenarios = drawn_from(replace(BUSY, timetabled=0.4, lines=0.2), 10)
    assert loss("teacher", task, scenarios) < 0.99 * loss("threshold", task, scenarios)


@pytest.mark.parametrize("task", TASKS)
def test_it_plays_on_a_stock_rail_env_as_on_the_twin(task):
    (scenario,) = drawn_from(replace(BUSY, max_trains=20, malfunction_interval=0), 1)
    spec = PolicySpec("teacher", task=task, options={"iterations": 50})
    stock, twin = (play_episode(spec, scenario, 0, engine=engine) for engine in ("flatland", "twin"))
    assert (stock.arrived, stock.mean_arrival) == (twin.arrived, twin.mean_arrival)
    assert stock.arrived == len(scenario.trains)
    assert stock.mean_arrival == QUICK.demonstrate(Setup.of(task=task), scenario).episodes[0].outcome.mean_arrival


@pytest.mark.parametrize("task", TASKS)
def test_its_advice_does_not_depend_on_the_malfunctions_to_come(task):
    (scenario,) = drawn_from(replace(BUSY, max_trains=20), 1)
    scenario = replace(scenario, malfunctions=Malfunctions(1 / 500, 20, 50))
    histories = []
    for seed in range(3):
        dispatch = Dispatch(Setup.of(task=task))
        episode, advice = dispatch.start(0, scenario, seed), []
        adviser, trains = QUICK.adviser(episode), episode.simulation.state.trains
        while len((pending := dispatch.ask()).trains) and not trains["broken"].any():
            advice.append(adviser.advise(pending.trains[0]))
            dispatch.act(pending, advice[-1:])
        histories.append(advice)
    shortest, middle, longest = sorted(histories, key=len)
    assert len(shortest) < len(longest)
    assert len(middle) > 10
    assert (longest[: len(shortest)], longest[: len(middle)]) == (shortest, middle)


def test_on_free_it_brings_all_trains_home_though_they_often_break_down():
    for seed, scenario in enumerate(drawn_from(replace(BUSY, malfunction_interval=300, step_limit=4), 6)):
        outcome = QUICK.demonstrate(Setup.of(task="free"), scenario, seed).episodes[0].outcome
        assert (outcome.arrived, outcome.deadlocked) == (outcome.trains, 0)


def test_on_free_it_serves_the_stops_of_a_line():
    scenarios = drawn_from(replace(SMALL_POOL, lines=1, max_trains=6), 4)
    outcomes = [QUICK.demonstrate(Setup.of(task="free"), each).episodes[0].outcome for each in scenarios]
    assert sum(each.stops_served for each in outcomes) >= 0.8 * sum(each.stops for each in outcomes) > 0


@settings(max_examples=30)
@given(seeds, st.sampled_from(TASKS))
def test_it_advises_and_prices_from_any_state(seed, task):
    driver, scenario = random_rule(np.random.default_rng(seed)), any_scenario(seed, max_trains=6, max_steps=60)
    shown = QUICK.demonstrate(Setup.of(task=task), scenario, seed, driver, costs=True, takes_over=False)
    assert shown.allowed[np.arange(len(shown.allowed)), shown.decisions["label"]].all()
    assert np.isnan(shown.costs[~shown.allowed]).all()
    assert task == "cpr" or (np.nanmin(shown.costs, axis=1) == 0).all()
    assert (plan := shown.episodes[0].plan) is None or plan.bound <= plan.cost
