"""What paths cost, and what an exact search has found and proved so far."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from flatland_rl_lab.planning.exact.columns.paths import Longs, Path
from flatland_rl_lab.planning.exact.columns.plans import due_steps
from flatland_rl_lab.sim.railway import Railway


class OutOfBudgetError(Exception):
    """A search has used up its time, its iterations or its memory."""


class Costs:
    """Under every objective a train costs the steps by which it arrives after it is due."""

    def __init__(self, rail: Railway, objective: str, free_arrivals: Longs) -> None:
        self.rail, self.summed = rail, objective != "makespan"
        self.trains = range(len(free_arrivals))
        self.due = due_steps(rail, objective)
        self.free = np.maximum(free_arrivals - self.due, 0)
        """What each train costs with the map to itself."""

    def total(self, parts: Iterable[int]) -> int:
        """The cost of disjoint groups together."""
        return sum(parts) if self.summed else max(parts, default=0)

    def of(self, paths: Iterable[Path]) -> int:
        return self.total(max(int(path.stays["enter"][-1] - self.due[path.train]), 0) for path in paths)


@dataclass
class SearchOutcome:
    """A search keeps this up to date, so that it can be stopped at any time."""

    costs: Costs
    paths: Sequence[Path] = ()
    """Free of conflicts. Trains that are left out have none."""
    bound: float = 0
    """No plan in which all trains arrive costs less; infinite if there is no such plan."""

    @property
    def is_settled(self) -> bool:
        complete = len(self.paths) == len(self.costs.trains)
        return self.bound >= (self.costs.of(self.paths) if complete else math.inf)

    def offer(self, paths: Sequence[Path]) -> None:
        if (-len(paths), self.costs.of(paths)) < (-len(self.paths), self.costs.of(self.paths)):
            self.paths = paths

    def prove(self, bound: float) -> None:
        self.bound = max(self.bound, bound)
