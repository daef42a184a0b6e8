"""Where cached data lives, how files are written without ever being half there, and how they are read within limits."""

import atexit
import functools
import os
import platform
import re
import shutil
import stat
import tempfile
import time
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from flatland_rl_lab.errors import LabError

MB, GB = 2**20, 2**30

_NAME = "flatland-rl-lab"
_HOST = f"{zlib.crc32(platform.node().encode()):08x}"
_PARTIAL = re.compile(r"\.partial-(?P<host>[0-9a-f]{8})-(?P<process>[0-9]{1,9})-[0-9a-f]{12}(\..*)?")
_ABANDONED_SECONDS = 24 * 3600


def main_cache() -> Path:
    """``$FLATLAND_LAB_CACHE``, or else the user's cache. It may be read-only."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return Path(os.environ.get("FLATLAND_LAB_CACHE") or Path(user_cache, _NAME))


def cache_dir(*parts: str) -> Path:
    """A folder to write to: in `main_cache`, or else in the temporary folder. If neither can be, it may not exist."""
    folder = main_cache().joinpath(*parts)
    if not _make_writable(folder):
        with suppress(OSError):
            if _make_writable(spare := _spare_cache().joinpath(*parts)):
                return spare
    return folder


def find_cached(path: Path) -> Path:
    """Where to read a file of `cache_dir`: if it has not been written, a read-only `main_cache` may have it."""
    return path if os.path.exists(path) else main_cache() / path.parent.name / path.name  # noqa: PTH110


def _make_writable(folder: Path) -> bool:
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        return os.access(folder, os.W_OK)
    return False


def _spare_cache() -> Path:
    """The same folder on every run. Compiled code is loaded from it, so nobody else may be able to write there."""
    user = os.getuid() if os.name == "posix" else None  # elsewhere each user has a temporary folder of their own
    folder = Path(tempfile.gettempdir(), f"{_NAME}-{user or 0}")
    with suppress(FileExistsError):
        folder.mkdir(mode=0o700)
    found = folder.lstat()
    if stat.S_ISDIR(found.st_mode) and (user is None or (found.st_uid == user and not found.st_mode & 0o077)):
        return folder
    os.environ["FLATLAND_LAB_CACHE"] = for_this_run = tempfile.mkdtemp(prefix=f"{_NAME}-")  # workers inherit it
    atexit.register(shutil.rmtree, for_this_run, ignore_errors=True)
    return Path(for_this_run)


@contextmanager
def replacing(path: Path, *, durable: bool = True) -> Iterator[Path]:
    """Yield a temporary path that becomes ``path`` if the block succeeds, and disappears if it fails.

    A ``durable`` file also survives a power cut. A cache need not: its reader notices damage.
    """
    _remove_abandoned(path.absolute().parent)
    partial = path.parent / f".partial-{_HOST}-{os.getpid()}-{uuid.uuid4().hex[:12]}{path.suffix[:8]}"
    try:
        yield partial
        if durable:
            _flush(partial, os.O_RDWR)
        partial.replace(path)
        if durable:
            with suppress(OSError):  # not every system can flush a folder
                _flush(path.parent, os.O_RDONLY)
    except OSError as error:
        if error.errno is None or str(error.filename or partial) != str(partial):
            raise
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        with suppress(OSError):
            partial.unlink()


def write_text(path: Path, text: str) -> None:
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8")


def _flush(path: Path, mode: int) -> None:
    descriptor = os.open(path, mode)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@functools.cache
def _remove_abandoned(folder: Path) -> None:
    """Delete what killed writers left. Of a writer on another machine, only the age of its file is known."""
    with suppress(OSError):
        for path in folder.iterdir():
            if writer := _PARTIAL.fullmatch(path.name):
                with suppress(OSError):
                    is_old = time.time() - path.stat().st_mtime > _ABANDONED_SECONDS
                    if is_old or (writer["host"] == _HOST and _has_ended(int(writer["process"]))):
                        path.unlink()


def _has_ended(process: int) -> bool:
    try:
        if os.name == "posix":  # elsewhere, signal 0 is no mere question
            os.kill(process, 0)
    except ProcessLookupError:
        return True
    return False


def file_size(path: Path) -> int:
    """The size of an ordinary file that has content and can be read. The caller adds the path to any error."""
    try:
        found = path.stat()
        if not stat.S_ISREG(found.st_mode):
            raise LabError(f"expected a file, not a {'folder' if stat.S_ISDIR(found.st_mode) else 'device or pipe'}")
        path.open("rb").close()
    except OSError as error:
        raise LabError(f"cannot be read: {error.strerror}") from None
    if not found.st_size:
        raise LabError("the file is empty or cut short")
    return found.st_size


def read_bytes(path: Path, limit: int) -> bytes:
    """The content of such a file, unless it is over ``limit`` bytes."""
    if file_size(path) > limit:
        raise LabError(f"the file is too large: over {limit // MB:,} MB")
    return path.read_bytes()
