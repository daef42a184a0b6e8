"""The Python face of the joint search: the best paths for a group of trains, within a budget."""

from collections.abc import Iterable, Sequence

import numpy as np

from flatland_rl_lab._jit import NEVER
from flatland_rl_lab.planning.budget import Budget
from flatland_rl_lab.planning.exact.columns.allowance import Allowance
from flatland_rl_lab.planning.exact.columns.paths import Path, new_path
from flatland_rl_lab.planning.exact.mapf import joint_search
from flatland_rl_lab.planning.exact.mapf.outcome import Costs, OutOfBudgetError
from flatland_rl_lab.planning.exact.mapf.tolls import Ban, new_tolls

_EXPANSIONS_PER_ITERATION = 4096
_TOLL_WEIGHT_ALONE, _TOLL_WEIGHT_IN_GROUP = 256, 4
"""The steps to go that one conflict is worth. A group has too many states to try them all before it accepts one."""


class Router:
    """An iteration is one search, or 4096 expansions of a longer one."""

    def __init__(self, costs: Costs, budget: Budget, decompose: bool = True) -> None:
        self.costs, self.rail = costs, costs.rail
        self.reached = 0
        """The last search has ruled out any lower cost, apart from those within its ``floor``."""
        self._allowance, self._decompose, self._space = Allowance(budget), decompose, joint_search.new_space()

    def route(
        self,
        trains: Iterable[int],
        *,
        closed: Sequence[Path] = (),
        avoided: Sequence[Path] = (),
        bans: Sequence[Ban] = (),
        floor: int = 0,
        cap: int = NEVER,
    ) -> list[Path] | None:
        """The cheapest paths that meet no ``closed`` one, or None if they cost more than ``cap``.

        Ties go to paths that meet the ``avoided`` ones less. All makespans up to ``floor`` are tied.
        """
        group, costs, space = np.fromiter(trains, np.int32), self.costs, self._space
        least = costs.total(costs.free[group].tolist())
        if costs.summed:
            due = costs.due[group] + costs.free[group]
        else:
            least = max(least, floor)
            due = np.full(len(group), least)
        self.reached = least
        if least > cap:
            return None
        weight = _TOLL_WEIGHT_ALONE if len(group) == 1 else _TOLL_WEIGHT_IN_GROUP
        query = joint_search.Query(group, due.astype(np.int32), costs.summed, cap - least, weight, self._decompose)
        tolls, status = new_tolls(self.rail, closed, avoided, bans), joint_search.SEARCHING
        joint_search.begin(space, self.rail, query)
        while status == joint_search.SEARCHING and self._allowance.take():
            status = joint_search.advance(space, self.rail, query, tolls, _EXPANSIONS_PER_ITERATION)
            self.reached = least + int(space.tally["level"][0])
        if status == joint_search.EXHAUSTED:
            return None
        if status != joint_search.FOUND:
            raise OutOfBudgetError
        seats, nodes, steps = joint_search.entries(space)[::-1].T
        return [
            new_path(self.rail, train, nodes[seats == seat], steps[seats == seat])
            for seat, train in enumerate(group.tolist())
        ]
