"""Small maps, and scenarios on them, for the tests of every package."""

import functools
from dataclasses import replace
from fractions import Fraction

import numpy as np
from hypothesis import strategies as st

from flatland_rl_lab._jit import NEVER
from flatland_rl_lab.scenarios import (
    DepartureDelays,
    Malfunctions,
    MapPool,
    RewardFactors,
    Scenario,
    Stop,
    Train,
    grid_from_drawing,
)
from flatland_rl_lab.scenarios.track import CROSSING, ENTRY_BITS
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
    if number == len(DRAWINGS) + 3:
        return grid_from_drawing(BRIDGED)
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


BRIDGED = """
    ..╷..╷...
    ╶─┼─┭┼─┐.
    ..│.└┼─┼╴
    ..└──┶─┘.
"""
LINE_SPEEDS = [Fraction(1), Fraction(1), Fraction(4, 5), Fraction(3, 5), Fraction(1, 2)]
ODD_FACTORS = RewardFactors(2, 3, 7, 11, 0.3, 0.7, 13)


def random_lines(seed, *, max_trains=8, max_steps=None, disturbed=True, cut=True, speeds=LINE_SPEEDS):
    """Bridges, stops with alternatives anywhere, true speeds, departure delays, any rewards, and at times cut track."""
    rng = np.random.default_rng([seed, 1])
    number = int(rng.choice([1, 2, 3, 4, 4, 5, 6, 8, 8, 8]))
    journeys, grid = _journeys(number), _grid(number).copy()
    places = [((row, column), heading) for row, column in np.argwhere(grid).tolist() for heading in range(4)]
    places = [(cell, heading) for cell, heading in places if grid[cell] & ENTRY_BITS[heading]]

    def stop(departure):
        alternatives = tuple(places[index] for index in rng.integers(len(places), size=rng.integers(1, 7)))
        due = departure + int(rng.integers(30))
        return Stop(alternatives, due if rng.random() < 0.9 else None, due + int(rng.integers(-2, 5)) + 2)

    trains = []
    for departure in rng.integers(12, size=rng.integers(1, max_trains + 1)).tolist():
        stops = tuple(stop(departure + 10 * index) for index in range(rng.integers(4)))
        due = departure + int(rng.integers(10, 90)) if rng.random() < 0.8 else None
        journey, speed = journeys[rng.integers(len(journeys))], speeds[rng.integers(len(speeds))]
        trains.append(Train(*journey, speed, departure, due, stops))
    if cut and rng.random() < 0.25 and (cell := places[rng.integers(len(places))][0]):
        used = any(cell in (train.start, train.target) for train in trains)
        grid[cell] *= used or bool(grid[cell].item().bit_count() > 2)
    bridges = [cell for cell in np.argwhere(grid == CROSSING).tolist() if rng.random() < 0.8]
    breaks, delays = disturbed * rng.choice([0, 1 / 20, 1 / 60]), disturbed * rng.choice([0, 0.1, 0.4])
    return Scenario(
        f"lines_{seed}",
        grid,
        tuple(trains),
        max_steps or int(rng.integers(30, 150)),
        Malfunctions(breaks, 0, 5),
        bridges,
        DepartureDelays(delays, 1, 3, int(rng.integers(5))),
        rewards=["default", "ecml2026", "ecml2026", ODD_FACTORS][rng.integers(4)],
    )


def any_scenario(seed, **settings):
    return random_lines(seed, **settings) if seed % 2 else random_scenario(seed, **settings)


def breaking_maps():
    """A hundred generated maps with a malfunction every 50 steps for each train, and in effect no step limit."""
    pool = MapPool(
        networks=100, seed=97, max_side=30, max_trains=25, single_track=0.5, malfunction_interval=50, timetabled=0
    )
    return [replace(pool.on_network(number, np.random.default_rng(number)), max_steps=10**6) for number in range(100)]


seeds = st.integers(0, 2**32 - 1)
