"""An entry: one policy's raw results on a test set, for each of its seeds. It is saved as one JSON file."""

import json
import math
import re
from dataclasses import asdict, dataclass, field
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flatland_rl_lab.errors import LabError, check_choice, check_format, naming
from flatland_rl_lab.evaluation.results import ENGINES
from flatland_rl_lab.files import MB, read_bytes, write_text
from flatland_rl_lab.scenarios.formats.spreadsheet import decode
from flatland_rl_lab.scoring.frozen import frozen_set_of

FORMAT = 1
FIGURES = ("arrived", "deadlocked", "mean_arrival", "score")
"""Of each episode, as in ``results.csv``. The first two are counts of trains."""
CURVE = ("decisions", "seconds", "arrived", "score")
"""Of each validation in training."""
_MAX_BYTES = 16 * MB
_LIST_OF_NUMBERS = re.compile(r"\[\n[-+\d\s.,e]+\]")


@dataclass
class ScoredRun:
    seed: int
    episodes: dict[str, list[float]]
    """Each of `FIGURES`, in the order of the test set."""
    decisions: int | None = None
    seconds: float | None = None
    """The length of its training, where that is known."""
    curve: dict[str, list[float]] = field(default_factory=dict)
    """Those of `CURVE` that are known."""


@dataclass
class Entry:
    name: str
    task: str | None
    """``None`` for the planner, which is the same on every task."""
    test_set: str
    engine: str
    runs: list[ScoredRun]
    changed: list[str] = field(default_factory=list)
    """The parts of the task's problem that it did not keep."""
    about: str = ""
    """How it was made."""

    def figure(self, name: str) -> NDArray[np.float64]:
        """By run and episode."""
        return np.array([run.episodes[name] for run in self.runs], float)

    def save(self, folder: Path) -> Path:
        text = json.dumps({"format": FORMAT} | asdict(self), indent=1)
        folder.mkdir(parents=True, exist_ok=True)
        path = folder / f"{file_stem(self.name)}.json"
        write_text(path, _LIST_OF_NUMBERS.sub(lambda numbers: "".join(numbers[0].split()), text) + "\n")
        return path


def file_stem(name: str) -> str:
    return re.sub(r"\W+", "-", name.lower()).strip("-")[:60] or "entry"


def scoreboard(task: str) -> list[Entry]:
    """The entries that come with the package."""
    folder = scoreboard_folder()
    return [read_entry(path, task) for path in [*sorted((folder / task).glob("*.json")), *folder.glob("*.json")]]


def scoreboard_folder() -> Path:
    return Path(str(files("flatland_rl_lab.scoreboard")))


def task_of_entry(path: Path) -> str | None:
    with naming(path):
        return _parse(path).task


def read_entry(path: Path, task: str) -> Entry:
    with naming(path):
        entry, frozen = _parse(path), frozen_set_of(task)
        if entry.task not in (None, task) or entry.test_set != frozen.name:
            raise LabError(f"it was scored on {entry.task} with {entry.test_set}, not on {task} with {frozen.name}")
        trains = np.array([len(scenario.trains) for scenario in frozen.scenarios])
        if any(len(run.episodes.get(name, ())) != len(trains) for run in entry.runs for name in FIGURES):
            raise LabError(f"each run needs {len(trains)} numbers for each of {', '.join(FIGURES)}")
        arrived, deadlocked = entry.figure("arrived"), entry.figure("deadlocked")
        if (np.minimum(arrived, deadlocked) < 0).any() or (arrived + deadlocked > trains).any():
            raise LabError("arrived and deadlocked do not fit the episodes' numbers of trains")
        return entry


def _parse(path: Path) -> Entry:
    text = decode(read_bytes(path, _MAX_BYTES))
    try:
        content = json.loads(text)
        check_format("entry format", content.pop("format"), FORMAT)
        entry = Entry(**content | {"runs": [ScoredRun(**run) for run in content["runs"]]})
        texts = [entry.name, entry.task or "", entry.test_set, entry.about, *entry.changed]
        if not (entry.runs and all(map(_is_sound, entry.runs)) and all(isinstance(each, str) for each in texts)):
            raise ValueError("a value is missing, or of the wrong type")
    except LabError:
        raise
    except (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError) as error:
        raise LabError(f"not the raw results of an entry, or damaged ones ({error})") from error
    check_choice("engine", entry.engine, ENGINES)
    return entry


def _is_sound(run: ScoredRun) -> bool:
    numbers: list[Any] = [run.seed, run.decisions or 0, run.seconds or 0]
    numbers += [number for series in (*run.episodes.values(), *run.curve.values()) for number in series]
    are_finite = all(type(number) in (int, float) and math.isfinite(number) for number in numbers)
    return are_finite and len({len(series) for series in run.curve.values()}) <= 1
