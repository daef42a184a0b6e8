"""What is to be solved: track, trains, a step limit and a malfunction rate."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

Position = tuple[int, int]
"""Row and column."""


@dataclass(frozen=True)
class Train:
    """One journey. Headings are Flatland's: 0 north, 1 east, 2 south, 3 west."""

    start: Position
    heading: int
    target: Position
    speed: Fraction = Fraction(1)
    earliest_departure: int = 0
    latest_arrival: int | None = None
    """``None`` stands for the step limit."""


@dataclass(frozen=True)
class Malfunctions:
    """Each train breaks down with probability ``1 - exp(-rate)`` a step, for one step more than a uniform draw."""

    rate: float = 0.0
    min_duration: int = 0
    max_duration: int = 0


@dataclass(frozen=True, eq=False)
class Scenario:
    """A Flatland episode before its first step."""

    name: str
    grid: NDArray[np.uint16]
    trains: tuple[Train, ...]
    max_steps: int
    malfunctions: Malfunctions = Malfunctions()
