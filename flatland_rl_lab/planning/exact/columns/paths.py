"""Timed paths, what they cost, and the track that they use.

A *resource* is a cell, which a train uses on every step that it is there, or a node, which it uses on the step when it
crosses the border into it. Nodes are numbered after the cells. A *use* is a resource and a step in one integer.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flatland_rl_lab._jit import NONE, Ints, Records, inline, kernel, record
from flatland_rl_lab.sim.railway import Railway

STEP_BITS = 32
STEP_MASK = (1 << STEP_BITS) - 1
STAY = record(cell="i4", enter="i4", leave="i4", left_by="i4", train="i4")

Longs = NDArray[np.int64]
Doubles = NDArray[np.float64]


class Path(NamedTuple):
    """The way of one train from its start to its target. One without stays leaves the train out."""

    train: int
    nodes: Ints
    stays: Records
    uses: Longs
    """Sorted."""

    @property
    def arrives(self) -> bool:
        return len(self.nodes) > 0

    @property
    def identity(self) -> tuple[int, bytes]:
        return self.train, self.uses.tobytes()


class Tariff(NamedTuple):
    """A train costs the steps by which it arrives after it is due. All objectives are put in this form."""

    due: Longs
    max_steps: int
    penalty: int
    """What it costs to be left out, on top of arriving at the step limit."""

    def cost(self, path: Path) -> int:
        step = int(path.stays["enter"][-1]) if path.arrives else self.max_steps
        return max(step - int(self.due[path.train]), 0) + (0 if path.arrives else self.penalty)

    def total(self, paths: Iterable[Path]) -> int:
        return sum(map(self.cost, paths))


class Closures(NamedTuple):
    """The stays of trains whose paths are fixed, by cell and then by step."""

    stays: Records
    first: Longs
    """Where each cell's stays begin."""


def new_path(rail: Railway, train: int, nodes: NDArray[np.integer], steps: NDArray[np.integer]) -> Path:
    route = np.array(nodes, np.int32)
    stays, uses = _trace(rail, train, route, np.array(steps, np.int32))
    return Path(train, route, stays, np.sort(uses))


def left_out(train: int) -> Path:
    return Path(train, np.zeros(0, np.int32), np.zeros(0, STAY), np.zeros(0, np.int64))


def all_stays(paths: Sequence[Path]) -> Records:
    # Joined as bytes, because NumPy would compare the record types of every two arrays.
    return np.frombuffer(bytearray().join(path.stays.data for path in paths), STAY)


def close_track(rail: Railway, paths: Sequence[Path]) -> Closures:
    stays = all_stays(paths)
    stays = stays.take(np.argsort(stays["cell"].astype(np.int64) << STEP_BITS | stays["enter"]))
    return Closures(stays, np.searchsorted(stays["cell"], np.arange(len(rail.cells) + 1)))


@inline
def use_of(resource: int, step: int) -> int:
    return (np.int64(resource) << STEP_BITS) + step  # type: ignore[return-value]


@inline
def first_from(values: NDArray[np.integer], low: int, high: int, value: int) -> int:
    """The first index in ``low..high`` of the sorted ``values`` that holds ``value`` or more."""
    while low < high:
        middle = (low + high) >> 1
        if values[middle] < value:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def _trace(rail: Railway, train: int, nodes: Ints, steps: Ints) -> tuple[Records, Longs]:
    stays, uses, count = np.zeros(len(nodes), STAY), np.zeros(steps[-1] - steps[0] + len(nodes), np.int64), 0
    for index, stay in enumerate(stays):
        stay.cell, stay.enter, stay.train = rail.nodes[nodes[index]].cell, steps[index], train
        stay.leave, stay.left_by = stay.enter + 1, NONE
        if index + 1 < len(nodes):
            stay.leave, stay.left_by = steps[index + 1], nodes[index + 1]
            uses[count] = use_of(len(rail.cells) + stay.left_by, stay.leave)
            count += 1
        for step in range(stay.enter, stay.leave):
            uses[count] = use_of(stay.cell, step)
            count += 1
    return stays, uses
