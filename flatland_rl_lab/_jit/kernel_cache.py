"""Compiled code on disk.

Numba's own cache misses edits to a callee in another file, fails on a damaged file or a full disk, and lets two
processes overwrite each other's index. This one has a single file for each kernel and signature, named after all
that went into it, with a checksum in front.
"""

import ast
import functools
import hashlib
import logging
import os
import platform
import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numba
import numpy as np
from filelock import FileLock
from tqdm import tqdm

from flatland_rl_lab._io.files import cache_dir, find_cached, replacing

_PACKAGE = Path(__file__).parents[1]
# Of the imports in a block, only those count with which `_jit` chooses its compiler.
_OWN_IMPORT = re.compile(r"^(?: +(?=from \w+\._jit\.))?from flatland_rl_lab\.([\w.]+) import", re.MULTILINE)
_USES_NUMBA = re.compile(r"^from (flatland_rl_lab._jit|numba[.\w]*) import", re.MULTILINE)
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_KEEP_UNUSED_SECONDS = 30 * 24 * 3600
_LONGEST_WAIT_SECONDS = 300
_NOTEWORTHY_SECONDS = 2

ANY_PROCESSOR = "generic", ""
"""LLVM's name and features for a processor that has only what all of its architecture have."""

announce = True
"""Whether this process is still to say so if it has to compile."""
accept_portable = True
"""Whether code for `ANY_PROCESSOR` will do where there is none for this one."""


@dataclass(frozen=True)
class KernelFiles:
    """Names the files of one kernel."""

    name: str
    sources: str
    compiler: str

    def path(self, signature: Any, processor: tuple[str, str]) -> Path:
        system = sys.platform, platform.machine(), sys.version_info[:2], numba.config.BOUNDSCHECK
        tools = self.compiler, numba.__version__, np.__version__
        key = repr((self.sources, [str(argument) for argument in signature], processor, system, tools))
        # Portable code lies apart, so that it outlasts the removal of old files in an image that is itself old.
        folder = cache_dir("portable" if processor == ANY_PROCESSOR else "kernels")
        return folder / f"{self.name}-{hashlib.sha256(key.encode()).hexdigest()[:24]}"


def files_of(function: Callable[..., Any], compiler: str) -> KernelFiles | None:
    """``None`` for a closure or a function typed at a prompt: nothing on disk tells when those have changed."""
    source = Path(function.__code__.co_filename)
    if function.__closure__ or not source.is_file():
        return None
    return KernelFiles(f"{function.__module__}.{function.__qualname__}", fingerprint(source), compiler)


def read(path: Path) -> bytes | None:
    """What was written to a file, or ``None`` if that is missing or damaged."""
    path, content = find_cached(path), b""
    with suppress(OSError):
        content = path.read_bytes()
        os.utime(path)
    checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
    return payload if checksum == hashlib.sha256(payload).digest() else None


def write(path: Path, payload: bytes) -> None:
    with suppress(OSError), replacing(path, durable=False) as partial:
        partial.write_bytes(hashlib.sha256(payload).digest() + payload)


@contextmanager
def compiling(path: Path) -> Iterator[None]:
    """Wait for a process that is compiling this file already. A terminal gets a line for each long compilation."""
    with ExitStack() as stack:
        with suppress(OSError, NotImplementedError):  # with no lock, the work is only done twice
            stack.enter_context(FileLock(cache_dir("locks") / path.name, timeout=_LONGEST_WAIT_SECONDS))
        began = time.process_time()
        yield
    if (seconds := time.process_time() - began) > _NOTEWORTHY_SECONDS and sys.stderr.isatty():
        kernel = path.name.rpartition("-")[0].removeprefix(f"{_PACKAGE.name}.")
        tqdm.write(f"Compiled {kernel} in {seconds:.0f} s", sys.stderr, nolock=True)


@functools.cache
def before_compiling(folder: Path, how_long: str) -> None:
    """Say so, and remove the files that are no longer used."""
    if announce:
        logging.getLogger(__name__).warning(
            "Compiling, %s; `flatland-lab compile` does it ahead of time. Later runs reuse the result in %s",
            how_long,
            folder,
        )
    with suppress(OSError):
        for path in folder.iterdir():
            with suppress(OSError):  # another process may be doing the same
                if time.time() - path.stat().st_mtime > _KEEP_UNUSED_SECONDS:
                    path.unlink()


@functools.cache
def fingerprint(module: Path) -> str:
    """A hash of ``module`` and of every module that its compiled code may depend on.

    Those are the modules of this package that have compiled code, and all of a user's own, if it imports them directly
    or not. A user's own are those outside Python's installation.
    """
    sources: dict[Path, str] = {}
    pending = [module]
    while pending:
        path = pending.pop()
        if path not in sources:
            sources[path], imported = _read_module(path, path.stat().st_mtime_ns)
            pending += imported
    compiled = sorted(
        text
        for path, text in sources.items()
        if path == module or not path.is_relative_to(_PACKAGE) or _USES_NUMBA.search(text)
    )
    return hashlib.sha256(repr(compiled).encode()).hexdigest()


@functools.cache
def source_fingerprint(*packages: str) -> str:
    """A hash of every source file in these packages of ours."""
    files = sorted(file for package in packages for file in (_PACKAGE / package).rglob("*.py"))
    return hashlib.sha256(b"".join(map(Path.read_bytes, files))).hexdigest()


@functools.cache
def _read_module(path: Path, _modified: int) -> tuple[str, list[Path]]:
    text = path.read_text(encoding="utf-8-sig", errors="replace")
    if path.is_relative_to(_PACKAGE):  # ours have one form of import, and are too many to parse at every start
        targets = [_PACKAGE.joinpath(*name.split(".")) for name in _OWN_IMPORT.findall(text)]
    else:
        targets = list(_imports_of(path, text))
    files = [file for target in targets for file in (target / "__init__.py", target.with_name(f"{target.name}.py"))]
    return text, [file for file in files if file.is_file()]


def _imports_of(path: Path, text: str) -> Iterator[Path]:
    """Where each imported name might be, less its suffix."""
    root = path.parent
    while (root / "__init__.py").is_file():
        root = root.parent
    on_path = (Path(entry).absolute() for entry in sys.path if not Path(entry).absolute().is_relative_to(sys.prefix))
    roots = {root, path.parent, *(entry for entry in on_path if not entry.is_relative_to(sys.base_prefix))}
    with suppress(SyntaxError, ValueError):
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Import | ast.ImportFrom):
                base, level = getattr(node, "module", None) or "", getattr(node, "level", 0)
                for name in (base, *(f"{base}.{alias.name}" for alias in node.names)):
                    parts = [part for part in name.split(".") if part]
                    elsewhere = [path.parents[level - 1]] if level else roots
                    folders = [_PACKAGE.parent] if parts[:1] == [_PACKAGE.name] else elsewhere
                    yield from (folder.joinpath(*parts) for folder in folders if parts or level)
