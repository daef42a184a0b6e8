"""The masks under which trains declare routes. `test_safety.py` has the outcome of the interlocking."""

from collections import Counter
from dataclasses import replace
from graphlib import TopologicalSorter
from itertools import groupby, takewhile

import numpy as np
import pytest
from hypothesis import given, reject, settings
from hypothesis import strategies as st

import flatland_rl_lab as lab
from flatland_rl_lab._jit import NONE
from flatland_rl_lab.agents.validation import selection_score, summarise
from flatland_rl_lab.envs.dispatch import Dispatch
from flatland_rl_lab.envs.rules import any_allowed, greedy, play, threshold_for
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.errors import ScenarioError
from flatland_rl_lab.masks.base import STOP
from flatland_rl_lab.routing.lanes import measure_lanes
from flatland_rl_lab.scenarios import Malfunctions, Stop, Train, grid_from_drawing
from flatland_rl_lab.sim.railway import build_railway
from tests.maps import EAST, LINE, SMALL_POOL, WEST, any_scenario, drawn, seeds

both_masks = pytest.mark.parametrize("mask", ["free", "interlocked"])
TINY_RING = "┌┭┐\n├\\┧\n│┞┧\n╵┞┤\n╶┶┘"
LONG_LOOP = """
    .....┌──┐.....
    ╶────┵──┶────╴
"""
TWO_LOOPS = """
    .┌────┐........┌─────┐....
    ╶┵────┶────────┵─────┶───╴
"""
RING = """
    ┌──────────┐.
    │..........│.
    └──────────┶╴
"""


def at_each_decision(mask, seed, together=False):
    """Play at random, and yield the episode and its decisions before they are made."""
    rng, dispatch = np.random.default_rng(seed), Dispatch(Setup.of(mask, "routes", patience=2), together=together)
    try:
        episode = dispatch.start(0, any_scenario(seed, max_trains=12, max_steps=120), seed)
    except ScenarioError:
        reject()
    while len((pending := dispatch.ask()).trains):
        assert np.isfinite(seen := dispatch.observe(pending)).all()
        assert abs(seen).max() <= 10
        yield episode, pending
        dispatch.act(pending, any_allowed(rng, pending.allowed))


def visits_ahead(declared, train, after):
    return range(after + 1, declared.routes.spans["end"][train])


@both_masks
@settings(max_examples=40)
@given(seed=seeds, together=st.booleans())
def test_a_nodes_users_are_just_the_trains_with_a_declared_visit_that_has_not_begun(mask, seed, together):
    for episode, _ in at_each_decision(mask, seed, together):
        declared = episode.mask.declared
        users = np.unpackbits(declared.users.view(np.uint8), axis=1, bitorder="little")
        assert np.array_equal(users.sum(axis=1), declared.load)
        assert {(node, train): declared.visit_at[train, node] for node, train in np.argwhere(users).tolist()} == {
            (declared.routes.visits["node"][train, visit], train): visit
            for train, current in enumerate(declared.routes.spans["current"])
            for visit in reversed(visits_ahead(declared, train, current))
        }


def refuges_of(mask):
    """Counted afresh from the routes."""
    routes, stretch_of, stretches = mask.declared.routes, mask.track.nodes["stretch"], mask.track.stretches
    passes = Counter(
        stretch
        for train, (current, end) in enumerate(routes.spans.tolist())
        for stretch, _ in groupby(stretch_of[routes.visits["node"][train, max(current, 0) : end]])
    )
    assert stretches["users"].tolist() == [passes[stretch] for stretch in range(len(stretches))]
    return {
        each
        for each, (_, cells, reverse, _) in enumerate(stretches.tolist())
        if passes[each] <= cells and not passes[reverse]
    }


@settings(max_examples=60)
@given(seed=seeds, together=st.booleans())
def test_interlocked_trains_never_block_each_other_in_a_circle(seed, together):
    for episode, _ in at_each_decision("interlocked", seed, together):
        declared, refuges = episode.mask.declared, refuges_of(episode.mask)
        nodes, cleared_to = declared.routes.visits["node"], declared.trains["cleared_to"]
        cells, stretches = episode.simulation.rail.nodes["cell"][nodes], episode.mask.track.nodes["stretch"][nodes]
        berths = {
            train: cells[train, berth] for train, berth in enumerate(cleared_to) if visits_ahead(declared, train, berth)
        }
        assert len(set(berths.values())) == len(berths)
        blockers = {}
        for train in berths:
            is_open = [stretch not in refuges for stretch in stretches[train]]
            way = takewhile(is_open.__getitem__, visits_ahead(declared, train, cleared_to[train]))
            way = cells[train, list(way)] if is_open[cleared_to[train]] else ()
            blockers[train] = {other for other, berth in berths.items() if other != train and berth in way}
        TopologicalSorter(blockers).prepare()


@settings(max_examples=60)
@given(seed=seeds)
def test_free_allows_every_branch_that_the_track_has_and_a_wait(seed):
    for episode, pending in at_each_decision("free", seed):
        (rail, state), (train,) = episode.simulation[:2], pending.trains
        node = rail.journeys["start"][train] if state.trains["node"][train] == NONE else state.trains["node"][train]
        if rail.distances[rail.journeys["goal"][train], node] > 0:
            assert pending.allowed[0].tolist() == [*(rail.nodes["exits"][node] != NONE), True]


def test_the_interlocking_lets_opposing_trains_set_off_together_and_pass_in_a_loop():
    scenario = drawn(LONG_LOOP, Train((1, 1), EAST, (1, 12)), Train((1, 12), WEST, (1, 1)))
    (interlocked,), (whole_paths,) = (play(greedy, Setup.of(mask), [scenario]) for mask in ("interlocked", "cpr"))
    assert interlocked.arrived == whole_paths.arrived == 2
    assert interlocked.steps < whole_paths.steps


def test_a_train_follows_another_through_single_track_that_neither_may_stand_in():
    """The slow train is on both their routes, and will come through the single track itself."""
    scenario = drawn(
        TWO_LOOPS,
        Train((1, 3), EAST, (1, 24)),
        Train((1, 2), EAST, (1, 24)),
        Train((1, 24), WEST, (1, 2), 0.05),
    )
    dispatch = Dispatch(Setup.of(task="interlocked"))
    episode, together = dispatch.start(0, replace(scenario, max_steps=600), 0), 0
    rail, state = episode.simulation[:2]
    while len((pending := dispatch.ask(steps=1)).trains) or not state.clock["over"][0]:
        dispatch.act(pending, greedy(dispatch, pending))
        columns = rail.cells["column"][rail.nodes["cell"][state.trains["node"][:2]]]
        together += ((columns > 7) & (columns < 15) & (state.trains["node"][:2] != NONE)).all()
    assert together
    assert dispatch.outcome(0).arrived == 3


def test_trains_that_follow_each_other_round_a_ring_all_run_at_once():
    """Each has the other's start on its route. Only a refuge between them breaks that circle."""
    scenario = drawn(RING, Train((0, 3), EAST, (2, 3)), Train((2, 8), WEST, (0, 8)))
    (both,) = play(greedy, Setup.of(task="interlocked"), [scenario])
    (alone,) = play(greedy, Setup.of(task="interlocked"), [replace(scenario, trains=scenario.trains[:1])])
    assert (both.arrived, both.steps) == (2, alone.steps)


def test_lanes_part_opposing_traffic_where_the_shortest_paths_would_not():
    trains = [Train((1, 1), EAST, (1, 12)), Train((1, 12), WEST, (1, 1))] * 4
    rail = build_railway(drawn(LONG_LOOP, *trains))

    def rows_used(to_go, journey):
        node, rows = journey["start"], set()
        while to_go[journey["goal"], node]:
            node = min(set(rail.nodes["exits"][node]) - {NONE}, key=to_go[journey["goal"]].__getitem__)
            rows.add(rail.cells["row"][rail.nodes["cell"][node]])
        return len(rows)

    assert [rows_used(rail.distances, journey) for journey in rail.journeys[:2]] == [1, 1]
    assert sorted(rows_used(measure_lanes(rail), journey) for journey in rail.journeys[:2]) == [1, 2]


def last_accounts(scenario, rule):
    dispatch, accounts = Dispatch(Setup.of(task="free"), reward_all=True), {}
    dispatch.start(0, scenario, 0)
    while True:
        pending = dispatch.ask()
        accounts |= {account["train"]: account for account in dispatch.accounts.copy()}
        if not len(pending.trains):
            return np.array([accounts[train] for train in sorted(accounts)])
        dispatch.act(pending, rule(dispatch, pending))


def test_the_train_at_the_head_of_a_queue_is_blamed_for_all_of_it():
    trains = Train((0, 3), EAST, (0, 6), 0.25), Train((0, 2), EAST, (0, 6)), Train((0, 1), EAST, (0, 6))
    accounts = last_accounts(drawn(LINE, *trains), greedy)
    stood = accounts["arrival"] - accounts["soonest"]
    assert stood[0] == 0 < min(stood[1:])
    assert accounts["held_up"].tolist() == [stood.sum(), 0, 0]
    assert not accounts["gridlocked"].any()


def test_trains_that_wait_for_each_other_are_gridlocked_though_not_deadlocked():
    def wait_on_the_map(dispatch, pending):
        is_on_map = dispatch.episode(0).simulation.state.trains["node"][pending.trains] != NONE
        return np.where(is_on_map, STOP, 0)

    accounts = last_accounts(
        drawn(LONG_LOOP, Train((1, 1), EAST, (1, 12)), Train((1, 12), WEST, (1, 1))), wait_on_the_map
    )
    assert not accounts["lost"].any()
    assert (accounts["gridlocked"] > 80).all()
    reward = Setup.of(task="free").reward
    assert replace(reward, stuck=0).worth(accounts) - reward.worth(accounts) == pytest.approx([reward.stuck] * 2)


@pytest.mark.parametrize("seed", range(3))
def test_the_interlocking_brings_home_more_trains_than_fit_in_one_word_of_a_set(seed):
    pool, rng = replace(SMALL_POOL, min_crowding=20, max_crowding=20, max_trains=140), np.random.default_rng(seed)
    scenario = replace(pool.on_network(seed, rng), max_steps=100_000, malfunctions=Malfunctions(0.005, 5, 30))
    (outcome,) = play(greedy, Setup.of(task="interlocked"), [scenario], seed)
    assert outcome.arrived == outcome.trains > 128


@both_masks
def test_a_train_makes_its_stop_and_leaves_on_time(mask):
    train = Train((0, 1), EAST, (0, 6), 0.8, stops=(Stop((((0, 3), EAST),), 8, 20),))
    (outcome,) = play(greedy, Setup.of(mask), [drawn(LINE, train).with_rewards("ecml2026")])
    assert (outcome.stops_served, outcome.score) == (1, 1.0)
    assert 20 < outcome.steps < 25


def test_free_gives_a_train_that_was_sent_down_the_other_branch_a_new_route():
    env = drawn(LONG_LOOP, Train((1, 1), EAST, (1, 12))).to_rail_env()
    policy, rows = lab.load_policy("greedy", task="free"), set()
    while not env.dones["__all__"]:
        place = env.agents[0].current_configuration
        rows |= {place[0][0]} if place else set()
        actions = policy.act_many([0], [env])
        env.step({0: 1} if place and place[0] == (1, 5) else actions)
    assert rows == {0, 1}
    assert env.agents[0].arrival_time == 15


@both_masks
def test_the_hand_rule_beats_always_going_by_the_sum_that_it_is_tuned_for(mask):
    setup, pool = Setup.of(task=mask), replace(SMALL_POOL, min_crowding=3, max_trains=200, timetabled=0.6)
    scenarios = [pool(np.random.default_rng(seed)) for seed in range(24)]
    rule, always = (summarise(play(each, setup, scenarios)) for each in (threshold_for(setup.mask), greedy))
    assert selection_score(rule) > selection_score(always)


def test_a_deadlocked_train_is_charged_in_full_at_once_where_a_learner_asks_for_that():
    trains = (
        Train((0, 1), EAST, (0, 6)),
        Train((0, 6), WEST, (0, 1)),
        Train((0, 1), WEST, (0, 0), earliest_departure=50),
    )
    totals = []
    for end_lost in (False, True):
        dispatch, ends = Dispatch(Setup.of(task="free"), end_lost=end_lost), []
        episode = dispatch.start(0, drawn(LINE, *trains), 0)
        while True:
            pending, paid = dispatch.ask(), dispatch.collect_rewards()
            ends += [episode.simulation.state.clock["now"][0]] * (0 in paid.trains[paid.ended])
            if not len(pending.trains):
                break
            assert pending.allowed[0, STOP]
            dispatch.act(pending, greedy(dispatch, pending))
        assert ends == [50 if end_lost else 100]
        totals.append(dispatch.episode_return(0))
    assert totals[0] == pytest.approx(totals[1])
    assert totals[0] < -2 * dispatch.setup.reward.stuck


@pytest.mark.parametrize(("policy", "arrived"), [("greedy", 0), ("teacher", 2)])
def test_on_a_tiny_ring_two_trains_that_take_their_routes_as_offered_can_circle_for_ever(policy, arrived):
    trains = Train((3, 2), 2, (4, 1)), Train((3, 2), 2, (4, 2))
    scenario = lab.Scenario("ring", grid_from_drawing(TINY_RING), trains, max_steps=60)
    arrivals = lab.load_policy(policy, task="interlocked").play_on_twin(scenario, 0).state.trains["arrival"]
    assert (arrivals != NONE).sum() == arrived
