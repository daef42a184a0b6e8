"""Rebuilds the table of docs/solvers.md that compares path coupling with column generation on single-track maps.

The solvers get an iteration budget and are timed in CPU seconds, so other work on the machine matters little.
"""

import time

import numpy as np

from flatland_rl_lab.planning.solvers.column_generation import ColumnGenerationSolver
from flatland_rl_lab.planning.solvers.path_coupling import PathCouplingSolver
from flatland_rl_lab.planning.solvers.prioritized import PrioritizedSolver
from flatland_rl_lab.scenarios import MapPool

ITERATIONS = 300
MAPS = range(3, 6)
SOLVERS = {
    "`path_coupling`": PathCouplingSolver(),
    "`column_generation`": ColumnGenerationSolver(),
    "With `head_on=false`": ColumnGenerationSolver(head_on=False),
}


def main() -> None:
    print("| Map | Trains | Each alone |", " | ".join(SOLVERS), "|")
    print("|---" * (3 + len(SOLVERS)) + "|")
    for trains in (6, 12):
        pool = MapPool(networks=6, seed=99, max_side=35, max_trains=trains, single_track=0.5)
        for number in MAPS:
            scenario = pool.on_network(number, np.random.default_rng(number))
            cells = [str(number), str(len(scenario.trains)), str(PrioritizedSolver().solve(scenario).bound)]
            for solver in SOLVERS.values():
                solver.solve(scenario, time_limit=0)  # compiles
                started = time.process_time()
                result = solver.solve(scenario, time_limit=3600, iterations=ITERATIONS)
                cells.append(f"{result.cost} / {result.bound}, {time.process_time() - started:.2f} s")
            print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
