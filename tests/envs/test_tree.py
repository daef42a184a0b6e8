from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flatland_rl_lab.envs.dispatch import Dispatch
from flatland_rl_lab.envs.observations import TreeObservation
from flatland_rl_lab.envs.rules import any_allowed
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.masks import MASKS
from flatland_rl_lab.scenarios import Train
from tests.maps import EAST, SOUTH, WEST, drawn, random_scenario, seeds

STATION = """
    .....╷..........
    .....│..┌───┐...
    ╶────┶──┵───┶──╴
"""
ME = Train((2, 1), EAST, (2, 14), earliest_departure=2)


def look(*others, me=ME, broken=None):
    """What the first train sees when it is ready to depart, just after the others have entered."""
    observation = TreeObservation(depth=1)
    dispatch = Dispatch(Setup.of("none", observation))
    episode = dispatch.start(0, drawn(STATION, me, *others), 0)
    while (pending := dispatch.ask()).trains[0] != 0:
        dispatch.act(pending, [0])
    if broken:
        episode.simulation.state.trains["broken"][1] = broken
    return dispatch.observe(pending).view(observation.fields)[0, 0]


def near(cells):
    return pytest.approx(8 / (7 + cells))


def test_sections_end_at_forks_and_targets_and_the_shorter_child_comes_first():
    left, right = look()["branches"]
    root, straight, loop = left["sections"]
    assert [section["length"] for section in (root, straight, loop)] == pytest.approx([7 / 17, 6 / 16, 8 / 18])
    assert [section["detour"] for section in (root, straight, loop)] == pytest.approx([0, 0, 2 / 12])
    assert (root["target_near"], straight["target_near"], loop["target_near"]) == (0, near(13), near(15))
    assert root["intersection_near"] == near(4)
    assert not any(right.tobytes())


def test_trains_on_a_section_are_counted_by_direction():
    seen = look(Train((2, 3), EAST, (2, 7), Fraction(1, 4)), Train((2, 10), WEST, (2, 0), Fraction(1, 4)), broken=20)
    root, straight, loop = seen["branches"][0]["sections"]
    assert (root["same_way"], root["opposite_way"], root["train_near"]) == (pytest.approx(1 / 3), 0, near(2))
    assert (root["slowness"], root["malfunction"], root["other_target_near"]) == (0.75, 0.5, near(6))
    assert (straight["same_way"], straight["opposite_way"], straight["train_near"]) == (0, 0.5, near(9))
    assert loop["train_near"] == 0


def test_a_conflict_is_foreseen_where_shortest_paths_meet():
    root = look(Train((2, 10), WEST, (2, 0), Fraction(1, 2)))["branches"][0]["sections"][0]
    assert root["conflict_near"] == near(6)  # both are in column 7 seven steps from now


def test_joining_trains_and_those_yet_to_start_are_seen():
    joining = Train((1, 5), SOUTH, (2, 14), Fraction(1, 2))
    root = look(joining, Train((2, 4), EAST, (2, 14), earliest_departure=50))["branches"][0]["sections"][0]
    assert (root["joining"], root["joining_near"], root["joining_slowness"]) == (pytest.approx(1 / 3), 1, 0.5)
    assert root["starting"] == pytest.approx(1 / 5)


@settings(max_examples=60)
@given(seeds, st.integers(0, 4), st.sampled_from(list(MASKS)))
def test_observations_stay_in_their_space_at_any_depth(seed, depth, mask):
    observation, rng = TreeObservation(depth), np.random.default_rng(seed)
    dispatch, space = Dispatch(Setup.of(mask, observation), together=True), observation.space()
    dispatch.start(0, random_scenario(seed), seed)
    while len((pending := dispatch.ask()).trains):
        assert all(space.contains(row) for row in dispatch.observe(pending))
        dispatch.act(pending, any_allowed(rng, pending.allowed))
