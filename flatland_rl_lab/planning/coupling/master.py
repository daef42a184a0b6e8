"""The restricted master of path coupling on HiGHS. Edits keep the basis."""

from collections.abc import Iterable, Sequence

import highspy
import numpy as np

from flatland_rl_lab.compiled import Flags, Ints
from flatland_rl_lab.planning.columns.paths import Doubles, Longs, Path, left_out
from flatland_rl_lab.planning.coupling.claims import matches
from flatland_rl_lab.planning.coupling.configurations import in_order
from flatland_rl_lab.planning.coupling.requests import Requests

_OPTIONS = {
    "output_flag": False,
    "threads": 1,
    "presolve": "off",
    "solver": "simplex",
    "simplex_strategy": 0,
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 1,  # Devex
}
_MAX_CLAIMS, _MAX_NONZEROS = 20_000_000, 5_000_000


class Master:
    """A row for each train takes one path, and a row for each section at most one configuration.

    The other rows each limit a claim: a cell or border to one train, and an arc to the configurations that offer it.
    """

    def __init__(self, requests: Requests) -> None:
        self.requests, self.claims = requests, requests.claims
        self.paths: list[Path] = []
        self.claimed: list[Longs] = []
        """The claims of each path."""
        self.limited = np.zeros(0, np.int64)
        """The claim of each further row."""
        self.arcs = self.claims.arcs(self.limited)
        self.arc_rows, self.arc_order = np.zeros(0, np.int64), in_order(self.arcs)
        self.costs = self.flows = self.prices = self.train_prices = self.section_prices = np.zeros(0)
        self.value = np.inf
        self._columns = np.zeros(0, np.int32)
        self._known: set[tuple[int, bytes]] = set()
        self._offered: set[bytes] = set()
        self._highs = highspy.Highs()
        for option, value in _OPTIONS.items():
            self._highs.setOptionValue(option, value)
        self._trains = trains = len(requests.losses)
        self._first_limit = count = trains + self.claims.sections.total
        least = np.where(np.arange(count) < trains, 1, -np.inf)
        self._highs.addRows(count, least, np.ones(count), *_sparse(count, self.limited, self.limited, self.prices))
        self.add_paths(map(left_out, range(trains)))

    @property
    def is_full(self) -> bool:
        """The master grows no further, which limits the memory."""
        return sum(map(len, self.claimed)) > _MAX_CLAIMS or self._highs.getNumNz() > _MAX_NONZEROS

    def add_paths(self, paths: Iterable[Path]) -> int:
        """Returns how many were new."""
        new = [path for path in paths if path.identity not in self._known]
        claimed, count = [self.claims.of(path) for path in new], len(new)
        columns, rows, values = matches(claimed, self.limited)
        costs = np.array([self.requests.cost(path) for path in new], np.float64)
        self._columns = np.append(self._columns, self._highs.getNumCol() + np.arange(count)).astype(np.int32)
        own_rows = np.array([path.train for path in new], np.int64)
        self._add_columns(costs, own_rows, columns, rows, values)
        self._known.update(path.identity for path in new)
        self.paths += new
        self.claimed += claimed
        self.costs, self.flows = np.append(self.costs, costs), np.append(self.flows, np.zeros(count))
        return count

    def add_configurations(self, chosen: Flags) -> int:
        """For each section, the configuration of its chosen arcs. Returns how many were new."""
        ordered = self.arc_order[chosen[self.arc_order]]
        groups = np.split(ordered, np.flatnonzero(np.diff(self.arcs["section"][ordered])) + 1)
        new = [group for group in groups if len(group) and group.tobytes() not in self._offered]
        if new:
            self._offered.update(group.tobytes() for group in new)
            own_rows = self._trains + self.arcs["section"][[group[0] for group in new]]
            columns, rows = np.repeat(np.arange(len(new)), list(map(len, new))), self.arc_rows[np.concatenate(new)]
            self._add_columns(np.zeros(len(new)), own_rows, columns, rows, -np.ones(len(rows)))
        return len(new)

    def limit(self, claims: Longs) -> None:
        """Add a row for each of these claims."""
        is_arc, count = self.claims.is_arc(claims), len(claims)
        paths, rows, values = matches(self.claimed, claims)
        matrix = _sparse(count, rows, self._columns[paths], values)
        self._highs.addRows(count, np.full(count, -np.inf), np.where(is_arc, 0.0, 1.0), *matrix)
        self.limited, self.prices = np.append(self.limited, claims), np.append(self.prices, np.zeros(count))
        self.arc_rows = np.flatnonzero(self.claims.is_arc(self.limited))
        self.arcs = self.claims.arcs(self.limited[self.arc_rows])
        self.arc_order = in_order(self.arcs)

    def solve(self, seconds: float) -> bool:
        """Whether the optimum was found in time. If so, `value`, `flows` and the prices are set."""
        if seconds <= 0:
            return False
        self._highs.setOptionValue("time_limit", self._highs.getRunTime() + seconds)
        self._highs.run()
        if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return False
        solution = self._highs.getSolution()
        self.flows = np.array(solution.col_value)[self._columns]
        self.train_prices, sections, limits = np.split(np.array(solution.row_dual), [self._trains, self._first_limit])
        self.section_prices, self.prices = -sections, np.where(limits < -1e-9, -limits, 0.0)
        self.value = float(self.costs @ self.flows)
        return True

    def discount(self, bonuses: Doubles) -> None:
        """Lower each path's cost in the objective by its bonus. `value` stays in true costs."""
        self._highs.changeColsCost(len(self.paths), self._columns, self.costs - bonuses)

    def require(self, paths: Sequence[int]) -> None:
        """Give these paths all of their train's flow, and free all others."""
        count = len(self.paths)
        least = np.isin(np.arange(count), paths).astype(np.float64)
        self._highs.changeColsBounds(count, self._columns, least, np.full(count, np.inf))

    def _add_columns(self, costs: Doubles, own_rows: Longs, columns: Longs, limits: Longs, values: Doubles) -> None:
        count = len(costs)
        columns, rows = np.append(np.arange(count), columns), np.append(own_rows, self._first_limit + limits)
        matrix = _sparse(count, columns, rows, np.append(np.ones(count), values))
        self._highs.addCols(count, costs, np.zeros(count), np.full(count, np.inf), *matrix)


def _sparse(count: int, lines: Longs, places: Longs | Ints, values: Doubles) -> tuple[int, Ints, Ints, Doubles]:
    """The nonzeros of ``count`` rows or columns, as HiGHS takes them."""
    order = np.argsort(lines, kind="stable")
    starts = np.searchsorted(lines[order], np.arange(count))
    return len(order), starts.astype(np.int32), places[order].astype(np.int32), values[order]
