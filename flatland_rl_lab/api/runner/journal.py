"""What a scoring keeps until it has ended, so that one that is interrupted can carry on."""

import hashlib
import json
import shutil
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from flatland_rl_lab._io.files import MB, read_bytes, replacing, write_text
from flatland_rl_lab._jit.kernel_cache import source_fingerprint
from flatland_rl_lab._plugins.registry import fingerprints_of
from flatland_rl_lab.errors import LabError, naming
from flatland_rl_lab.evaluation.episodes import PolicySpec
from flatland_rl_lab.scoring.entries import FIGURES

Episodes = dict[int, list[float]]
"""By place in the test set, each of `FIGURES`."""


@dataclass(frozen=True)
class Journal:
    out: Path

    @property
    def exists(self) -> bool:
        return self._settings_file.exists()

    @property
    def _settings_file(self) -> Path:
        return self.out / "unfinished" / "settings.json"

    def begin(self, settings: dict[str, Any]) -> None:
        self._settings_file.parent.mkdir(exist_ok=True)
        write_text(self._settings_file, json.dumps(settings, indent=1))

    def settings(self) -> dict[str, Any]:
        if not self.exists:
            raise LabError(f"resume={self.out}: it holds no unfinished scoring")
        with naming(self._settings_file):
            try:
                return dict(json.loads(read_bytes(self._settings_file, MB)))
            except (TypeError, ValueError) as error:
                raise LabError("the file is damaged; give the first command again, with this folder as out=") from error

    def file_for(self, spec: PolicySpec, task: str, engine: str) -> Path | None:
        """Its name stands for all that the results depend on. ``None`` for an object, which may have changed unseen."""
        if spec.given is not None:
            return None
        code = source_fingerprint("sim", "routing", "masks", "envs", "planning", "teacher", "agents", "evaluation")
        own_code = fingerprints_of([spec.name, *spec.own_classes])
        key = hashlib.sha256(repr((spec.name, spec.options, spec.seed, task, engine, code, own_code)).encode())
        if spec.checkpoint is not None:
            from flatland_rl_lab.agents.checkpoint import checkpoint_file  # torch takes seconds to import

            key.update(checkpoint_file(spec.checkpoint).read_bytes())
        return self._settings_file.with_name(f"{key.hexdigest()[:24]}.json")

    def remove(self) -> None:
        shutil.rmtree(self._settings_file.parent)


def read_episodes(file: Path) -> Episodes:
    """Those of a file that is missing or damaged are played again."""
    with suppress(OSError, TypeError, ValueError):
        return {
            int(place): figures for place, *figures in json.loads(file.read_bytes()) if len(figures) == len(FIGURES)
        }
    return {}


def write_episodes(file: Path, episodes: Episodes) -> None:
    with replacing(file, durable=False) as partial:
        partial.write_text(json.dumps([[place, *figures] for place, figures in episodes.items()]), encoding="utf-8")
