"""The folder of an evaluation: its settings, the rows finished so far, and the names of its replays."""

import csv
import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, get_type_hints

from flatland_rl_lab.errors import LabError
from flatland_rl_lab.evaluation.episodes import EpisodeResult
from flatland_rl_lab.evaluation.tables import RESULTS, as_written, write_csv
from flatland_rl_lab.files import replacing

FORMAT = 1
SETTINGS, BASELINES, REPORT, REPLAYS = "evaluation.json", "baselines.csv", "report.html", "replays"
FILES = (RESULTS, BASELINES, REPORT, SETTINGS)

Key = tuple[str, str, int]
"""Policy, case and seed."""


def save_settings(folder: Path, settings: dict[str, Any]) -> None:
    content = {"format": FORMAT, "started_in": str(Path.cwd()), "settings": settings}
    with replacing(folder / SETTINGS) as partial:
        partial.write_text(json.dumps(content, indent=2) + "\n", encoding="utf-8")


def read_settings(folder: Path) -> tuple[dict[str, Any], Path]:
    """The settings, and the folder from which the paths in them lead."""
    path = folder / SETTINGS
    if not path.is_file():
        raise LabError(f"resume={folder}: not the folder of an evaluation; it has no {SETTINGS}")
    try:
        content = json.loads(path.read_bytes())
        if (found := content["format"]) == FORMAT:
            return dict(content["settings"]), Path(content["started_in"])
    except (ValueError, KeyError, TypeError):
        raise LabError(f"{path}: the file is damaged") from None
    raise LabError(f"{path}: format {found} needs a newer flatland-rl-lab")


def replay_stem(folder: Path, number: int, case: str, seed: int) -> Path:
    """The case's number keeps apart names that differ only in what a file's name cannot hold."""
    return folder / REPLAYS / f"{number}-{re.sub(r'[^A-Za-z0-9_]+', '-', case).strip('-')[-80:]}-seed{seed}"


class Ledger:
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
                    raise LabError(f"{path}: {row.case} with seed {row.seed} is not an episode of this evaluation")
                self._rows[key] = row._replace(case=key[1])

    def has(self, policy: str, case: str, seed: int) -> bool:
        return self._rows[policy, case, seed] is not None

    def results(self, *policies: str) -> list[EpisodeResult]:
        return [row for row in self._rows.values() if row is not None and row.policy in policies]

    def add(self, result: EpisodeResult) -> None:
        self._rows[result.policy, result.case, result.seed] = result
        evaluated, *baselines = self._policies
        name, policies = (RESULTS, [evaluated]) if result.policy == evaluated else (BASELINES, baselines)
        write_csv(self._folder / name, EpisodeResult._fields, self.results(*policies))


def _read_rows(path: Path) -> list[EpisodeResult]:
    kinds = get_type_hints(EpisodeResult)
    try:
        with path.open(newline="", encoding="utf-8-sig") as file:
            return [EpisodeResult(*(kind(row[name]) for name, kind in kinds.items())) for row in csv.DictReader(file)]
    except (ValueError, KeyError, TypeError, csv.Error):
        raise LabError(f"{path}: the file is damaged; delete it to play its episodes again") from None
