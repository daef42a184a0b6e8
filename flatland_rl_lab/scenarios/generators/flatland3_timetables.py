"""Timetables by the rule of Flatland 3, worked out from known path lengths; Flatland's generator takes seconds."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from flatland_rl_lab.scenarios.checks import MAX_STEPS
from flatland_rl_lab.scenarios.trains import Train


def draw_timetable(
    trains: Sequence[Train],
    runs: NDArray[np.float64],
    draw_below: Callable[[NDArray[np.int64]], NDArray[np.int64]],
    longest_limit: int = MAX_STEPS,
) -> tuple[tuple[Train, ...], int]:
    """The trains with departures and arrivals, and the step limit.

    ``runs`` are the steps that each train needs alone. ``draw_below`` gives a random step below each bound.
    """
    allowance = 0.2 * runs.mean()
    max_steps = min(int(np.ceil(1.5 * runs.max()) + allowance), longest_limit)
    windows = np.ceil(1.3 * runs + allowance).astype(int)
    departures = draw_below(np.maximum(max_steps - int(0.05 * max_steps) - windows, 1))
    timetabled = (
        replace(train, earliest_departure=departure, latest_arrival=departure + window)
        for train, departure, window in zip(trains, departures.tolist(), windows.tolist(), strict=True)
    )
    return tuple(timetabled), max_steps
