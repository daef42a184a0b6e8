"""Solvers by name."""

from flatland_rl_lab.planning.solvers.anytime import AnytimeSolver
from flatland_rl_lab.planning.solvers.arc_flow import ArcFlowSolver
from flatland_rl_lab.planning.solvers.base import Result, Solver
from flatland_rl_lab.planning.solvers.cbs import CbsSolver
from flatland_rl_lab.planning.solvers.column_generation import ColumnGenerationSolver
from flatland_rl_lab.planning.solvers.lns import LnsSolver
from flatland_rl_lab.planning.solvers.od_id import OdIdSolver
from flatland_rl_lab.planning.solvers.path_coupling import PathCouplingSolver
from flatland_rl_lab.planning.solvers.prioritized import PrioritizedSolver
from flatland_rl_lab.planning.solvers.teacher import TeacherSolver

_HEURISTIC = PrioritizedSolver, LnsSolver, ColumnGenerationSolver, TeacherSolver
_EXACT = ArcFlowSolver, CbsSolver, OdIdSolver, AnytimeSolver
SOLVERS: dict[str, type[Solver]] = {solver.name: solver for solver in (*_HEURISTIC, *_EXACT, PathCouplingSolver)}

__all__ = ["SOLVERS", "Result", "Solver"]
