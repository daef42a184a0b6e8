"""Checks a plan against Flatland's rules. It reads the scenario's grid itself and shares no logic with the solvers."""

import math
from collections import defaultdict
from itertools import pairwise

from flatland_rl_lab.errors import LabError
from flatland_rl_lab.planning.plan import Move, Plan
from flatland_rl_lab.scenarios.scenario import Scenario, Train

_AHEAD = {0: (-1, 0), 1: (0, 1), 2: (1, 0), 3: (0, -1)}


class PlanError(LabError):
    """A plan breaks a rule."""

    def __init__(self, train: int, move: Move, problem: str) -> None:
        super().__init__(f"train {train} in cell ({move.row}, {move.column}) at step {move.step}: {problem}")
        self.train, self.cell, self.step = train, (move.row, move.column), move.step


def validate(scenario: Scenario, plan: Plan) -> None:
    """Raise `PlanError` for the first violation found."""
    if len(plan.moves) != len(scenario.trains):
        raise LabError(f"the plan has {len(plan.moves)} trains, but {scenario.name} has {len(scenario.trains)}")
    for handle, (train, moves) in enumerate(zip(scenario.trains, plan.moves, strict=True)):
        if moves:
            _check_journey(scenario, handle, train, moves)
    _check_cells(plan)
    _check_swaps(plan)


def _check_journey(scenario: Scenario, handle: int, train: Train, moves: tuple[Move, ...]) -> None:
    first, last = moves[0], moves[-1]
    if first[:3] != (*train.start, train.heading):
        raise PlanError(handle, first, f"it must start in cell {train.start} with heading {train.heading}")
    if first.step < (ready := max(train.earliest_departure, 1) + 1):
        raise PlanError(handle, first, f"it cannot enter the map before step {ready}")
    for here, there in pairwise(moves):
        if here[:2] == train.target:
            raise PlanError(handle, here, "it goes on from its target, where Flatland removes it")
        down, right = _AHEAD.get(there.heading, (0, 0))
        adjacent = there.heading in _AHEAD and there[:2] == (here.row + down, here.column + right)
        if not (adjacent and int(scenario.grid[here[:2]]) >> (15 - 4 * here.heading - there.heading) & 1):
            raise PlanError(handle, there, f"no track leads there from cell {here[:2]} with heading {here.heading}")
        if there.step - here.step < math.ceil(1 / train.speed):
            raise PlanError(handle, there, f"at speed {train.speed} it cannot be there yet")
    if last[:2] != train.target:
        raise PlanError(handle, last, f"it ends short of its target {train.target}")
    if last.step > scenario.max_steps:
        raise PlanError(handle, last, f"the step limit is {scenario.max_steps}")


def _check_cells(plan: Plan) -> None:
    stays: dict[tuple[int, int], list[tuple[int, int, int, Move]]] = defaultdict(list)
    for handle, moves in enumerate(plan.moves):
        for index, move in enumerate(moves):
            last_step = moves[index + 1].step - 1 if index + 1 < len(moves) else move.step
            stays[move.row, move.column].append((move.step, last_step, handle, move))
    for cell_stays in stays.values():
        for (_, last_step, other, _), (step, _, handle, move) in pairwise(sorted(cell_stays)):
            if step <= last_step:
                raise PlanError(handle, move, f"train {other} is there too")


def _check_swaps(plan: Plan) -> None:
    crossings: dict[tuple[tuple[int, int], tuple[int, int], int], int] = {}
    for handle, moves in enumerate(plan.moves):
        for here, there in pairwise(moves):
            if (other := crossings.get((there[:2], here[:2], there.step))) is not None:
                raise PlanError(handle, there, f"it swaps cells with train {other}")
            crossings[here[:2], there[:2], there.step] = handle
