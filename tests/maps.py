"""Small maps, and scenarios on them, for the tests of every package."""

import functools
from dataclasses import replace
from fractions import Fraction

import numpy as np
from hypothesis import strategies as st

from flatland_rl_lab.compiled import NEVER
from flatland_rl_lab.scenarios import Malfunctions, MapPool, Scenario, Train, grid_from_drawing
from flatland_rl_lab.sim.railway import build_railway

NORTH, EAST, SOUTH, WEST = range(4)

LINE = "╶──────╴"
PASSING_LOOP = """
    ..┌──┐..
    ╶─┵──┶─╴
"""
RING_WITH_SPURS = """
    ╶─┮┐...
    ..└┵──╴
"""
REVERSING_LOOPS = """
    ┌─┐...┌─┐
    └─┶─┬─┵─┘
    ....╵....
"""
JUNCTIONS = r"""
    ..┌──┬──┐..
    ..│..│..│..
    ╶─/──╄──\─╴
    ..│..│..│..
    ..└──┼──┘..
    .....╵.....
"""
DRAWINGS = [LINE, PASSING_LOOP, RING_WITH_SPURS, REVERSING_LOOPS, JUNCTIONS]

UNIT_SPEEDS = [Fraction(1, steps) for steps in (1, 1, 2, 3, 4)]
ALL_SPEEDS = [*UNIT_SPEEDS, Fraction(2, 5), Fraction(3, 4), Fraction(1, 7)]
SMALL_POOL = MapPool(networks=6, seed=99, max_side=35, max_trains=30, single_track=0.5, timetabled=0)


def drawn(drawing, *trains, max_steps=100, malfunctions=None):
    return Scenario("drawn", grid_from_drawing(drawing), trains, max_steps, malfunctions or Malfunctions())


@functools.cache
def _grid(number):
    if number < len(DRAWINGS):
        return grid_from_drawing(DRAWINGS[number])
    return SMALL_POOL.on_network(number - len(DRAWINGS), np.random.default_rng(0)).grid


@functools.cache
def _journeys(number):
    """Every start, heading and target on a map such that the target can be reached."""
    grid = _grid(number)
    cells = [tuple(cell) for cell in np.argwhere(grid).tolist()]
    anywhere = [Train(cell, next(h for h in range(4) if grid[cell] >> 12 - 4 * h & 15), cell) for cell in cells]
    rail = build_railway(Scenario("all", grid, tuple(anywhere), 1))
    return [
        (cells[rail.nodes["cell"][node]], int(rail.nodes["key"][node] % 4), cells[goal])
        for goal, node in np.argwhere(rail.distances < NEVER)
    ]


def random_scenario(
    seed, *, max_trains=10, max_steps=None, speeds=ALL_SPEEDS, intervals=(0, 5, 20, 50), drawn_only=False
):
    """Trains anywhere on a drawn or a small generated map, with timetables half of the time."""
    rng = np.random.default_rng(seed)
    number = int(rng.integers(len(DRAWINGS) + (0 if drawn_only else 3)))
    journeys, timetabled = _journeys(number), rng.random() < 0.5
    trains = [
        Train(
            *journeys[rng.integers(len(journeys))],
            speed=speeds[rng.integers(len(speeds))],
            earliest_departure=int(rng.integers(12)) if timetabled else 0,
            latest_arrival=int(rng.integers(12, 60)) if timetabled else None,
        )
        for _ in range(rng.integers(1, max_trains + 1))
    ]
    interval = rng.choice(intervals)
    malfunctions = Malfunctions(1 / interval, 0, int(rng.integers(6))) if interval else Malfunctions()
    limit = max_steps or int(rng.integers(20, 150))
    return Scenario(f"random_{seed}", _grid(number), tuple(trains), limit, malfunctions)


def breaking_maps():
    """A hundred generated maps with a malfunction every 50 steps for each train, and in effect no step limit."""
    pool = MapPool(
        networks=100, seed=97, max_side=30, max_trains=25, single_track=0.5, malfunction_interval=50, timetabled=0
    )
    return [replace(pool.on_network(number, np.random.default_rng(number)), max_steps=10**6) for number in range(100)]


seeds = st.integers(0, 2**32 - 1)
