"""Numba's own cache, made safe: it works in a temporary folder, whose content is one file of `kernel_cache`."""

import pickle
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding

from flatland_rl_lab._io.files import replacing
from flatland_rl_lab._jit import kernel_cache

_HOW_LONG = (
    f"which can take several minutes: Numba {numba.__version__} is used through its public interface alone, "
    "which is slower to compile and gives the same results"
)
_LOCK = threading.RLock()


def with_cache(dispatcher: Any) -> Callable[[Any], Any]:
    """The dispatcher's method ``compile``, which now keeps what it makes."""
    compile_, files = dispatcher.compile, kernel_cache.files_of(dispatcher.py_func, "plain")
    if files is None:
        return compile_

    def compile_or_load(signature: Any) -> Any:
        with _LOCK, _unpacked(files.path(signature, _processor())) as folder:
            if folder is not None:
                _cache_in(folder, dispatcher)
            with suppress(OSError):  # Numba could not save the code, but has it in memory for a second try
                return compile_(signature)
            return compile_(signature)

    return compile_or_load


def _processor() -> tuple[str, str]:
    name, features = numba.config.CPU_NAME, numba.config.CPU_FEATURES
    if features is None:
        with suppress(RuntimeError):  # on some systems LLVM cannot tell
            features = binding.get_host_cpu_features().flatten()
    return name or binding.get_host_cpu_name(), features or ""


@contextmanager
def _unpacked(path: Path) -> Iterator[Path | None]:
    """A folder with what ``path`` holds, if there is room for one. What is added to it is stored in ``path``."""
    payload = kernel_cache.read(path)
    stored = {} if payload is None else pickle.loads(payload)
    if not stored:
        kernel_cache.before_compiling(path.parent, _HOW_LONG)
    with ExitStack() as afterwards:
        try:
            folder = Path(afterwards.enter_context(tempfile.TemporaryDirectory(prefix="flatland-lab-kernel-")))
            _fill(folder, stored)
        except OSError:
            folder = None
        yield folder
        with suppress(OSError):
            if folder is not None and (content := _content(folder)) != stored:
                kernel_cache.write(path, pickle.dumps(content))


def _fill(folder: Path, content: dict[str, bytes]) -> None:
    for name, data in content.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        with replacing(folder / name, durable=False) as partial:
            partial.write_bytes(data)


def _content(folder: Path) -> dict[str, bytes]:
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def _cache_in(folder: Path, dispatcher: Any) -> None:
    """If Numba would choose another folder, where its code could go stale, there is no cache."""
    before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        with suppress(RuntimeError):  # it has found no folder at all
            if Path(numba.njit(dispatcher.py_func, cache=True).stats.cache_path).is_relative_to(folder):
                dispatcher.enable_caching()
    finally:
        numba.config.CACHE_DIR = before
