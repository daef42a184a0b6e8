"""Planning orders (thesis §5.5.2)."""

from fractions import Fraction

import numpy as np
import pytest

from flatland_rl_lab._jit import NEVER
from flatland_rl_lab.planning.search.free_conflicts import free_run_conflicts
from flatland_rl_lab.planning.search.orders import parse_order, sort_trains
from flatland_rl_lab.planning.solvers.prioritized import CRITERIA, PrioritizedSolver
from flatland_rl_lab.scenarios import Train
from flatland_rl_lab.sim.railway import build_railway
from tests.maps import EAST, LINE, SMALL_POOL, WEST, drawn

THESIS_FIGURE_22 = """
    ..╷╷...
    ╶─┶┵──╴
"""
# Trains 1 and 2 swap cells at step 5. Train 3 enters where train 1 is at step 6. Train 0 has the line to itself.
FOUR_TRAINS = drawn(
    LINE,
    Train((0, 1), EAST, (0, 3), speed=Fraction(1, 4), earliest_departure=30, latest_arrival=50),
    Train((0, 1), EAST, (0, 6), latest_arrival=70),
    Train((0, 6), WEST, (0, 2), latest_arrival=40),
    Train((0, 5), EAST, (0, 5), earliest_departure=5, latest_arrival=60),
)


def test_the_thesis_example_depends_on_the_order():
    """Tables 21 and 22 have arrivals (3, 5) and (7, 4). Here trains enter at step 2, not 0.

    In Table 22 the first train leaves a gap behind the second, which today's rules do not ask for.
    """
    scenario = drawn(THESIS_FIGURE_22, Train((1, 1), EAST, (0, 3)), Train((1, 5), WEST, (0, 2)))
    assert PrioritizedSolver("handle").solve(scenario).plan.arrivals == [3 + 2, 5 + 2]
    assert PrioritizedSolver("-handle").solve(scenario).plan.arrivals == [7 + 1, 4 + 2]


def test_conflicts_of_the_free_runs():
    assert free_run_conflicts(build_railway(FOUR_TRAINS)).tolist() == [(NEVER, 0), (5, 2), (5, 1), (6, 1)]


@pytest.mark.parametrize(
    ("order", "expected"),
    [
        ("handle", [0, 1, 2, 3]),
        ("-handle", [3, 2, 1, 0]),
        ("path", [3, 0, 2, 1]),
        ("first_conflict", [1, 2, 3, 0]),
        ("conflicts", [0, 2, 3, 1]),
        (["-conflicts", "path"], [1, 3, 2, 0]),
        (["speed", "steps"], [3, 2, 1, 0]),
        ("-departure", [0, 3, 1, 2]),
        ("latest_arrival", [2, 0, 3, 1]),
    ],
)
def test_orders(order, expected):
    rail = build_railway(FOUR_TRAINS)
    assert sort_trains(parse_order("order", order, CRITERIA, {}), lambda key: CRITERIA[key](rail)).tolist() == expected


def test_more_restarts_are_never_worse_and_beat_one_pass():
    scenario = SMALL_POOL.on_network(0, np.random.default_rng(1))
    one, few, many = (PrioritizedSolver(restarts=restarts).solve(scenario).cost for restarts in (0, 5, 50))
    assert many <= few <= one
    assert many < one
    assert PrioritizedSolver(restarts=50).solve(scenario, iterations=5).cost == few
