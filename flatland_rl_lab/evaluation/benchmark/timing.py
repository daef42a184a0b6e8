"""What a benchmark is, and how one is timed."""

from collections.abc import Callable, Sequence
from time import perf_counter
from typing import NamedTuple

import numpy as np

from flatland_rl_lab.scenarios import Scenario


class Measurement(NamedTuple):
    ours: float
    stock: float
    unit: str
    ratio: float
    """How many times better ours is."""


Benchmark = Callable[[Scenario, float], Measurement]
"""Measures both sides on a scenario. It repeats short work for at least the given seconds."""


class UnavailableError(Exception):
    """A benchmark cannot be held on this machine. The message says why."""


def rates(sides: Sequence[Callable[[], int]], seconds: float) -> list[float]:
    """Units a second for each side, which returns how many it did. Its first call, which may compile, is not timed.

    The sides take turns, so that a change in the machine's speed meets all.
    """
    for work in sides:
        work()
    done, spent = np.zeros((2, len(sides)))
    while not done.all() or spent.min() < seconds:
        for side, work in enumerate(sides):
            started = perf_counter()
            done[side] += work()
            spent[side] += perf_counter() - started
    return (done / spent).tolist()


def rate(work: Callable[[], int], seconds: float) -> float:
    return rates([work], seconds)[0]
