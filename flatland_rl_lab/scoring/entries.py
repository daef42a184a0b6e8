"""An entry: one policy's raw results on a test set, for each of its seeds. It is saved as one JSON file."""

import json
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from importlib.resources import files
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flatland_rl_lab._io.files import MB, read_bytes, write_text
from flatland_rl_lab.errors import LabError, check_choice, check_format, check_range, naming
from flatland_rl_lab.evaluation.results import ENGINES
from flatland_rl_lab.scenarios.formats.spreadsheet import decode
from flatland_rl_lab.scoring.frozen import frozen_set_of

FORMAT = 2
"""Format 1 has no ``demonstrations``, and no rule in its curves."""
FIGURES = ("arrived", "deadlocked", "mean_arrival", "score")
"""Of each episode, as in ``results.csv``. The first two are counts of trains."""
CURVE = ("decisions", "seconds", "arrived", "score", "rule_arrived", "rule_score")
"""Of each validation in training. The last two are those of the tuned rule on the same maps."""
BUDGET = ("decisions", "seconds", "demonstrations")
"""Of each run."""
_MAX_BYTES = 16 * MB
_ROUNDING = 1e-3
_LIST_OF_NUMBERS = re.compile(r"\[\n[-+\d\s.,e]+\]")


@dataclass
class ScoredRun:
    seed: int
    episodes: dict[str, list[float]]
    """Each of `FIGURES`, in the order of the test set."""
    decisions: int | None = None
    seconds: float | None = None
    """The length of its training, where that is known. Any run that it started from is counted in."""
    curve: dict[str, list[float]] = field(default_factory=dict)
    """Those of `CURVE` that are known."""
    demonstrations: int | None = None
    """The teacher's decisions that it learned from besides, where that is known."""

    @property
    def is_trained(self) -> bool:
        return bool(self.decisions or self.seconds or self.curve)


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

    def save(self, folder: Path, stem: str | None = None) -> Path:
        text = json.dumps({"format": FORMAT} | asdict(self), indent=1)
        folder.mkdir(parents=True, exist_ok=True)
        path = folder / f"{stem or file_stem(self.name)}.json"
        write_text(path, _LIST_OF_NUMBERS.sub(lambda numbers: "".join(numbers[0].split()), text) + "\n")
        return path


def save_entries(entries: Sequence[Entry], folder: Path) -> None:
    """Names such as C and C++ have one `file_stem`, so the later files are numbered."""
    taken: set[str] = set()
    for entry in entries:
        stems = (file_stem(entry.name) + f"-{number}" * (number > 1) for number in count(1))
        taken.add(entry.save(folder, next(stem for stem in stems if stem not in taken)).stem)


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
        _check_figures(entry, np.array([len(scenario.trains) for scenario in frozen.scenarios]))
        return entry


def merged(parts: Sequence[Entry]) -> Entry:
    """One entry with the runs of all, which are of one task."""
    if len({part.engine for part in parts}) > 1:
        raise LabError("some of its runs were played on the twin, and some on a stock RailEnv; give one engine=")
    entry = replace(
        parts[0],
        task=next((part.task for part in parts if part.task is not None), None),
        runs=[run for part in parts for run in part.runs],
        changed=sorted({each for part in parts for each in part.changed}),
    )
    _check_no_run_repeats(entry.runs)
    return entry


def with_training(run: ScoredRun, training: Any) -> ScoredRun:
    """With the budget and the curve that a user gives for it."""
    if not isinstance(training, Mapping):
        raise LabError(f"must have any of {', '.join(BUDGET)} and curve, not {training!r}")
    for name in training:
        check_choice("a setting", name, [*BUDGET, "curve"])
    try:
        given = {name: np.asarray(value).tolist() for name, value in training.items() if name != "curve"}
        curve = {name: np.asarray(series).tolist() for name, series in dict(training.get("curve", run.curve)).items()}
        run = replace(run, **given, curve=curve)
        _check_run(run)
    except LabError:
        raise
    except (TypeError, ValueError) as error:
        raise LabError("curve must have a list of numbers for each name, as a dict or a DataFrame does") from error
    for name in curve:
        check_choice("a name in curve", name, CURVE)
    axes = [curve[name] for name in CURVE[:2] if name in curve]
    if curve and not (axes and curve.keys() & CURVE[2:4] and all(axis == sorted(axis) for axis in axes)):
        raise LabError("curve needs decisions or seconds, in rising order, and arrived or score")
    return run


def _parse(path: Path) -> Entry:
    text = decode(read_bytes(path, _MAX_BYTES))
    try:
        content = json.loads(text)
        check_format("entry format", content.pop("format"), FORMAT, oldest=1)
        entry = Entry(**content | {"runs": [ScoredRun(**run) for run in content["runs"]]})
        _check_fields(entry)
    except LabError:
        raise
    except (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError) as error:
        raise LabError(f"not the raw results of an entry, or damaged ones ({error})") from error
    return entry


def _check_fields(entry: Entry) -> None:
    texts = {"name": entry.name, "task": "" if entry.task is None else entry.task, "test_set": entry.test_set}
    for name, text in (texts | {"about": entry.about}).items():
        if not isinstance(text, str):
            raise LabError(f"{name} must be text, not {text!r}")
    if not (isinstance(entry.changed, list) and all(isinstance(part, str) for part in entry.changed)):
        raise LabError(f"changed must be a list of the parts of the problem, not {entry.changed!r}")
    check_choice("engine", entry.engine, ENGINES)
    if not entry.runs:
        raise LabError("runs is empty")
    for place, run in enumerate(entry.runs):
        with naming(f"runs[{place}]"):
            _check_run(run)
    if entry.task is None and (entry.changed or any(run.is_trained for run in entry.runs)):
        raise LabError("task must name the task that it was trained on; only the planner has none")
    _check_no_run_repeats(entry.runs)


def _check_run(run: ScoredRun) -> None:
    _check_numbers("seed", [run.seed])
    for name in BUDGET:
        _check_numbers(name, [] if getattr(run, name) is None else [getattr(run, name)])
    for name in FIGURES:
        _check_numbers(name, run.episodes.get(name, []), 1 if name in ("mean_arrival", "score") else math.inf)
    for name, series in run.curve.items():
        _check_numbers(f"curve.{name}", series, 1 if name in CURVE[2:] else math.inf)
    if len({len(series) for series in run.curve.values()}) > 1:
        raise LabError("the lists of curve differ in length")


def _check_numbers(name: str, numbers: list[Any], most: float = math.inf) -> None:
    for number in numbers:
        if type(number) not in (int, float):
            raise LabError(f"{name} is damaged: {number!r} is not a number")
        check_range(name, number, 0, most)


def _check_no_run_repeats(runs: Sequence[ScoredRun]) -> None:
    """Two seeds of a policy that was not trained may well play alike."""
    distinct = {repr(replace(run, seed=0) if run.is_trained else run) for run in runs}
    if len(distinct) < len(runs):
        raise LabError("runs has the same run more than once")


def _check_figures(entry: Entry, trains: NDArray[np.int64]) -> None:
    if any(len(run.episodes.get(name, ())) != len(trains) for run in entry.runs for name in FIGURES):
        raise LabError(f"each run needs {len(trains)} numbers for each of {', '.join(FIGURES)}")
    arrived, deadlocked = entry.figure("arrived"), entry.figure("deadlocked")
    for name, counts in ("arrived", arrived), ("deadlocked", deadlocked):
        if (counts % 1).any():
            raise LabError(f"{name} must count trains, and not be a share")
    if (arrived + deadlocked > trains).any():
        raise LabError("arrived and deadlocked do not fit the episodes' numbers of trains")
    if (entry.figure("mean_arrival") < 1 - arrived / trains - _ROUNDING).any():
        raise LabError("mean_arrival and arrived do not fit: a train that never arrives counts as the step limit")
