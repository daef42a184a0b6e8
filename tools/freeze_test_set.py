"""Makes a test set's two files, where they are missing.

    python tools/freeze_test_set.py [NAME]

The maps are generated once and never again, since another processor might make others. A new task gets its column
among the anchors, and no column that is there is measured again.
"""

import sys
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from flatland_rl_lab.api.runner.contenders import contenders_of
from flatland_rl_lab.api.runner.scoring import play_entry
from flatland_rl_lab.scenarios import MapPool, Scenario
from flatland_rl_lab.scenarios.as_data import save_scenarios
from flatland_rl_lab.scenarios.generators.blueprint import Blueprint, MapSeed, Namespace
from flatland_rl_lab.scoring.frozen import anchors_file, load_frozen_set, maps_file, merit
from flatland_rl_lab.tasks import load_task, task_names
from flatland_rl_lab.workers import LocalExecutor

MAPS_OF_A_KIND, LARGE_MAPS = 30, 10
"""The large ones take as long to play as a hundred others."""
USUAL = {"min_side": 25, "max_side": 80, "single_track": 0.2, "min_crowding": 1.5, "max_crowding": 4.0}
USUAL |= {"timetabled": 0, "malfunction_interval": 0}
KINDS: dict[str, dict[str, Any]] = {
    "calm": {"min_crowding": 0.5, "max_crowding": 1.2},
    "jammed": {"max_side": 45, "single_track": 0.5, "min_crowding": 5.0, "max_crowding": 7.0},
    "timetabled": {"timetabled": 1},
    "disturbed": {"timetabled": 0.5, "malfunction_interval": 400},
    "lines": {"lines": 1, "min_side": 40, "max_trains": 120},
    "large": {"min_side": 125, "max_side": 160, "single_track": 0, "min_crowding": 3.0, "max_trains": 260}
    | {"timetabled": 0.5, "malfunction_interval": 6000},
}


@dataclass(frozen=True)
class ReservedPool(MapPool):
    """Its railways come from random numbers that no other pool can draw, whatever its seed."""

    def blueprint(self, number: int) -> Blueprint:
        return replace(super().blueprint(number), seed=MapSeed(Namespace.TEST_SETS, self.seed, number))


def generated() -> list[Scenario]:
    scenarios = []
    for seed, (kind, settings) in enumerate(KINDS.items()):
        pool = ReservedPool(networks=LARGE_MAPS if kind == "large" else MAPS_OF_A_KIND, seed=seed, **USUAL | settings)
        for number in range(pool.networks):
            scenario = pool.on_network(number, np.random.default_rng([Namespace.TEST_SETS, seed, number]))
            scenarios.append(replace(scenario, name=f"{kind}/{number}"))
    return scenarios


def main(name: str = "test-v1") -> None:
    if not maps_file(name).exists():
        maps_file(name).parent.mkdir(exist_ok=True)
        save_scenarios(maps_file(name), generated())
    path, tasks = anchors_file(name), [task for task in task_names() if load_task(task).test_set == name]
    cases = [scenario.name for scenario in load_frozen_set(name).scenarios]
    anchors = pd.read_csv(path) if path.exists() else pd.DataFrame({"case": cases})
    columns = {"planner": ("planner", tasks[0])} | {task: ("random", task) for task in tasks}
    with LocalExecutor().start(None) as workers:
        for column, (policy, task) in columns.items():
            if column not in anchors:
                entry = play_entry(policy, contenders_of(policy, task, [0], None), task, "twin", workers)
                anchors[column] = merit(entry.figure("score"), entry.figure("mean_arrival"))[0]
                anchors.to_csv(path, index=False, lineterminator="\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
