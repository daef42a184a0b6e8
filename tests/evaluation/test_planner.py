from fractions import Fraction

import pytest
from hypothesis import given, settings

import flatland_rl_lab as lab
from flatland_rl_lab.envs.outcome import outcome_of
from flatland_rl_lab.planning.online.execution import PlanExecutor
from flatland_rl_lab.scenarios import Train
from flatland_rl_lab.sim.railway import build_railway
from flatland_rl_lab.sim.step import new_simulation, step
from tests.maps import EAST, PASSING_LOOP, WEST, breaking_maps, drawn, random_scenario, seeds


def arrivals_with_breakdown(scenario, train, at, duration, **options):
    rail_env, policy = scenario.to_rail_env(), lab.load_policy("planner", **{"iterations": 50} | options)
    while not rail_env.dones["__all__"]:
        actions = policy.act_many(rail_env.get_agent_handles(), [rail_env])
        if rail_env._elapsed_steps + 1 == at:  # after the policy has chosen, as Flatland does it
            rail_env.agents[train].malfunction_handler.malfunction_down_counter = duration
        rail_env.step(actions)
    return [agent.arrival_time for agent in rail_env.agents]


@pytest.mark.parametrize(("at", "expected"), [(0, [5, 11]), (4, [15, 21])])
def test_the_breakdown_of_thesis_6_5_1_causes_no_deadlock(at, expected):
    """The fast train is to pass the switch first, and breaks down before it. The slow one must not take its place."""
    drawing = """
        ..╷╷..
        ╶─┶┵─╴
    """
    scenario = drawn(drawing, Train((1, 1), EAST, (0, 3)), Train((1, 4), WEST, (0, 2), Fraction(1, 3)))
    assert arrivals_with_breakdown(scenario, train=0, at=at, duration=10) == expected


def test_a_train_is_led_round_one_that_has_broken_down():
    scenario = drawn(PASSING_LOOP, Train((1, 3), EAST, (1, 7)), Train((1, 1), EAST, (1, 6), Fraction(1, 2)))
    assert arrivals_with_breakdown(scenario, train=0, at=3, duration=50) == [56, 16]
    assert arrivals_with_breakdown(scenario, train=0, at=3, duration=50, time_limit=0)[1] > 50


def play_planner(scenario, iterations):
    simulation = new_simulation(build_railway(scenario), scenario.malfunctions, seed=0)
    executor = PlanExecutor(simulation.rail, simulation.state, seconds=1e9, iterations=iterations)
    while not simulation.state.clock["over"][0]:
        step(simulation, executor.actions())
    return outcome_of(simulation.rail, simulation.state)


@settings(max_examples=100)
@given(seeds)
def test_every_train_arrives_under_any_malfunctions(seed):
    outcome = play_planner(random_scenario(seed, max_trains=15, max_steps=30_000, intervals=(10, 50)), iterations=30)
    assert outcome.arrived == outcome.trains


def test_every_train_comes_home_on_100_generated_maps_that_keep_breaking_down():
    outcomes = [play_planner(scenario, iterations=10) for scenario in breaking_maps()]
    assert [outcome.arrived for outcome in outcomes] == [outcome.trains for outcome in outcomes]
