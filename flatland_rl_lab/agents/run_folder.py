"""The files that say what a training run is."""

import json
import platform
from importlib.metadata import version
from pathlib import Path
from typing import Any

import yaml

from flatland_rl_lab.agents.checkpoint import BEST, LAST
from flatland_rl_lab.errors import LabError
from flatland_rl_lab.files import replacing

FORMAT = 1
CONFIG, VERSIONS = "config.yaml", "versions.json"
FILES = (CONFIG, VERSIONS, BEST, LAST)
_PACKAGES = ("flatland-rl-lab", "flatland-rl", "numba", "numpy", "torch")


def describe(folder: Path, config: dict[str, Any]) -> None:
    versions = {"format": FORMAT, "python": platform.python_version(), **{name: version(name) for name in _PACKAGES}}
    for name, text in (
        (VERSIONS, json.dumps(versions, indent=2) + "\n"),
        (CONFIG, yaml.safe_dump(config, sort_keys=False)),
    ):
        with replacing(folder / name) as partial:
            partial.write_text(text, encoding="utf-8")


def read_config(folder: Path) -> dict[str, Any]:
    if not (folder / CONFIG).is_file():
        raise LabError(f"{folder}: not a run folder; it has no {CONFIG}")
    if (found := _read(folder / VERSIONS).get("format")) != FORMAT:
        raise LabError(f"{folder}: run folder format {found} needs a newer flatland-rl-lab")
    return _read(folder / CONFIG)


def _read(path: Path) -> dict[str, Any]:
    try:
        content = yaml.safe_load(path.read_bytes())  # which reads JSON too
    except yaml.YAMLError as error:
        raise LabError(f"{path}: the file is damaged ({str(error).splitlines()[0]})") from error
    if not isinstance(content, dict):
        raise LabError(f"{path}: the file is empty or damaged")
    return content
