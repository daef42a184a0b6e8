"""Solvers by name."""

from flatland_rl_lab.planning.solvers.base import Result, Solver
from flatland_rl_lab.planning.solvers.column_generation import ColumnGenerationSolver
from flatland_rl_lab.planning.solvers.lns import LnsSolver
from flatland_rl_lab.planning.solvers.prioritized import PrioritizedSolver
from flatland_rl_lab.planning.solvers.teacher import TeacherSolver

SOLVERS: dict[str, type[Solver]] = {
    solver.name: solver for solver in (PrioritizedSolver, LnsSolver, ColumnGenerationSolver, TeacherSolver)
}

__all__ = ["SOLVERS", "Result", "Solver"]
