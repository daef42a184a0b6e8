"""``mask=intersection``: propagating intersection analysis (thesis §6.8.9.3).

What it forbids is certainly a deadlock, but it does not catch every one: it misses tailbacks, for example.

The thesis lists its situations switch by switch. They are all cases of one rule, in which an *arm* of a cell is the
node by which trains enter from that side. Take some arms on which trains approach. If their ways out all lie among
those arms, they are deadlocked. If just one lies outside, and trains from there could only leave by those arms, one of
them is bound to take it: its arrival is propagated to the next intersection.
"""

from dataclasses import dataclass
from itertools import combinations
from typing import Any

from flatland_rl_lab._jit import NONE, Ints
from flatland_rl_lab.masks.outlook import OutlookMask
from flatland_rl_lab.sim.railway import Railway


@dataclass(frozen=True)
class IntersectionMask(OutlookMask):
    name = "intersection"

    def accepts(self, view: Any, nodes: Ints, train: int) -> bool:
        return not is_deadlock(view.rail, nodes, train)


def is_deadlock(rail: Railway, nodes: Ints, train: int) -> bool:
    """Whether the analysis finds ``train`` in a deadlock when the trains stand on ``nodes`` (`NONE`: off the map)."""
    if nodes[train] == NONE:
        return False
    analysis = _Analysis(rail, nodes, train)
    if not analysis.locks():
        return False
    # A train that reaches its target between the others vanishes, and they are free.
    between = analysis.cells - set(rail.nodes["cell"][nodes[analysis.trains]].tolist())
    places = rail.nodes["place"][rail.cells["first_node"][list(between)]]
    return set(places.tolist()).isdisjoint(rail.journeys["target"][analysis.trains].tolist())


class _Analysis:
    def __init__(self, rail: Railway, nodes: Ints, train: int) -> None:
        self._rail, self._start = rail, int(nodes[train])
        self._cell_of, self._opposite = rail.nodes["cell"], rail.nodes["opposite"]
        self._standing = {
            int(self._cell_of[node]): (other, node)
            for other, node in enumerate(nodes.tolist())
            if node != NONE and other != train
        }
        self._standing.pop(self._cell_of[self._start], None)
        self.trains, self.cells = [train], {int(self._cell_of[self._start])}
        """Those that the finding rests on."""

    def locks(self) -> bool:
        open_ways = [way for way in self._exits(self._start) if not self._is_opposed(way)]
        if len(open_ways) != 1:
            return not open_ways
        node, passed = open_ways[0], {self._cell_of[self._start]}
        while (cell := int(self._cell_of[node])) not in passed and not self._is_dead_end(node):
            passed.add(cell)
            self.cells.add(cell)
            ways = self._ways_on(node)
            if len(ways) != 1:
                return not ways
            node = ways[0]
        return False

    def _ways_on(self, node: int) -> list[int]:
        """No way for a deadlock, one for an arrival to propagate, and more where the intersection can be cleared."""
        if self._is_plain(node):
            return self._exits(node)
        first, end = self._rail.cells[["first_node", "end_node"]][self._cell_of[node]].tolist()
        others = [arm for arm in range(first, end) if arm != node and self._is_opposed(self._opposite[arm])]
        ways = [NONE, NONE]
        for size in range(len(others) + 1):
            for arms in ({node, *some} for some in combinations(others, size)):
                outside = {out for arm in arms for out in self._arms_out(arm)} - arms
                if not outside:
                    return []
                if len(outside) == 1 and self._arms_out(out := outside.pop()) <= arms and out not in others:
                    ways = [self._opposite[out]]
        return ways

    def _is_opposed(self, node: int) -> bool:
        """Whether a train comes the other way between ``node`` and the next switch. If so, it is noted."""
        stretch: list[int] = []
        while (cell := int(self._cell_of[node])) not in stretch:
            stretch.append(cell)
            other, there = self._standing.get(cell, (NONE, NONE))
            if other != NONE and self._exits(there) == [self._opposite[node]]:
                self.trains.append(other)
                self.cells.update(stretch)
                return True
            if not self._is_plain(node) or self._is_dead_end(node):
                break
            (node,) = self._exits(node)
        return False

    def _exits(self, node: int) -> list[int]:
        return [way for way in self._rail.nodes["exits"][node].tolist() if way != NONE]

    def _arms_out(self, arm: int) -> set[int]:
        return {int(self._opposite[way]) for way in self._exits(arm)}

    def _is_plain(self, node: int) -> bool:
        """No choice and no join: open track, or straight over a crossing."""
        return len(self._exits(node)) == 1 and self._rail.nodes["merging"][node] == NONE

    def _is_dead_end(self, node: int) -> bool:
        return self._exits(node) == [self._opposite[node]]
