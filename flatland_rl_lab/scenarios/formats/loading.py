"""Scenario files and folders. A format is a module with ``recognises(content)`` and ``read(content, name)``."""

import logging
import os
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from flatland_rl_lab._io.files import MB, read_bytes
from flatland_rl_lab.errors import ScenarioError, naming
from flatland_rl_lab.scenarios.formats import drawing_tool_format, metadata_csv, msgpack_format, pickle_format
from flatland_rl_lab.scenarios.formats.strays import holds_something_else
from flatland_rl_lab.scenarios.generators.level_cache import load_levels
from flatland_rl_lab.scenarios.scenario import Scenario

MAX_FILE_BYTES = 256 * MB

_FORMATS = (msgpack_format, pickle_format, drawing_tool_format)
_SUFFIXES = (".pkl", ".mpk", ".json")
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_log = logging.getLogger(__name__)


def load_scenario(path: str | Path) -> Scenario:
    """Read one file. Its content decides the format, and nothing in it is ever run."""
    file = Path(path).expanduser()
    return _read(_content(file), file, _name(file))


def load_railway(path: str | Path) -> Scenario:
    """Like `load_scenario`, for the track and stations alone: a drawing may have no trains yet."""
    file = Path(path).expanduser()
    if drawing_tool_format.recognises(content := _content(file)):
        return replace(drawing_tool_format.read_railway(content, str(file)), name=_name(file))
    return _read(content, file, _name(file))


def load_scenarios(path: str | Path) -> list[Scenario]:
    """Read one file, or every scenario file under a folder, with ``Test_2`` before ``Test_10``.

    A Flatland ``metadata.csv`` gives the levels that it lists, generated from its settings and seeds.
    """
    folder = Path(path).expanduser()
    with _reading(folder):
        if not folder.is_dir():
            return _load_file(folder)
        found = _files_under(folder)
    if scenarios := _load_files(folder, found):
        return scenarios
    hint = "; to generate its levels, name its metadata.csv" if (folder / "metadata.csv").exists() else ""
    raise ScenarioError(f"{folder}: the folder holds no scenario in a .pkl or .mpk file, or as a drawing's JSON{hint}")


def is_pattern(path: str | Path) -> bool:
    return re.search(r"[*?[]", str(path)) is not None


def load_matching(pattern: str | Path) -> list[Scenario]:
    """Read the scenario files that a glob matches, and those under the folders that it matches."""
    parts = Path(pattern).expanduser().parts
    fixed = max(count for count in range(len(parts)) if Path(*parts[:count]).is_dir())
    folder = Path(*parts[:fixed])
    if any("**" in part and part != "**" for part in parts[fixed:]):
        raise ScenarioError(f"{pattern}: ** must stand alone between slashes, as in maps/**/*.pkl")
    with _reading(folder):
        matches = list(folder.glob(str(Path(*parts[fixed:]))))
        found = {file for match in matches for file in (_files_under(match) if match.is_dir() else [match])}
    if scenarios := _load_files(folder, [file for file in found if file.suffix in _SUFFIXES]):
        return scenarios
    raise ScenarioError(f"{pattern}: no scenario file matches")


@contextmanager
def _reading(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ScenarioError(f"{folder}: cannot be read: {error.strerror}") from None


def _files_under(folder: Path) -> list[Path]:
    return [file for file in folder.rglob("*") if file.suffix in _SUFFIXES and not file.is_dir()]


def _load_files(folder: Path, files: list[Path]) -> list[Scenario]:
    """Those of the files that are scenarios, named by their paths within the folder."""
    found = [file.relative_to(folder) for file in files]
    visible = [file for file in found if not any(part.startswith(".") for part in file.parts)]
    visible = [file for file in visible if file.suffix != ".json" or _is_drawing(folder / file)]
    names = {
        file: file.with_suffix("").as_posix() if len(file.parts) > 1 else _name(folder / file)
        for file in sorted(visible, key=_natural_order)
    }
    uses = Counter(names.values())  # results are kept by name, so Level_0.pkl and Level_0.mpk need one each
    scenarios = []
    for file, name in names.items():
        content = _content(folder / file)
        try:
            scenarios.append(_read(content, folder / file, name if uses[name] == 1 else file.as_posix()))
        except ScenarioError:
            if not holds_something_else(content):
                raise
            _log.warning("%s is not a scenario, and is skipped", folder / file)
    return scenarios


def _is_drawing(file: Path) -> bool:
    """One that has been exported is left to its ``.pkl``, which also holds the malfunctions."""
    with suppress(ScenarioError):
        return not file.with_suffix(".pkl").exists() and drawing_tool_format.is_drawing(_content(file))
    return False


def _load_file(file: Path) -> list[Scenario]:
    content = _content(file)
    if not any(file_format.recognises(content) for file_format in _FORMATS) and metadata_csv.recognises(content):
        levels = metadata_csv.read(content, str(file))
        with naming(file, ScenarioError):
            return load_levels(levels)
    return [_read(content, file, _name(file))]


def _name(file: Path) -> str:
    """The challenge's levels are only told apart by the test that they belong to."""
    test = file.absolute().parent.name
    return f"{test}/{file.stem}" if re.fullmatch(r"Test_\d+", test) else file.stem


def _natural_order(file: Path) -> list[int | str]:
    pieces = re.split(r"([0-9]+)", file.as_posix())
    return [int(piece) if index % 2 else piece for index, piece in enumerate(pieces)]


def _read(content: bytes, file: Path, name: str) -> Scenario:
    for file_format in _FORMATS:
        if file_format.recognises(content):
            # Read under the path, so that a fault is reported with the file that has it.
            return replace(file_format.read(content, str(file)), name=name)
    if content.startswith(_WORKBOOKS):
        raise ScenarioError(f"{file}: this is an archive or a workbook; unpack it, or save the sheet as CSV")
    if metadata_csv.recognises(content):
        raise ScenarioError(f"{file}: a metadata.csv lists many scenarios; open it with load_cases")
    raise ScenarioError(f"{file}: not a Flatland scenario file, nor a metadata.csv with a header line")


def _content(file: Path) -> bytes:
    with naming(file, ScenarioError):
        if not os.path.lexists(file):
            raise ScenarioError("no such file or folder")
        return read_bytes(file, MAX_FILE_BYTES)
