"""The figures by which policies are compared, and their means with Student's 95% confidence intervals."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cache, partial
from statistics import fmean, stdev
from typing import NamedTuple

import numpy as np

from flatland_rl_lab.evaluation.results import PENALTY_COLUMNS, EpisodeResult

CONFIDENCE = 0.95


class Estimate(NamedTuple):
    mean: float
    margin: float | None
    """Half the width of the interval; ``None`` for a single sample."""


def estimate(samples: Sequence[float]) -> Estimate:
    count = len(samples)
    margin = _critical_value(count - 1) * stdev(samples) / math.sqrt(count) if count > 1 else None
    return Estimate(fmean(samples), margin)


@cache
def _critical_value(degrees: int) -> float:
    """With t = √degrees · tan(angle), the density of Student's t is proportional to cos(angle) ^ (degrees − 1)."""
    edges = np.linspace(0, math.pi / 2, 20_001)
    mass = np.cumsum(np.cos((edges[:-1] + edges[1:]) / 2) ** (degrees - 1))
    return math.sqrt(degrees) * math.tan(np.interp(CONFIDENCE * mass[-1], mass, edges[1:]))


class Metric(NamedTuple):
    column: str
    format: str
    of: Callable[[EpisodeResult], float]
    meaning: str

    @property
    def title(self) -> str:
        return self.column.replace("_", " ").capitalize()

    def over_seeds(self, results: Sequence[EpisodeResult]) -> Estimate:
        """Each seed gives one sample: its mean over the cases."""
        by_seed = defaultdict(list)
        for result in results:
            by_seed[result.seed].append(self.of(result))
        return estimate([fmean(values) for values in by_seed.values()])


def _per_train(column: str, row: EpisodeResult) -> float:
    return float(getattr(row, column)) / row.trains


ARRIVED = Metric(
    "arrived", "{:.2%}", lambda row: row.arrived / row.trains, "The share of trains that arrive. Higher is better."
)
METRICS = (
    ARRIVED,
    Metric("deadlocked", "{:.2f}", lambda row: row.deadlocked, "Trains in an episode that can never move again."),
    Metric(
        "mean_arrival",
        "{:.4f}",
        lambda row: row.mean_arrival,
        "The mean arrival step as a share of the step limit; a train that never arrives counts as 1. Lower is better.",
    ),
    Metric("score", "{:.4f}", lambda row: row.score, "Flatland's normalised reward. Higher is better."),
)
STOPS_SERVED = Metric(
    "stops_served",
    "{:.2%}",
    lambda row: (row.stops_served or 0) / row.stops if row.stops else 1.0,
    "The share of intermediate stops at which trains halt; a case with none counts as all. Higher is better.",
)
PENALTIES = tuple(
    Metric(column.removeprefix("penalty_"), "{:.1f}", partial(_per_train, column), "") for column in PENALTY_COLUMNS
)


def metrics_of(results: Sequence[EpisodeResult]) -> tuple[Metric, ...]:
    return (*METRICS, STOPS_SERVED) if any(row.stops for row in results) else METRICS
