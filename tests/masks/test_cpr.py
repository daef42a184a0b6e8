from fractions import Fraction

import networkx as nx
import numpy as np
from hypothesis import given, settings

from flatland_rl_lab._jit import NEVER, NONE
from flatland_rl_lab.envs.dispatch import Dispatch
from flatland_rl_lab.envs.rules import any_allowed, greedy, play
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.evaluation.policies.mirroring import RulePolicy
from flatland_rl_lab.masks import CprMask
from flatland_rl_lab.scenarios import Train
from tests.maps import EAST, LINE, NORTH, PASSING_LOOP, RING_WITH_SPURS, SOUTH, WEST, drawn, random_scenario, seeds

CPR = Setup.of("cpr")


def held_by_others(mask, train):
    return {
        int(node)
        for other, (current, end) in enumerate(mask.routes.spans.tolist())
        if other != train
        for node in mask.routes.visits["node"][other, max(current, 0) + 1 : end]
    }


@settings(max_examples=60)
@given(seeds)
def test_each_offer_is_the_shortest_path_that_nobody_holds_against_the_train(seed):
    dispatch, rng = Dispatch(CPR), np.random.default_rng(seed)
    episode = dispatch.start(0, random_scenario(seed, drawn_only=True), seed)
    rail, state = episode.simulation[:2]
    track = nx.DiGraph((node, int(to)) for node, exits in enumerate(rail.nodes["exits"]) for to in exits if to != NONE)
    while len((pending := dispatch.ask()).trains):
        train = pending.trains[0]
        journey, held = rail.journeys[train], held_by_others(episode.mask, train)
        here = journey["start"] if state.trains["node"][train] == NONE else state.trains["node"][train]
        free = track.subgraph(node for node in track if rail.nodes["opposite"][node] not in held)
        for offer, first in zip(pending.offers[0, :2], rail.nodes["exits"][here], strict=True):
            reach = nx.single_source_shortest_path_length(free, first) if first in free else {}
            cells = min(
                (1 + n for node, n in reach.items() if rail.nodes["cell"][node] == journey["target"]), default=NEVER
            )
            if rail.nodes["cell"][here] != journey["target"]:
                assert (offer["cells"] if offer["allowed"] else NEVER) == cells
        dispatch.act(pending, any_allowed(rng, pending.allowed))


def test_a_full_ring_rotates_on_stock_flatland_although_a_lower_handle_wants_in():
    """Train 0 stands outside; if it kept asking for the ring's cell, Flatland would refuse the whole ring."""
    ring = [((0, 2), NORTH, (1, 2)), ((0, 3), EAST, (0, 2)), ((1, 3), SOUTH, (0, 3)), ((1, 2), WEST, (1, 3))]
    scenario = drawn(RING_WITH_SPURS, Train((0, 1), EAST, (1, 2)), *(Train(*journey) for journey in ring))
    rail_env, policy = scenario.to_rail_env(), RulePolicy(greedy, CPR)
    crowd = 0
    while not rail_env.dones["__all__"]:
        rail_env.step(policy.act_many(range(5), [rail_env]))
        crowd = max(crowd, sum(agent.state.is_on_map_state() for agent in rail_env.agents))
    assert crowd == 5
    assert all(agent.arrival_time for agent in rail_env.agents)


def test_the_toll_is_the_time_for_which_waiting_trains_are_kept_out():
    slow_west = [Train((0, 6), WEST, (0, 1), Fraction(1, 2))] * 3
    dispatch = Dispatch(CPR)
    elsewhere = Train((1, 1), EAST, (1, 2))  # it must leave unasked, as the first on an empty map
    dispatch.start(0, drawn(f"{LINE}\n{LINE}", elsewhere, Train((0, 1), EAST, (0, 6)), *slow_west), 0)
    pending = dispatch.ask()
    assert pending.trains.tolist() == [1]
    assert pending.offers["toll"][0, 0] == 3 * 6  # it enters on the next step, and clears the line five later


def test_max_detour_keeps_a_train_waiting_for_the_short_way():
    trains = Train((1, 4), WEST, (1, 3), Fraction(1, 4)), Train((1, 1), EAST, (1, 6), Fraction(1, 4))

    def cells_travelled(mask):
        dispatch = Dispatch(Setup(mask))
        episode = dispatch.start(0, drawn(PASSING_LOOP, *trains), 0)
        while len((pending := dispatch.ask()).trains):
            dispatch.act(pending, greedy(dispatch, pending))
        return episode.drivers["cells"][1], episode.simulation.state.trains["arrival"][1]

    assert cells_travelled(CprMask())[1] < cells_travelled(CprMask(max_detour=1))[1]
    assert cells_travelled(CprMask(max_detour=1))[0] == 5


def test_a_train_that_starts_on_its_target_arrives_on_entering():
    assert play(greedy, CPR, [drawn(LINE, Train((0, 3), EAST, (0, 3)))])[0].steps == 2
