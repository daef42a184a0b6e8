"""The requests for track: what each path costs, what is lost by declining, and how a train fits in among others."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from flatland_rl_lab._jit import NONE
from flatland_rl_lab.planning.budget import Budget
from flatland_rl_lab.planning.exact.columns.paths import Closures, Longs, Path, Tariff, close_track, left_out
from flatland_rl_lab.planning.exact.columns.pricing import TOLL, Pricer
from flatland_rl_lab.planning.exact.coupling.claims import Claims


class Requests(NamedTuple):
    claims: Claims
    pricer: Pricer
    tariff: Tariff
    losses: Longs
    """What it costs to leave each train out."""

    def cost(self, path: Path) -> int:
        return self.tariff.cost(path) if path.arrives else int(self.losses[path.train])

    def total(self, paths: Iterable[Path]) -> int:
        return sum(map(self.cost, paths))

    def closures(self, paths: Sequence[Path]) -> Closures:
        """The track that these paths close to others, with the headway before and after each stay."""
        closures, headway = close_track(self.claims.rail, paths), self.claims.headway
        if headway:
            closures.stays["enter"] -= headway
            closures.stays["leave"] += headway
            closures.stays["left_by"] = NONE
        return closures

    def fit_in(self, kept: Sequence[Path], order: Iterable[int], budget: Budget) -> list[Path]:
        """A plan of the ``kept`` paths, and of each train of ``order`` in turn on its fastest path, if that pays."""
        paths = {path.train: path for path in kept}
        for train in order:
            if budget.seconds_left > 0:
                path = self._fastest(train, self.closures(list(paths.values())), budget)
                if self.cost(path) < self.losses[train]:
                    paths[train] = path
        return [paths.get(train) or left_out(train) for train in range(len(self.losses))]

    def _fastest(self, train: int, closures: Closures, budget: Budget) -> Path:
        tariff = self.tariff._replace(due=np.zeros_like(self.tariff.due))
        while budget.seconds_left > 0:
            path = self.pricer.cheapest(train, tariff, np.zeros(0, TOLL), closures, np.inf)[1]
            if path is None:
                break
            stays = path.stays[np.argsort(path.stays["cell"], kind="stable")]
            too_soon = (np.diff(stays["cell"]) == 0) & (stays["enter"][1:] < stays["leave"][:-1] + self.claims.headway)
            if not too_soon.any():
                return path
            # The train turns back within its own headway, so close the first such cell behind it and try again.
            stays = stays[:-1][too_soon]
            stay = stays[stays["leave"].argmin()]
            cell, leave = stay["cell"], stay["leave"]
            first, end = closures.first[cell : cell + 2]
            place = first + np.searchsorted(closures.stays["enter"][first:end], leave)
            stay["enter"], stay["leave"], stay["left_by"] = leave, leave + self.claims.headway, NONE
            closures = Closures(
                np.insert(closures.stays, place, stay), closures.first + (np.arange(len(closures.first)) > cell)
            )
        return left_out(train)
