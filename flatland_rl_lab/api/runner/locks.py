"""One run to a folder. The operating system keeps the locks, so they end with their process, however it ends."""

import errno
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

LOCK = ".lock"
"""It stays in the folder: were it deleted, two runs could lock two different files of this name."""

_held: list[BinaryIO] = []


def try_lock(folder: Path) -> bool:
    """Hold ``folder``, unless another run does. Where the file system has no locks, it always counts as free."""
    file = (folder / LOCK).open("ab")
    try:
        _lock(file.fileno())
    except OSError as error:
        file.close()
        return error.errno not in (errno.EAGAIN, errno.EACCES)
    _held.append(file)
    return True


@contextmanager
def releasing_locks() -> Iterator[None]:
    """Let go of the folders that were locked within the block."""
    before = len(_held)
    try:
        yield
    finally:
        while len(_held) > before:
            _held.pop().close()


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
