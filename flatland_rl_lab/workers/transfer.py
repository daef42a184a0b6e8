"""Files between this process and a worker that may not share its disk: inputs, outputs and the user's modules."""

import atexit
import functools
import hashlib
import os
import shutil
import site
import sys
import tempfile
from collections.abc import Callable, Iterator
from importlib import invalidate_caches
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeVar

from flatland_rl_lab._io.files import replacing

T = TypeVar("T")
Files = dict[str, bytes]
"""By relative path."""

_NEVER_SENT = ("__main__", "__mp_main__", "flatland_rl_lab")


class SentFile(os.PathLike[str]):
    """A path that, when unpickled, has become the path of a copy of its file."""

    def __init__(self, path: Path) -> None:
        self._path, self._content = path, path.read_bytes()

    def __fspath__(self) -> str:
        return str(self._path)

    def __reduce__(self) -> tuple[Any, ...]:
        return _received, (self._path.name, self._content)


def with_its_files(job: Callable[[Path], T]) -> tuple[T, Files]:
    """For a remote worker: run a job that writes into a folder, and return what it wrote beside its result."""
    with tempfile.TemporaryDirectory() as name:
        result, written = job(Path(name)), [path for path in Path(name).rglob("*") if path.is_file()]
        return result, {path.relative_to(name).as_posix(): path.read_bytes() for path in written}


def write_files(folder: Path, files: Files) -> None:
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        with replacing(folder / name) as partial:
            partial.write_bytes(content)


def own_modules() -> dict[str, Files]:
    """The source of each module or package that has been imported from outside Python's installation, by its name."""
    installed = [Path(os.__file__).parent, *map(Path, site.getsitepackages()), Path(site.getusersitepackages())]
    found: dict[str, Files] = {}
    for name, module in sys.modules.copy().items():
        top, file = name.partition(".")[0], Path(str(getattr(module, "__dict__", {}).get("__file__")))
        if top in _NEVER_SENT or any(map(file.is_relative_to, installed)) or not _is_source_of(name, file):
            continue
        root = file.parents[name.count(".") + (file.stem == "__init__")]
        for path in _with_submodules(file):
            found.setdefault(top, {})[path.relative_to(root).as_posix()] = path.read_bytes()
    return found


def receive_modules(modules: dict[str, Files]) -> None:
    """Make them importable. Where this machine has the same source, that is used, since data may lie beside it."""
    if str(Path.cwd()) not in sys.path:
        sys.path.insert(0, str(Path.cwd()))  # now, or `import_plugin` would put it before ours
    for name, files in modules.items():
        if not _is_here(name, files):
            write_files(_inbox() / "modules", files)
    sys.path.insert(0, str(_inbox() / "modules"))
    invalidate_caches()


def _is_source_of(module: str, file: Path) -> bool:
    place = file.parent if file.stem == "__init__" else file.with_suffix("")
    parts = tuple(module.split("."))
    return file.suffix == ".py" and place.parts[-len(parts) :] == parts and file.is_file()


def _with_submodules(file: Path) -> Iterator[Path]:
    if file.stem != "__init__":
        yield file
        return
    yield from file.parent.glob("*.py")
    for package in file.parent.glob("*/__init__.py"):
        yield from _with_submodules(package)


def _is_here(name: str, files: Files) -> bool:
    if (spec := find_spec(name)) is None:
        return False
    root = Path(next(iter(spec.submodule_search_locations or [str(spec.origin)]))).parent
    return all((root / each).is_file() and (root / each).read_bytes() == source for each, source in files.items())


def _received(name: str, content: bytes) -> str:
    folder = _inbox() / hashlib.sha256(content).hexdigest()[:16]
    if not (folder / name).exists():
        write_files(folder, {name: content})
    return str(folder / name)


@functools.cache
def _inbox() -> Path:
    folder = tempfile.mkdtemp(prefix="flatland-rl-lab-worker-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)
