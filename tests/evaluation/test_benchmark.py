"""Both sides of each benchmark do the same work. Speeds are not tested."""

import sys
from dataclasses import replace

import numpy as np
import pytest
from flatland.envs.observations import TreeObsForRailEnv

import flatland_rl_lab as lab
from flatland_rl_lab._jit import NONE
from flatland_rl_lab.envs.outcome import outcome_of
from flatland_rl_lab.evaluation.benchmark import BENCHMARKS, UnavailableError, batches, steps, timing
from flatland_rl_lab.evaluation.benchmark.stock import TREE_DEPTH, stock_episode
from tests.maps import SMALL_POOL


@pytest.fixture(scope="module")
def scenario():
    drawn = SMALL_POOL.on_network(0, np.random.default_rng(0))
    return replace(drawn, trains=drawn.trains[:8])


@pytest.fixture(scope="module")
def stock(scenario):
    return stock_episode(scenario)


def arrivals(stock):
    return [NONE if agent.arrival_time is None else agent.arrival_time for agent in stock.rail_env.agents]


def count_sections(node):
    return sum(1 + count_sections(child) for child in node.childs.values() if hasattr(child, "childs"))


@pytest.mark.parametrize("what", ["training_loop", "free_loop", "step", "training_env", "parallel_env", "equal_work"])
def test_a_ratio_of_speeds_is_ours_over_stock(what, scenario):
    result = BENCHMARKS[what](scenario, 0)
    assert result.unit == "steps/s"
    assert result.ratio == pytest.approx(result.ours / result.stock)


def test_the_batch_rows_have_their_units_and_two_workers_make_the_decisions_of_one(scenario):
    speed, time = (BENCHMARKS[what](scenario, 0) for what in ("batch_env", "torch_scoring"))
    assert (speed.unit, speed.ratio) == ("decisions/s", pytest.approx(speed.ours / speed.stock))
    assert (time.unit, time.ratio) == ("s/episode", pytest.approx(time.stock / time.ours))
    one, two = (batches.Batch(scenario, 16, workers) for workers in (1, 2))
    assert one() == two()
    assert np.array_equal(one._step.observations, two._step.observations)


def test_a_ratio_of_times_is_stock_over_ours(scenario):
    pytest.importorskip("flatland_baselines")
    result = BENCHMARKS["dqn_policy"](scenario, 0)
    assert result.unit == "s/episode"
    assert result.ratio == pytest.approx(result.stock / result.ours)


def test_the_policy_contest_says_what_to_install(scenario, monkeypatch):
    monkeypatch.setitem(sys.modules, "flatland_baselines", None)
    with pytest.raises(UnavailableError, match=r"\.\[benchmark\]"):
        BENCHMARKS["dqn_policy"](scenario, 0)


def test_a_rate_leaves_out_the_first_call_and_repeats_until_the_time_is_up(monkeypatch):
    clock, costs = [0], iter([100, 1, 3, 100])

    def work():
        clock[0] += next(costs)
        return 10

    monkeypatch.setattr(timing, "perf_counter", lambda: clock[0])
    assert timing.rate(work, seconds=2) == 20 / 4


def test_the_twin_plays_the_traffic_of_the_stock_episode(stock):
    assert len(set(arrivals(stock))) > 2
    for simulation in [*steps.play_bare(stock), *steps.play_training(stock.scenario)]:
        assert simulation.state.trains["arrival"].tolist() == arrivals(stock)
        assert simulation.state.clock["now"][0] == len(stock.actions)


def test_the_parallel_api_plays_the_traffic_of_the_stock_episode(stock):
    env = lab.parallel_env(stock.scenario)
    assert steps.play_parallel(env) == len(stock.actions)
    assert env.outcome == outcome_of(*steps.play_bare(stock)[0][:2])


def test_equal_work_builds_every_tree_that_stock_builds_and_one_level_more(stock):
    rail_env, deeper = stock.scenario.to_rail_env(0, TreeObsForRailEnv(TREE_DEPTH)), 0
    for actions, ours in zip(stock.actions, steps.all_trees(stock.scenario), strict=True):
        theirs = rail_env.step(dict(enumerate(actions.tolist())))[0]
        exists = ours.view(steps.TREE.fields)[:, 0]["branches"]["sections"]["exists"]
        for agent, sections in zip(rail_env.agents, exists, strict=True):
            assert sections[0, 0]
            if agent.arrival_time is None:  # after that, stock looks from its target and ours from its start
                assert sections[:, :3].sum() == count_sections(theirs[agent.handle])
            deeper += sections[:, 3:].sum()
    assert deeper
