"""Policies in a loop that overrules them, mixes them, or starts them late."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, reject, settings
from hypothesis import strategies as st

import flatland_rl_lab as lab
from flatland_rl_lab import policies
from flatland_rl_lab._jit import NONE
from flatland_rl_lab.errors import ScenarioError
from flatland_rl_lab.masks import PlannedMask
from flatland_rl_lab.planning.recovery import DeadlockWarning
from flatland_rl_lab.scenarios import Malfunctions, Stop, Train
from flatland_rl_lab.sim.deadlocks import find_deadlocked
from flatland_rl_lab.sim.mirror import mirror
from flatland_rl_lab.sim.railway import build_railway
from flatland_rl_lab.sim.state import DONE, initial_state
from tests.maps import EAST, LINE, PASSING_LOOP, SMALL_POOL, WEST, drawn, random_lines, random_scenario, seeds

POLICIES = {
    "dqn": {"name": "dqn"},
    "dqn-cpr": {"name": "dqn", "mask": "cpr"},
    "greedy": {"name": "greedy", "mask": "timed"},
    "random": {"name": "random", "mask": "timed"},
    "random-planned": {"name": "random", "mask": PlannedMask(policy_effort=0.02)},
    "greedy-interlocked": {"name": "greedy", "mask": "interlocked"},
    "cpr": {"name": "cpr"},
    "planner": {"name": "planner", "iterations": 20},
}
BEHIND_PLANNED = ["dqn", "random-planned"]
every_policy = pytest.mark.parametrize("name", POLICIES)


def play(env, policy, overrule=lambda env, actions: actions, patience=400):
    """To the end, or until nothing has moved for a long time. Returns the warnings about deadlocks."""
    last_move, places = 0, None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DeadlockWarning)
        while not env.dones["__all__"] and env._elapsed_steps < last_move + patience:
            env.step(overrule(env, policy.act_many(env.get_agent_handles(), [env])))
            if places != (places := [agent.current_configuration for agent in env.agents]):
                last_move = env._elapsed_steps
    return [str(warning.message) for warning in caught if warning.category is DeadlockWarning]


def arrived(env):
    return sum(agent.arrival_time is not None for agent in env.agents)


def left_behind(scenario, env):
    """Trains that have not arrived, are not deadlocked, and have a path that no train which is lost for good blocks."""
    rail = build_railway(scenario)
    state = initial_state(rail)
    mirror(env, rail, state)
    nodes, lost = state.trains["node"], set(np.flatnonzero(find_deadlocked(rail, state)).tolist())

    def has_path(train):
        walls = {rail.nodes["cell"][nodes[other]] for other in lost if nodes[other] != NONE}
        reached = [rail.journeys["start"][train] if nodes[train] == NONE else nodes[train]]
        for node in reached:
            if rail.nodes["cell"][node] not in walls:
                if rail.nodes["place"][node] == rail.journeys["target"][train]:
                    return True
                reached += [way for way in rail.nodes["exits"][node] if way != NONE and way not in reached]
        return False

    others = set(np.flatnonzero(state.trains["status"] != DONE).tolist()) - lost
    while walled_in := {train for train in others if not has_path(train)}:
        lost, others = lost | walled_in, others - walled_in
    return others


@every_policy
@settings(max_examples=25)
@given(seed=seeds, start=st.sampled_from([0, 0, 5, 15]), lines=st.booleans())
def test_whatever_is_overruled_only_deadlocked_and_walled_in_trains_are_left(name, seed, start, lines):
    rng = np.random.default_rng(seed)
    scenario = (
        random_lines(seed, max_steps=9000, cut=False)
        if lines
        else random_scenario(seed, max_steps=9000, intervals=(0, 50))
    )
    scenario = replace(scenario, trains=tuple(replace(train, latest_arrival=None) for train in scenario.trains))
    env, policy, when = scenario.to_rail_env(seed), lab.load_policy(**POLICIES[name]), rng.integers(50, size=6)
    while env._elapsed_steps < start and not env.dones["__all__"]:
        env.step(dict(enumerate(rng.choice([0, 1, 2, 2, 3, 4], len(env.agents)).tolist())))

    def overrule(env, actions):
        if env._elapsed_steps in when:
            actions |= {train: int(rng.integers(5)) for train in actions if rng.random() < 0.4}
        return actions

    try:
        warned = play(env, policy, overrule, patience=150)
    except ScenarioError:
        reject()
    assert not left_behind(scenario, env)
    assert warned or arrived(env) == len(env.agents)


def busy():
    return replace(SMALL_POOL.on_network(1, np.random.default_rng(3)), malfunctions=Malfunctions(), max_steps=5000)


def with_one_step_of(actions, name):
    env = busy().to_rail_env()
    return env, play(
        env, lab.load_policy(**POLICIES[name]), lambda env, own: actions if env._elapsed_steps == 30 else own
    )


@every_policy
def test_all_arrive_after_a_step_on_which_every_train_is_stopped(name):
    env, warned = with_one_step_of(dict.fromkeys(range(30), 4), name)
    assert (warned, arrived(env)) == ([], len(env.agents))


@pytest.mark.parametrize("name", [each for each in POLICIES if each not in BEHIND_PLANNED])
def test_all_arrive_after_a_step_without_the_policys_actions(name):
    env, warned = with_one_step_of({}, name)
    assert (warned, arrived(env)) == ([], len(env.agents))


@pytest.mark.parametrize("name", BEHIND_PLANNED)
def test_behind_planned_a_step_without_actions_may_deadlock_trains_but_leaves_no_others_behind(name):
    """A plan has trains run right up to where they must wait, so one that runs on can meet another head on."""
    env, warned = with_one_step_of({}, name)
    assert not left_behind(busy(), env)
    assert bool(warned) == (arrived(env) < len(env.agents))


@pytest.mark.parametrize("name", ["greedy", "random-planned"])
def test_the_warning_names_only_trains_that_never_arrive(name):
    lost = 0
    for seed in range(3):
        env, rng = busy().to_rail_env(), np.random.default_rng(seed)

        def wrong_branches(env, own, rng=rng):
            return own | {train: int(rng.integers(1, 4)) for train in own} if 30 <= env._elapsed_steps < 34 else own

        warned = play(env, lab.load_policy(**POLICIES[name]), wrong_branches, patience=100)
        named = {int(train) for text in warned for train in re.findall(r"\d+", text.partition("for trains")[2])}
        assert named == {agent.handle for agent in env.agents if agent.current_configuration is not None}
        lost += len(named)
    assert lost


@every_policy
@pytest.mark.parametrize("before", ["greedy", "cpr", "planner"])
def test_a_policy_takes_over_from_another(name, before):
    env, first = busy().to_rail_env(), lab.load_policy(**POLICIES[before])
    while env._elapsed_steps < 40:
        env.step(first.act_many(env.get_agent_handles(), [env]))
    assert not play(env, lab.load_policy(**POLICIES[name]))
    assert arrived(env) == len(env.agents)


@every_policy
def test_a_train_sent_off_against_an_oncoming_one_passes_it_in_the_loop(name):
    env = drawn(PASSING_LOOP, Train((1, 1), EAST, (1, 7)), Train((1, 6), WEST, (1, 0))).to_rail_env()
    assert not play(
        env, lab.load_policy(**POLICIES[name]), lambda env, own: {0: 2, 1: 2} if env._elapsed_steps < 3 else own
    )
    assert arrived(env) == 2


@every_policy
def test_a_certain_deadlock_is_named_once_and_the_others_are_brought_home(name):
    trains = Train((0, 1), EAST, (0, 7)), Train((0, 6), WEST, (0, 0)), Train((1, 1), EAST, (1, 6), earliest_departure=9)
    scenario = drawn(f"{LINE}\n{LINE}", *trains)
    env = scenario.to_rail_env()
    (warning,) = play(
        env, lab.load_policy(**POLICIES[name]), lambda env, own: {0: 2, 1: 2} if env._elapsed_steps < 2 else own
    )
    assert "trains 0, 1." in warning
    assert env.agents[2].arrival_time is not None
    assert not left_behind(scenario, env)


def test_the_trains_that_were_not_overruled_keep_their_routes():
    env, policy = busy().to_rail_env(), lab.load_policy("greedy", "timed")
    while env._elapsed_steps < 20:
        env.step(policy.act_many(env.get_agent_handles(), [env]))
    actions, routes = policy.act_many(env.get_agent_handles(), [env]), policy.episode.mask.timetable.routes
    before = routes.visits["node"].copy()
    env.step({train: 2 if action.value == 4 else action for train, action in actions.items()})
    mirror(env, *policy.episode.simulation[:2])
    policy._oversight.catch_up()
    assert (routes.visits["node"] == before).all(axis=1).mean() > 0.7


@pytest.mark.parametrize("name", ["greedy", "planner"])
def test_a_policy_that_takes_over_knows_which_stops_have_been_served(name):
    stops = Stop((((0, 2), EAST),)), Stop((((0, 5), EAST),))
    env = drawn(LINE, Train((0, 1), EAST, (0, 6), stops=stops)).to_rail_env(rewards="ecml2026")
    for action in (2, 2, 2, 4, 2):
        env.step({0: action})
    play(env, lab.load_policy(name))
    assert (env.agents[0].arrival_time, env.rewards_dict[0]) == (9, 0)


@every_policy
def test_an_episode_plays_after_a_reset_that_keeps_a_halted_trains_speed(name):
    env = drawn(PASSING_LOOP, Train((0, 2), 0, (1, 7)), max_steps=20).to_rail_env()
    while not env.dones["__all__"]:
        env.step({0: 2 if env._elapsed_steps < 2 else 4})
    env.reset(False, False)
    play(env, lab.load_policy(**POLICIES[name]))
    assert arrived(env) == 1


@pytest.mark.parametrize("policy", [lab.load_policy("greedy"), policies.Greedy()])
def test_act_names_act_many(policy):
    with pytest.raises(NotImplementedError, match="act_many"):
        policy.act(None)
