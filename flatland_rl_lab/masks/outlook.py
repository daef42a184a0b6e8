"""For masks that judge a choice by the position that it leads to."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

from flatland_rl_lab._jit import NONE, Ints
from flatland_rl_lab.masks.base import STOP
from flatland_rl_lab.masks.custom import FilterMask
from flatland_rl_lab.masks.none import NoMask
from flatland_rl_lab.sim.railway import LEFT, RIGHT


class OutlookMask(FilterMask):
    """Assumes that the move is made, together with those that other trains have chosen and not yet made."""

    base = NoMask()

    @abstractmethod
    def accepts(self, view: Any, nodes: Ints, train: int) -> bool:
        """Whether ``train`` may move so that the trains stand on ``nodes``. Its cell may still hold another train."""

    def allow(self, view: Any, train: int) -> Sequence[bool]:
        nodes, cells = view.state.trains["node"].copy(), view.rail.nodes["cell"]
        taken = set(cells[nodes[nodes != NONE]].tolist())
        for other, choice in enumerate(view.drivers["choice"].tolist()):
            if other != train and choice in (LEFT, RIGHT) and cells[node := _ahead(view, other, choice)] not in taken:
                taken.add(cells[node])
                nodes[other] = node

        verdicts = [False, False, True]
        for branch in range(STOP):
            if view.offers["allowed"][train, branch]:
                nodes[train] = _ahead(view, train, branch)
                verdicts[branch] = self.accepts(view, _less_arrivals(view, nodes), train)
        return verdicts


def _ahead(view: Any, train: int, branch: int) -> int:
    node = view.state.trains["node"][train]
    return int(view.rail.journeys["start"][train] if node == NONE else view.rail.nodes["exits"][node, branch])


def _less_arrivals(view: Any, nodes: Ints) -> Ints:
    left = nodes.copy()
    left[view.rail.nodes["place"][nodes] == view.rail.journeys["target"]] = NONE
    return left
