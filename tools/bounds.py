"""Rebuilds the tables of docs/planning/solvers.md, and prints them as Markdown.

python tools/bounds.py [coupling] [equal_time] [small]
"""

import sys
import time
from collections.abc import Iterable, Iterator

import numpy as np

from flatland_rl_lab.planning.solvers.column_generation import ColumnGenerationSolver
from flatland_rl_lab.planning.solvers.lns import LnsSolver
from flatland_rl_lab.planning.solvers.path_coupling import PathCouplingSolver
from flatland_rl_lab.planning.solvers.prioritized import PrioritizedSolver
from flatland_rl_lab.planning.solvers.teacher import TeacherSolver
from flatland_rl_lab.scenarios import MapPool, Scenario, load_cases

WITHOUT_HEAD_ON = {"`column_generation solver.head_on=false`": ColumnGenerationSolver(head_on=False)}
RIVALS = {
    "`lns`": LnsSolver(),
    "`teacher solver.bound_share=0`": TeacherSolver(bound_share=0),
    "`teacher`": TeacherSolver(),
    "`column_generation`": ColumnGenerationSolver(),
}


def small_maps(trains: int) -> list[Scenario]:
    pool = MapPool(networks=6, seed=99, max_side=35, max_trains=trains, single_track=0.5)
    return [pool.on_network(number, np.random.default_rng(number)) for number in range(pool.networks)]


def coupling() -> Iterator[Iterable[object]]:
    """With an iteration budget and in CPU seconds, so other work on the machine matters little."""
    solvers = {"`path_coupling`": PathCouplingSolver(), "`column_generation`": ColumnGenerationSolver()}
    solvers |= WITHOUT_HEAD_ON
    yield "Map", "Trains", "Each alone", *solvers
    for trains in (6, 12):
        for number, scenario in list(enumerate(small_maps(trains)))[3:]:
            cells: list[object] = [number, len(scenario.trains), PrioritizedSolver().solve(scenario).bound]
            for solver in solvers.values():
                solver.solve(scenario, time_limit=0)  # compiles
                started = time.process_time()
                result = solver.solve(scenario, time_limit=3600, iterations=300)
                cells.append(f"{result.cost} / {result.bound}, {time.process_time() - started:.2f} s")
            yield cells


def equal_time() -> Iterator[Iterable[object]]:
    yield "Case", "Trains", *RIVALS
    for case in ("Test_1/Level_0", "Test_3/Level_0", "Test_6/Level_1", "Test_9/Level_0"):
        (scenario,) = load_cases(f"round2/{case}")
        results = [solver.solve(scenario, time_limit=10) for solver in RIVALS.values()]
        yield f"`{case}`", len(scenario.trains), *(f"{result.cost} / {result.bound}" for result in results)


def small() -> Iterator[Iterable[object]]:
    yield "Solver", "6 trains", "Proved optimal", "12 trains", "Proved optimal"
    for name, solver in (RIVALS | WITHOUT_HEAD_ON).items():
        cells: list[object] = [name]
        for trains in (6, 12):
            results = [solver.solve(scenario, time_limit=1) for scenario in small_maps(trains)]
            cells.append(f"{sum(each.cost or 0 for each in results)} / {sum(each.bound or 0 for each in results)}")
            cells.append(sum(each.status == "optimal" for each in results))
        yield cells


TABLES = {table.__name__: table for table in (coupling, equal_time, small)}


def main(*tables: str) -> None:
    for table in tables or TABLES:
        print(f"\n{table}\n")
        for number, row in enumerate(TABLES[table]()):
            cells = list(map(str, row))
            print("|", " | ".join(cells), "|" + ("" if number else "\n" + "|---" * len(cells) + "|"), flush=True)


if __name__ == "__main__":
    if set(sys.argv[1:]) - set(TABLES):
        sys.exit(__doc__)
    main(*sys.argv[1:])
