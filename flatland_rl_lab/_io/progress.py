"""Progress bars for work that is mostly short."""

import sys
from collections.abc import Iterable, Iterator
from typing import TypeVar

from tqdm import tqdm

T = TypeVar("T")
_SECONDS_IN_A_FILE = 10.0


def with_progress(items: Iterable[T], label: str, total: int, unit: str) -> Iterator[T]:
    """In a terminal or a notebook, the bar goes away at the end. A log file gets a line every few seconds."""
    is_watched = sys.stderr.isatty() or "ipykernel" in sys.modules
    seconds = 0.0 if is_watched else _SECONDS_IN_A_FILE
    yield from tqdm(items, label, total, unit=unit, leave=False, delay=seconds, mininterval=max(seconds, 0.1))
