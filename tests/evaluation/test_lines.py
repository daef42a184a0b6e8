"""Policies on lines, on a stock RailEnv."""

import csv
import warnings
from dataclasses import replace

import pytest
from flatland.envs.rewards import DefaultRewards, ECML2026Rewards, PunctualityRewards
from hypothesis import given, reject, settings

import flatland_rl_lab as lab
from flatland_rl_lab.envs.observations import TreeObservation
from flatland_rl_lab.errors import ScenarioError
from flatland_rl_lab.evaluation.episodes import PolicySpec, play_episode
from flatland_rl_lab.evaluation.results import PENALTY_COLUMNS
from flatland_rl_lab.scenarios import DepartureDelays, Malfunctions, Stop, Train, UnknownRewardsWarning
from tests.maps import EAST, LINE, PASSING_LOOP, drawn, random_lines, seeds

LOOP = ((0, 3), EAST)
DETOUR = drawn(PASSING_LOOP, Train((1, 1), EAST, (1, 6), stops=(Stop((LOOP,), 9, 20),)))
SPECS = [PolicySpec("planner", options={"iterations": 50}), PolicySpec("dqn")]
SPECS += [PolicySpec("greedy", mask) for mask in ("planned", "timed", "cpr", "none", "intersection", "mapf")]


def play(policy, env):
    while not env.dones["__all__"]:
        env.step(policy.act_many(env.get_agent_handles(), [env]))
    return [agent.arrival_time for agent in env.agents]


@pytest.mark.parametrize("spec", SPECS, ids=lambda spec: f"{spec.name}-{spec.mask}")
@pytest.mark.parametrize("speed", [1, 0.8, 0.5])
def test_a_train_goes_out_of_its_way_to_a_stop_and_leaves_it_on_time(spec, speed):
    scenario = replace(DETOUR, trains=(replace(DETOUR.trains[0], speed=speed),), rewards="ecml2026")
    result = play_episode(spec, scenario, 0)
    assert (result.arrived, result.stops_served, result.score) == (1, 1, 1)


@pytest.mark.parametrize("spec", SPECS[:3], ids=lambda spec: spec.name)
def test_a_breakdown_at_the_platform_does_not_pass_for_the_halt(spec):
    train = Train((0, 1), EAST, (0, 6), stops=tuple(Stop((((0, column), EAST),)) for column in (2, 3, 5)))
    scenario = replace(drawn(LINE, train, max_steps=300), malfunctions=Malfunctions(0.4, 0, 2), rewards="ecml2026")
    assert {play_episode(spec, scenario, seed).stops_served for seed in range(8)} == {3}


@pytest.mark.parametrize("spec", SPECS[:3], ids=lambda spec: spec.name)
def test_a_convoy_is_never_halted_by_force(spec):
    trains = [Train((0, 1), EAST, (0, 6), speed, stops=(Stop((((0, 4), EAST),)),)) for speed in (1, 0.8, 0.6) * 4]
    scenario = replace(drawn(LINE, *trains, max_steps=900), malfunctions=Malfunctions(0.05, 1, 3), rewards="ecml2026")
    result = play_episode(spec, replace(scenario, departure_delays=DepartureDelays(0.3, 1, 2)), 0)
    assert (result.arrived, result.stops_served, result.penalty_forced_halt) == (12, 12, 0)


@settings(max_examples=60)
@given(seeds)
def test_the_planner_brings_home_every_train_that_it_lets_depart(seed):
    try:
        result = lab.load_policy("planner", iterations=30).play_on_twin(random_lines(seed, max_steps=5000), seed)
    except ScenarioError:
        reject()
    assert (result.state.trains["node"] == -1).all()


@pytest.mark.parametrize("policy", ["planner", "greedy"])
def test_a_policy_aims_at_the_rewards_of_the_env_that_it_is_given(policy):
    hurried = replace(DETOUR, trains=(replace(DETOUR.trains[0], latest_arrival=7, stops=(Stop((LOOP,)),)),))
    loaded = lab.load_policy(policy)
    assert play(loaded, hurried.to_rail_env()) == [7]
    assert play(loaded, hurried.to_rail_env(rewards=ECML2026Rewards())) == [10]
    assert play(loaded, hurried.to_rail_env(rewards=DefaultRewards(intermediate_not_served_penalty=4))) == [10]


def test_unknown_rewards_get_one_warning():
    class Mine(PunctualityRewards):
        pass

    policy = lab.load_policy("greedy")
    with pytest.warns(UnknownRewardsWarning, match="Mine"):
        play(policy, DETOUR.to_rail_env(rewards=Mine()))
    with warnings.catch_warnings(action="error", category=UnknownRewardsWarning):
        play(policy, DETOUR.to_rail_env(rewards=Mine()))


def test_layout_2_shows_the_next_stop_and_keeps_the_features_of_layout_1():
    seen = []
    for layout in (1, 2):
        observation = TreeObservation(layout=layout)
        env = lab.env(replace(DETOUR, trains=DETOUR.trains * 2), observation=observation, rewards="ecml2026")
        env.reset(seed=0)
        seen.append(env.last()[0]["observation"].view(observation.fields)[0])
    old, new = seen
    assert old["situation"] == new["situation"]
    assert (old["branches"]["sections"] == new["branches"]["sections"]).all()
    assert new["line"]["has_next_stop"] == 1
    assert 0 < new["line"]["stop_slack"] < new["line"]["stop_wait"]
    assert new["line"]["halt_penalty"] > 0


@pytest.mark.parametrize("policy", ["dqn", "planner", "cpr"])
def test_both_engines_give_the_same_row_where_nothing_breaks_down(run, policy):
    rows = {}
    for engine in ("flatland", "twin"):
        settings = f"policy={policy} cases=lines/level_0/small rewards=ecml2026 baselines=[] workers=1"
        status, printed = run("evaluate", *settings.split(), f"engine={engine}", f"out={engine}")
        assert status == 0, printed
        assert ("engine=twin" in printed) == (engine == "twin")
        with open(f"{engine}/results.csv") as file:  # noqa: PTH123
            (rows[engine],) = csv.DictReader(file)
        assert (rows[engine]["engine"], rows[engine]["rewards"]) == (engine, "ecml2026")
    for column in ("arrived", "mean_arrival", "score", "stops", "stops_served", *PENALTY_COLUMNS):
        assert float(rows["twin"][column]) == pytest.approx(float(rows["flatland"][column]), abs=1e-5)
    assert int(rows["twin"]["stops_served"]) > 0


def test_the_twin_refuses_a_policy_that_needs_a_rail_env(run):
    status, printed = run("evaluate", "engine=twin", "policy=flatland.envs.rail_env_policies.ShortestPathPolicy")
    assert status == 1
    assert "own policies only" in printed


@pytest.mark.parametrize("policy", ["dqn", "cpr"])
def test_every_public_file_with_lines_plays_with_no_deadlock(cases, policy):
    for folder in ("ecml2026", "lines", "real"):
        for scenario in lab.load_cases(cases / folder):
            if len(scenario.trains) < (300 if policy == "dqn" else 100):
                result = play_episode(PolicySpec(policy), scenario.with_rewards("ecml2026"), 0, engine="twin")
                assert result.deadlocked == 0, scenario.name
