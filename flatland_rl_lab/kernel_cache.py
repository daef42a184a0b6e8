"""Compiled code on disk.

Numba's own cache misses edits to a callee in another file, fails on a damaged file or a full disk, and lets two
processes overwrite each other's index. This one has a single file for each function and signature, named after all
that went into it, with a checksum in front.
"""

import functools
import hashlib
import os
import pickle
import re
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

from flatland_rl_lab.files import cache_dir, replacing

_PACKAGE = Path(__file__).parent
_IMPORT = re.compile(r"^from (flatland_rl_lab\.)?(\w[\w.]*) import", re.MULTILINE)
_USES_NUMBA = re.compile(r"^from (flatland_rl_lab.compiled|numba.extending) import", re.MULTILINE)
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_KEEP_UNUSED_SECONDS = 30 * 24 * 3600

announce = True
"""Whether this process is still to say so if it has to compile."""


class KernelCache(NullCache):
    """Takes the place of a Numba dispatcher's cache."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"
        source = Path(function.__code__.co_filename)
        # Nothing on disk tells when a closure, or a function typed at a prompt, has changed.
        self._sources = fingerprint(source) if source.is_file() and not function.__closure__ else None

    def load_overload(self, signature: Any, context: Any) -> Any:
        if self._sources is None:
            return None
        context.refresh()
        path, content = self._path(signature, context.codegen()), b""
        with suppress(OSError):
            content = path.read_bytes()
            os.utime(path)
        checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if checksum == hashlib.sha256(payload).digest():
            with suppress(ImportError, AttributeError):  # it names a class that has moved since
                return CompileResult._rebuild(context, *pickle.loads(payload))
        _before_compiling(path.parent)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if self._sources is not None and not result.library.has_dynamic_globals:
            payload = dumps(result._reduce())
            with suppress(OSError), replacing(self._path(signature, result.codegen), durable=False) as partial:
                partial.write_bytes(hashlib.sha256(payload).digest() + payload)

    def _path(self, signature: Any, codegen: Any) -> Path:
        machine = codegen.magic_tuple(), sys.version_info[:2], numba.__version__, numba.config.BOUNDSCHECK
        key = repr((self._sources, [str(argument) for argument in signature], machine))
        return cache_dir("kernels") / f"{self._name}-{hashlib.sha256(key.encode()).hexdigest()[:24]}"


@functools.cache
def _before_compiling(folder: Path) -> None:
    if announce:
        with suppress(OSError):  # a log on a full disk
            print(f"Compiling, which takes up to a minute. Later runs reuse the result in {folder}", file=sys.stderr)
    with suppress(OSError):
        for path in folder.iterdir():
            with suppress(OSError):  # another process may be doing the same
                if time.time() - path.stat().st_mtime > _KEEP_UNUSED_SECONDS:
                    path.unlink()


@functools.cache
def fingerprint(module: Path) -> str:
    """A hash of ``module`` and of every module with compiled code that it imports, directly or not.

    Imports are followed into this package, and from a user's module to those beside it.
    """
    sources: dict[Path, str] = {}
    pending = [module]
    while pending:
        path = pending.pop()
        if path not in sources:
            sources[path], imported = _read_module(path)
            pending += imported
    compiled = sorted(text for path, text in sources.items() if path == module or _USES_NUMBA.search(text))
    return hashlib.sha256(repr(compiled).encode()).hexdigest()


def _read_module(path: Path) -> tuple[str, list[Path]]:
    text = path.read_text(encoding="utf-8", errors="replace")
    is_ours = path.is_relative_to(_PACKAGE)
    targets = [
        (_PACKAGE if ours else path.parent).joinpath(*name.split("."))
        for ours, name in _IMPORT.findall(text)
        if ours or not is_ours
    ]
    files = [target / "__init__.py" if target.is_dir() else target.with_suffix(".py") for target in targets]
    return text, [file for file in files if file.is_file()]
