from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from flatland.envs.rail_env_policy import RailEnvPolicy

import flatland_rl_lab as lab
from flatland_rl_lab.envs.rules import greedy, play
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.evaluation.episodes import EpisodeJob, PolicySpec, play_episode, play_jobs
from flatland_rl_lab.evaluation.policies.by_name import POLICIES
from flatland_rl_lab.evaluation.policies.cpr import CRITERIA
from flatland_rl_lab.masks import MASKS
from flatland_rl_lab.scenarios import Malfunctions, Train
from flatland_rl_lab.workers import LocalExecutor, Workers
from tests.maps import EAST, LINE, SMALL_POOL, WEST, drawn

SCENARIO = replace(SMALL_POOL(np.random.default_rng(3)), malfunctions=Malfunctions(1 / 200, 2, 10))


def arrivals(policy, rail_env):
    while not rail_env.dones["__all__"]:
        handles = rail_env.get_agent_handles()
        actions = policy.act_many(handles, observations=list(rail_env.obs_dict.values()))
        assert list(actions) == handles
        rail_env.step(actions)
    return [agent.arrival_time for agent in rail_env.agents]


@pytest.mark.parametrize("name", POLICIES)
def test_each_policy_is_a_flatland_policy_that_delivers_trains_without_deadlock(name):
    assert isinstance(lab.load_policy(name), RailEnvPolicy)
    result = play_episode(PolicySpec(name), SCENARIO, seed=0)
    assert result.deadlocked == 0
    assert result.arrived >= (1 if name == "random" else 0.9 * result.trains)


@pytest.mark.parametrize("mask", MASKS)
def test_a_rule_does_on_a_stock_env_what_it_does_on_the_twin(mask):
    scenario = replace(SCENARIO, malfunctions=Malfunctions())
    (twin,) = play(greedy, Setup(MASKS[mask]().in_policy()), [scenario])
    assert play_episode(PolicySpec("greedy", mask), scenario, seed=0)[4:9] == twin[:5]


def test_results_are_the_figures_that_the_docs_define():
    scenario = drawn(
        LINE,
        Train((0, 1), EAST, (0, 6), latest_arrival=5),
        Train((0, 6), WEST, (0, 1), earliest_departure=30),
        max_steps=20,
    )
    result = play_episode(PolicySpec("greedy"), scenario, seed=0)
    assert (result.trains, result.arrived, result.deadlocked, result.steps) == (2, 1, 0, 20)
    assert result.mean_arrival == pytest.approx((7 / 20 + 1) / 2)
    assert result.score == pytest.approx(1 - (2 + 6) / (2 * 20))  # two steps late, and six cells not travelled


def test_one_policy_serves_episode_after_episode():
    policy, rail_env = lab.load_policy("greedy"), replace(SCENARIO, malfunctions=Malfunctions()).to_rail_env()
    first = arrivals(policy, rail_env)
    assert arrivals(policy, drawn(LINE, Train((0, 1), EAST, (0, 6))).to_rail_env()) == [7]
    rail_env.reset()
    assert arrivals(policy, rail_env) == first


def test_a_policy_refuses_to_work_blind():
    with pytest.raises(lab.LabError, match="FullEnvObservation"):
        lab.load_policy("greedy").act_many([0], [np.zeros(3)])


def test_two_workers_give_the_results_of_one():
    episodes = [EpisodeJob(PolicySpec("random"), SCENARIO, seed) for seed in range(3)]
    with LocalExecutor().start(2) as both:
        one, two = (sorted(row[:10] for row in play_jobs(episodes, workers)) for workers in (Workers(), both))
    assert one == two
    assert len({row[7:] for row in one}) == 3


@pytest.mark.parametrize(
    ("order", "first"),
    [
        ("A", 2),
        ("B", 1),
        ("C", 0),
        ("D", 0),
        (["-handle"], 3),
        (["free_path"], 1),
        (["steps"], 0),
        (["-free_steps"], 3),
        (["mean_speed"], 3),
        (["max_speed_same_heading"], 3),
        (["min_speed"], 3),
    ],
)
def test_the_cpr_order_decides_who_gets_a_single_track_first(order, first):
    trains = [
        Train((0, 1), EAST, (0, 5)),
        Train((0, 2), EAST, (0, 5), Fraction(1, 3)),
        Train((0, 6), WEST, (0, 1), Fraction(1, 2)),
        Train((0, 6), WEST, (0, 1), Fraction(1, 4)),
    ]
    policy = lab.load_policy("cpr", order=order)
    rail_env = drawn(LINE, *trains).to_rail_env()
    for _ in range(2):
        rail_env.step(policy.act_many(range(4), [rail_env]))
    assert rail_env.agents[first].state.is_on_map_state()
    assert policy.episode.order[0] == first


def test_all_cpr_criteria_work_together():
    assert play_episode(PolicySpec("cpr", options={"order": list(CRITERIA)[::-1]}), SCENARIO, 0).arrived > 0


@pytest.mark.parametrize(("mask", "ready"), [("timed", 8), ("planned", 50)])  # any earlier, a plan sends it first
def test_threshold_keeps_a_train_off_the_map_until_its_way_is_clear(mask, ready):
    """Behind a slow train on a long single track, the fast one would crawl."""
    trains = lab.Train((0, 1), EAST, (0, 30), 0.25), lab.Train((0, 1), EAST, (0, 30), earliest_departure=ready)
    scenario, entries = drawn("╶" + "─" * 30 + "╴", *trains, max_steps=400), {}
    for name in ("greedy", "threshold"):
        policy, rail_env = lab.load_policy(name, mask), scenario.to_rail_env()
        while not rail_env.dones["__all__"]:
            rail_env.step(policy.act_many([0, 1], [rail_env]))
            if rail_env.agents[1].current_configuration:
                entries.setdefault(name, rail_env._elapsed_steps)
        entries[f"{name} arrives"] = rail_env.agents[1].arrival_time
    assert entries["threshold"] > entries["greedy"] + 30
    assert entries["threshold arrives"] == entries["greedy arrives"]
