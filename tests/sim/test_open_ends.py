"""Track that runs off the edge of the map: trains start and end there, and cannot turn round."""

import numpy as np
import pytest

from flatland_rl_lab._jit import NEVER
from flatland_rl_lab.scenarios import Scenario, Train
from flatland_rl_lab.scenarios.track import EAST, NORTH, SOUTH, WEST, link
from flatland_rl_lab.sim.railway import build_railway
from tests.sim.test_twin import arbitrary_actions, play_both

CROSS = np.zeros((5, 5), np.uint16)
CROSS[2, :] |= link(EAST, WEST)
CROSS[:, 2] |= link(NORTH, SOUTH)


@pytest.mark.parametrize("seed", range(5))
def test_the_twin_matches_flatland(seed):
    ends = [((0, 2), SOUTH, (4, 2)), ((4, 2), NORTH, (0, 2)), ((2, 0), EAST, (2, 4)), ((2, 4), WEST, (2, 0))]
    trains = tuple(Train(*end, earliest_departure=15 * number) for number, end in enumerate(ends))
    play_both(Scenario("cross", CROSS, trains, 80), seed, arbitrary_actions(seed))


def test_an_open_end_is_no_place_to_turn():
    assert build_railway(Scenario("cross", CROSS, (Train((2, 3), EAST, (2, 1)),), 80)).journeys["free_run"] == NEVER
