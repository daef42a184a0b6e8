"""The high level of conflict-based search: a tree in which each node bans one more thing to one train."""

import heapq
import math
from collections import Counter
from typing import NamedTuple

from flatland_rl_lab.planning.exact.columns.paths import Path
from flatland_rl_lab.planning.exact.mapf.conflicts import Conflict, find_conflicts, split
from flatland_rl_lab.planning.exact.mapf.outcome import OutOfBudgetError, SearchOutcome
from flatland_rl_lab.planning.exact.mapf.router import Router
from flatland_rl_lab.planning.exact.mapf.tolls import Ban

TIE_BREAKS = {"A": (-1, 1), "B": (-1, -1), "C": (1, 1), "D": (1, -1)}
"""The signs of a node's number of conflicts and of its serial number; the lowest goes first (thesis §7.3.2)."""

_MAX_BYTES = 2**31


class _Node(NamedTuple):
    cost: int
    paths: list[Path]
    bans: tuple[tuple[int, Ban], ...]
    """Each with its train."""


class ConstraintTree:
    def __init__(
        self, router: Router, outcome: SearchOutcome, tie_break: str, corridors: bool, candidates: int, pair_after: int
    ) -> None:
        self._router, self._costs, self._outcome = router, router.costs, outcome
        self._signs, self._corridors, self._candidates = TIE_BREAKS[tie_break], corridors, candidates
        self._open: list[tuple[int, int, int, _Node]] = []
        self._pair_after = pair_after
        self._splits: Counter[frozenset[int]] = Counter()
        self._serial = self._bytes = 0
        self._rises: Counter[frozenset[int]] = Counter()
        """For each two trains, the children of their conflicts that cost more than their parent."""

    def run(self) -> None:
        self._plant()
        while self._open and not self._outcome.is_settled:
            node = heapq.heappop(self._open)[-1]
            self._outcome.prove(node.cost)
            if not self._outcome.is_settled:
                for child in self._branch(node):
                    self._add(child)
                self._outcome.prove(self._open[0][0] if self._open else math.inf)
            if not self._costs.summed and not self._outcome.is_settled and self._open[0][0] < self._outcome.bound:
                self._plant()  # a pair has raised the makespan, which leaves all trains more room

    def _plant(self) -> None:
        """The root gives each train a best path. Those with the least room for a delay choose first."""
        paths: list[Path] = []
        self._open, self._bytes, cost = [], 0, int(self._outcome.bound)
        for train in sorted(self._costs.trains, key=lambda train: -self._costs.free[train]):
            if (found := self._router.route([train], avoided=paths, floor=cost)) is None:
                self._outcome.prove(math.inf)
                return
            paths += found
        self._add(_Node(cost, sorted(paths, key=lambda path: path.train), ()))

    def _add(self, node: _Node) -> None:
        conflicts = len(find_conflicts(self._costs.rail, node.paths))
        if not conflicts:
            self._outcome.offer(node.paths)
        self._serial += 1
        heapq.heappush(self._open, (node.cost, self._signs[0] * conflicts, self._signs[1] * self._serial, node))
        if node.bans:
            path = node.paths[node.bans[-1][0]]
            self._bytes += 1500 + 8 * (len(node.paths) + len(node.bans)) + 2 * (path.stays.nbytes + path.uses.nbytes)
        if self._bytes > _MAX_BYTES:
            raise OutOfBudgetError

    def _branch(self, node: _Node) -> list[_Node]:
        """The children of the conflict, among the candidates, that raises the cost most."""
        conflicts = find_conflicts(self._costs.rail, node.paths)
        if self._candidates > 1:
            conflicts.sort(key=lambda conflict: -self._rises[frozenset((conflict.train, conflict.other))])
        tried = []
        for conflict in conflicts[: self._candidates]:
            pair, children = frozenset((conflict.train, conflict.other)), self._children(node, conflict)
            costs = sorted([*(child.cost for child in children), math.inf, math.inf])[:2]
            self._rises[pair] += sum(cost > node.cost for cost in costs)
            self._splits[pair] += 1
            if self._splits[pair] == self._pair_after:
                self._bound_by(pair)
            tried.append((costs, children))
            if costs[0] > node.cost:
                break
        return max(tried, key=lambda attempt: attempt[0])[1]

    def _bound_by(self, pair: frozenset[int]) -> None:
        """No plan is cheaper than the best for two trains alone on the map, with all others running free."""
        paths = self._router.route(sorted(pair), floor=int(self._outcome.bound))
        others = (int(self._costs.free[train]) for train in self._costs.trains if train not in pair)
        self._outcome.prove(math.inf if paths is None else self._costs.total([self._costs.of(paths), *others]))

    def _children(self, node: _Node, conflict: Conflict) -> list[_Node]:
        pair, children = (node.paths[conflict.train], node.paths[conflict.other]), []
        for path, ban in zip(pair, split(self._costs.rail, conflict, *pair, self._corridors), strict=True):
            train, bans = path.train, (*node.bans, (path.train, ban))
            before, after = node.paths[:train], node.paths[train + 1 :]
            own = [ban for banned, ban in bans if banned == train]
            if found := self._router.route([train], avoided=before + after, bans=own, floor=node.cost):
                paths = before + found + after
                children.append(_Node(max(node.cost, self._costs.of(paths)), paths, bans))
        return children
