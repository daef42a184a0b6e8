"""The limits of a scenario. Each check returns its input in canonical form, or raises `ScenarioError`."""

import math
import reprlib
import sys
from collections.abc import Iterable, Sequence, Sized
from dataclasses import replace
from fractions import Fraction
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from flatland_rl_lab.errors import ScenarioError
from flatland_rl_lab.files import GB
from flatland_rl_lab.scenarios.track import DIRECTION_NAMES, ENTRY_BITS, Grid, Position

if TYPE_CHECKING:
    from flatland_rl_lab.scenarios.scenario import Malfunctions, Stop, Train

MAX_SIDE = 1_000
MAX_TRAINS = 10_000
MAX_STEPS = 10_000_000
MAX_SPEED_DENOMINATOR = 1_000_000
MAX_PLACES = 1_000_000
"""The waypoints of all trains in a file, with their alternatives."""
MAX_DISTANCES = 2**30
"""The simulator keeps four bytes for each target cell and each heading on each cell of track."""

_Number = int | float | Fraction | np.integer | np.floating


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


def checked_grid(cells: ArrayLike) -> Grid:
    """A read-only copy of ``cells``, which must be a table of 16-bit numbers."""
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
    grid.flags.writeable = False
    return grid


def checked_trains(trains: "Iterable[Train]", grid: Grid) -> "tuple[Train, ...]":
    """The trains, each of which must start along the track and end on it."""
    trains = tuple(trains if isinstance(trains, (list, tuple)) else islice(trains, MAX_TRAINS + 1))
    whole_number("the number of trains", len(trains), 1, MAX_TRAINS)
    checked = []
    for handle, train in enumerate(trains):
        try:
            checked.append(_checked_train(train if _is_canonical(train) else _canonical(train), grid))
        except ScenarioError as error:
            raise ScenarioError(f"train {handle}: {error}") from None
    _check_distances(checked, grid)
    return tuple(checked)


def checked_malfunctions(malfunctions: "Malfunctions") -> "Malfunctions":
    rate: object = malfunctions.rate
    if not (isinstance(rate, _Number) and 0 <= rate <= sys.float_info.max):
        raise ScenarioError(f"the malfunction rate must be a finite number of at least 0, not {reprlib.repr(rate)}")
    shortest = whole_number("the shortest malfunction", malfunctions.min_duration, 0, MAX_STEPS)
    longest = whole_number("the longest malfunction", malfunctions.max_duration, shortest, MAX_STEPS)
    return replace(malfunctions, rate=float(rate), min_duration=shortest, max_duration=longest)


def _check_distances(trains: "list[Train]", grid: Grid) -> None:
    if len(trains) * grid.size * len(ENTRY_BITS) > MAX_DISTANCES:
        targets = len({train.target for train in trains})
        distances = targets * sum(np.count_nonzero(grid & bits) for bits in ENTRY_BITS)
        if distances > MAX_DISTANCES:
            raise ScenarioError(
                f"the distances from all track to its {targets:,} different targets need {4 * distances / GB:.1f} GB; "
                f"the limit is {4 * MAX_DISTANCES // GB} GB"
            )


def _is_canonical(train: "Train") -> bool:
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


def _canonical(train: "Train") -> "Train":
    return replace(
        train,
        start=_position("the start", train.start),
        heading=whole_number("the heading", train.heading, 0, 3),
        target=_position("the target", train.target),
        speed=_speed(train.speed),
        earliest_departure=whole_number("the earliest departure", train.earliest_departure, 0, MAX_STEPS),
        latest_arrival=_latest_arrival(train.latest_arrival),
        stops=tuple(map(_canonical_stop, train.stops)),
    )


def _canonical_stop(stop: "Stop") -> "Stop":
    places = tuple(
        (_position("a stop", cell), None if heading is None else whole_number("the heading at a stop", heading, 0, 3))
        for cell, heading in stop.places
    )
    if not places:
        raise ScenarioError("a stop must have at least one place")
    departure = whole_number("the earliest departure from a stop", stop.earliest_departure, 0, MAX_STEPS)
    return replace(
        stop, places=places, latest_arrival=_latest_arrival(stop.latest_arrival), earliest_departure=departure
    )


def _checked_train(train: "Train", grid: Grid) -> "Train":
    if not _track_at("the start", train.start, grid) & ENTRY_BITS[train.heading]:
        raise ScenarioError(
            f"the track at its start {train.start} has no way on heading {DIRECTION_NAMES[train.heading]}"
        )
    _track_at("the target", train.target, grid)
    for stop in train.stops:
        for cell, _ in stop.places:
            _track_at("the stop", cell, grid)
    numerator, denominator = train.speed.as_integer_ratio()
    if not 0 < numerator <= denominator:
        raise ScenarioError(f"the speed must be above 0 and at most 1, not {train.speed}")
    if denominator > MAX_SPEED_DENOMINATOR:
        raise ScenarioError(f"the speed {train.speed} has a denominator above {MAX_SPEED_DENOMINATOR:,}")
    return train


def _track_at(what: str, position: Position, grid: Grid) -> int:
    (row, column), (height, width) = position, grid.shape
    if not (0 <= row < height and 0 <= column < width):
        raise ScenarioError(f"{what} {position} is outside the {height} × {width} grid")
    if not (cell := grid.item(position)):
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
