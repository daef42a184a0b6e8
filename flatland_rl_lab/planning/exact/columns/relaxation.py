"""The linear relaxation for a group of trains, solved by adding rows and columns as they are needed."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from flatland_rl_lab.planning.exact.columns.allowance import Allowance
from flatland_rl_lab.planning.exact.columns.head_on import head_on_rows
from flatland_rl_lab.planning.exact.columns.master import Master
from flatland_rl_lab.planning.exact.columns.paths import Path, Tariff, close_track
from flatland_rl_lab.planning.exact.columns.pricing import Pricer
from flatland_rl_lab.planning.exact.columns.rapid_branching import Branchable
from flatland_rl_lab.planning.exact.columns.rows import TOLERANCE, Row, coefficients, overused, tolls_of

_FIRST_PRUNING = 12
"""Columns for each train."""


class Model(NamedTuple):
    pricer: Pricer
    tariff: Tariff
    head_on: bool
    """Without head-on rows, the relaxation is exactly that over all paths with position and swap rows."""


def round_up(bound: float) -> int:
    """Costs are whole numbers. The margin is for rounding errors."""
    return math.ceil(bound - 1e-4)


class Relaxation(Branchable):
    """For the trains of ``paths``, its first columns. They keep clear of ``others``; any further trains are ignored."""

    def __init__(
        self, model: Model, paths: Sequence[Path], rows: Sequence[Row] = (), others: Sequence[Path] = ()
    ) -> None:
        self.model, self.rail, self._others = model, model.pricer.rail, others
        self.master: Master = Master(sorted({path.train for path in paths}), model.tariff)
        self.master.add_paths(paths)
        self.master.add_rows(rows)
        self.bound = 0.0
        """The best Lagrangian bound so far: no plan for the group, with the fixed columns in it, costs less."""
        self._fixed: dict[int, Path] = {}
        self._closures = close_track(self.rail, others)
        self._prune_at: float = _FIRST_PRUNING * len(self.master.seats) + len(paths)

    def solve(self, allowance: Allowance, cutoff: float = math.inf) -> bool:
        """Iterate until `bound`, rounded up, can rise no further. Returns False if it reaches ``cutoff``."""
        while round_up(self.bound) < cutoff and allowance.take() and self.iterate(allowance):
            if round_up(self.bound) >= round_up(self.master.value):
                break
        return round_up(self.bound) < cutoff

    def iterate(self, allowance: Allowance) -> bool:
        """Solve the master and price every train. Returns whether that gave new columns."""
        if not self._settle(allowance):
            return False
        master = self.master
        if len(master.paths) > self._prune_at:
            master.prune()
            self._prune_at = max(1.1 * self._prune_at, 1.5 * len(master.paths))
        tolls, found = tolls_of(master.terms, master.row_prices), []
        # For any prices, the cheapest paths with their tolls, less the price of all rows, cost no more than a plan.
        bound = -master.row_prices.sum() + self._price_of_fixed()
        for train, seat in master.seats.items():
            if allowance.budget.seconds_left <= 0:
                return False
            if train not in self._fixed:
                limit = min(master.train_prices[seat], master.costs[seat])
                price, path = self.model.pricer.cheapest(train, master.tariff, tolls, self._closures, limit)
                bound += price
                if path is not None and price < limit - TOLERANCE:
                    found.append(path)
        self.bound = max(self.bound, bound)
        return master.add_paths(found) > 0

    def fix(self, columns: Sequence[int]) -> None:
        """Make these the fixed columns. From now on no column is dropped, so that each keeps its number."""
        self.master.require(columns)
        self._fixed = {self.master.paths[column].train: self.master.paths[column] for column in columns}
        self._closures = close_track(self.rail, [*self._others, *self._fixed.values()])
        self.bound, self._prune_at = 0.0, math.inf

    def _settle(self, allowance: Allowance) -> bool:
        while self.master.solve(allowance.budget.seconds_left):
            paths, flows = self.master.support()
            rows = overused(self.rail, paths, flows)
            if self.model.head_on:
                rows += head_on_rows(self.rail, paths, flows)
            if not rows:
                return True
            self.master.add_rows(rows)
        return False

    def _price_of_fixed(self) -> float:
        paths = list(self._fixed.values())
        if not paths:
            return 0.0
        return self.master.tariff.total(paths) + (self.master.row_prices @ coefficients(self.master.terms, paths)).sum()
