"""The restricted master of path coupling."""

from collections.abc import Iterable

import numpy as np

from flatland_rl_lab._jit import Flags, Ints
from flatland_rl_lab.planning.exact.columns.paths import Doubles, Longs, Path, left_out
from flatland_rl_lab.planning.exact.columns.program import PathProgram, limit_prices, sparse
from flatland_rl_lab.planning.exact.coupling.claims import matches
from flatland_rl_lab.planning.exact.coupling.configurations import in_order
from flatland_rl_lab.planning.exact.coupling.requests import Requests

_DEVEX = 1
_MAX_CLAIMS, _MAX_NONZEROS = 20_000_000, 5_000_000


class Master(PathProgram):
    """A row for each train takes one path, and a row for each section at most one configuration.

    The other rows each limit a claim: a cell or border to one train, and an arc to the configurations that offer it.
    """

    def __init__(self, requests: Requests) -> None:
        super().__init__(simplex_scale_strategy=0, simplex_dual_edge_weight_strategy=_DEVEX)
        self.requests, self.claims = requests, requests.claims
        self.claimed: list[Longs] = []
        """The claims of each path."""
        self.limited = np.zeros(0, np.int64)
        """The claim of each further row."""
        self.arcs = self.claims.arcs(self.limited)
        self.arc_rows, self.arc_order = np.zeros(0, np.int64), in_order(self.arcs)
        self.prices = self.train_prices = self.section_prices = np.zeros(0)
        self._offered: set[bytes] = set()
        self._trains = trains = len(requests.losses)
        self._first_limit = count = trains + self.claims.sections.total
        least = np.where(np.arange(count) < trains, 1, -np.inf)
        self._highs.addRows(count, least, np.ones(count), *sparse(count, self.limited, self.limited, self.prices))
        self.add_paths(map(left_out, range(trains)))

    @property
    def is_full(self) -> bool:
        """The master grows no further, which limits the memory."""
        return sum(map(len, self.claimed)) > _MAX_CLAIMS or self._highs.getNumNz() > _MAX_NONZEROS

    def add_paths(self, paths: Iterable[Path]) -> int:
        """Returns how many were new."""
        new = [path for path in paths if path.identity not in self._known]
        claimed = [self.claims.of(path) for path in new]
        costs = np.array([self.requests.cost(path) for path in new], np.float64)
        own_rows = np.array([path.train for path in new], np.int64)
        self._add_path_columns(new, costs, self._matrix(own_rows, *matches(claimed, self.limited)))
        self.claimed += claimed
        return len(new)

    def add_configurations(self, chosen: Flags) -> int:
        """For each section, the configuration of its chosen arcs. Returns how many were new."""
        ordered = self.arc_order[chosen[self.arc_order]]
        groups = np.split(ordered, np.flatnonzero(np.diff(self.arcs["section"][ordered])) + 1)
        new = [group for group in groups if len(group) and group.tobytes() not in self._offered]
        if new:
            self._offered.update(group.tobytes() for group in new)
            own_rows = self._trains + self.arcs["section"][[group[0] for group in new]]
            columns, rows = np.repeat(np.arange(len(new)), list(map(len, new))), self.arc_rows[np.concatenate(new)]
            matrix, zeros = self._matrix(own_rows, columns, rows, -np.ones(len(rows))), np.zeros(len(new))
            self._highs.addCols(len(new), zeros, zeros, np.full(len(new), np.inf), *matrix)
        return len(new)

    def limit(self, claims: Longs) -> None:
        """Add a row for each of these claims."""
        is_arc, count = self.claims.is_arc(claims), len(claims)
        paths, rows, values = matches(self.claimed, claims)
        matrix = sparse(count, rows, self._columns[paths], values)
        self._highs.addRows(count, np.full(count, -np.inf), np.where(is_arc, 0.0, 1.0), *matrix)
        self.limited, self.prices = np.append(self.limited, claims), np.append(self.prices, np.zeros(count))
        self.arc_rows = np.flatnonzero(self.claims.is_arc(self.limited))
        self.arcs = self.claims.arcs(self.limited[self.arc_rows])
        self.arc_order = in_order(self.arcs)

    def _set_prices(self, duals: Doubles) -> None:
        self.train_prices, sections, limits = np.split(duals, [self._trains, self._first_limit])
        self.section_prices, self.prices = -sections, limit_prices(limits)

    def _matrix(
        self, own_rows: Longs, columns: Longs, limits: Longs, values: Doubles
    ) -> tuple[int, Ints, Ints, Doubles]:
        """New columns, each with a one in its own row, and these values in the rows that limit claims."""
        count = len(own_rows)
        columns, rows = np.append(np.arange(count), columns), np.append(own_rows, self._first_limit + limits)
        return sparse(count, columns, rows, np.append(np.ones(count), values))
