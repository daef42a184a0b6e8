"""A linear program on HiGHS in which each train's flow is split over the paths known so far. Edits keep the basis."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import highspy
import numpy as np

from flatland_rl_lab._jit import Ints
from flatland_rl_lab.errors import LabError
from flatland_rl_lab.planning.exact.columns.paths import Doubles, Longs, Path


class SolverError(LabError):
    """The library that solves linear programs has failed."""


class PathProgram(ABC):
    """Subclasses add the rows, and any columns that are not paths. ``options`` are for HiGHS."""

    def __init__(self, **options: Any) -> None:
        self.paths: list[Path] = []
        self.costs = self.flows = np.zeros(0)
        self.value = np.inf
        self._known: set[tuple[int, bytes]] = set()
        self._columns = np.zeros(0, np.int32)
        """The column of each path."""
        self._highs = new_highs(presolve="off", solver="simplex", simplex_strategy=0, **options)

    def solve(self, seconds: float) -> bool:
        """Whether the optimum was found in time. If so, `value`, `flows` and the prices are set."""
        if seconds <= 0:
            return False
        self._highs.setOptionValue("time_limit", self._highs.getRunTime() + seconds)
        run(self._highs)
        if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return False
        solution = self._highs.getSolution()
        self.flows = np.array(solution.col_value)[self._columns]
        self.value = float(self.costs @ self.flows)
        self._set_prices(np.array(solution.row_dual))
        return True

    def discount(self, bonuses: Doubles) -> None:
        """Lower each path's cost in the objective by its bonus. `value` stays in true costs."""
        self._highs.changeColsCost(len(self.paths), self._columns, self.costs - bonuses)

    def require(self, paths: Sequence[int]) -> None:
        """Give these paths all of their train's flow, and free all others."""
        count = len(self.paths)
        least = np.isin(np.arange(count), paths).astype(np.float64)
        self._highs.changeColsBounds(count, self._columns, least, np.full(count, np.inf))

    @abstractmethod
    def _set_prices(self, duals: Doubles) -> None: ...

    def _add_path_columns(self, paths: Sequence[Path], costs: Doubles, matrix: tuple[int, Ints, Ints, Doubles]) -> None:
        count = len(paths)
        self._columns = np.append(self._columns, self._highs.getNumCol() + np.arange(count)).astype(np.int32)
        self._highs.addCols(count, costs, np.zeros(count), np.full(count, np.inf), *matrix)
        self._known.update(path.identity for path in paths)
        self.paths += paths
        self.costs, self.flows = np.append(self.costs, costs), np.append(self.flows, np.zeros(count))


def new_highs(**options: Any) -> highspy.Highs:
    """A silent one, on one thread."""
    highs = highspy.Highs()
    for option, value in {"output_flag": False, "threads": 1, **options}.items():
        highs.setOptionValue(option, value)
    return highs


def run(highs: highspy.Highs) -> None:
    """HiGHS returns its errors, and they would pass for a time-out."""
    if highs.run() == highspy.HighsStatus.kError:
        # All solves in a process share one pool of threads, and it refuses any other number than that of the first.
        highs.setOptionValue("threads", 0)
        if highs.run() == highspy.HighsStatus.kError:
            raise SolverError(f"HiGHS failed: {highs.modelStatusToString(highs.getModelStatus())}")


def sparse(count: int, lines: Longs, places: Longs | Ints, values: Doubles) -> tuple[int, Ints, Ints, Doubles]:
    """The nonzeros of ``count`` rows or columns, as HiGHS takes them."""
    order = np.argsort(lines, kind="stable")
    starts = np.searchsorted(lines[order], np.arange(count))
    return len(order), starts.astype(np.int32), places[order].astype(np.int32), values[order]


def spread(starts: Longs, ends: Longs) -> tuple[Longs, Longs]:
    """Every number in these half-open ranges, after the index of its range."""
    lengths = ends - starts
    source = np.repeat(np.arange(len(lengths)), lengths)
    return source, np.arange(len(source)) + (ends - np.cumsum(lengths))[source]


def limit_prices(duals: Doubles) -> Doubles:
    """The prices of rows that set an upper limit, without rounding noise."""
    return np.where(duals < -1e-9, -duals, 0.0)
