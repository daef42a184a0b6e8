"""Scenario files and folders. A format is a module with ``recognises(content)`` and ``read(content, name)``."""

import re
from dataclasses import replace
from pathlib import Path

from flatland_rl_lab.errors import ScenarioError
from flatland_rl_lab.scenarios import msgpack_format
from flatland_rl_lab.scenarios.scenario import Scenario

MAX_FILE_BYTES = 256 << 20

_FORMATS = (msgpack_format,)
_SUFFIXES = (".pkl", ".mpk")
_PICKLE_HEADER = re.compile(rb"\x80[\x02-\x05]")


def load_scenario(path: str | Path) -> Scenario:
    """Read one file. Its content decides the format, and nothing in it is ever run."""
    file = Path(path).expanduser()
    return _load(file, _name(file))


def load_scenarios(path: str | Path) -> list[Scenario]:
    """Read one file, or every ``.pkl`` and ``.mpk`` file under a folder, with ``Test_2`` before ``Test_10``."""
    folder = Path(path).expanduser()
    try:
        if not folder.is_dir():
            return [load_scenario(path)]
        found = [
            file.relative_to(folder) for file in folder.rglob("*") if file.suffix in _SUFFIXES and not file.is_dir()
        ]
    except OSError as error:
        raise ScenarioError(f"{folder}: cannot be read: {error.strerror}") from None
    visible = [file for file in found if not any(part.startswith(".") for part in file.parts)]
    if not visible:
        raise ScenarioError(f"{folder}: the folder holds no {' or '.join(_SUFFIXES)} file")
    return [
        _load(folder / file, file.with_suffix("").as_posix() if len(file.parts) > 1 else _name(folder / file))
        for file in sorted(visible, key=_natural_order)
    ]


def _name(file: Path) -> str:
    """The challenge's levels are only told apart by the test that they belong to."""
    test = file.absolute().parent.name
    return f"{test}/{file.stem}" if re.fullmatch(r"Test_\d+", test) else file.stem


def _natural_order(file: Path) -> list[int | str]:
    pieces = re.split(r"([0-9]+)", file.as_posix())
    return [int(piece) if index % 2 else piece for index, piece in enumerate(pieces)]


def _load(file: Path, name: str) -> Scenario:
    content = _content(file)
    for file_format in _FORMATS:
        if file_format.recognises(content):
            # Read under the path, so that a fault is reported with the file that has it.
            return replace(file_format.read(content, str(file)), name=name)
    if _PICKLE_HEADER.match(content):
        raise ScenarioError(
            f"{file}: this is a pickle, as saved by flatland-rl 2.2 and later; "
            "only the msgpack files of the 2019 challenge can be read"
        )
    raise ScenarioError(f"{file}: not a Flatland scenario file")


def _content(file: Path) -> bytes:
    try:
        if not file.exists():
            raise ScenarioError(f"{file}: no such file or folder")
        if not file.is_file():
            raise ScenarioError(f"{file}: expected a file, not a {'folder' if file.is_dir() else 'device or pipe'}")
        if file.stat().st_size > MAX_FILE_BYTES:
            raise ScenarioError(f"{file}: the file is too large: over {MAX_FILE_BYTES >> 20} MB")
        content = file.read_bytes()
    except OSError as error:
        raise ScenarioError(f"{file}: cannot be read: {error.strerror}") from None
    if not content:
        raise ScenarioError(f"{file}: the file is empty")
    return content
