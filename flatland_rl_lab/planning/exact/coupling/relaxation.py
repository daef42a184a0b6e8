"""The linear relaxation of path coupling, solved by pricing paths and configurations and adding rows as needed."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flatland_rl_lab._jit import Flags
from flatland_rl_lab.planning.exact.columns.allowance import Allowance
from flatland_rl_lab.planning.exact.columns.paths import Doubles, Longs, Path
from flatland_rl_lab.planning.exact.columns.rapid_branching import Branchable
from flatland_rl_lab.planning.exact.columns.relaxation import round_up
from flatland_rl_lab.planning.exact.columns.rows import TOLERANCE, over_capacity
from flatland_rl_lab.planning.exact.coupling.claims import matches
from flatland_rl_lab.planning.exact.coupling.configurations import dearest_configurations, in_order, opposed_arcs
from flatland_rl_lab.planning.exact.coupling.master import Master
from flatland_rl_lab.planning.exact.coupling.requests import Requests

_SMOOTHING = (0.98, 0.95)
"""For each round of pricing, the weight of the best prices so far against the master's, which swing wildly."""


class Quote(NamedTuple):
    """Prices for the master's first limited claims, and the best that each train and section can do under them."""

    prices: Doubles
    trains: Doubles
    sections: Doubles
    bound: float
    """The pricing bound. It holds for any prices, whether or not they solve the master."""


class Relaxation(Branchable):
    """``plan`` is a valid plan, and gives the first columns."""

    def __init__(self, requests: Requests, plan: Sequence[Path]) -> None:
        self.requests, self.claims = requests, requests.claims
        self.master: Master = Master(requests)
        self.master.add_paths(plan)
        self.best: Quote | None = None
        """No plan with the fixed paths in it costs less than its bound."""
        self.settled = False
        """Whether that bound, rounded up, can rise no further."""
        self._plan, self._fixed = plan, dict[int, Path]()
        self._closures = requests.closures([])
        self._anchor = self._claims_of(plan)

    @property
    def bound(self) -> int:
        return 0 if self.best is None else round_up(self.best.bound)

    def solve(self, allowance: Allowance, cutoff: float = math.inf) -> bool:
        """Iterate until `settled`. Returns False if the bound reaches ``cutoff``."""
        while not (self.settled or self.master.is_full) and allowance.take() and self._settle(allowance, couple=True):
            columns = sum(self._price(weight, allowance) for weight in _SMOOTHING) or self._price(0, allowance)
            self.settled = self.bound >= min(round_up(self.master.value), cutoff)
            if not columns:
                break
        return self.bound < cutoff

    def fix(self, columns: Sequence[int]) -> None:
        """Make these the fixed paths."""
        self.master.require(columns)
        fixed = [self.master.paths[column] for column in columns]
        self._fixed, self._closures = {path.train: path for path in fixed}, self.requests.closures(fixed)
        self._anchor, self.settled = self._claims_of(fixed or self._plan), False
        self.best = None if self.best is None else self.best._replace(bound=0)
        self._offer_anchor()

    def _claims_of(self, paths: Sequence[Path]) -> Longs:
        claims = np.concatenate([self.claims.of(path) for path in paths])
        return claims[self.claims.is_arc(claims)]

    def _offer_anchor(self) -> None:
        """Keep the master feasible: some configurations must offer all arcs of the fixed paths, or else of the plan."""
        wanted = np.isin(self.master.limited[self.master.arc_rows], self._anchor)
        self.master.add_configurations(self._dearest(wanted.astype(np.float64)))

    def _dearest(self, arc_prices: Doubles) -> Flags:
        return dearest_configurations(self.master.arcs, self.master.arc_order, arc_prices)

    def _settle(self, allowance: Allowance, couple: bool = False) -> bool:
        """Solve the master, and add rows until no claim is overused and, if ``couple``, no opposed arc is free."""
        while self.master.solve(allowance.budget.seconds_left):
            wanted = opposed if couple and len(opposed := self._opposed()) else self._overused()
            if not len(wanted):
                return True
            self.master.limit(wanted)
            self._offer_anchor()
        return False

    def _in_use(self) -> tuple[Longs, Longs]:
        """The claims of the paths with flow, and the path that makes each."""
        used = np.flatnonzero(self.master.flows > TOLERANCE / 100)
        claimed = [self.master.claimed[path] for path in used]
        return np.concatenate(claimed), np.repeat(used, list(map(len, claimed)))

    def _overused(self) -> Longs:
        """The cells and borders claimed by more than one train; of those that the same paths claim, only one."""
        claims, users = self._in_use()
        plain = ~self.claims.is_arc(claims)
        return over_capacity(claims[plain], users[plain], self.master.flows)

    def _opposed(self) -> Longs:
        """The arcs with flow that meet another head-on, and have no row yet."""
        claims = np.unique(self._in_use()[0])
        claims = claims[self.claims.is_arc(claims)]
        arcs = self.claims.arcs(claims)
        return np.setdiff1d(claims[opposed_arcs(arcs, in_order(arcs))], self.master.limited)

    def _price(self, smoothing: float, allowance: Allowance) -> int:
        """Price each train and section, and keep the bound. Returns how many columns that adds to the master."""
        master, prices = self.master, self.master.prices
        if self.best is not None:
            centre = np.pad(self.best.prices, (0, len(prices) - len(self.best.prices)))
            prices = smoothing * centre + (1 - smoothing) * prices
        tolls, found = self.claims.tolls(master.limited, prices), []
        trains = self.requests.losses.astype(np.float64)
        trains[list(self._fixed)] = self._with_tolls(list(self._fixed.values()), prices)
        for train in range(len(trains)):
            if allowance.budget.seconds_left <= 0:
                return 0
            if train not in self._fixed:
                cheapest, tariff = self.requests.pricer.cheapest, self.requests.tariff
                trains[train], path = cheapest(train, tariff, tolls, self._closures, trains[train])
                found += [] if path is None else [path]
        chosen = self._dearest(prices[master.arc_rows])
        sections = self._earnings(chosen, prices)
        bound = trains.sum() - sections.sum() - prices[~self.claims.is_arc(master.limited)].sum()
        if self.best is None or bound > self.best.bound:
            self.best = Quote(prices, trains, sections, bound)

        gains = master.train_prices[[path.train for path in found]] - self._with_tolls(found, master.prices)
        gaining = self._earnings(chosen, master.prices) > master.section_prices + TOLERANCE
        added = master.add_paths(path for path, gain in zip(found, gains, strict=True) if gain > TOLERANCE)
        return added + master.add_configurations(chosen & gaining[master.arcs["section"]])

    def _with_tolls(self, paths: Sequence[Path], prices: Doubles) -> Doubles:
        priced = np.flatnonzero(prices)
        owners, rows, counts = matches([self.claims.of(path) for path in paths], self.master.limited[priced])
        tolls = np.bincount(owners, counts * prices[priced][rows], len(paths))
        return tolls + np.array([self.requests.cost(path) for path in paths])

    def _earnings(self, chosen: Flags, prices: Doubles) -> Doubles:
        """By section, the prices of its chosen arcs."""
        earned = chosen * prices[self.master.arc_rows]
        return np.bincount(self.master.arcs["section"], earned, self.claims.sections.total).astype(np.float64)
