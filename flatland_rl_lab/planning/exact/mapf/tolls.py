"""What a train meets on its way: track that is closed to it, and track that it had better leave to others.

Resources are numbered as in `columns.paths`: the cells, and then the nodes, which stand for crossing a border.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flatland_rl_lab._jit import NEVER, NONE, Ints, Records, inline, kernel, record
from flatland_rl_lab.planning.exact.columns.paths import Path, all_stays
from flatland_rl_lab.sim.railway import Railway

_WINDOW = record(first="i4", last="i4", toll="i4", earlier="i4")  # `earlier` links the windows of one resource


class Ban(NamedTuple):
    """A resource may not be used from one step to another, both included."""

    resource: int
    first: int
    last: int


class Tolls(NamedTuple):
    windows: Records
    latest: Ints
    """By resource, the window that was added last."""


def new_tolls(rail: Railway, closed: Sequence[Path], avoided: Sequence[Path], bans: Sequence[Ban]) -> Tolls:
    """Breaking a ban or meeting a ``closed`` path costs `NEVER`, and a step on an ``avoided`` one costs 1."""
    return Tolls(*_link(rail, all_stays(closed), all_stays(avoided), np.array(bans, np.int64).reshape(-1, 3)))


@inline
def toll_at(tolls: Tolls, resource: int, step: int) -> int:
    total, index = 0, tolls.latest[resource]
    while index != NONE:
        window = tolls.windows[index]
        if window.first <= step <= window.last:
            total += window.toll
        index = window.earlier
    return total


@kernel
def _link(rail: Railway, closed: Records, avoided: Records, bans: Records) -> tuple[Records, Ints]:
    windows = np.empty(2 * (len(closed) + len(avoided)) + len(bans), _WINDOW)
    latest = np.full(len(rail.cells) + len(rail.nodes), NONE, np.int32)
    tolls = Tolls(windows, latest)
    for index in range(len(bans)):
        _add(tolls, index, bans[index, 0], bans[index, 1], bans[index, 2], NEVER)
    index = len(bans)
    for stays, toll in ((closed, NEVER), (avoided, 1)):
        for stay in stays:
            _add(tolls, index, stay.cell, stay.enter, stay.leave - 1, toll)
            if stay.left_by != NONE:
                _add(
                    tolls, index + 1, len(rail.cells) + rail.nodes[stay.left_by].opposite, stay.leave, stay.leave, toll
                )
            index += 2
    return windows, latest


@inline
def _add(tolls: Tolls, index: int, resource: int, first: int, last: int, toll: int) -> None:
    window = tolls.windows[index]
    window.first, window.last, window.toll, window.earlier = first, last, toll, tolls.latest[resource]
    tolls.latest[resource] = index
