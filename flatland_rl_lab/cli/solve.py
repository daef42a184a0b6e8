"""``flatland-lab solve``"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from omegaconf import DictConfig

from flatland_rl_lab._io.progress import with_progress
from flatland_rl_lab.api.runner.folders import output_folder
from flatland_rl_lab.api.settings.composing import plain
from flatland_rl_lab.api.settings.schemas import JobConfig, build, build_part
from flatland_rl_lab.evaluation.folder import REPORT
from flatland_rl_lab.evaluation.pictures.solve_report import write_solve_report
from flatland_rl_lab.evaluation.solving import PLANS, PRICES, Solution, SolveRow, print_solutions, solve_case
from flatland_rl_lab.evaluation.tables import RESULTS, write_csv
from flatland_rl_lab.planning.solvers import SOLVERS
from flatland_rl_lab.planning.solvers.base import default_objective, stops_left_out
from flatland_rl_lab.scenarios import load_cases
from flatland_rl_lab.sim.railway import build_railway
from flatland_rl_lab.workers import EXECUTORS, Workers
from flatland_rl_lab.workers.transfer import with_its_files, write_files


@dataclass
class SolveConfig(JobConfig):
    solver: Any
    cases: str
    objective: str | None
    time_limit: float
    iterations: int | None
    seed: int


def main(composed: DictConfig) -> None:
    config = build(SolveConfig, plain(composed))
    solver = build_part("solver", config.solver, SOLVERS)
    scenarios = [scenario.with_rewards(config.rewards) for scenario in load_cases(config.cases)]
    objective = config.objective or default_objective(scenarios)
    request = objective, config.time_limit, config.iterations, config.seed
    for scenario in scenarios:
        solver.check_request(scenario, *request)
        build_railway(scenario)
    executor = build_part("executor", config.executor, EXECUTORS)
    folder = output_folder(config.out, f"solve-{solver.name}", RESULTS, REPORT, PLANS, PRICES)

    places = {scenario.name: place for place, scenario in enumerate(scenarios)}
    jobs = [partial(solve_case, solver, scenario, *request) for scenario in scenarios]
    solutions: list[Solution] = []
    with executor.start(config.workers, len(jobs)) as workers:
        done = with_progress(_solved(jobs, folder, workers), "solving", len(jobs), "case")
        for solution in done:
            solutions = sorted([*solutions, solution], key=lambda solution: places[solution.row.case])
            write_csv(folder / RESULTS, SolveRow._fields, [solution.row for solution in solutions])
    write_solve_report(folder / REPORT, scenarios, solutions)
    print_solutions([solution.row for solution in solutions])
    for unserved in filter(None, (stops_left_out(scenario, objective) for scenario in scenarios)):
        print(unserved)
    print(f"Results: {folder / RESULTS}")
    print(f"Report: {folder / REPORT}")


def _solved(jobs: Sequence[Callable[[Path], Solution]], folder: Path, workers: Workers) -> Iterator[Solution]:
    """As they come, each once its files are in the folder."""
    if not workers.remote:
        yield from (solution for _, solution in workers.as_done([partial(job, folder) for job in jobs]))
        return
    for _, (solution, files) in workers.as_done([partial(with_its_files, job) for job in jobs]):
        write_files(folder, files)
        yield solution
