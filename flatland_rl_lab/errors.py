"""The errors that a user can cause, and the checks that raise them."""

import logging
import math
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import lru_cache
from numbers import Integral


class LabError(ValueError):
    """Bad input. The message names the file or setting and the cause; the command line prints it as it is."""


class ScenarioError(LabError):
    """A scenario that cannot be read, or that the simulator cannot reproduce exactly."""


@lru_cache(maxsize=1024)
def note_once(message: str) -> None:
    """Log a warning, unless this process has given it already."""
    logging.getLogger(__name__).warning(message)


@contextmanager
def naming(subject: object, kind: type[LabError] = LabError) -> Iterator[None]:
    """Turn any `LabError` from the block into a ``kind`` of one line that starts with ``subject``, such as a file."""
    try:
        yield
    except LabError as error:
        raise kind(f"{subject}: {' '.join(str(error).splitlines())}") from error.__cause__


def check_format(what: str, found: object, known: int, oldest: int | None = None) -> None:
    """Refuse a file whose version number is not the one that this code writes, or one since ``oldest``."""
    if type(found) is not int or not 0 <= found < 2**31:
        raise LabError(f"the file is damaged: it does not give its {what}")
    if not (known if oldest is None else oldest) <= found <= known:
        raise LabError(f"{what} {found} needs {'a newer' if found > known else 'an older'} flatland-rl-lab")


def check_range(setting: str, value: float, low: float, high: float = math.inf) -> None:
    """Refuse a number outside ``low..high``, and NaN and infinity."""
    try:
        is_within = low <= value <= high and abs(value) < math.inf
    except TypeError:
        raise LabError(f"{setting} must be a number, not {value!r}") from None
    if not is_within:
        expected = f"at least {low}" if high == math.inf else f"between {low} and {high}"
        expected = "a finite number" if low <= value <= high else expected
        raise LabError(f"{setting} must be {expected}, not {value}")


def check_choice(setting: str, value: object, choices: Collection[str]) -> None:
    """Refuse a name that is not one of ``choices``."""
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(repr(choice) if "," in choice else choice for choice in choices)
        raise LabError(f"{setting} must be one of {listed}, not {value!r}")


def check_count(setting: str, value: int, low: int, high: float = math.inf) -> None:
    """Refuse what is not a whole number in ``low..high``."""
    if not isinstance(value, Integral):
        raise LabError(f"{setting} must be a whole number, not {value!r}")
    check_range(setting, value, low, high)
