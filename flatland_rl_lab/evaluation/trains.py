"""``trains.csv``: when each train arrived, and the steps that it lost, by cause."""

import csv
import io
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from flatland_rl_lab._io.files import GB, read_bytes
from flatland_rl_lab._jit import NONE, Ints, Records
from flatland_rl_lab.errors import LabError, naming
from flatland_rl_lab.evaluation.tables import append_csv, as_written, write_csv
from flatland_rl_lab.scenarios import Scenario
from flatland_rl_lab.scenarios.formats.spreadsheet import decode
from flatland_rl_lab.sim.delays import CAUSES
from flatland_rl_lab.sim.state import State

TRAINS, BASELINE_TRAINS = "trains.csv", "baseline_trains.csv"
STEPS = ("free_run", "arrival", *CAUSES)
COLUMNS = ("case", "seed", "policy", "train", "speed", "step_limit", *STEPS)

Key = tuple[str, str, int]
"""Policy, case and seed."""
TrainSteps = Ints
"""An episode's, by train and `STEPS`. The arrival is `NONE` if there was none."""


def train_steps(state: State, delays: Records) -> TrainSteps:
    return np.column_stack([delays["free_run"], state.trains["arrival"], *(delays[cause] for cause in CAUSES)])


def lost_steps(steps: TrainSteps) -> Ints:
    """By train and cause."""
    return steps[:, -len(CAUSES) :]


class TrainsTable:
    """The first policy's trains go to ``trains.csv``, the others' to that of the baselines."""

    def __init__(
        self, folder: Path, evaluated: str, scenarios: Mapping[str, Scenario], finished: Iterable[Key]
    ) -> None:
        """It reads those of the ``finished`` episodes. A folder from an earlier release has none."""
        self._folder, self._evaluated, self._scenarios = folder, evaluated, scenarios
        saved = _read(folder / TRAINS) | _read(folder / BASELINE_TRAINS)
        self.episodes: dict[Key, TrainSteps] = {}
        for policy, case, seed in finished:
            rows, trains = saved.get((policy, as_written(case), seed), {}), range(len(scenarios[case].trains))
            if rows.keys() == set(trains):
                self.episodes[policy, case, seed] = np.array([rows[train] for train in trains])
        self.rewrite(list(self.episodes))

    def add(self, key: Key, steps: TrainSteps) -> None:
        """Its rows are appended, since a large file would take long to write after each episode."""
        self.episodes[key] = steps
        append_csv(self._file_of(key), COLUMNS, self._rows(key))

    def rewrite(self, order: list[Key]) -> None:
        for path in self._folder / TRAINS, self._folder / BASELINE_TRAINS:
            keys = [key for key in order if key in self.episodes and self._file_of(key) == path]
            if keys or path.exists():
                write_csv(path, COLUMNS, (row for key in keys for row in self._rows(key)))

    def _file_of(self, key: Key) -> Path:
        return self._folder / (TRAINS if key[0] == self._evaluated else BASELINE_TRAINS)

    def _rows(self, key: Key) -> Iterator[tuple[Any, ...]]:
        policy, case, seed = key
        scenario = self._scenarios[case]
        for train, (free_run, arrival, *lost) in enumerate(self.episodes[key].tolist()):
            about = case, seed, policy, train, float(scenario.trains[train].speed), scenario.max_steps
            yield *about, free_run, None if arrival == NONE else arrival, *lost


def _read(path: Path) -> dict[Key, dict[int, list[int]]]:
    episodes: dict[Key, dict[int, list[int]]] = defaultdict(dict)
    if not path.exists():
        return episodes
    with naming(path):
        text = decode(read_bytes(path, GB))
        ended_lines = text[: max(text.rfind("\n"), text.rfind("\r")) + 1]
        try:
            for line in csv.DictReader(io.StringIO(ended_lines, newline=""), strict=True):
                steps = [int((line | {"arrival": line["arrival"] or NONE})[name]) for name in STEPS]
                episodes[line["policy"], line["case"], int(line["seed"])][int(line["train"])] = steps
        except (ValueError, KeyError, TypeError, csv.Error) as error:
            raise LabError("the file is damaged; delete it to go on without the trains of its episodes") from error
    return episodes
