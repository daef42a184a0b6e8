"""The folder of an evaluation: its settings, the rows finished so far, and the names of its replays."""

import csv
import io
import json
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, get_args, get_type_hints

from flatland_rl_lab._io.files import MB, read_bytes, write_text
from flatland_rl_lab.errors import LabError, check_format, naming
from flatland_rl_lab.evaluation.holdups import Holdups
from flatland_rl_lab.evaluation.results import EpisodeResult
from flatland_rl_lab.evaluation.tables import RESULTS, as_written, write_csv
from flatland_rl_lab.evaluation.trains import BASELINE_TRAINS, TRAINS, Key
from flatland_rl_lab.scenarios.checks import MAX_STEPS, MAX_TRAINS
from flatland_rl_lab.scenarios.formats.spreadsheet import decode
from flatland_rl_lab.tasks.guessing import POLICY_MASK

FORMAT = 3
"""Before 3, a folder has no files of trains."""
MAX_SETTINGS_BYTES, MAX_TABLE_BYTES = MB, 256 * MB
SETTINGS, BASELINES, REPORT, REPLAYS = "evaluation.json", "baselines.csv", "report.html", "replays"
WORST_TRAIN = "worst_train.json"
FILES = (RESULTS, BASELINES, REPORT, SETTINGS, TRAINS, BASELINE_TRAINS, WORST_TRAIN)
_COLUMN_TYPES = get_type_hints(EpisodeResult)


class SavedEvaluation(NamedTuple):
    settings: dict[str, Any]
    started_in: Path
    """The folder from which the paths in the settings lead."""
    default_mask: str
    """Of the policies that were given none. The rows to come must be like those finished."""


def save_settings(folder: Path, settings: dict[str, Any]) -> None:
    content = {"format": FORMAT, "started_in": str(Path.cwd()), "default_mask": POLICY_MASK, "settings": settings}
    write_text(folder / SETTINGS, json.dumps(content, indent=2) + "\n")


def read_settings(folder: Path) -> SavedEvaluation:
    path = folder / SETTINGS
    if not path.is_file():
        raise LabError(f"resume={folder}: not the folder of an evaluation; it has no {SETTINGS}")
    with naming(path):
        text = read_bytes(path, MAX_SETTINGS_BYTES)
        try:
            content = json.loads(text)
        except (ValueError, RecursionError):
            content = None
        if isinstance(content, dict):
            check_format("format", content.get("format"), FORMAT, oldest=1)
        match content:
            case {"settings": dict(settings), "started_in": str(started_in)}:
                return SavedEvaluation(settings, Path(started_in), str(content.get("default_mask", "timed")))
        raise LabError("the file is damaged")


class WorstTrain(NamedTuple):
    """Of the evaluated policy's episodes so far."""

    case: str
    seed: int
    steps: int
    holdups: Holdups

    @property
    def rank(self) -> tuple[int, str, int]:
        """So that the order in which episodes end plays no part."""
        return self.holdups.lost, self.case, self.seed

    def save(self, folder: Path) -> None:
        write_text(folder / WORST_TRAIN, json.dumps(self, separators=(",", ":")) + "\n")


def read_worst_train(folder: Path) -> WorstTrain | None:
    if not (path := folder / WORST_TRAIN).exists():
        return None
    with naming(path):
        try:
            case, seed, steps, (*numbers, line, others) = json.loads(read_bytes(path, MAX_TABLE_BYTES))
            others = [(int(train), int(blamed), list(map(_as_line, lines))) for train, blamed, lines in others]
            train, lost, ready, cells = map(int, numbers)
            return WorstTrain(
                str(case), int(seed), int(steps), Holdups(train, lost, ready, cells, _as_line(line), others)
            )
        except (ArithmeticError, RecursionError, TypeError, ValueError) as error:
            raise LabError("the file is damaged; delete it to go on without the diagram of that train") from error


def _as_line(points: Any) -> list[tuple[int, int]]:
    return [(int(step), int(place)) for step, place in points]


def replay_stem(folder: Path, number: int, case: str, seed: int) -> Path:
    """The case's number keeps apart names that differ only in what a file's name cannot hold."""
    return folder / REPLAYS / f"{number}-{re.sub(r'[^A-Za-z0-9_]+', '-', case).strip('-')[-80:]}-seed{seed}"


class ResultsTable:
    """The finished episodes, in a fixed order. The first policy's go to ``results.csv``, the others' to baselines."""

    def __init__(self, folder: Path, policies: Sequence[str], cases: Sequence[str], seeds: Sequence[int]) -> None:
        self._folder, self._policies = folder, policies
        self._rows: dict[Key, EpisodeResult | None] = {
            (policy, case, seed): None for policy in policies for case in cases for seed in seeds
        }
        names = {as_written(case): case for case in cases}
        for path in (folder / RESULTS, folder / BASELINES):
            for row in _read_rows(path) if path.exists() else ():
                key = row.policy, names.get(row.case, row.case), row.seed
                if key not in self._rows:
                    raise LabError(f"{path}: {row.case!r} with seed {row.seed} is not an episode of this evaluation")
                self._rows[key] = row._replace(case=key[1])

    def has(self, policy: str, case: str, seed: int) -> bool:
        return self._rows[policy, case, seed] is not None

    @property
    def finished(self) -> list[Key]:
        return [key for key, row in self._rows.items() if row is not None]

    def results(self, *policies: str) -> list[EpisodeResult]:
        return [row for row in self._rows.values() if row is not None and row.policy in policies]

    def add(self, result: EpisodeResult) -> None:
        self._rows[result.policy, result.case, result.seed] = result
        evaluated, *baselines = self._policies
        name, policies = (RESULTS, [evaluated]) if result.policy == evaluated else (BASELINES, baselines)
        write_csv(self._folder / name, EpisodeResult._fields, self.results(*policies))


def _read_rows(path: Path) -> list[EpisodeResult]:
    with naming(path):
        text = decode(read_bytes(path, MAX_TABLE_BYTES))
        ended_lines = text[: max(text.rfind("\n"), text.rfind("\r")) + 1]  # a row that is cut short is played again
        try:
            lines = csv.DictReader(io.StringIO(ended_lines, newline=""), strict=True)
            rows = [parse_row(line) for line in lines]
            if all(map(_is_possible, rows)):
                return rows
        except (ValueError, KeyError, TypeError, csv.Error):
            pass
        raise LabError("the file is damaged; delete it to play its episodes again")


def parse_row(line: dict[str, str]) -> EpisodeResult:
    values = {}
    for name, kind in _COLUMN_TYPES.items():
        if name not in EpisodeResult._field_defaults or line.get(name, "") != "":
            values[name] = (*get_args(kind), kind)[0](line[name])
    return EpisodeResult(**values)


def _is_possible(row: EpisodeResult) -> bool:
    return (
        1 <= row.trains <= MAX_TRAINS
        and 0 <= min(row.arrived, row.deadlocked) <= row.arrived + row.deadlocked <= row.trains
        and 0 <= row.steps <= MAX_STEPS
        and all(math.isfinite(value) for value in row if isinstance(value, float))
    )
