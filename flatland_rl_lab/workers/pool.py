"""Running jobs in other processes. A job is a function of no arguments that can be safely run twice.

Jobs are sent by cloudpickle, so they may hold classes from a script or a notebook.
"""

import gc
import os
import pickle
import platform
import threading
import traceback
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, suppress
from functools import partial
from pathlib import Path
from typing import Any, Protocol, Self, TypeVar

import cloudpickle
from tqdm import tqdm

from flatland_rl_lab._plugins import registry
from flatland_rl_lab.errors import LabError
from flatland_rl_lab.workers.transfer import Files, own_modules, receive_modules

T = TypeVar("T")

_ATTEMPTS = 3


class WorkerLostError(Exception):
    """The process has ended without answering."""


class Worker(Protocol):
    def call(self, request: bytes) -> bytes:
        """`serve` in the worker's process. Raises `WorkerLostError` if that ends."""

    def kill(self) -> None: ...


class Workers:
    """``count`` processes, started when first needed. One that is killed is replaced, and its job is run again.

    Without ``start``, there is one worker: this process. ``remote`` ones may not see this machine's files.
    """

    def __init__(self, count: int = 1, start: Callable[[], Worker] | None = None, *, remote: bool = False) -> None:
        self.count, self._start, self.remote = count, start, remote
        self._threads = [ThreadPoolExecutor(1) for _ in range(count)]
        self._running: dict[int, Worker] = {}
        self._lock, self._closed = threading.Lock(), False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._closed = True
            for worker in self._running.values():
                worker.kill()
        for thread in self._threads:
            thread.shutdown(cancel_futures=True)

    def submit(self, job: Callable[[], T], place: int) -> Future[T]:
        """Jobs with the same ``place`` go to the same worker, in order."""
        return self.submit_later(lambda: job, place)

    def submit_later(self, make_job: Callable[[], Callable[[], T]], place: int) -> Future[T]:
        """The job is made in this process when its turn comes, and so may use the results of those before it."""
        if self._start is None:
            done: Future[T] = Future()
            done.set_result(make_job()())
            return done
        place %= self.count
        return self._threads[place].submit(lambda: self._call(place, cloudpickle.dumps(make_job())))

    def as_done(self, jobs: Sequence[Callable[[], T]]) -> Iterator[tuple[int, T]]:
        """Each job's index and result, as they come."""
        if self._start is None:
            yield from enumerate(job() for job in jobs)
            return
        waiting = enumerate(jobs)
        busy: dict[Future[T], tuple[int, int]] = {}

        def employ(place: int) -> None:
            if (upcoming := next(waiting, None)) is not None:
                busy[self.submit(upcoming[1], place)] = upcoming[0], place

        for place in range(self.count):
            employ(place)
        while busy:
            for future in wait(busy, return_when=FIRST_COMPLETED).done:
                index, place = busy.pop(future)
                employ(place)
                yield index, future.result()

    def map(self, jobs: Sequence[Callable[[], T]], label: str | None = None) -> list[T]:
        """The results in the order of the jobs. A ``label`` gives a progress bar."""
        done = self.as_done(jobs)
        results = dict(done if label is None else tqdm(done, label, len(jobs), mininterval=1.0))
        return [results[index] for index in range(len(jobs))]

    def _call(self, place: int, request: bytes) -> Any:
        for _ in range(_ATTEMPTS):
            try:
                return _unpacked(self._worker(place).call(request))
            except WorkerLostError as error:
                cause = f"({error})" if str(error) else "perhaps for want of memory"
                with self._lock:
                    self._running.pop(place).kill()
        raise LabError(f"a worker was killed {_ATTEMPTS} times in one job, {cause}; try workers=1")

    def _worker(self, place: int) -> Worker:
        assert self._start is not None
        with self._lock:
            if self._closed:
                raise RuntimeError("the workers have been stopped")
            if place in self._running:
                return self._running[place]
            worker = self._running[place] = self._start()
        code = (_our_code(), own_modules()) if self.remote else None
        _unpacked(worker.call(pickle.dumps(partial(_settle_in, Path.cwd(), registry.imported, place == 0, code))))
        return worker


class Executor(registry.Part):
    """Where workers run."""

    @abstractmethod
    def start(self, count: int | None, useful: int | None = None) -> AbstractContextManager[Workers]:
        """``count`` workers, or one for each core; and no more than are ``useful``."""


def serve(request: bytes) -> bytes:
    """Run a pickled job, and pickle its result or its exception."""
    try:
        return pickle.dumps((pickle.loads(request)(), None))
    except Exception as error:
        error.add_note(f"In a worker:\n{traceback.format_exc()}")
        return cloudpickle.dumps((None, error))


def _unpacked(reply: bytes) -> Any:
    result, error = pickle.loads(reply)
    if error is not None:
        raise error
    return result


def _our_code() -> str:
    """A hash of all in this package that decides a job's result."""
    from flatland_rl_lab._jit.kernel_cache import source_fingerprint

    return source_fingerprint(
        "scenarios", "sim", "planning", "routing", "masks", "envs", "teacher", "agents", "evaluation"
    )


def _settle_in(folder: Path, modules: list[str], is_first: bool, code: tuple[str, dict[str, Files]] | None) -> None:
    from flatland_rl_lab._jit import kernel_cache

    os.environ["OMP_NUM_THREADS"] = "1"  # one core each; torch reads this on import
    gc.set_threshold(20_000)  # at Python's own 700, a fifth of the time for imports goes on looking for garbage
    kernel_cache.announce = is_first
    with suppress(OSError):  # another machine may not have it
        os.chdir(folder)
    if code is not None:
        ours, users = code
        if ours != _our_code():
            raise LabError(f"the node {platform.node()} has another version of flatland-rl-lab; install this one there")
        receive_modules(users)
    for module in modules:
        registry.import_plugin("plugins", module)
