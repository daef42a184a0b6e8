from collections import Counter
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import flatland_rl_lab as lab
from examples.own_rewards import AllHome, Closer, NoDeadlock
from flatland_rl_lab.envs.core.accounts import ACCOUNT
from flatland_rl_lab.envs.dispatch import Dispatch
from flatland_rl_lab.envs.rewards import SocialReward
from flatland_rl_lab.envs.rules import greedy, random_rule
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.evaluation.policies.mirroring import RulePolicy
from flatland_rl_lab.scenarios import Train
from tests.maps import EAST, LINE, WEST, drawn, random_scenario, seeds


def returns(scenario, setup, rule=greedy, together=False):
    dispatch, totals, ends = Dispatch(setup, together=together), np.zeros(len(scenario.trains)), Counter()
    dispatch.start(0, scenario, 0)
    while True:
        pending, paid = dispatch.ask(), dispatch.collect_rewards()
        totals[paid.trains] += paid.rewards
        ends.update(paid.trains[paid.ended].tolist())
        if not len(pending.trains):
            assert ends == Counter(range(len(totals)))
            return totals.tolist()
        dispatch.act(pending, rule(dispatch, pending))


@settings(max_examples=40)
@given(seeds, st.sampled_from(["none", "cpr"]))
def test_flatland_rewards_add_up_to_those_of_the_same_choices_on_a_stock_env(seed, mask):
    scenario, setup = random_scenario(seed, intervals=(0,)), Setup.of(mask, reward="flatland")
    rail_env, policy = scenario.to_rail_env(), RulePolicy(random_rule(np.random.default_rng(seed)), setup)
    totals = Counter()
    while not rail_env.dones["__all__"]:
        totals.update(rail_env.step(policy.act_many(rail_env.get_agent_handles(), [rail_env]))[1])
    assert returns(scenario, setup, random_rule(np.random.default_rng(seed))) == list(totals.values())


def test_the_thesis_reward_counts_cells_and_pays_the_step_limit_on_arrival():
    scenario = drawn(LINE, Train((0, 1), EAST, (0, 6), Fraction(1, 2)), max_steps=50)
    assert returns(scenario, Setup.of("none", reward="thesis")) == [50 - 5]


@pytest.mark.parametrize("together", [False, True])
def test_the_social_reward_charges_own_delay_and_a_toll_for_that_of_others(together):
    scenario = drawn(LINE, Train((0, 1), EAST, (0, 6)), Train((0, 6), WEST, (0, 1)))
    first, second = returns(scenario, Setup.of("cpr", reward=SocialReward(toll=0.5, depart=1)), together=together)
    assert first == pytest.approx(1 - 0.5 * 6 / 5)  # the mean free run is 5 steps
    assert second == pytest.approx(1 - 6 / 5)


def test_the_social_reward_charges_for_missing_the_step_limit():
    scenario = drawn(LINE, Train((0, 1), EAST, (0, 6)), Train((0, 6), WEST, (0, 1)))
    assert (
        returns(replace(scenario, max_steps=10), Setup.of("cpr", reward=SocialReward(toll=0, miss=2, buffer=0.01)))[1]
        == -3 / 5 - 2
    )


@pytest.mark.parametrize(
    ("fade", "free_arrival", "share"), [(0.5, 0, 1), (0.5, 250, 0.75), (0.5, 500, 0), (0.5, 700, 0), (0, 700, 1)]
)
def test_the_charge_for_a_poor_slot_fades_as_time_runs_out(fade, free_arrival, share):
    account = np.zeros(1, ACCOUNT)
    account[["max_steps", "time_scale", "track_delay", "arrival"]] = 1000, 100, 50, free_arrival + 50
    charge = SocialReward(track=0).worth(account) - SocialReward(track=8, fade=fade).worth(account)
    assert charge == pytest.approx(share * 8 * 0.5**2)


@pytest.mark.parametrize("task", ["free", "interlocked"])
@pytest.mark.parametrize("arrival", [500, 1200])
def test_standing_in_a_gridlock_is_never_cheaper_than_another_wait_and_moving_on_pays(task, arrival):
    """Also for a train that will miss the step limit anyway."""
    accounts = np.zeros(4, ACCOUNT)
    accounts[["max_steps", "time_scale", "trains", "departed", "soonest", "arrival"]] = 1000, 100, 2, True, 100, arrival
    accounts["gridlocked"], accounts["distance"] = [0, 100, 300, 0], [20, 20, 20, 10]
    waited, gridlocked, for_longer, nearer = Setup.of(task=task).reward.worth(accounts)
    assert waited >= gridlocked >= for_longer
    assert (nearer > waited) == (arrival > 1000)


HEAD_ON = drawn(LINE, Train((0, 1), EAST, (0, 6)), Train((0, 6), WEST, (0, 1)), max_steps=40)


@pytest.mark.parametrize("make", [lab.env, lab.parallel_env])
@pytest.mark.parametrize(
    ("reward", "mask", "expected"),
    [
        (NoDeadlock(), "none", -1),
        (NoDeadlock(), "free", -1),
        (NoDeadlock(), "timed", 1),
        (Closer(), "timed", 0.05),
        (AllHome(), "timed", 1),
        (AllHome(), "none", 0),
    ],
)
def test_the_rewards_of_the_examples_pay_every_train(make, reward, mask, expected):
    env, totals = make(HEAD_ON, mask=mask, reward=reward), Counter()
    if make is lab.env:
        env.reset()
        for agent in env.agent_iter():
            seen, paid, terminated, truncated, _ = env.last()
            totals.update({agent: paid})
            env.step(None if terminated or truncated else int(seen["action_mask"].argmax()))
    else:
        seen, _ = env.reset()
        while env.agents:
            seen, paid, *_ = env.step({agent: int(each["action_mask"].argmax()) for agent, each in seen.items()})
            totals.update(paid)
    assert totals == pytest.approx({"train_0": expected, "train_1": expected})
