"""``flatland-lab compile``"""

import io
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from functools import partial

from omegaconf import DictConfig
from tqdm import tqdm

from flatland_rl_lab._io.files import cache_dir, main_cache
from flatland_rl_lab._io.progress import with_progress
from flatland_rl_lab._jit import kernel_cache
from flatland_rl_lab.api.rehearsals import REHEARSALS
from flatland_rl_lab.api.settings.composing import plain
from flatland_rl_lab.api.settings.schemas import build
from flatland_rl_lab.errors import LabError, check_choice
from flatland_rl_lab.workers import LocalExecutor, available_cores

_FEWEST_WORKERS, _MOST_WORKERS = 2, 4
"""A single worker would be this very process. Many would each compile what the others have not finished yet."""


@dataclass
class CompileConfig:
    portable: bool
    what: list[str]
    out: str | None

    def __post_init__(self) -> None:
        if not self.what:
            raise LabError("what must name at least one part")
        for part in self.what:
            check_choice("what", part, REHEARSALS)
        if self.out is not None:
            raise LabError("compile takes no out; FLATLAND_LAB_CACHE names the folder that it fills")


def main(composed: DictConfig) -> None:
    settings = plain(composed)
    if isinstance(settings["what"], str):
        settings["what"] = [settings["what"]]
    config = build(CompileConfig, settings)
    cache = main_cache()
    if cache_dir("portable" if config.portable else "kernels").parent != cache or not os.access(cache, os.W_OK):
        raise LabError(f"cannot write to the cache {cache}; FLATLAND_LAB_CACHE names another folder")

    processors = "any processor of this architecture" if config.portable else "this processor"
    print(f"Compiling for {processors}, which takes a few minutes from an empty cache ...", flush=True)
    jobs = [partial(_rehearse, rehearsal) for part in config.what for rehearsal in REHEARSALS[part]]
    count = min(max(available_cores(), _FEWEST_WORKERS), _MOST_WORKERS)
    with _workers_compiling(portable=config.portable), LocalExecutor().start(count) as workers:
        for _ in with_progress(workers.as_done(jobs), "compiling", len(jobs), "part"):
            pass
    print(f"Cache: {cache}")


@contextmanager
def _workers_compiling(*, portable: bool) -> Iterator[None]:
    """Numba reads the processor from the environment when it is imported, so only a new process can change it."""
    before = os.environ.copy()
    if portable:
        os.environ["NUMBA_CPU_NAME"], os.environ["NUMBA_CPU_FEATURES"] = kernel_cache.ANY_PROCESSOR
    try:
        yield
    finally:
        os.environ.clear()
        os.environ.update(before)


def _rehearse(rehearsal: Callable[[], None]) -> None:
    """In a worker, and in silence."""
    kernel_cache.announce = False
    kernel_cache.accept_portable = False  # or it would not compile for this processor
    tqdm.set_lock(threading.RLock())  # its own is a semaphore, which Python warns of when the worker is stopped
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        rehearsal()
