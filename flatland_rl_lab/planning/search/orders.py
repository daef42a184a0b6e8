"""Multi-level priority orders, written as criteria with the most important first. A leading ``-`` reverses one."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flatland_rl_lab._jit import Ints
from flatland_rl_lab.errors import LabError
from flatland_rl_lab.sim.railway import Railway

Order = list[tuple[str, int]]
"""Each criterion with its sign."""


def parse_order(
    setting: str, order: str | Sequence[str], criteria: Collection[str], presets: Mapping[str, Sequence[str]]
) -> Order:
    names = presets.get(order, [order]) if isinstance(order, str) else order
    if not (isinstance(names, Sequence) and names and all(str(name).removeprefix("-") in criteria for name in names)):
        named = f"one of {', '.join(presets)}, or " if presets else ""
        raise LabError(f"{setting} must be {named}a list of {', '.join(criteria)} (- reverses one), not {order!r}")
    return [(name.removeprefix("-"), -1 if name.startswith("-") else 1) for name in names]


def sort_trains(order: Order, key_of: Callable[[str], NDArray[Any]]) -> Ints:
    """The handles, lowest key first. Ties go to the lower handle."""
    return np.lexsort([sign * key_of(name).astype(np.float64) for name, sign in reversed(order)]).astype(np.int32)


def fast_first(rail: Railway) -> Ints:
    """The default order: faster trains first, and of equally fast ones those with the shorter journey."""
    return np.lexsort((rail.journeys["free_run"], slowness(rail))).astype(np.int32)


def slowness(rail: Railway) -> NDArray[np.float64]:
    """Each train's steps for a cell."""
    return rail.journeys["cell_length"] / rail.journeys["pace"]
