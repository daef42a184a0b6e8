"""Running independent jobs on several cores."""

import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from typing import TypeVar

from flatland_rl_lab import plugins

T = TypeVar("T")


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_processes(jobs: Sequence[Callable[[], T]], workers: int) -> Iterator[T]:
    """Yield the results as they come. With one worker or one job, no process is started."""
    if min(workers, len(jobs)) <= 1:
        yield from (job() for job in jobs)
        return
    # Spawned, because a forked child can hang in the thread pools that it inherits.
    pool = ProcessPoolExecutor(
        min(workers, len(jobs)), multiprocessing.get_context("spawn"), _prepare_worker, (plugins.imported,)
    )
    try:
        for finished in as_completed([pool.submit(job) for job in jobs]):
            yield finished.result()
    finally:
        pool.shutdown(cancel_futures=True)


def _prepare_worker(modules: list[str]) -> None:
    os.environ["OMP_NUM_THREADS"] = "1"  # one core each; torch reads this on import
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # on Ctrl-C, end at once and leave the message to the parent
    for module in modules:
        plugins.import_plugin("plugins", module)
