from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

import flatland_rl_lab as lab
from flatland_rl_lab.envs.dispatch import Dispatch
from flatland_rl_lab.envs.observations import TreeObservation
from flatland_rl_lab.envs.rewards import SocialReward
from flatland_rl_lab.envs.rules import Threshold, greedy, play, random_rule
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.errors import LabError
from flatland_rl_lab.masks import FilterMask, PlannedMask
from flatland_rl_lab.masks.base import STOP
from flatland_rl_lab.scenarios import Stop, Train
from flatland_rl_lab.scenarios.trains import Malfunctions
from flatland_rl_lab.sim.rewards import PENALTIES
from flatland_rl_lab.tasks import load_task
from tests.maps import EAST, LINE, PASSING_LOOP, SMALL_POOL, WEST, drawn

PLANNED, FREE_TO_SKIP = Setup.of("planned"), Setup(PlannedMask(skipping=1_000))
CROWDED = replace(SMALL_POOL, min_crowding=6, max_trains=60)


def crowded(count, **changes):
    return [replace(CROWDED, **changes)(np.random.default_rng(seed)) for seed in range(count)]


def test_an_episode_repeats_exactly_under_its_seeds():
    scenarios = crowded(3, malfunction_interval=200)
    first, again, other = (
        play(random_rule(np.random.default_rng(0)), Setup(PlannedMask(seed=seed)), scenarios) for seed in (0, 0, 1)
    )
    assert first == again != other


@pytest.mark.parametrize("interval", [0, 300])
def test_its_offers_beat_those_of_timed(interval):
    scenarios = crowded(12, malfunction_interval=interval)
    planned, timed = (
        np.mean([outcome.mean_arrival for outcome in play(rule, Setup.of(mask), scenarios)])
        for rule, mask in ((greedy, "planned"), (Threshold(), "timed"))
    )
    assert planned < 0.95 * timed


def test_a_train_that_waits_lets_another_pass():
    """On one track, the plan sends the fast train first. It declines, and the slow one takes its place."""
    scenario = drawn(LINE, Train((0, 1), EAST, (0, 6)), Train((0, 6), WEST, (0, 4), Fraction(1, 3)))
    arrivals = []
    for waits in (0, 1):
        dispatch = Dispatch(replace(PLANNED, patience=20))
        state = dispatch.start(0, replace(scenario, trains=(*scenario.trains, scenario.trains[0])), 0).simulation.state
        while len((pending := dispatch.ask()).trains):
            may_wait = waits and pending.trains[0] != 1 and state.clock["now"][0] < 5 and pending.allowed[0, STOP]
            dispatch.act(pending, [STOP] if may_wait else greedy(dispatch, pending))
        arrivals.append(state.trains["arrival"].tolist())
    assert arrivals[0][1] == max(arrivals[0])
    assert arrivals[1][1] < max(arrivals[1])


@pytest.mark.parametrize("waiting", [0, 16, 40])
def test_a_train_that_always_waits_is_late_by_no_more_than_the_mask_allows(waiting):
    def stop_if_allowed(dispatch, pending):
        return np.where(pending.allowed[:, STOP], STOP, greedy(dispatch, pending))

    slow, other = Train((0, 1), EAST, (0, 6), Fraction(1, 20)), Train((1, 1), EAST, (1, 6), earliest_departure=5)
    scenario = drawn(f"{LINE}\n{LINE}", slow, other, max_steps=200)
    going, stopping = (
        play(rule, Setup(PlannedMask(waiting=waiting)), [scenario]) for rule in (greedy, stop_if_allowed)
    )
    assert (stopping[0].mean_arrival - going[0].mean_arrival) * 2 * 200 == pytest.approx(waiting)


@pytest.mark.parametrize("patience", [8, 100])
def test_a_wait_that_is_offered_as_free_delays_no_arrival(patience):
    waits = 0
    for scenario in crowded(6, single_track=1):
        dispatch = Dispatch(Setup.of(PlannedMask(waiting=0), patience=patience))
        routes = dispatch.start(
            0, replace(scenario, malfunctions=Malfunctions(0.003, 100, 200)), 0
        ).mask.timetable.routes
        while len((pending := dispatch.ask()).trains):
            is_free = pending.allowed[0, STOP] and not pending.offers["held"][0, STOP]
            before = routes.visits["enter"][np.arange(len(routes.spans)), routes.spans["end"] - 1]
            dispatch.act(pending, [STOP] if is_free else greedy(dispatch, pending))
            after = routes.visits["enter"][np.arange(len(routes.spans)), routes.spans["end"] - 1]
            assert not is_free or (after <= before).all()
            waits += is_free
    assert waits > 10


@pytest.mark.parametrize("speed", [Fraction(1), Fraction(3, 5)])
@pytest.mark.parametrize("decisions_only", [True, False])
@pytest.mark.parametrize(("runs_on_at", "charged"), [(None, None), (0, "stop_not_served"), (1, "early_from_stop")])
def test_a_train_may_skip_a_planned_stop_or_leave_it_early(speed, decisions_only, runs_on_at, charged):
    train = Train((0, 1), EAST, (0, 6), speed, stops=(Stop((((0, 3), EAST),), 30, 30),))
    dispatch = Dispatch(replace(FREE_TO_SKIP, decisions_only=decisions_only))
    simulation = dispatch.start(0, drawn(LINE, train).with_rewards("ecml2026"), 0).simulation
    offered = []
    while len((pending := dispatch.ask()).trains):
        offers, choices = pending.offers[0], greedy(dispatch, pending)
        if offers["held"][STOP]:
            assert choices[0] == STOP
            assert offers["arrival"][0] < offers["arrival"][STOP]
            choices[0] = 0 if len(offered) == runs_on_at else STOP
            offered.append(offers)
        dispatch.act(pending, choices)
    penalties = {kind: points for kind, points in zip(PENALTIES, simulation.penalties[0], strict=True) if points}
    if charged is None:
        assert (penalties, len(offered)) == ({}, 2)
        assert simulation.state.trains["arrival"][0] == offered[-1]["arrival"][STOP]
    else:
        assert penalties == {charged: offered[-1]["penalty"][0]}
        assert simulation.state.trains["arrival"][0] == offered[-1]["arrival"][0]


@pytest.mark.parametrize("rewards", ["default", "ecml2026"])
def test_the_training_reward_ranks_skipping_leaving_early_and_serving_as_the_score_does(rewards):
    train = Train((0, 1), EAST, (0, 6), stops=(Stop((((0, 3), EAST),), 30, 30),))
    weights = {key: value for key, value in load_task("planned").settings["reward"].items() if key != "name"}
    reward, earned = SocialReward(**weights), []
    for runs_on_at in (None, 0, 1):
        dispatch, asked = Dispatch(replace(FREE_TO_SKIP, reward=reward)), 0
        simulation = dispatch.start(0, drawn(LINE, train).with_rewards(rewards), 0).simulation
        while len((pending := dispatch.ask()).trains):
            is_halt = pending.offers["held"][0, STOP]
            dispatch.act(pending, [0] if is_halt and asked == runs_on_at else greedy(dispatch, pending))
            asked += is_halt
        earned.append((dispatch.collect_rewards().rewards.sum(), simulation.penalties.sum()))
    (served, _), *others = earned
    for total, penalty in others:
        assert penalty > 0
        assert (served - total) * simulation.rail.time_scale == pytest.approx(reward.late * penalty)


@pytest.mark.parametrize(("skipping", "skipped"), [(16, 0), (50, 1), (149, 2), (150, 3)])
def test_a_train_that_never_stops_loses_no_more_than_the_mask_allows(skipping, skipped):
    train = Train((0, 1), EAST, (0, 6), stops=tuple(Stop((((0, column), EAST),)) for column in (2, 3, 4)))
    dispatch = Dispatch(Setup(PlannedMask(skipping=skipping)))
    simulation = dispatch.start(0, drawn(LINE, train).with_rewards("ecml2026"), 0).simulation
    while len((pending := dispatch.ask()).trains):
        dispatch.act(pending, pending.allowed.argmax(axis=1))
    assert simulation.penalties.sum() == 50 * skipped


def test_running_on_is_not_offered_into_another_trains_way():
    stopping = Train((0, 1), EAST, (0, 6), stops=(Stop((((0, 2), EAST),), 30, 30),))
    ahead = Train((0, 3), EAST, (0, 6), Fraction(1, 12))
    dispatch = Dispatch(PLANNED)
    state = dispatch.start(0, drawn(LINE, stopping, ahead).with_rewards("ecml2026"), 0).simulation.state
    offered_at = []
    while len((pending := dispatch.ask()).trains):
        if pending.offers["held"][0, STOP]:
            offered_at.append(state.clock["now"][0])
        dispatch.act(pending, greedy(dispatch, pending))
    assert offered_at
    assert min(offered_at) > 12


def test_the_offer_and_the_observation_say_whom_a_wait_delays():
    tree = TreeObservation(depth=0, layout=3)
    dispatch = Dispatch(Setup.of("planned", tree))
    dispatch.start(0, drawn(PASSING_LOOP, *[Train((1, 1), EAST, (1, 7))] * 3), 0)
    pending = dispatch.ask()
    offers, seen = pending.offers[0], dispatch.observe(pending).view(tree.fields)[0, 0]
    assert pending.allowed[0].tolist() == [True, False, True]
    assert offers["arrival"][STOP] == offers["arrival"][0] + 8
    assert offers["toll"][STOP] == 8  # the next train follows nose to tail
    assert seen["wait"].tolist() == (0, 0.5, 0, 0.5)
    meetings = seen["branches"][0]["meetings"][["exists", "goes_first", "oncoming", "tight"]]
    assert meetings.tolist() == [(1, 1, 0, 1), (1, 0, 0, 1), (0, 0, 0, 0), (0, 0, 0, 0)]
    assert not seen["branches"][1]["meetings"]["exists"].any()


def test_layout_3_begins_with_layout_2():
    seen = []
    for layout in (2, 3):
        tree = TreeObservation(layout=layout)
        dispatch = Dispatch(Setup.of("planned", tree), together=True)
        dispatch.start(0, crowded(1)[0], 0)
        seen.append(dispatch.observe(dispatch.ask()).view(tree.fields)[:, 0])
    old, new = seen
    assert all(np.array_equal(old[part], new[part]) for part in ("situation", "line"))
    assert all(np.array_equal(old["branches"][part], new["branches"][part]) for part in ("offer", "sections", "stops"))


def test_a_policy_searches_with_its_own_effort_also_behind_a_filter():
    class Anything(FilterMask):
        base = PlannedMask(effort=0, policy_effort=0.5)

        def allow(self, view, train):
            return True, True, True

    (scenario,) = crowded(1, malfunction_interval=0)
    (in_training,) = play(greedy, Setup(Anything()), [scenario])
    arrivals = lab.load_policy("greedy", Anything()).play_on_twin(scenario, 0).state.trains["arrival"]
    assert arrivals.min() > 0
    assert arrivals.mean() / scenario.max_steps < 0.98 * in_training.mean_arrival


@pytest.mark.parametrize("setting", ["effort", "policy_effort", "seed", "waiting", "skipping"])
def test_a_bad_setting_is_named(setting):
    with pytest.raises(LabError, match=f"mask.{setting}"):
        PlannedMask(**{setting: -1})


def test_a_setting_that_is_no_number_is_named():
    with pytest.raises(LabError, match=r"mask\.effort must be a number"):
        PlannedMask(effort="1")
