"""The integer program over arcs (Dufour §3.1): a unit of flow for each train, with position and swap rows."""

import math
from typing import NamedTuple

import highspy
import numpy as np

from flatland_rl_lab._jit import NONE, Records
from flatland_rl_lab.planning.budget import Budget
from flatland_rl_lab.planning.exact.columns.paths import STEP_BITS, Doubles, Longs, Path, new_path
from flatland_rl_lab.planning.exact.columns.program import new_highs, run
from flatland_rl_lab.planning.exact.mapf.outcome import Costs
from flatland_rl_lab.planning.exact.mapf.time_expanded import unroll
from flatland_rl_lab.sim.railway import Railway

_Status = highspy.HighsModelStatus


class Flow(NamedTuple):
    paths: list[Path]
    """Empty if none were found."""
    bound: float
    """On the sum of the trains' costs, over these arcs only; infinite if they hold no plan."""
    finished: bool


def solve_flow(costs: Costs, arcs: Records, budget: Budget) -> Flow:
    """For the makespan any plan will do, and the sum of the arrival steps only guides the search."""
    highs = new_highs(mip_rel_gap=0.0 if costs.summed else 1.0, mip_abs_gap=0.99)
    count = len(arcs)
    columns = np.arange(count, dtype=np.int32)
    highs.addVars(count, np.zeros(count), np.ones(count))
    highs.changeColsCost(count, columns, np.maximum(arcs["step"] - costs.due[arcs["train"]], 0.0) * arcs["arrives"])
    highs.changeColsIntegrality(count, columns, np.ones(count, np.uint8))
    _add_flow_rows(highs, costs.rail, arcs)
    _add_conflict_rows(highs, costs.rail, arcs)
    if budget.seconds_left <= 0:
        return Flow([], 0, False)
    highs.setOptionValue("time_limit", budget.seconds_left)
    run(highs)

    status, info = highs.getModelStatus(), highs.getInfo()
    if status == _Status.kInfeasible:
        return Flow([], math.inf, True)
    paths = []
    if info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible:
        moves = arcs[(np.array(highs.getSolution().col_value) > 0.5) & (arcs["tail"] != arcs["head"])]
        moves = moves[np.argsort(moves["step"])]
        for train in costs.trains:
            own = moves[moves["train"] == train]
            paths.append(new_path(costs.rail, train, own["head"], own["step"]))
    bound = math.ceil(info.mip_dual_bound - 1e-4) if math.isfinite(info.mip_dual_bound) else 0
    return Flow(paths, bound, status == _Status.kOptimal)


def _add_flow_rows(highs: highspy.Highs, rail: Railway, arcs: Records) -> None:
    """One unit enters the map for each train, and what reaches a vertex leaves it."""
    enters, leaves, goes_on = map(np.flatnonzero, (arcs["tail"] == NONE, arcs["tail"] != NONE, ~arcs["arrives"]))
    _add_rows(highs, arcs["train"][enters], enters, np.ones(len(enters)), 1, 1)
    first_node = arcs["train"].astype(np.int64) * len(rail.nodes)
    tails = (first_node + arcs["tail"]) << STEP_BITS | arcs["step"] - 1
    heads = (first_node + arcs["head"]) << STEP_BITS | arcs["step"] + arcs["steps"] - 1
    signs = np.repeat([-1.0, 1.0], [len(leaves), len(goes_on)])
    _add_rows(highs, np.append(tails[leaves], heads[goes_on]), np.append(leaves, goes_on), signs, 0, 0)


def _add_conflict_rows(highs: highspy.Highs, rail: Railway, arcs: Records) -> None:
    """On one step, one train at most holds a cell or crosses a border. Rows with a single train are left out."""
    held, holders = unroll(arcs, arcs["steps"]), np.repeat(np.arange(len(arcs)), arcs["steps"])
    crossers = np.flatnonzero((arcs["tail"] != NONE) & (arcs["tail"] != arcs["head"]))
    heads = arcs["head"][crossers]
    borders = len(rail.cells) + np.minimum(heads, rail.nodes["opposite"][heads])
    resources = np.append(rail.nodes["cell"][held["head"]], borders)
    uses = resources.astype(np.int64) << STEP_BITS | np.append(held["step"], arcs["step"][crossers])
    columns = np.append(holders, crossers)
    _, first, rows = np.unique(uses, return_index=True, return_inverse=True)
    trains = arcs["train"][columns]
    shared = np.bincount(rows, trains != trains[first][rows])[rows] > 0
    _add_rows(highs, uses[shared], columns[shared], np.ones(np.count_nonzero(shared)), -math.inf, 1)


def _add_rows(highs: highspy.Highs, keys: Longs, columns: Longs, values: Doubles, lower: float, upper: float) -> None:
    """The entries with one key make one row."""
    order = np.argsort(keys, kind="stable")
    starts = np.unique(keys[order], return_index=True)[1].astype(np.int32)
    limits = (np.full(len(starts), float(limit)) for limit in (lower, upper))
    highs.addRows(len(starts), *limits, len(keys), starts, columns[order].astype(np.int32), values[order])
