"""Solvers by name."""

from flatland_rl_lab.planning.solvers.base import Result, Solver
from flatland_rl_lab.planning.solvers.lns import LnsSolver
from flatland_rl_lab.planning.solvers.prioritized import PrioritizedSolver

SOLVERS: dict[str, type[Solver]] = {solver.name: solver for solver in (PrioritizedSolver, LnsSolver)}

__all__ = ["SOLVERS", "Result", "Solver"]
