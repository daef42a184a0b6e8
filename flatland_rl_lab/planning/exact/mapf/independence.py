"""Independence detection: groups of trains are planned apart, and merged only when they cannot avoid each other."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from flatland_rl_lab.planning.exact.columns.paths import Path
from flatland_rl_lab.planning.exact.mapf.conflicts import find_conflicts
from flatland_rl_lab.planning.exact.mapf.outcome import SearchOutcome
from flatland_rl_lab.planning.exact.mapf.router import Router

_DODGES = 3
"""How often two groups may try to avoid each other before they are merged."""


@dataclass(eq=False)
class _Group:
    trains: list[int]
    least: int
    """A bound on what these trains cost, or on the makespan of all."""
    paths: Sequence[Path] = ()


class Independence:
    """One run of independence detection. Its plan is optimal unless it needed a group larger than ``max_size``."""

    def __init__(self, router: Router, outcome: SearchOutcome, max_size: float = math.inf) -> None:
        self._router, self._costs, self._outcome, self._max_size = router, router.costs, outcome, max_size
        self._groups: list[_Group] = []
        self._dodges: Counter[frozenset[_Group]] = Counter()

    def run(self, first_groups: Iterable[list[int]]) -> None:
        costs = self._costs
        self._groups = [_Group(trains, costs.total(costs.free[trains].tolist())) for trains in first_groups]
        if not all(map(self._plan, sorted(self._groups, key=lambda group: -group.least))):
            return
        while conflicts := find_conflicts(costs.rail, self._paths()):
            one, other = (group for group in self._groups if {conflicts[0].train, conflicts[0].other} & {*group.trains})
            if not self._resolve(*sorted((one, other), key=lambda group: len(group.trains))):
                return
        self._outcome.offer(self._paths())

    def _resolve(self, one: _Group, other: _Group) -> bool:
        pair = frozenset((one, other))
        self._dodges[pair] += 1
        if self._dodges[pair] <= _DODGES and (self._dodge(one, other) or self._dodge(other, one)):
            return True
        if len(one.trains) + len(other.trains) > self._max_size:
            return self._give_way(one, other)
        merged = _Group(one.trains + other.trains, self._costs.total((one.least, other.least)))
        self._groups = [*(group for group in self._groups if group not in pair), merged]
        return self._plan(merged)

    def _plan(self, group: _Group) -> bool:
        """Give a group its best paths, as if it were alone. False if it has none."""
        try:
            paths = self._router.route(group.trains, avoided=self._paths(but=group), floor=int(self._outcome.bound))
        finally:
            group.least = max(group.least, self._router.reached)
            self._outcome.prove(self._costs.total(each.least for each in self._groups))
        if paths is None:
            self._outcome.prove(math.inf)
            return False
        group.paths = paths
        return True

    def _dodge(self, group: _Group, other: _Group) -> bool:
        """Look for paths that keep clear of the other group, and leave the cost of the whole plan as it is."""
        cost = self._costs.of(group.paths) if self._costs.summed else self._makespan()
        paths = self._router.route(
            group.trains, closed=other.paths, avoided=self._paths(but=group), floor=cost, cap=cost
        )
        group.paths = paths or group.paths
        return paths is not None

    def _give_way(self, *pair: _Group) -> bool:
        """The group that loses less by it keeps clear of all others, at any cost. False if neither can."""
        offers = []
        for group in pair:
            others = self._paths(but=group)
            if paths := self._router.route(group.trains, closed=others, floor=self._makespan()):
                offers.append((self._costs.of(others + paths), group, paths))
        if offers:
            _, group, paths = min(offers, key=lambda offer: offer[0])
            group.paths = paths
        return bool(offers)

    def _makespan(self) -> int:
        """The step up to which arrivals are free, if the objective is the makespan."""
        return max(self._costs.of(self._paths()), int(self._outcome.bound))

    def _paths(self, but: _Group | None = None) -> list[Path]:
        return [path for group in self._groups if group is not but for path in group.paths]
