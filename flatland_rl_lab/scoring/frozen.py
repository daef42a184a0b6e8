"""The test sets. They are files in the package, since a generated map can depend on the processor."""

import csv
import functools
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from flatland_rl_lab.scenarios import Scenario
from flatland_rl_lab.scenarios.as_data import read_scenarios
from flatland_rl_lab.tasks import load_task

FOLDER = Path(__file__).with_name("test_sets")
PLANNER_OPTIONS = {"time_limit": 1e6, "iterations": 4000}
"""In scoring, the planner's search ends by its count and never by the clock, so that it repeats on any machine."""
LEAST_SPAN = 0.01
"""Between the two ends of an episode's scale. Behind a plan, ``random`` may be as good as the planner."""


@dataclass(frozen=True)
class FrozenSet:
    name: str
    """Such as ``test-v1``."""
    scenarios: list[Scenario]
    """Each is called ``KIND/NUMBER``, and is played with its place in this list for a malfunction seed."""

    @property
    def kinds(self) -> list[str]:
        """Of each episode."""
        return [scenario.name.partition("/")[0] for scenario in self.scenarios]

    def scaled(self, task: str, merits: NDArray[np.float64]) -> NDArray[np.float64]:
        """From a `merit` for each episode: 0 is that of ``random`` on the task, and 1 that of the planner."""
        random = self.anchors(task)
        return (merits - random) / np.maximum(self.anchors("planner") - random, LEAST_SPAN)

    def anchors(self, name: str) -> NDArray[np.float64]:
        """The `merit` in each episode of ``planner``, or of ``random`` on the task of that name."""
        with anchors_file(self.name).open(newline="", encoding="utf-8") as file:
            return np.array([row[name] for row in csv.DictReader(file)], float)


def merit(score: NDArray[np.float64], mean_arrival: NDArray[np.float64]) -> NDArray[np.float64]:
    """What is scaled. Flatland's score alone is 1 whenever all trains arrive in time, however long they take."""
    return np.round(score - mean_arrival, 6)


def frozen_set_of(task: str) -> FrozenSet:
    return load_frozen_set(load_task(task).test_set)


@functools.cache
def load_frozen_set(name: str) -> FrozenSet:
    return FrozenSet(name, read_scenarios(maps_file(name)))


def maps_file(name: str) -> Path:
    return FOLDER / f"{name}.npz"


def anchors_file(name: str) -> Path:
    """A row for each episode, with the `merit` of the planner, and of ``random`` on each task."""
    return FOLDER / f"{name}.csv"
