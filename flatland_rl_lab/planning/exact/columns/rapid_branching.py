"""Diving with rapid branching (Schlechte, 2007), for any relaxation whose columns are zero or one in a plan."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from flatland_rl_lab.planning.exact.columns.allowance import Allowance
from flatland_rl_lab.planning.exact.columns.paths import Doubles
from flatland_rl_lab.planning.exact.columns.program import PathProgram

_ITERATIONS_PER_NODE = 12
_LEANS = 3
_BONUS = 0.5
_NEARLY_ONE, _WHOLE = 0.9, 1e-6


class Branchable(ABC):
    """A relaxation in which `dive` can look for a plan."""

    master: PathProgram

    @abstractmethod
    def solve(self, allowance: Allowance, cutoff: float) -> bool:
        """Solve, perhaps adding columns. False if it is proved that no plan costs less than ``cutoff``."""

    @abstractmethod
    def fix(self, columns: Sequence[int]) -> None:
        """Hold exactly these columns at one."""

    @abstractmethod
    def _settle(self, allowance: Allowance) -> bool:
        """Solve the master, and add rows until none is violated. Returns whether there was time."""

    def lean(self, bonuses: Doubles, allowance: Allowance) -> bool:
        """Solve once with each column's cost lowered by its bonus, and no pricing. Returns whether there was time."""
        self.master.discount(bonuses)
        solved = self._settle(allowance)
        self.master.discount(np.zeros(len(bonuses)))
        return solved


def dive(relaxation: Branchable, allowance: Allowance, cutoff: float, rng: np.random.Generator) -> list[int] | None:
    """The columns of a whole solution, or None if time runs out or the dive cannot end below ``cutoff``.

    Bonuses that grow with a column's flow push the solution towards whole numbers. All columns that get near one are
    fixed at once. If the bound then reaches the cutoff, only the better half of them is, and so on.
    """
    master = relaxation.master
    fixed: list[int] = []
    candidates: list[int] = []
    while allowance.is_open:
        relaxation.fix(fixed + candidates)
        if not relaxation.solve(allowance.share(1, _ITERATIONS_PER_NODE), cutoff):
            if len(candidates) <= 1:
                return None
            candidates = candidates[: len(candidates) // 2]
            continue
        fixed += candidates
        for strength in range(_LEANS + 1):
            noise = rng.uniform(0.5, 1.5, len(master.flows))
            if not relaxation.lean(_BONUS * strength * noise * master.flows**2, allowance):
                return None
            if np.abs(master.flows - master.flows.round()).max() < _WHOLE:
                return np.flatnonzero(master.flows > 0.5).tolist()
        candidates = _candidates(master.flows, fixed, rng)
    return None


def _candidates(flows: Doubles, fixed: list[int], rng: np.random.Generator) -> list[int]:
    """The free columns near one, largest first; failing those, the largest alone."""
    flows = flows + rng.uniform(0, _WHOLE, len(flows))
    flows[fixed] = 0
    return np.argsort(-flows)[: max(np.count_nonzero(flows >= _NEARLY_ONE), 1)].tolist()
