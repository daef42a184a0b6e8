"""Diving with rapid branching (Schlechte, 2007), for any relaxation whose columns are zero or one in a plan."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from flatland_rl_lab.planning.exact.columns.allowance import Allowance
from flatland_rl_lab.planning.exact.columns.paths import Doubles

_ITERATIONS_PER_NODE = 12
_LEANS = 3
_BONUS = 0.5
_NEARLY_ONE, _WHOLE = 0.9, 1e-6


class Branchable(Protocol):
    @property
    def flows(self) -> Doubles:
        """The value of each column in the last solution."""

    def solve(self, allowance: Allowance, cutoff: float) -> bool:
        """Solve, perhaps adding columns. False if it is proved that no plan costs less than ``cutoff``."""

    def lean(self, bonuses: Doubles, allowance: Allowance) -> bool:
        """Solve once with each column's cost lowered by its bonus. False if that failed."""

    def fix(self, columns: Sequence[int]) -> None:
        """Hold exactly these columns at one."""


def dive(relaxation: Branchable, allowance: Allowance, cutoff: float, rng: np.random.Generator) -> list[int] | None:
    """The columns of a whole solution, or None if time runs out or the dive cannot end below ``cutoff``.

    Bonuses that grow with a column's flow push the solution towards whole numbers. All columns that get near one are
    fixed at once. If the bound then reaches the cutoff, only the better half of them is, and so on.
    """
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
            noise = rng.uniform(0.5, 1.5, len(relaxation.flows))
            if not relaxation.lean(_BONUS * strength * noise * relaxation.flows**2, allowance):
                return None
            if np.abs(relaxation.flows - relaxation.flows.round()).max() < _WHOLE:
                return np.flatnonzero(relaxation.flows > 0.5).tolist()
        candidates = _candidates(relaxation.flows, fixed, rng)
    return None


def _candidates(flows: Doubles, fixed: list[int], rng: np.random.Generator) -> list[int]:
    """The free columns near one, largest first; failing those, the largest alone."""
    flows = flows + rng.uniform(0, _WHOLE, len(flows))
    flows[fixed] = 0
    return np.argsort(-flows)[: max(np.count_nonzero(flows >= _NEARLY_ONE), 1)].tolist()
