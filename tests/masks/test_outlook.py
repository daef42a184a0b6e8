"""The masks that judge a choice by the position it leads to, against an exhaustive search."""

import numpy as np
import pytest
from hypothesis import given, settings

from flatland_rl_lab._jit import NONE
from flatland_rl_lab.envs.dispatch import Dispatch
from flatland_rl_lab.envs.rules import greedy, play
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.masks import MapfMask
from flatland_rl_lab.masks.intersection import is_deadlock
from flatland_rl_lab.scenarios import MapPool, Scenario, Train, grid_from_drawing
from flatland_rl_lab.sim.railway import build_railway
from tests.maps import EAST, NORTH, SOUTH, WEST, drawn, random_scenario, seeds


def can_all_arrive(rail, nodes):
    """Tries every order of single moves, and of rotations of a full ring."""
    cell, exits = (
        rail.nodes["cell"].tolist(),
        [[way for way in ways if way != NONE] for ways in rail.nodes["exits"].tolist()],
    )
    targets = rail.journeys["target"].tolist()

    def moves(position, chain):
        """Positions after the trains of ``chain`` move up together, each into the cell of the next."""
        standing = {cell[node]: train for train, node in enumerate(position) if node != NONE}
        train = next(reversed(chain))
        for way in exits[position[train]]:
            ahead, moved = standing.get(cell[way]), chain | {train: way}
            if ahead is None or (ahead == next(iter(chain)) and len(chain) > 2):
                yield tuple(
                    NONE if (node := moved.get(t, at)) == NONE or cell[node] == targets[t] else node
                    for t, at in enumerate(position)
                )
            elif ahead not in chain:
                yield from moves(position, moved | {ahead: None})

    seen, frontier = {tuple(nodes)}, [tuple(nodes)]
    while frontier:
        position = frontier.pop()
        if set(position) == {NONE}:
            return True
        for train in (train for train, node in enumerate(position) if node != NONE):
            fresh = set(moves(position, {train: None})) - seen
            seen |= fresh
            frontier += sorted(fresh, key=lambda after: after.count(NONE))
    return False


def placed(scenario):
    """The trains on their starts, but for those whose cell is taken or is their target."""
    rail = build_railway(scenario)
    nodes, taken = rail.journeys["start"].copy(), set()
    for train, cell in enumerate(rail.nodes["cell"][nodes].tolist()):
        if cell in taken or cell == rail.journeys["target"][train]:
            nodes[train] = NONE
        taken.add(cell)
    return rail, nodes


SWITCH = """
    ╶──┐.....
    ╶──┶───╴.
"""
TWO_SWITCHES = """
    ╶──┐...┌──╴
    ╶──┶───┵──╴
"""
SLIPS = """
    ...╷...
    ...│...
    ...│...
    ╶──{}──╴
    ...│...
    ...│...
    ...╵...
"""
FROM = {
    "west": ((3, 1), EAST, (3, 6)),
    "north": ((1, 3), SOUTH, (6, 3)),
    "east": ((3, 5), WEST, (3, 0)),
    "south": ((5, 3), NORTH, (0, 3)),
}
UPPER, LOWER, TOE = ((0, 1), EAST, (1, 7)), ((1, 1), EAST, (1, 7)), ((1, 6), WEST, (1, 0))
WEST_PAIR = ((1, 1), EAST, (1, 10)), ((0, 1), EAST, (1, 10))
EAST_PAIR = ((1, 9), WEST, (1, 0)), ((0, 9), WEST, (1, 0))


@pytest.mark.parametrize(
    ("drawing", "journeys", "deadlock"),
    [
        pytest.param(SWITCH, [LOWER], False, id="1-3: alone at a switch"),
        pytest.param(SWITCH, [LOWER, TOE], False, id="4: a leg and the toe, with the other leg free"),
        pytest.param(SWITCH, [UPPER, TOE], False, id="5: mirrored"),
        pytest.param(SWITCH, [LOWER, UPPER], False, id="6: both legs, with the toe free"),
        pytest.param(SWITCH, [TOE, LOWER, UPPER], True, id="all three arms"),
        pytest.param(SWITCH, [((1, 4), EAST, (1, 7)), TOE], True, id="head on"),
        pytest.param(SWITCH, [((1, 4), EAST, (1, 5)), TOE], False, id="head on, but it arrives first"),
        pytest.param(TWO_SWITCHES, [*WEST_PAIR, EAST_PAIR[0]], False, id="6 propagates into 4"),
        pytest.param(TWO_SWITCHES, [*WEST_PAIR, *EAST_PAIR], True, id="6 propagates into a full switch"),
        pytest.param(SLIPS.format("/"), [FROM[arm] for arm in ("west", "north")], False, id="double slip, two arms"),
        pytest.param(
            SLIPS.format("/"), [FROM[arm] for arm in ("west", "north", "east")], False, id="double slip, three arms"
        ),
        pytest.param(SLIPS.format("/"), list(FROM.values()), True, id="double slip, four arms"),
        pytest.param(SLIPS.format("╃"), [FROM[arm] for arm in ("west", "east")], False, id="single slip, a way out"),
        pytest.param(
            SLIPS.format("╃"), [FROM[arm] for arm in ("north", "west", "east", "south")], True, id="single slip, full"
        ),
        pytest.param(SLIPS.format("┼"), [FROM[arm] for arm in ("west", "east")], True, id="head on over a crossing"),
    ],
)
def test_intersection_analysis_on_the_situations_of_the_thesis(drawing, journeys, deadlock):
    rail, nodes = placed(drawn(drawing, *(Train(*journey) for journey in journeys)))
    assert is_deadlock(rail, nodes, 0) == deadlock
    assert can_all_arrive(rail, nodes.tolist()) != deadlock


def test_intersection_analysis_misses_a_deadlock_that_only_the_targets_make():
    """One must turn into the free leg to let the other out, and that leg leads off the map."""
    grid = grid_from_drawing(SWITCH)
    grid[0, 0] = grid[0, 1]
    rail, nodes = placed(Scenario("open leg", grid, (Train(*TOE), Train(*LOWER)), 100))
    assert not is_deadlock(rail, nodes, 0)
    assert not can_all_arrive(rail, nodes.tolist())


def check_soundness(seed):
    """Returns whether the analysis found a deadlock."""
    rail, nodes = placed(random_scenario(seed, max_trains=4, drawn_only=True))
    found = any(is_deadlock(rail, nodes, train) for train in range(len(nodes)))
    assert not (found and can_all_arrive(rail, nodes.tolist()))
    return found


@settings(max_examples=300)
@given(seeds)
def test_what_intersection_analysis_forbids_is_truly_a_deadlock(seed):
    check_soundness(seed)


def test_intersection_analysis_finds_deadlocks_in_many_random_positions():
    assert sum(check_soundness(seed) for seed in range(3000)) > 200


@settings(max_examples=150)
@given(seeds)
def test_what_the_mapf_mask_accepts_is_no_deadlock(seed):
    scenario = random_scenario(seed, max_trains=4, drawn_only=True)
    rail, nodes = placed(scenario)
    view = Dispatch(Setup.of("mapf")).start(0, scenario, 0).view
    assert not MapfMask().accepts(view, nodes, 0) or can_all_arrive(rail, nodes.tolist())


def test_both_masks_deliver_more_trains_than_no_mask():
    pool = MapPool(networks=3, seed=99, max_side=30, max_trains=8, timetabled=0)
    scenarios = [pool(np.random.default_rng(seed)) for seed in range(8)]
    none, intersection, mapf = (
        sum(o.arrived for o in play(greedy, Setup.of(mask), scenarios)) for mask in ("none", "intersection", "mapf")
    )
    assert none < intersection <= mapf
