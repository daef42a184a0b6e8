"""The restricted master of column generation."""

from collections.abc import Iterable, Sequence
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from flatland_rl_lab._jit import Ints
from flatland_rl_lab.planning.exact.columns.paths import Doubles, Path, Tariff, left_out
from flatland_rl_lab.planning.exact.columns.program import PathProgram, limit_prices, sparse
from flatland_rl_lab.planning.exact.columns.rows import TOLERANCE, Row, coefficients, term_table


class Master(PathProgram):
    """The first rows make each train take one path. The first columns leave a train out, so there is a solution."""

    def __init__(self, trains: Sequence[int], tariff: Tariff) -> None:
        super().__init__()
        self.tariff = tariff
        self.seats = {train: seat for seat, train in enumerate(trains)}
        self.rows: list[Row] = []
        self.terms = term_table([])
        self.train_prices = self.row_prices = np.zeros(0)
        ones = np.ones(len(trains))
        self._highs.addRows(len(trains), ones, ones, *_ones(np.zeros((len(trains), 0), np.int8)))
        self.add_paths(map(left_out, trains))

    def add_paths(self, paths: Iterable[Path]) -> int:
        """Returns how many were new."""
        new = {path.identity: path for path in paths if path.identity not in self._known}
        if not new:
            return 0
        paths = list(new.values())
        own_train = np.equal.outer([self.seats[path.train] for path in paths], np.arange(len(self.seats)))
        costs = np.array([self.tariff.cost(path) for path in paths], np.float64)
        self._add_path_columns(paths, costs, _ones(np.hstack([own_train, coefficients(self.terms, paths).T])))
        return len(paths)

    def add_rows(self, rows: Sequence[Row]) -> None:
        terms, count = term_table(rows), len(rows)
        self._highs.addRows(count, np.full(count, -np.inf), np.ones(count), *_ones(coefficients(terms, self.paths)))
        self.rows += rows
        self.terms, self.row_prices = np.concatenate([self.terms, terms]), np.append(self.row_prices, np.zeros(count))

    def support(self) -> tuple[list[Path], Doubles]:
        """The paths with flow, and their flows."""
        used = self.flows > TOLERANCE / 100
        return list(compress(self.paths, used)), self.flows[used]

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
        self._known, self._columns = {path.identity for path in self.paths}, self._columns[: len(self.paths)]

    def _set_prices(self, duals: Doubles) -> None:
        self.train_prices, self.row_prices = duals[: len(self.seats)], limit_prices(duals[len(self.seats) :])


def _ones(matrix: NDArray[np.int8]) -> tuple[int, Ints, Ints, Doubles]:
    """The lines of a matrix of zeros and ones, as HiGHS takes them."""
    lines, places = np.nonzero(matrix)
    return sparse(len(matrix), lines, places, np.ones(len(places)))
