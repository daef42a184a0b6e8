"""``lab.batch_env`` against ``lab.env``, and ``lab.Trajectories`` against bookkeeping by hand."""

import copy
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import flatland_rl_lab as lab
from flatland_rl_lab.envs.observations import GlobalObservation, TreeObservation
from flatland_rl_lab.envs.rewards import ArrivalReward
from flatland_rl_lab.envs.rules import any_allowed
from flatland_rl_lab.masks import FilterMask, FreeMask
from flatland_rl_lab.scenarios import Train
from tests.maps import EAST, LINE, SMALL_POOL, WEST, any_scenario, drawn

HEAD_ON = drawn(LINE, Train((0, 1), EAST, (0, 6)), Train((0, 6), WEST, (0, 1)))


def small_scenario(rng):
    return any_scenario(int(rng.integers(2**31)))


small_scenario.max_trains = 10


@dataclass(frozen=True)
class NoWaits(FilterMask):
    base = FreeMask()

    def allow(self, view, train):
        return [True, True, view.state.trains["node"][train] < 0]


def played(envs, count, seed=0):
    """The steps, and the actions that followed each."""
    rng, steps, actions = np.random.default_rng(seed), [envs.reset(seed=seed)], []
    for _ in range(count):
        actions.append(any_allowed(rng, steps[-1].masks))
        steps.append(envs.step(actions[-1]))
    return steps, actions


def assert_same(steps, others):
    for step, other in zip(steps, others, strict=True):
        np.testing.assert_equal(tuple(step), tuple(other))


def one_by_one(env, seed, actions):
    """In `lab.env`: each decision's train, observation and mask, the feedback that it got, and the outcomes."""
    rows, feedback, outcomes, latest = [], {}, [], {}
    env.reset(seed=seed)
    while True:
        if not env.agents:
            outcomes.append(env.outcome)
            env.reset()
            latest = {}
            continue
        agent, (seen, reward, terminated, truncated, info) = env.agent_selection, env.last()
        if agent in latest:
            feedback[latest.pop(agent)] = reward, info["duration"], terminated or truncated
        if terminated or truncated:
            env.step(None)
            continue
        latest[agent] = len(rows)
        rows.append((int(agent.removeprefix("train_")), seen["observation"], seen["action_mask"].astype(bool)))
        if len(rows) > len(actions):
            return rows, feedback, outcomes
        env.step(int(actions[len(rows) - 1]))


@pytest.mark.parametrize(
    "setup",
    [
        {"task": "interlocked"},
        {"task": "interlocked", "observation": "tokens", "action_mapping": False},
        {"task": "free", "reward": ArrivalReward(team=0.1)},  # with which a deadlocked train is paid to the end
        {"task": "free", "reward": ArrivalReward(team=0.1), "mask": NoWaits()},
        {"mask": "timed", "observation": TreeObservation(0)},
    ],
    ids=["interlocked", "tokens", "free", "python_mask", "timed"],
)
@settings(max_examples=5)
@given(st.integers(0, 2**31))
def test_each_row_plays_the_episodes_of_the_aec_environment(setup, seed):
    steps, actions = played(lab.batch_env(small_scenario, 3, **setup), 120, seed)
    given_back = {
        int(number): (reward, duration, terminated or truncated)
        for step in steps
        for _, _, reward, duration, terminated, truncated, number in zip(*step.feedback, strict=True)
    }
    for env in range(3):
        rows, feedback, outcomes = one_by_one(
            lab.env(small_scenario, **setup), seed + env, [row[env] for row in actions]
        )
        np.testing.assert_equal([(step.trains[env], step.observations[env], step.masks[env]) for step in steps], rows)
        assert [
            each for step in steps for at, each in zip(step.ended, step.outcomes, strict=True) if at == env
        ] == outcomes
        ours = {number // 3: each for number, each in given_back.items() if number % 3 == env}
        assert ours.keys() == feedback.keys()
        # PettingZoo adds what the first train earns before its first decision to that decision's reward.
        begins = {0, *(number for number, step in enumerate(steps) if env in step.ended)}
        for number, (reward, *rest) in feedback.items():
            assert list(ours[number][1:]) == rest
            assert number in begins or ours[number][0] == pytest.approx(reward)


@settings(max_examples=20)
@given(st.integers(0, 2**31), st.sampled_from(["free", "interlocked"]))
def test_each_decision_gets_exactly_one_row_of_feedback(seed, task):
    waiting, seen = {}, set()
    for step in played(lab.batch_env(small_scenario, 4, task=task), 150, seed)[0]:
        for env, train, _, _, terminated, truncated, number in zip(*step.feedback, strict=True):
            assert waiting.pop((env, train)) == number
            assert not (terminated and truncated)
            assert terminated or truncated or (step.trains[env] == train and env not in step.ended)
        assert not any(env in step.ended for env, _ in waiting)
        seen = {(env, train) for env, train in seen if env not in step.ended}
        for env, train, first, number in zip(step.envs, step.trains, step.first, step.ids, strict=True):
            assert (env, train) not in waiting
            assert first == ((env, train) not in seen)
            waiting[env, train] = number
            seen.add((env, train))


def test_an_arrival_and_a_deadlock_terminate_and_the_step_limit_truncates():
    def ending(scenario, action):
        envs = lab.batch_env(scenario, 1, task="free")
        step, flags = envs.reset(seed=0), []
        while not step.outcomes:
            step = envs.step([action])
            flags += [pair for pair in zip(step.feedback.terminated, step.feedback.truncated, strict=True) if any(pair)]
        return flags, step.outcomes[0].arrived, step.outcomes[0].deadlocked

    assert ending(replace(HEAD_ON, trains=HEAD_ON.trains[:1]), 0) == ([(True, False)], 1, 0)
    assert ending(HEAD_ON, 0) == ([(True, False)] * 2, 0, 2)
    assert ending(HEAD_ON, 2) == ([(False, True)] * 2, 0, 0)


@pytest.mark.parametrize("observation", ["routes", "tokens", TreeObservation(0)], ids=["routes", "tokens", "tree"])
def test_the_steps_are_the_same_with_any_number_of_workers_even_from_an_iterator(observation):
    def run(workers):
        scenarios = (any_scenario(seed) for seed in range(10**6))
        extras = {"neighbours": 2, "global_features": True, "observation": observation}
        return played(lab.batch_env(scenarios, 40, task="free", workers=workers, **extras), 60)[0]

    alone = run(1)
    assert sum(len(step.outcomes) for step in alone) > 40
    assert_same(alone, run(2))
    assert_same(alone, run(5))


def test_a_seed_repeats_and_a_copy_plays_on_alike():
    envs = lab.batch_env(SMALL_POOL, 16, task="interlocked", workers=2)
    first = played(envs, 20, seed=3)[0]
    assert_same(first, played(envs, 20, seed=3)[0])
    twin, actions = copy.deepcopy(envs), np.zeros(16, int)
    assert_same([envs.step(actions) for _ in range(30)], [twin.step(actions) for _ in range(30)])
    assert not np.array_equal(envs.reset().observations, first[0].observations)
    unseeded = (lab.batch_env(SMALL_POOL, 16, task="interlocked").reset().observations for _ in range(2))
    assert not np.array_equal(*unseeded)


def test_observations_are_members_of_the_space_and_traffic_thins_the_trains():
    envs = lab.batch_env(HEAD_ON, 2, task="free", observation=GlobalObservation(8, 8))
    envs.traffic = 0.5
    steps = played(envs, 30)[0]
    assert all(envs.single_observation_space.contains(row) for row in steps[0].observations)
    assert {outcome.trains for step in steps for outcome in step.outcomes} == {1}


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda envs: envs.step([0, 0]), "call reset"),
        (lambda envs: (envs.reset(), envs.step([0])), "expected 2 whole-number actions"),
        (lambda envs: (envs.reset(), envs.step([0, 3])), "between 0 and 2"),
        (lambda envs: (envs.reset(), envs.step([0.0, 1.0])), "whole-number"),
        (lambda envs: envs.reset(seed=-1), "seed must be at least 0"),
        (lambda envs: envs.reset(seed=[1, 2, 3]), "one for each of the 2 envs"),
        (lambda envs: (setattr(envs, "traffic", 2), envs.reset()), "traffic must be between"),
        (lambda _: lab.batch_env(HEAD_ON, 0), "num_envs must be between"),
        (lambda _: lab.batch_env(HEAD_ON, workers=0), "workers must be between"),
        (lambda _: lab.batch_env(HEAD_ON, n_envs=2), "an environment setting must be one of"),
        (lambda _: lab.batch_env(replace(HEAD_ON, max_steps=1), 1, task="free").reset(), "no train has a choice"),
    ],
)
def test_misuse_is_refused_by_name(misuse, message):
    with pytest.raises(lab.LabError, match=message):
        misuse(lab.batch_env(HEAD_ON, 2, task="free"))


def test_refused_actions_lose_nothing():
    envs, same = (lab.batch_env(HEAD_ON, 2, task="free") for _ in range(2))
    envs.reset(seed=0), same.reset(seed=0)
    with pytest.raises(lab.LabError):
        envs.step([0, 7])
    assert_same([envs.step(torch.tensor([0, 2]))], [same.step([0, 2])])


def by_hand(steps):
    """By a decision's id: its reward, its duration, and the id of the same train's next decision or ``None``."""
    links = {}
    for step in steps:
        for env, _, reward, duration, terminated, truncated, number in zip(*step.feedback, strict=True):
            links[number] = reward, duration, None if terminated or truncated else step.ids[env]
    return links


@pytest.fixture(scope="module")
def steps():
    return played(lab.batch_env(small_scenario, 3, task="free"), 200)[0]


@pytest.mark.parametrize("kind", [np.asarray, torch.as_tensor])
def test_advantages_follow_each_trains_own_decisions(steps, kind):
    trajectories, links, value = lab.Trajectories(), by_hand(steps), np.sin

    def advantage(number):
        if number not in links:
            return 0.0
        reward, duration, following = links[number]
        future = 0.0 if following is None else value(following) + 0.7 * advantage(following)
        return reward + 0.99**duration * future - value(number)

    for step in steps:
        trajectories.add(step, ids=kind(step.ids), values=kind(value(step.ids)))
    batch = trajectories.advantages(gamma=0.99, gae_lambda=0.7)
    assert {type(column) for column in batch.values()} == {type(kind([0]))}
    assert batch["ids"].tolist() == sorted(links)
    assert batch["advantages"].tolist() == pytest.approx([advantage(number) for number in sorted(links)], abs=1e-3)
    assert batch["returns"].tolist() == pytest.approx((batch["advantages"] + batch["values"]).tolist(), abs=1e-4)


@pytest.mark.parametrize("rollout", [1, 7])
def test_no_transition_is_lost_or_repeated_between_rollouts(steps, rollout):
    trajectories, found = lab.Trajectories(), []
    for count, step in enumerate(steps, start=1):
        trajectories.add(step, ids=step.ids)
        if count % rollout == 0 or count == len(steps):
            batch = trajectories.transitions()
            found += zip(*(batch[name] for name in ("ids", "rewards", "durations", "next_ids", "dones")), strict=True)
    expected = [(number, np.float32(r), d, f or number, f is None) for number, (r, d, f) in by_hand(steps).items()]
    assert sorted(found) == sorted(expected)


def test_finished_trajectories_are_whole(steps):
    trajectories, found, running, expected = lab.Trajectories(), [], defaultdict(list), []
    for count, step in enumerate(steps):
        trajectories.add(step, ids=step.ids)
        found += [each["ids"].tolist() for each in trajectories.finished()] if count % 10 == 0 else []
        ended = step.feedback.terminated | step.feedback.truncated
        expected += [
            running.pop(key) for key in zip(step.feedback.envs[ended], step.feedback.trains[ended], strict=True)
        ]
        for env, train, number in zip(step.envs, step.trains, step.ids, strict=True):
            running[env, train].append(number)
    assert len(expected) > 20
    assert sorted(found) == sorted(expected)


def test_a_skipped_step_or_a_missing_column_is_refused(steps):
    trajectories = lab.Trajectories()
    trajectories.add(steps[0], ids=steps[0].ids)
    with pytest.raises(lab.LabError, match="every step once"):
        trajectories.add(steps[2], ids=steps[2].ids)
    with pytest.raises(lab.LabError, match="the same columns"):
        trajectories.add(steps[1], other=steps[1].ids)
    with pytest.raises(lab.LabError, match="needs the column values"):
        trajectories.advantages()
