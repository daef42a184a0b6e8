"""``executor=local``: worker processes on this machine."""

import math
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path

from flatland_rl_lab.workers.pool import Executor, WorkerLostError, Workers, serve

_STARTING = threading.Lock()
_CGROUP = Path("/sys/fs/cgroup")
_QUOTA_FILES = ["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]
"""Of cgroups 2 and 1."""


@dataclass(frozen=True)
class LocalExecutor(Executor):
    name = "local"

    def start(self, count: int | None, useful: int | None = None) -> Workers:
        count = count or available_cores()
        count = min(count, useful or count)
        alone = count == 1 or multiprocessing.current_process().daemon  # a daemon may not have children
        return Workers() if alone else Workers(count, _LocalWorker)


def available_cores() -> int:
    """Those that this process may run on, but no more than the quota of its container."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for names in _QUOTA_FILES:
        with suppress(OSError, ValueError):  # no such file, or "max"
            quota, period = map(int, " ".join((_CGROUP / name).read_text(encoding="ascii") for name in names).split())
            return min(cores, math.ceil(quota / period)) if quota > 0 else cores
    return cores


class _LocalWorker:
    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")  # a forked child can hang in the thread pools that it inherits
        self._pipe, other_end = context.Pipe()
        self._process = context.Process(target=_work, args=(other_end,), daemon=True)
        with _without_main():
            self._process.start()
        other_end.close()

    def call(self, request: bytes) -> bytes:
        try:
            self._pipe.send_bytes(request)
            return self._pipe.recv_bytes()
        except (EOFError, OSError) as error:
            raise WorkerLostError from error

    def kill(self) -> None:
        self._process.kill()
        self._process.join()


@contextmanager
def _without_main() -> Iterator[None]:
    """A spawned process would run the user's script again. Jobs bring along what they need of it."""
    with _STARTING:
        main = vars(sys.modules["__main__"])
        hidden: dict[str, object] = {name: main.pop(name) for name in ("__file__", "__spec__") if name in main}
        main["__spec__"] = None
        try:
            yield
        finally:
            main.update(hidden)


def _work(pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with suppress(EOFError, OSError):
        while True:
            pipe.send_bytes(serve(pipe.recv_bytes()))


def _end_with_parent() -> None:
    if (parent := multiprocessing.parent_process()) is not None:
        parent.join()
        os._exit(1)
