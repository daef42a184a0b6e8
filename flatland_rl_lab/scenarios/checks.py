"""The limits of a scenario. Each check returns its input in canonical form, or raises `ScenarioError`."""

import math
import reprlib
import sys
from collections.abc import Iterable, Sequence, Sized
from dataclasses import replace
from fractions import Fraction
from itertools import islice
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from flatland_rl_lab._io.files import GB
from flatland_rl_lab.errors import ScenarioError
from flatland_rl_lab.scenarios.track import CROSSING, ENTRY_BITS, Grid, Position, illegal_cell
from flatland_rl_lab.scenarios.trains import DepartureDelays, Malfunctions, Stop, Train

MAX_SIDE = 1_000
MAX_TRAINS = 10_000
MAX_STEPS = 10_000_000
MAX_SPEED_DENOMINATOR = 1_000_000
MAX_STOPS = 100
"""Of one train."""
MAX_PLACES = 1_000_000
"""The waypoints of all trains in a file, with their alternatives."""
MAX_DISTANCES = 2**30
"""The simulator keeps four bytes for each target cell and each heading on each cell of track."""

_Number = int | float | Fraction | np.integer | np.floating
_Places = tuple[tuple[Position, int | None], ...]
M = TypeVar("M", bound=Malfunctions)


def whole_number(what: str, value: object, low: int, high: float) -> int:
    """``value`` as a plain integer in ``low..high``."""
    if isinstance(value, (int, np.integer)) and low <= value <= high:
        return int(value)
    expected = f"of at least {low}" if high == math.inf else f"from {low} to {high:,}"
    raise ScenarioError(f"{what} must be a whole number {expected}, not {reprlib.repr(value)}")


def check_sides(height: int, width: int) -> None:
    if max(height, width) > MAX_SIDE:
        raise ScenarioError(f"the grid has {height:,} × {width:,} cells; the limit is {MAX_SIDE:,} × {MAX_SIDE:,}")


def check_train_count(count: int) -> None:
    if count > MAX_TRAINS:
        raise ScenarioError(f"it holds {count:,} trains; the limit is {MAX_TRAINS:,}")


def is_table(rows: object) -> bool:
    """Whether ``rows`` are lists of integers. NumPy would pad every cell to the length of a string among them."""
    if not (isinstance(rows, list) and rows):
        return False
    return all(isinstance(row, list) and all(type(cell) is int for cell in row) for row in rows)


def checked_grid(cells: ArrayLike) -> Grid:
    """A read-only copy of ``cells``, which must be a table of Flatland's cell types."""
    if isinstance(cells, Sequence) and cells and isinstance(first_row := cells[0], Sized):
        check_sides(len(cells), len(first_row))
    try:
        table = np.asarray(cells)
    except ValueError:
        raise ScenarioError("the rows of the grid differ in length") from None
    if table.ndim != 2 or table.size == 0 or table.dtype.kind not in "iu":
        raise ScenarioError("the grid must be a table of whole numbers")
    check_sides(*table.shape)
    grid = table.astype(np.uint16, order="C")
    if table.dtype != np.uint16 and (grid != table).any():
        row, column = np.argwhere(grid != table)[0]
        raise ScenarioError(f"cell ({row}, {column}) holds {table[row, column]}, which does not fit in 16 bits")
    if fault := illegal_cell(grid):
        raise ScenarioError(fault)
    grid.flags.writeable = False
    return grid


def checked_trains(trains: Iterable[Train], grid: Grid) -> tuple[Train, ...]:
    """The trains, each of which must start and end on the track."""
    trains = tuple(trains if isinstance(trains, (list, tuple)) else islice(trains, MAX_TRAINS + 1))
    whole_number("the number of trains", len(trains), 1, MAX_TRAINS)
    checked = []
    known: dict[int, tuple[object, _Places]] = {}  # the trains of a line share their places, which are checked once
    for handle, train in enumerate(trains):
        try:
            checked.append(_checked_train(train if _is_canonical(train) else _canonical(train, grid, known), grid))
        except ScenarioError as error:
            raise ScenarioError(f"train {handle}: {error}") from None
    _check_distances(checked, grid)
    return tuple(checked)


def checked_bridges(cells: Iterable[Position], grid: Grid) -> tuple[Position, ...]:
    """In order. A cell with no track across another is left out, since a bridge there changes nothing."""
    bridges = []
    for position in sorted({_position("a level-free crossing", cell) for cell in cells}):
        track = _cell_at("the level-free crossing", position, grid)
        if track == CROSSING:
            bridges.append(position)
        elif len({heading % 2 for heading, bits in enumerate(ENTRY_BITS) if track & bits}) > 1:
            raise ScenarioError(f"the level-free crossing {position} is on a curve or a switch, not a diamond crossing")
    return tuple(bridges)


def checked_stations(stations: Iterable[Iterable[Position]], grid: Grid) -> tuple[tuple[Position, ...], ...]:
    """Less the platforms whose track is gone, and the stations that are left with none."""
    platforms = ([_position("a platform", cell) for cell in station] for station in stations)
    on_rails = (tuple(cell for cell in station if _cell_at("the platform", cell, grid)) for station in platforms)
    return tuple(filter(None, on_rails))


def checked_departure_delays(delays: Malfunctions) -> DepartureDelays:
    first_step = whole_number("the first step of departure delays", getattr(delays, "first_step", 0), 0, MAX_STEPS)
    return checked_malfunctions(DepartureDelays(delays.rate, delays.min_duration, delays.max_duration, first_step))


def checked_malfunctions(malfunctions: M) -> M:
    rate: object = malfunctions.rate
    size: Any = float(rate) if isinstance(rate, np.number) else rate
    if not (isinstance(rate, _Number) and abs(size) <= sys.float_info.max):
        raise ScenarioError(f"the malfunction rate must be a finite number, not {reprlib.repr(rate)}")
    shortest = whole_number("the shortest malfunction", malfunctions.min_duration, 0, MAX_STEPS)
    longest = whole_number("the longest malfunction", malfunctions.max_duration, shortest, MAX_STEPS)
    return replace(malfunctions, rate=max(float(rate), 0.0), min_duration=shortest, max_duration=longest)


def _check_distances(trains: list[Train], grid: Grid) -> None:
    if sum(1 + 2 * len(train.stops) for train in trains) * grid.size * len(ENTRY_BITS) > MAX_DISTANCES:
        targets = len({train.target for train in trains})
        targets += 2 * len({stop.places for train in trains for stop in train.stops})
        distances = targets * sum(np.count_nonzero(grid & bits) for bits in ENTRY_BITS)
        if distances > MAX_DISTANCES:
            raise ScenarioError(
                f"the distances from all track to its {targets:,} different targets need {4 * distances / GB:.1f} GB; "
                f"the limit is {4 * MAX_DISTANCES // GB} GB"
            )


def _is_canonical(train: Train) -> bool:
    """Whether `_canonical` would change nothing. Training builds a scenario per episode, so this is the usual path."""
    start, target, arrival = train.start, train.target, train.latest_arrival
    return (
        type(start) is type(target) is tuple
        and len(start) == len(target) == 2
        and type(start[0]) is type(start[1]) is type(target[0]) is type(target[1]) is int
        and type(train.heading) is type(train.earliest_departure) is int
        and type(train.speed) is Fraction
        and 0 <= train.heading <= 3
        and train.stops == ()
        and 0 <= train.earliest_departure <= MAX_STEPS
        and (arrival is None or (type(arrival) is int and 0 <= arrival <= MAX_STEPS))
    )


def _canonical(train: Train, grid: Grid, known: dict[int, tuple[object, _Places]]) -> Train:
    whole_number("the number of stops", len(stops := tuple(train.stops)), 0, MAX_STOPS)
    return replace(
        train,
        start=_position("the start", train.start),
        heading=whole_number("the heading", train.heading, 0, 3),
        target=_position("the target", train.target),
        speed=_speed(train.speed),
        earliest_departure=whole_number("the earliest departure", train.earliest_departure, 0, MAX_STEPS),
        latest_arrival=_latest_arrival(train.latest_arrival),
        stops=tuple(_canonical_stop(stop, grid, known) for stop in stops),
    )


def _canonical_stop(stop: Stop, grid: Grid, known: dict[int, tuple[object, _Places]]) -> Stop:
    if id(stop.places) not in known:
        known[id(stop.places)] = stop.places, _checked_places(stop.places, grid)
    departure = whole_number("the earliest departure from a stop", stop.earliest_departure, 0, MAX_STEPS)
    return Stop(known[id(stop.places)][1], _latest_arrival(stop.latest_arrival), departure)


def _checked_places(given: _Places, grid: Grid) -> _Places:
    places = tuple(
        (_position("a stop", cell), None if heading is None else whole_number("the heading at a stop", heading, 0, 3))
        for cell, heading in given
    )
    if not places:
        raise ScenarioError("a stop must have at least one place")
    for cell, _ in places:
        _cell_at("the stop", cell, grid)
    return places


def _checked_train(train: Train, grid: Grid) -> Train:
    _track_at("the start", train.start, grid)
    _track_at("the target", train.target, grid)
    numerator, denominator = train.speed.as_integer_ratio()
    if not 0 < numerator <= denominator:
        raise ScenarioError(f"the speed must be above 0 and at most 1, not {train.speed}")
    return train if denominator <= MAX_SPEED_DENOMINATOR else replace(train, speed=_rounded_down(train.speed))


def _rounded_down(speed: Fraction) -> Fraction:
    """To the largest fraction whose denominator is within the limit.

    No fraction ``cells / steps`` with fewer steps lies between the two. So at either speed, a train enters each cell on
    the same step, for as many steps as that limit.
    """
    nearest = speed.limit_denominator(MAX_SPEED_DENOMINATOR)
    if nearest > speed:  # its neighbour below: a/b < p/q with p × b - q × a = 1, and the largest such b
        least = pow(nearest.numerator, -1, nearest.denominator)
        denominator = MAX_SPEED_DENOMINATOR - (MAX_SPEED_DENOMINATOR - least) % nearest.denominator
        nearest = Fraction((nearest.numerator * denominator - 1) // nearest.denominator, denominator)
    if nearest == 0:
        raise ScenarioError(f"the speed must be at least 1/{MAX_SPEED_DENOMINATOR:,}, not {float(speed)}")
    return nearest


def _cell_at(what: str, position: Position, grid: Grid) -> int:
    (row, column), (height, width) = position, grid.shape
    if not (0 <= row < height and 0 <= column < width):
        raise ScenarioError(f"{what} {position} is outside the {height} × {width} grid")
    return grid.item(position)


def _track_at(what: str, position: Position, grid: Grid) -> int:
    if not (cell := _cell_at(what, position, grid)):
        raise ScenarioError(f"{what} {position} is not on the rails")
    return cell


def _position(what: str, value: Any) -> Position:
    match value.tolist() if isinstance(value, np.ndarray) else value:
        case [int() | np.integer() as row, int() | np.integer() as column]:
            return int(row), int(column)
    raise ScenarioError(f"{what} must be a row and a column, not {reprlib.repr(value)}")


def _speed(value: object) -> Fraction:
    if isinstance(value, Fraction):
        return Fraction(value)
    if not (isinstance(value, _Number) and 0 < value <= 1):
        raise ScenarioError(f"the speed must be above 0 and at most 1, not {reprlib.repr(value)}")
    from flatland.envs.step_utils.speed_counter import SpeedCounter

    return SpeedCounter(float(value)).max_speed


def _latest_arrival(value: object) -> int | None:
    if value is None:
        return None
    step = whole_number("the latest arrival", value, 0, math.inf)
    # Flatland writes sys.maxsize for "no deadline".
    return step if step <= MAX_STEPS else None
