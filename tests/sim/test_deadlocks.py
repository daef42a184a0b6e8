import numpy as np

from flatland_rl_lab.scenarios import Malfunctions, Train
from flatland_rl_lab.sim.deadlocks import find_deadlocked
from flatland_rl_lab.sim.railway import MOVE_FORWARD, build_railway
from flatland_rl_lab.sim.step import new_simulation, step
from tests.maps import EAST, LINE, NORTH, PASSING_LOOP, RING_WITH_SPURS, SOUTH, WEST, drawn


def deadlocked_on_entering(drawing, *starts):
    scenario = drawn(drawing, *(Train(cell, heading, target) for cell, heading, target in starts))
    simulation = new_simulation(build_railway(scenario), Malfunctions(), 0)
    nodes = simulation.rail.nodes[simulation.rail.journeys["start"]]
    step(simulation, np.full(len(starts), MOVE_FORWARD, np.int8))
    step(simulation, nodes["actions"][:, 0].copy())
    return find_deadlocked(simulation.rail, simulation.state).tolist()


def test_head_on_trains_and_the_queue_behind_them_are_deadlocked():
    east, west = [((0, column), EAST, (0, 7)) for column in (2, 3)], [((0, column), WEST, (0, 0)) for column in (4, 6)]
    assert deadlocked_on_entering(LINE, *east, *west) == [True, True, True, False]


def test_a_train_on_a_fork_with_a_free_branch_is_not_deadlocked():
    assert deadlocked_on_entering(PASSING_LOOP, ((1, 2), EAST, (1, 7)), ((1, 3), WEST, (1, 0))) == [False, False]


def test_a_full_ring_is_not_deadlocked_because_it_can_rotate():
    ring = [((0, 2), NORTH, (1, 2)), ((0, 3), EAST, (0, 2)), ((1, 3), SOUTH, (0, 3)), ((1, 2), WEST, (1, 3))]
    assert deadlocked_on_entering(RING_WITH_SPURS, *ring) == [False] * 4
