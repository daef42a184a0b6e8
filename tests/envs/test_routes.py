"""``observation=routes``"""

from dataclasses import replace

import numpy as np
import pytest

import flatland_rl_lab as lab
from flatland_rl_lab.envs.observations import RoutesObservation
from flatland_rl_lab.scenarios import Malfunctions, Train
from tests.maps import EAST, LINE, SMALL_POOL, WEST, drawn

FIELDS = RoutesObservation().fields


def second_decision(scenario):
    """What the second train sees once the first has set off."""
    env = lab.env(scenario, task="free")
    env.reset(seed=0)
    env.step(0)
    assert env.agent_selection == "train_1"
    return env.last()[0]["observation"].view(FIELDS)[0]


def test_a_train_sees_the_declared_route_that_comes_the_other_way():
    seen = second_decision(drawn(LINE, Train((0, 1), EAST, (0, 6)), Train((0, 6), WEST, (0, 1))))
    left, right = seen["branches"]
    meeting, *others = left["meetings"]
    assert meeting[["exists", "is_next", "last_chance", "other_committed", "other_inside"]].tolist() == (1, 1, 1, 1, 0)
    # Each crosses the five borders in four steps, and both begin at once.
    assert meeting[["clear_after", "clear_before", "lead"]].tolist() == pytest.approx((-0.4 / 1.4, -0.4 / 1.4, 0))
    assert left["route"]["clashes"] == pytest.approx(1 / 3)
    assert seen["train"]["oncoming"] == pytest.approx(1 / 3)
    assert not any(other["exists"] for other in others)
    assert not np.frombuffer(right.tobytes(), np.float32).any()


def test_a_train_that_goes_the_same_way_is_no_meeting():
    seen = second_decision(drawn(LINE, Train((0, 1), EAST, (0, 5)), Train((0, 2), EAST, (0, 6))))
    assert not seen["branches"]["meetings"]["exists"].any()
    assert (seen["train"]["following"], seen["train"]["oncoming"]) == pytest.approx((1 / 3, 0))


def test_a_step_limit_that_does_not_bind_changes_nothing():
    scenario = drawn(LINE, Train((0, 1), EAST, (0, 6)), Train((0, 6), WEST, (0, 1)))
    short, ample, longer = (second_decision(replace(scenario, max_steps=limit)) for limit in (20, 100, 10_000))
    assert short != ample == longer


@pytest.mark.parametrize("task", ["free", "interlocked"])
def test_a_policy_sees_on_a_rail_env_what_it_sees_in_the_environment(task, tmp_path):
    scenario = replace(SMALL_POOL(np.random.default_rng(0)), malfunctions=Malfunctions(), max_steps=150)
    env, shown, seen = lab.env(scenario, task=task), [], []
    env.reset(seed=0)
    for _ in env.agent_iter():
        decision, _, terminated, truncated, _ = env.last()
        shown += [] if terminated or truncated else [decision["observation"]]
        env.step(None if terminated or truncated else decision["action_mask"].argmax())

    def act(observations, masks):
        seen.extend(observations)
        return masks.argmax(axis=1)

    lab.evaluate(lab.as_policy(act, task=task), scenario, baselines=[], out=tmp_path / "out")
    assert len(shown) > 20
    assert np.array_equal(seen, shown)


def test_it_needs_a_mask_under_which_routes_are_declared():
    with pytest.raises(lab.LabError, match="observation=routes needs mask=free or mask=interlocked"):
        lab.env(SMALL_POOL, task="free", mask="timed").reset()
