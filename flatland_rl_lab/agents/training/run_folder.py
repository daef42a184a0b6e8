"""The files that say what a training run is."""

import json
import platform
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

import yaml

from flatland_rl_lab._io.files import MB, read_bytes, write_text
from flatland_rl_lab.agents.checkpoint import BEST_CHECKPOINT, LAST_CHECKPOINT
from flatland_rl_lab.errors import LabError, check_format, naming

FORMAT = 2
MAX_FILE_BYTES = MB
CONFIG, VERSIONS = "config.yaml", "versions.json"
FILES = (CONFIG, VERSIONS, BEST_CHECKPOINT, LAST_CHECKPOINT)
_MAX_DEPTH = 20
_PACKAGES = ("flatland-rl-lab", "flatland-rl", "numba", "numpy", "torch")


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True


def describe(
    folder: Path, config: dict[str, Any], code: dict[str, str] | None = None, how: dict[str, str] | None = None
) -> None:
    """``code`` has the fingerprints of the user's own classes and functions, and ``how`` the device."""
    versions = {"format": FORMAT, "python": platform.python_version(), **{name: version(name) for name in _PACKAGES}}
    write_text(
        folder / VERSIONS, json.dumps(versions | (how or {}) | ({"code": code} if code else {}), indent=2) + "\n"
    )
    write_text(folder / CONFIG, yaml.dump(config, Dumper=_Dumper, sort_keys=False))


def read_config(folder: Path) -> dict[str, Any]:
    if not (folder / CONFIG).is_file():
        raise LabError(f"{folder}: not a run folder; it has no {CONFIG}")
    with naming(folder / VERSIONS):
        check_format("run folder format", _read(folder / VERSIONS, json.loads).get("format"), FORMAT, oldest=1)
    with naming(folder / CONFIG):
        return _read(folder / CONFIG, _parse_yaml)


def read_code(folder: Path) -> dict[str, str]:
    with naming(folder / VERSIONS):
        code = _read(folder / VERSIONS, json.loads).get("code")
    return {name: str(mark) for name, mark in code.items()} if isinstance(code, dict) else {}


def _read(path: Path, parse: Callable[[bytes], Any]) -> dict[str, Any]:
    text = read_bytes(path, MAX_FILE_BYTES)
    try:
        content = parse(text)
    except Exception as error:  # PyYAML passes on whatever the constructor of a value raises
        raise LabError(f"the file is damaged ({' '.join(str(error).split())[:200]})") from error
    if not (isinstance(content, dict) and _is_plain(content)):
        raise LabError("the file is damaged: it must hold named settings that are text, numbers or lists")
    return content


def _parse_yaml(text: bytes) -> Any:
    depth = 0
    for event in yaml.parse(text):
        depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
        if depth > _MAX_DEPTH:
            raise ValueError("it is nested too deeply")  # PyYAML would take minutes
        if isinstance(event, yaml.AliasEvent):
            raise ValueError("it has an alias; write the value out")  # a few lines of them can stand for gigabytes
    return yaml.safe_load(text)


def _is_plain(value: Any, depth: int = _MAX_DEPTH) -> bool:
    if isinstance(value, dict):
        return all(isinstance(key, str) for key in value) and _is_plain(list(value.values()), depth)
    if isinstance(value, list):
        return depth > 0 and all(_is_plain(item, depth - 1) for item in value)
    return value is None or isinstance(value, (str, int, float))
