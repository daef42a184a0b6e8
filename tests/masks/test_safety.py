"""Whatever allowed choices are made behind a safe mask, under any malfunctions, every train can still arrive."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, reject, settings
from hypothesis import strategies as st

from flatland_rl_lab._jit import NEVER
from flatland_rl_lab.envs.dispatch import Dispatch
from flatland_rl_lab.envs.outcome import outcome_of
from flatland_rl_lab.envs.rules import any_allowed, greedy, play
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.errors import ScenarioError
from flatland_rl_lab.masks import MASKS
from flatland_rl_lab.masks.base import STOP
from flatland_rl_lab.scenarios import Train
from flatland_rl_lab.sim.railway import build_railway
from tests.maps import EAST, LINE, WEST, drawn, random_lines, random_scenario, seeds

SAFE = [name for name, mask in MASKS.items() if mask.safe]
AMPLE = 30_000


def play_then_go_home(scenario, setup, together, choose, until):
    """Choose as told until step ``until``, and then go, with malfunctions all along."""
    dispatch = Dispatch(setup, together=together)
    simulation = dispatch.start(0, scenario, seed=0).simulation
    while len((pending := dispatch.ask()).trains):
        assert outcome_of(*simulation[:2]).deadlocked == 0
        early = simulation.state.clock["now"][0] < until
        dispatch.act(pending, choose(pending) if early else greedy(dispatch, pending))
    return outcome_of(*simulation[:2])


@pytest.mark.parametrize("mask", SAFE)
@settings(max_examples=300)
@given(seed=seeds, together=st.booleans(), decisions_only=st.booleans(), mapping=st.booleans(), obey=st.booleans())
def test_all_trains_arrive_after_arbitrary_choices(mask, seed, together, decisions_only, mapping, obey):
    rng = np.random.default_rng(seed)
    scenario = random_scenario(seed, max_trains=20, max_steps=AMPLE, intervals=(0, 15, 50))
    setup = Setup.of(mask, decisions_only=decisions_only, action_mapping=mapping, patience=int(rng.integers(1, 6)))

    def choose(pending):
        return any_allowed(rng, pending.allowed | (not obey))

    outcome = play_then_go_home(scenario, setup, together, choose, until=rng.integers(150))
    assert outcome.arrived == outcome.trains


@pytest.mark.parametrize("mask", SAFE)
@settings(max_examples=100)
@given(seed=seeds, together=st.booleans(), decisions_only=st.booleans())
def test_trains_that_stop_whenever_they_may_cannot_wait_forever(mask, seed, together, decisions_only):
    scenario = random_scenario(seed, max_trains=6, max_steps=AMPLE, intervals=(0, 50), drawn_only=True)

    def stop_if_allowed(pending):
        go = np.where(pending.allowed[:, :STOP], pending.offers["cells"][:, :STOP], np.inf).argmin(axis=1)
        return np.where(pending.allowed[:, STOP], STOP, go)

    setup = Setup.of(mask, decisions_only=decisions_only)
    outcome = play_then_go_home(scenario, setup, together, stop_if_allowed, until=AMPLE)
    assert outcome.arrived == outcome.trains


@pytest.mark.parametrize("mask", SAFE)
@settings(max_examples=300)
@given(seed=seeds, together=st.booleans(), decisions_only=st.booleans())
def test_all_trains_arrive_on_lines_unless_their_track_is_cut(mask, seed, together, decisions_only):
    rng, scenario = np.random.default_rng(seed), random_lines(seed, max_trains=16, max_steps=AMPLE)
    try:
        rail = build_railway(scenario)
    except ScenarioError:  # the cut has left no loose end
        reject()
    setup = Setup.of(mask, decisions_only=decisions_only, patience=int(rng.integers(1, 6)))
    starts = rail.journeys["start"]
    if mask == "planned":  # which cancels a train where that is cheaper than running it
        scenario = replace(scenario, rewards=replace(scenario.rewards, cancellation_factor=1))
    outcome = play_then_go_home(
        scenario, setup, together, lambda asked: any_allowed(rng, asked.allowed), rng.integers(150)
    )
    assert outcome.arrived == ((rail.journeys["free_run"] < NEVER) & (rail.nodes["exits"][starts, 0] != starts)).sum()


@pytest.mark.parametrize("mask", MASKS)
def test_opposing_trains_on_one_track_deadlock_only_with_no_mask(mask):
    scenario = drawn(LINE, Train((0, 1), EAST, (0, 6)), Train((0, 6), WEST, (0, 1)))
    (outcome,) = play(greedy, Setup.of(mask), [replace(scenario, max_steps=40)])
    assert (outcome.arrived, outcome.deadlocked) == ((0, 2) if mask in ("none", "free") else (2, 0))
