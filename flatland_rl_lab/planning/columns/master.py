"""The restricted master on HiGHS: each train's flow is split over the paths known so far. Edits keep the basis."""

from collections.abc import Iterable, Sequence
from itertools import compress

import highspy
import numpy as np
from numpy.typing import NDArray

from flatland_rl_lab.planning.columns.paths import Doubles, Path, Tariff, left_out
from flatland_rl_lab.planning.columns.rows import TOLERANCE, Row, coefficients, term_table

_OPTIONS = {"output_flag": False, "threads": 1, "presolve": "off", "solver": "simplex", "simplex_strategy": 0}


class Master:
    """The first rows make each train take one path. The first columns leave a train out, so there is a solution."""

    def __init__(self, trains: Sequence[int], tariff: Tariff) -> None:
        self.tariff = tariff
        self.seats = {train: seat for seat, train in enumerate(trains)}
        self.paths: list[Path] = []
        self.rows: list[Row] = []
        self.terms = term_table([])
        self.costs = self.flows = self.train_prices = self.row_prices = np.zeros(0)
        self.value = np.inf
        self._known: set[tuple[int, bytes]] = set()
        self._highs = highspy.Highs()
        for option, value in _OPTIONS.items():
            self._highs.setOptionValue(option, value)
        ones = np.ones(len(trains))
        self._highs.addRows(len(trains), ones, ones, *_sparse(np.zeros((len(trains), 0), np.int8)))
        self.add_paths(map(left_out, trains))

    def add_paths(self, paths: Iterable[Path]) -> int:
        """Returns how many were new."""
        new = {path.identity: path for path in paths if path.identity not in self._known}
        if not new:
            return 0
        paths, count = list(new.values()), len(new)
        own_train = np.equal.outer([self.seats[path.train] for path in paths], np.arange(len(self.seats)))
        costs = np.array([self.tariff.cost(path) for path in paths], np.float64)
        matrix = np.hstack([own_train, coefficients(self.terms, paths).T])
        self._highs.addCols(count, costs, np.zeros(count), np.full(count, np.inf), *_sparse(matrix))
        self._known.update(new)
        self.paths += paths
        self.costs, self.flows = np.append(self.costs, costs), np.append(self.flows, np.zeros(count))
        return count

    def add_rows(self, rows: Sequence[Row]) -> None:
        terms, count = term_table(rows), len(rows)
        self._highs.addRows(count, np.full(count, -np.inf), np.ones(count), *_sparse(coefficients(terms, self.paths)))
        self.rows += rows
        self.terms, self.row_prices = np.concatenate([self.terms, terms]), np.append(self.row_prices, np.zeros(count))

    def solve(self, seconds: float) -> bool:
        """Whether the optimum was found in time. If so, `value`, `flows` and the prices are set."""
        if seconds <= 0:
            return False
        self._highs.setOptionValue("time_limit", self._highs.getRunTime() + seconds)
        self._highs.run()
        if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return False
        solution = self._highs.getSolution()
        self.flows, duals = np.array(solution.col_value), np.array(solution.row_dual)
        self.train_prices, prices = duals[: len(self.seats)], -duals[len(self.seats) :]
        self.row_prices = np.where(prices > 1e-9, prices, 0.0)
        self.value = float(self.costs @ self.flows)
        return True

    def support(self) -> tuple[list[Path], Doubles]:
        """The paths with flow, and their flows."""
        used = self.flows > TOLERANCE / 100
        return list(compress(self.paths, used)), self.flows[used]

    def discount(self, bonuses: Doubles) -> None:
        """Lower each column's cost in the objective by its bonus. `value` stays in true costs."""
        self._highs.changeColsCost(len(self.paths), np.arange(len(self.paths), dtype=np.int32), self.costs - bonuses)

    def require(self, columns: Sequence[int]) -> None:
        """Give these columns all of their train's flow, and free all others."""
        count = len(self.paths)
        least = np.isin(np.arange(count), columns).astype(np.float64)
        self._highs.changeColsBounds(count, np.arange(count, dtype=np.int32), least, np.full(count, np.inf))

    def prune(self) -> None:
        """Just after `solve`: drop the rows with slack, and the dearer half of the columns without flow."""
        solution, trains = self._highs.getSolution(), len(self.seats)
        reduced_costs = np.array(solution.col_dual)
        kept = reduced_costs <= max(float(np.median(reduced_costs)), TOLERANCE)
        kept[:trains] = True
        tight = np.array(solution.row_value)[trains:] > 1 - TOLERANCE
        self._highs.deleteCols(np.count_nonzero(~kept), np.flatnonzero(~kept).astype(np.int32))
        self._highs.deleteRows(np.count_nonzero(~tight), (trains + np.flatnonzero(~tight)).astype(np.int32))
        self.paths, self.rows = list(compress(self.paths, kept)), list(compress(self.rows, tight))
        self.costs, self.flows = self.costs[kept], self.flows[kept]
        self.terms, self.row_prices = self.terms[tight], self.row_prices[tight]
        self._known = {path.identity for path in self.paths}


def _sparse(matrix: NDArray[np.int8]) -> tuple[int, NDArray[np.int32], NDArray[np.int32], Doubles]:
    """The lines of a matrix of zeros and ones, as HiGHS takes them."""
    lines, places = np.nonzero(matrix)
    starts = np.searchsorted(lines, np.arange(len(matrix)))
    return len(places), starts.astype(np.int32), places.astype(np.int32), np.ones(len(places))
