"""Where cached data lives, and how files are written without ever being half there."""

import os
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def cache_dir(*parts: str) -> Path:
    """A folder under ``$FLATLAND_LAB_CACHE``, or else the user's cache, or else the temporary folder."""
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    root = Path(os.environ.get("FLATLAND_LAB_CACHE") or user_cache / "flatland-rl-lab")
    folder = root.joinpath(*parts)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return folder
    except OSError:
        pass
    folder = _private_cache().joinpath(*parts)
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def _private_cache() -> Path:
    # Compiled code is loaded from the cache, so it must not sit under a name that another user could take first.
    os.environ["FLATLAND_LAB_CACHE"] = tempfile.mkdtemp(prefix="flatland-rl-lab-")
    return Path(os.environ["FLATLAND_LAB_CACHE"])


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path that becomes ``path`` if the block succeeds, and disappears if it fails."""
    partial = path.with_name(f".{uuid.uuid4().hex}-{path.name}")
    try:
        yield partial
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
