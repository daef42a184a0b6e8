"""The errors that a user can cause, and the checks that raise them."""

import math
from collections.abc import Collection


class LabError(ValueError):
    """Bad input. The message names the file or setting and the cause; the command line prints it as it is."""


class ScenarioError(LabError):
    """A scenario that cannot be read, or that the simulator cannot reproduce exactly."""


def check_range(setting: str, value: float, low: float, high: float = math.inf) -> None:
    """Refuse a number outside ``low..high``, and NaN and infinity."""
    if not (low <= value <= high and math.isfinite(value)):
        expected = f"at least {low}" if high == math.inf else f"between {low} and {high}"
        raise LabError(f"{setting} must be {expected}, not {value}")


def check_choice(setting: str, value: object, choices: Collection[str]) -> None:
    """Refuse a name that is not one of ``choices``."""
    if not isinstance(value, str) or value not in choices:
        raise LabError(f"{setting} must be one of {', '.join(choices)}, not {value!r}")
