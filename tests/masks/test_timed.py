from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings

from flatland_rl_lab._jit import NONE
from flatland_rl_lab.envs.dispatch import Dispatch
from flatland_rl_lab.envs.rules import any_allowed, greedy, play, random_rule
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.planning.lns.optimiser import moves_along
from flatland_rl_lab.planning.plan import Plan
from flatland_rl_lab.planning.validator import validate
from flatland_rl_lab.scenarios import Train
from tests.maps import EAST, LINE, UNIT_SPEEDS, WEST, breaking_maps, drawn, random_scenario, seeds

TIMED = Setup.of("timed")
LONG_LINE = """
    .......┌──┐.......
    ╶──────┵──┶──────╴
"""


@settings(max_examples=100)
@given(seeds)
def test_without_malfunctions_a_train_arrives_on_the_step_that_it_accepted(seed):
    scenario = random_scenario(seed, max_trains=15, max_steps=5000, intervals=(0,))
    dispatch, rng, promised = Dispatch(replace(TIMED, decisions_only=False)), np.random.default_rng(seed), {}
    state = dispatch.start(0, scenario, seed).simulation.state
    while len((pending := dispatch.ask()).trains):
        choice = any_allowed(rng, pending.allowed)
        if choice[0] != 2:
            promised.setdefault(pending.trains[0], pending.offers["arrival"][0, choice[0]])
        dispatch.act(pending, choice)
    assert promised == dict(enumerate(state.trains["arrival"]))


@pytest.mark.parametrize("mask", ["timed", "planned"])
@settings(max_examples=60)
@given(seed=seeds)
def test_what_has_happened_and_what_is_booked_always_make_a_valid_plan(mask, seed):
    """The timetable's invariant, checked by the validator after every step of an episode with many malfunctions."""
    scenario = random_scenario(seed, max_steps=10_000, speeds=UNIT_SPEEDS, intervals=(10, 30), drawn_only=True)
    dispatch, rng = Dispatch(Setup.of(mask), together=True), np.random.default_rng(seed)
    episode = dispatch.start(0, scenario, seed)
    (rail, state), routes = episode.simulation[:2], episode.mask.timetable.routes
    # A train repaired on the step of its earliest departure may enter a step sooner than a plan could.
    untimed = replace(scenario, trains=tuple(replace(train, earliest_departure=0) for train in scenario.trains))
    past = [[] for _ in scenario.trains]
    while state.clock["now"][0] < 80 and not state.clock["over"][0]:
        pending = dispatch.ask(steps=1)
        dispatch.act(pending, any_allowed(rng, pending.allowed))
        journeys = []
        for train, (current, end) in enumerate(routes.spans.tolist()):
            node = state.trains["node"][train]
            if node != NONE and (not past[train] or past[train][-1][0] != node):
                past[train].append((node, state.clock["now"][0]))
            visits = np.array(
                past[train] + routes.visits[["node", "enter"]][train, current + 1 : end].tolist() if end else [], int
            )
            journeys.append(moves_along(rail, *visits.reshape(-1, 2).T))
        validate(untimed, Plan(tuple(journeys)))


def test_opposing_trains_share_a_single_track_by_meeting_at_the_loop():
    scenario = drawn(LONG_LINE, Train((1, 1), EAST, (1, 16)), Train((1, 16), WEST, (1, 1)))
    assert [play(greedy, Setup.of(mask), [scenario])[0].steps for mask in ("timed", "cpr")] == [19, 33]


def test_the_offer_shows_the_delay_of_following_a_slow_train():
    slow, fast = Train((1, 11), EAST, (1, 16), Fraction(1, 4)), Train((1, 10), EAST, (1, 16), earliest_departure=2)
    dispatch = Dispatch(TIMED)
    dispatch.start(0, drawn(LONG_LINE, slow, fast), 0)
    pending = dispatch.ask()
    assert pending.trains.tolist() == [1]
    assert pending.offers[["arrival", "track_time"]][0, 0].tolist() == (23, 20)  # one step after the slow train


def test_a_breakdown_delays_those_booked_behind_it_and_leaves_the_others_alone():
    ahead, behind = Train((1, 3), EAST, (1, 16)), Train((1, 1), EAST, (1, 16), earliest_departure=2)
    dispatch = Dispatch(TIMED)
    episode = dispatch.start(0, drawn(LONG_LINE, ahead, behind, Train((1, 1), WEST, (1, 0), Fraction(1, 9), 4)), 0)
    trains = episode.simulation.state.trains
    while len((pending := dispatch.ask()).trains):
        if pending.trains[0] == 2:
            trains["broken"][0] = 30
        dispatch.act(pending, greedy(dispatch, pending))
    assert trains["arrival"].tolist() == [15 + 30, 16 + 30, 14]


def test_random_choices_bring_every_train_home_on_100_generated_maps_that_keep_breaking_down():
    outcomes = play(random_rule(np.random.default_rng(0)), TIMED, breaking_maps())
    assert [outcome.arrived for outcome in outcomes] == [outcome.trains for outcome in outcomes]


@pytest.mark.parametrize(("mask", "limit", "first"), [("timed", 70, 1), ("timed", 200, 0), ("cpr", 70, 0)])
def test_a_train_that_needs_most_of_the_step_limit_is_offered_the_first_slot(mask, limit, first):
    trains = Train((1, 1), EAST, (1, 16)), Train((1, 16), WEST, (1, 1), Fraction(1, 4))
    dispatch = Dispatch(Setup.of(mask))
    assert dispatch.start(0, drawn(LONG_LINE, *trains, max_steps=limit), 0).order[0] == first


def test_the_first_slot_brings_a_slow_train_home_that_would_miss_the_limit_behind_a_fast_one():
    scenario = drawn(LINE, Train((0, 3), EAST, (0, 6)), Train((0, 6), WEST, (0, 1), Fraction(1, 4)), max_steps=24)
    dispatch = Dispatch(TIMED)
    state = dispatch.start(0, scenario, 0).simulation.state
    while len((pending := dispatch.ask()).trains):
        dispatch.act(pending, greedy(dispatch, pending))
    assert state.trains["arrival"][1] == 22
