"""Means with Student's 95% confidence intervals."""

import functools
import math
from collections.abc import Sequence
from statistics import fmean, stdev
from typing import NamedTuple

import numpy as np

CONFIDENCE = 0.95


class Estimate(NamedTuple):
    mean: float
    margin: float | None
    """Half the width of the interval; ``None`` for a single sample."""


def estimate(samples: Sequence[float]) -> Estimate:
    count = len(samples)
    margin = _critical_value(count - 1) * stdev(samples) / math.sqrt(count) if count > 1 else None
    return Estimate(fmean(samples), margin)


@functools.cache
def _critical_value(degrees: int) -> float:
    """With t = √degrees · tan(angle), the density of Student's t is proportional to cos(angle) ^ (degrees − 1)."""
    edges = np.linspace(0, math.pi / 2, 20_001)
    mass = np.cumsum(np.cos((edges[:-1] + edges[1:]) / 2) ** (degrees - 1))
    return math.sqrt(degrees) * math.tan(np.interp(CONFIDENCE * mass[-1], mass, edges[1:]))
