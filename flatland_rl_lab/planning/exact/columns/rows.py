"""The rows of the master. Each names uses of track of which a plan can make at most one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flatland_rl_lab._jit import Records, kernel, record
from flatland_rl_lab.planning.exact.columns.paths import STEP_BITS, STEP_MASK, Doubles, Longs, Path, first_from, use_of
from flatland_rl_lab.planning.exact.columns.pricing import EVERY_TRAIN, toll_table
from flatland_rl_lab.planning.exact.columns.program import spread
from flatland_rl_lab.sim.railway import Railway

TOLERANCE = 1e-6
TERM = record(resource="i4", first="i4", last="i4", train="i4")


class Term(NamedTuple):
    """The uses of a resource from one step to another, by one train or by `EVERY_TRAIN`."""

    resource: int
    first: int
    last: int
    train: int = EVERY_TRAIN


NO_TERM = Term(0, 0, -1)
Row = tuple[Term, Term]


def term_table(rows: Sequence[Row]) -> Records:
    return np.array(rows, np.int32).reshape(len(rows), 2, len(Term._fields)).view(TERM)[:, :, 0].copy()


def coefficients(terms: Records, paths: Sequence[Path]) -> NDArray[np.int8]:
    """By row and path, whether the path makes one of the row's uses."""
    ends = np.cumsum([0, *(len(path.uses) for path in paths)], dtype=np.int64)
    trains = np.array([path.train for path in paths], np.int64)
    return _count(terms, np.concatenate([path.uses for path in paths]), ends, trains)


def tolls_of(terms: Records, prices: Doubles) -> Records:
    """The price of each row as a toll on each of its uses."""
    priced = np.flatnonzero(prices)
    terms = terms[priced].ravel()
    source, steps = spread(terms["first"], terms["last"] + 1)
    tolls = toll_table(terms["resource"][source], steps, terms["train"][source], prices[priced][source // 2])
    return tolls[np.lexsort((steps, tolls["resource"]))]


def over_capacity(uses: Longs, users: Longs, flows: Doubles) -> Longs:
    """The uses that carry more than one train; of those that the same paths make, only one. ``users`` are paths."""
    uses, places = np.unique(uses, return_inverse=True)
    violated = np.flatnonzero(np.bincount(places, flows[users]) > 1 + TOLERANCE)
    signatures = np.bincount(places, np.log(users + np.pi))[violated]
    return uses[violated[np.unique(signatures, return_index=True)[1]]]


def overused(rail: Railway, paths: Sequence[Path], flows: Doubles) -> list[Row]:
    """The position and swap rows that these flows violate; of those that hold the same paths, only one."""
    cells, opposite = len(rail.cells), rail.nodes["opposite"]
    shared = np.concatenate([np.arange(cells), cells + np.minimum(np.arange(len(opposite)), opposite)], dtype=np.int64)
    uses = np.concatenate([path.uses for path in paths])
    users = np.repeat(np.arange(len(paths)), [len(path.uses) for path in paths])
    rows = []
    for use in over_capacity(shared[uses >> STEP_BITS] << STEP_BITS | uses & STEP_MASK, users, flows).tolist():
        resource, step = use >> STEP_BITS, use & STEP_MASK
        other_way = NO_TERM if resource < cells else Term(cells + int(opposite[resource - cells]), step, step)
        rows.append((Term(resource, step, step), other_way))
    return rows


@kernel
def _count(terms: Records, uses: Longs, ends: Longs, trains: Longs) -> NDArray[np.int8]:
    counts = np.zeros((len(terms), len(trains)), np.int8)
    for path, train in enumerate(trains):
        for row in range(len(terms)):
            for term in terms[row]:
                if term.first <= term.last and (term.train == EVERY_TRAIN or term.train == train):
                    index = first_from(uses, ends[path], ends[path + 1], use_of(term.resource, term.first))
                    if index < ends[path + 1] and uses[index] <= use_of(term.resource, term.last):
                        counts[row, path] = 1
    return counts
